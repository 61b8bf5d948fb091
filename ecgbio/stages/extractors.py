"""The classical extractors: each turns a recording's beats into rows of floats."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import NotFittedError

from ecgbio.dsp.arrays import median, runs
from ecgbio.dsp.beats import autocorrelation_dct
from ecgbio.dsp.encoder import standardise
from ecgbio.errors import InputError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import POINTS, Beats, Floats
from ecgbio.stages.base import Extractor
from ecgbio.stages.embedding import EmbeddingExtractor, sample
from ecgbio.stages.parameters import is_amount, refusal, require_count

FEATURES = ("RLP", "RP", "RQ", "RS", "RT", "RTP", "RQA", "RSA")
Q, R, S = map(POINTS.index, "qrs")


class EightFeatureExtractor(Extractor):
    """Gives the medians, over the beats, of six times from R and two heights of R.

    The columns are RLP, RP, RQ, RS, RT and RTP in seconds, then RQA and RSA in mV. A feature that
    no beat shows is NaN. The paper's alignment point AP equals RLP, so it needs no column.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    needs = ("offsets", "heights")

    def process(self, item: Beats) -> Floats:
        return median_features(features_per_beat(item))

    def width(self) -> int:
        return len(FEATURES)

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """Give the names of the eight columns.

        Parameters
        ----------
        input_features : ignored
        """
        return np.array(FEATURES, dtype=object)


class EightFeatureWindowExtractor(EightFeatureExtractor):
    """Gives the eight features once for each short window, so that a classifier has rows to learn.

    Parameters
    ----------
    beats : int, default 4
        Beats in a window. The last window also takes the beats left over.
    """

    several_rows = True

    def __init__(self, beats: int = 4) -> None:
        self.beats = beats

    def _check_parameters(self) -> None:
        require_count(self, "beats")

    def process(self, item: Beats) -> Floats:
        features = features_per_beat(item)
        return np.array([median_features(features[run]) for run in runs(len(features), self.beats)])


def features_per_beat(beats: Beats) -> Floats:
    """Give the eight features of each beat, shape (beats, 8)."""
    assert beats.offsets is not None and beats.heights is not None
    times = np.abs(np.delete(beats.offsets, R, axis=1))
    return np.hstack([times, beats.heights[:, [R]] - beats.heights[:, [Q, S]]])


def median_features(features: Floats) -> Floats:
    """Give each column's median over the beats that show it; NaN if none does."""
    if not len(features):
        return np.full(features.shape[1], np.nan)
    return median(np.where(np.isfinite(features), features, np.nan))


class MeanBeatExtractor(Extractor):
    """Gives the samples of the mean beat, as lourenco2011 does."""

    needs = ("waveforms",)

    def process(self, item: Beats) -> Floats:
        return np.asarray(np.asarray(item.waveforms).mean(axis=0))


class BeatSamplesExtractor(Extractor):
    """Gives the samples of each beat as a row, as carreiras2014 does."""

    needs = ("waveforms",)
    several_rows = True

    def process(self, item: Beats) -> Floats:
        return np.asarray(item.waveforms)


class AutocorrelationExtractor(Extractor):
    """Gives the DCT of the normalised autocorrelation of each window of beats, as acdct does.

    Parameters
    ----------
    beats : int, default 4
        Beats in a window, which is one row. The last window also takes the beats left over, so a
        short probe gives one row of all that it has.
    lags : int, default 20
        The largest lag, in samples. A row has ``lags + 1`` features.

    References
    ----------
    .. [1] Adjerid and Boukerma, 2016, a thesis on ECG and EEG identification.
    """

    needs = ("waveforms",)
    several_rows = True

    def __init__(self, beats: int = 4, lags: int = 20) -> None:
        self.beats = beats
        self.lags = lags

    def _check_parameters(self) -> None:
        require_count(self, "beats", "lags")

    def process(self, item: Beats) -> Floats:
        beats = [np.trim_zeros(beat) for beat in np.asarray(item.waveforms)]
        windows = (np.concatenate(beats[run]) for run in runs(len(beats), self.beats))
        return np.array([autocorrelation_dct(window, self.lags) for window in windows])

    def width(self) -> int:
        return self.lags + 1


class PcaLdaExtractor(Extractor):
    """Projects each beat onto the directions that tell the training people apart best.

    A beat is read at fixed times around R, with the T wave's stretch with heart rate undone, and
    is divided by its size. PCA keeps the main directions of those shapes, and LDA scales them by
    how much one person varies along each.

    Parameters
    ----------
    components : int, default 20
        How many directions PCA keeps.
    shrinkage : float, default 0.2
        From 0 to 1: how far LDA moves the variation within a person towards a sphere.

    Attributes
    ----------
    mean_ : ndarray of shape (samples,)
    projection_ : ndarray of shape (samples, features)
    """

    needs = ("waveforms", "times", "rr")
    several_rows = True

    def __init__(self, components: int = 20, shrinkage: float = 0.2) -> None:
        self.components = components
        self.shrinkage = shrinkage

    def _check_parameters(self) -> None:
        require_count(self, "components")
        if not is_amount(self.shrinkage) or not 0 < self.shrinkage <= 1:
            raise refusal(self, "shrinkage", "a fraction above 0, up to 1")

    def fit(self, X: Iterable[Any], y: Any = None) -> Self:
        """Find the directions.

        Parameters
        ----------
        X : list of Beats
        y : array-like of shape (recordings,)
            Whose each recording is.
        """
        from sklearn.decomposition import PCA
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        items = self._check_batch(X)
        labelled = () if y is None else zip(items, y, strict=True)
        usable = [(_shapes(x), who) for x, who in labelled if isinstance(x, Beats)]
        people = np.array([who for rows, who in usable for _ in rows])
        if not 1 < len(set(people)) < len(people):
            raise InputError(
                "PCA and LDA need several people, and several beats of each: "
                "train the method with ecgbio.pretrain, on other people with 12 s or more each"
            )
        shapes = np.concatenate([rows for rows, _ in usable])
        pca = PCA(min(self.components, *shapes.shape), svd_solver="full").fit(shapes)
        lda = LinearDiscriminantAnalysis(solver="eigen", shrinkage=self.shrinkage)
        lda.fit(pca.transform(shapes), people)
        self.mean_, self.projection_ = pca.mean_, pca.components_.T @ lda.scalings_
        self.n_features_out_ = self.projection_.shape[1]
        return self

    def process(self, item: Beats) -> Floats:
        if not hasattr(self, "projection_"):
            raise NotFittedError("pca-lda has learnt nothing yet: call ecgbio.pretrain first")
        return np.asarray((_shapes(item) - self.mean_) @ self.projection_)


def _shapes(beats: Beats) -> Floats:
    # The size is left out. With another gain than the training had, it would outweigh the shape
    # and make everybody alike.
    return standardise(sample(beats))[0]


@hookimpl
def ecgbio_extractors() -> Factories:
    return {
        "embedding": EmbeddingExtractor,
        "eight-features": EightFeatureExtractor,
        "eight-feature-windows": EightFeatureWindowExtractor,
        "mean-beat": MeanBeatExtractor,
        "beat-samples": BeatSamplesExtractor,
        "autocorrelation-dct": AutocorrelationExtractor,
        "pca-lda": PcaLdaExtractor,
    }
