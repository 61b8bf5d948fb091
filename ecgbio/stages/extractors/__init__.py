"""Extractors: each turns a recording's beats into rows of floats."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.stages.extractors.eight_features import EightFeatureExtractor


@hookimpl
def ecgbio_extractors() -> Factories:
    return {"eight-features": EightFeatureExtractor}
