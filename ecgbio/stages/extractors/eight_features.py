"""The extractor of arteaga2016."""

import numpy as np
from numpy.typing import NDArray

from ecgbio.recording import Beats, Floats
from ecgbio.stages.base import Extractor

FEATURES = ("RLP", "RP", "RQ", "RS", "RT", "RTP", "RQA", "RSA")


class EightFeatureExtractor(Extractor):
    """Gives the medians, over the beats, of six times from R and two heights of R.

    The columns are RLP, RP, RQ, RS, RT and RTP in seconds, then RQA and RSA in mV. A feature that
    no beat shows is NaN. The paper's alignment point AP equals RLP, so it needs no column.
    """

    needs = ("offsets", "heights")

    def process(self, item: Beats) -> Floats:
        return median_features(features_per_beat(item))

    def width(self) -> int:
        return len(FEATURES)

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """Give the names of the eight columns."""
        return np.array(FEATURES, dtype=object)


def features_per_beat(beats: Beats) -> Floats:
    """Give the eight features of each beat, shape (beats, 8)."""
    assert beats.offsets is not None and beats.heights is not None
    times = np.abs(np.delete(beats.offsets, 3, axis=1))
    return np.hstack([times, beats.heights[:, [3]] - beats.heights[:, [2, 4]]])


def median_features(features: Floats) -> Floats:
    """Give each column's median over the beats that show it; NaN if none does."""
    shown = (column[np.isfinite(column)] for column in features.T)
    return np.array([np.median(column) if len(column) else np.nan for column in shown])
