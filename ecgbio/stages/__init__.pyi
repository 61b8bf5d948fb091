from .demodulators import QuadratureDemodulator as QuadratureDemodulator
from .demodulators import ZeroCrossingDemodulator as ZeroCrossingDemodulator
from .detectors import EngelseZeelenbergDetector as EngelseZeelenbergDetector
from .detectors import RobustDetector as RobustDetector
from .detectors import ThresholdFreeDetector as ThresholdFreeDetector
from .eeg import EEGFilter as EEGFilter
from .eeg import EEGSpectrumExtractor as EEGSpectrumExtractor
from .eeg import EEGWaveletExtractor as EEGWaveletExtractor
from .extractors.eight_features import EightFeatureExtractor as EightFeatureExtractor
from .extractors.eight_features import (
    EightFeatureWindowExtractor as EightFeatureWindowExtractor,
)
from .extractors.embedding import EmbeddingExtractor as EmbeddingExtractor
from .extractors.waveforms import AutocorrelationExtractor as AutocorrelationExtractor
from .extractors.waveforms import BeatSamplesExtractor as BeatSamplesExtractor
from .extractors.waveforms import MeanBeatExtractor as MeanBeatExtractor
from .filters import BandPassFilter as BandPassFilter
from .filters import ButterworthFilter as ButterworthFilter
from .filters import FIRFilter as FIRFilter
from .filters import HumFreeFilter as HumFreeFilter
from .normalizers import AveragedBeatNormalizer as AveragedBeatNormalizer
from .normalizers import FixedWindowNormalizer as FixedWindowNormalizer
from .normalizers import MedianTPNormalizer as MedianTPNormalizer
from .normalizers import TwoPartNormalizer as TwoPartNormalizer
from .normalizers import WholeBeatNormalizer as WholeBeatNormalizer
from .p_wave import PWaveCheck as PWaveCheck
from .p_wave import PWaveRemover as PWaveRemover
from .quality import QualityCheck as QualityCheck
from .transformer_adapter import TransformerAdapter as TransformerAdapter
from .two_leads import TwoLeadFilter as TwoLeadFilter
from .verifiers.calibrated import CalibratedVerifier as CalibratedVerifier
from .verifiers.classifier_adapter import ClassifierAdapter as ClassifierAdapter
from .verifiers.neighbours import NearestNeighbourVerifier as NearestNeighbourVerifier
from .verifiers.tolerance import FlatToleranceVerifier as FlatToleranceVerifier
from .verifiers.tolerance import ToleranceVerifier as ToleranceVerifier
from .verifiers.tolerance_search import ToleranceSearch as ToleranceSearch
