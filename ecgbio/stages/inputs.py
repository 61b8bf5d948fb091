"""``X`` as people have it: bare arrays of samples, paths, or wfdb's records."""

import os
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from ecgbio.errors import InputTypeError
from ecgbio.recording import KINDS, Recording, Unusable
from ecgbio.stages.base import Stage, read_for
from ecgbio.stages.runner import active


class ArrayInput(Stage):
    """Makes recordings of arrays of samples. ``make_pipeline(fs=...)`` puts it first, as "input".

    It takes an array of shape (recordings, samples) or (recordings, samples, channels), or a list
    of arrays, which may differ in length. A ``Recording`` or a path passes through.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    kind : {"ecg", "eeg", "audio"}, default "ecg"
    unit : {"mV", "uV", "V", "nV"} or None, default "mV"
        As for ``Recording``.
    """

    kinds = KINDS

    def __init__(self, fs: float, kind: str = "ecg", unit: str | None = "mV") -> None:
        self.fs = fs
        self.kind = kind
        self.unit = unit

    def outcomes(self, X: Iterable[Any]) -> list[Any]:
        return self._check_batch(X)

    def _check_parameters(self) -> None:
        Recording([], self.fs, self.kind, self.unit)

    def _check_batch(self, X: Any) -> list[Any]:
        self._check_parameters()
        items = self._as_list(X)
        if items and np.isscalar(items[0]) and not isinstance(items[0], str):
            raise InputTypeError(
                "X is one row of samples: give an array of shape (recordings, samples), as [row]"
            )
        return [
            item
            if isinstance(item, Recording | Unusable | str | os.PathLike) or hasattr(item, "fs")
            else Recording(item, self.fs, self.kind, self.unit)
            for item in items
        ]


def after_input(steps: Sequence[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Give the named steps that are the method itself, and take recordings."""
    return [(name, step) for name, step in steps if not isinstance(step, ArrayInput)]


def as_recordings(steps: Sequence[Any], X: Any) -> Any:
    """Give ``X`` as the recordings that a pipeline's first steps would make of it."""
    for stage in active(steps):
        if isinstance(stage, ArrayInput):
            X = stage.transform(X)
            continue
        is_batch = isinstance(X, Collection) and not isinstance(X, str | bytes)
        if is_batch and getattr(stage, "takes", None) is Recording and not hasattr(X, "columns"):
            return read_for(stage, list(X))
        break
    return X
