from .adapters import ClassifierAdapter as ClassifierAdapter
from .adapters import TransformerAdapter as TransformerAdapter
from .demodulators import QuadratureDemodulator as QuadratureDemodulator
from .demodulators import ZeroCrossingDemodulator as ZeroCrossingDemodulator
from .detectors import EngelseZeelenbergDetector as EngelseZeelenbergDetector
from .detectors import RobustDetector as RobustDetector
from .detectors import ThresholdFreeDetector as ThresholdFreeDetector
from .eeg import EEGFilter as EEGFilter
from .eeg import EEGSpectrumExtractor as EEGSpectrumExtractor
from .eeg import EEGWaveletExtractor as EEGWaveletExtractor
from .embedding import EmbeddingExtractor as EmbeddingExtractor
from .extractors import AutocorrelationExtractor as AutocorrelationExtractor
from .extractors import BeatSamplesExtractor as BeatSamplesExtractor
from .extractors import EightFeatureExtractor as EightFeatureExtractor
from .extractors import (
    EightFeatureWindowExtractor as EightFeatureWindowExtractor,
)
from .extractors import MeanBeatExtractor as MeanBeatExtractor
from .extractors import PcaLdaExtractor as PcaLdaExtractor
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
from .two_leads import TwoLeadFilter as TwoLeadFilter
from .verifiers.calibrated import CalibratedVerifier as CalibratedVerifier
from .verifiers.neighbours import NearestNeighbourVerifier as NearestNeighbourVerifier
from .verifiers.tolerance import FlatToleranceVerifier as FlatToleranceVerifier
from .verifiers.tolerance import ToleranceVerifier as ToleranceVerifier
from .verifiers.tolerance_search import ToleranceSearch as ToleranceSearch
