"""Normalizers: each aligns and scales a recording's beats."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.stages.normalizers.averaged import AveragedBeatNormalizer
from ecgbio.stages.normalizers.median_tp import MedianTPNormalizer
from ecgbio.stages.normalizers.two_part import TwoPartNormalizer
from ecgbio.stages.normalizers.windows import FixedWindowNormalizer, WholeBeatNormalizer


@hookimpl
def ecgbio_normalizers() -> Factories:
    return {
        "averaged": AveragedBeatNormalizer,
        "median-tp": MedianTPNormalizer,
        "two-part": TwoPartNormalizer,
        "fixed-window": FixedWindowNormalizer,
        "whole-beats": WholeBeatNormalizer,
    }
