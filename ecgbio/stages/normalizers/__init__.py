"""Normalizers: each aligns and scales a recording's beats."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.stages.normalizers.median_tp import MedianTPNormalizer


@hookimpl
def ecgbio_normalizers() -> Factories:
    return {"median-tp": MedianTPNormalizer}
