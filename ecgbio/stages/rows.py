"""The one way in for features: an array with a row per recording, or a list of matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.arrays import is_finite
from ecgbio.errors import InputError, InputTypeError
from ecgbio.recording import Beats, Delineation, Recording, Unusable


@dataclass(frozen=True)
class Rows:
    """The usable rows of a batch, stacked."""

    values: Floats
    recording: Indices  # which recording each row came from, in rising order
    n_recordings: int

    def mean_per_recording(self, per_row: Floats) -> Floats:
        """Average over each recording's rows; NaN for a recording without any."""
        if self.recording.tolist() == list(range(self.n_recordings)):
            return per_row
        present, starts, counts = np.unique(self.recording, return_index=True, return_counts=True)
        means = np.full((self.n_recordings, per_row.shape[1]), np.nan, dtype=per_row.dtype)
        if len(present):
            means[present] = np.add.reduceat(per_row, starts) / counts[:, None]
        return means

    def matrices(self, per_row: Floats) -> list[Floats]:
        """Give each recording's rows; one row of NaN for a recording without any."""
        parts = np.split(per_row, np.searchsorted(self.recording, range(1, self.n_recordings)))
        blank = np.full((1, per_row.shape[1]), np.nan)
        return [part if len(part) else blank for part in parts]


def is_matrices(X: Any) -> bool:
    """Whether ``X`` is a list with one matrix of rows for each recording."""
    return isinstance(X, list | tuple) and len(X) > 0 and np.ndim(X[0]) == 2


def check_columns(
    stage: Any, X: Any, *, reset: bool, expected: Callable[[], Sequence[str]] = tuple
) -> None:
    """Check a table's columns by name, against those of ``fit`` and any ``expected`` ones.

    With ``reset`` they become the stage's ``feature_names_in_``. An array has no names to check.
    """
    if reset:
        vars(stage).pop("feature_names_in_", None)
    tables = [one for one in (X if is_matrices(X) else [X]) if hasattr(one, "columns")]
    for names, table in {tuple(table.columns): table for table in tables}.items():
        if np.isnan(np.asarray(table, dtype=float)).all():
            continue  # an extractor may not know its columns when no recording is usable
        order = expected()
        if any(name in order and order.index(name) != i for i, name in enumerate(names)):
            raise InputError(
                f"{type(stage).__name__} takes its columns in the order {', '.join(order[:9])}, "
                f"not {', '.join(map(str, names[:9]))}: put them as the extractor gives them"
            )
        if reset or hasattr(stage, "feature_names_in_"):
            try:
                validate_data(stage, table, reset=reset, skip_check_array=True, ensure_2d=False)
            except ValueError as error:
                raise InputError(f"{error}Give the columns that were enrolled.") from error
        reset = False


def stack_rows(X: Any, stage: object, *, allow_missing: bool = False) -> Rows:
    """Stack the batch given to ``stage``, without its rows that hold NaN.

    With ``allow_missing``, only rows of all NaN are left out.
    """
    first = X[0] if isinstance(X, list | tuple) and len(X) else X
    if isinstance(first, Recording | Delineation | Beats | Unusable):
        raise InputTypeError(
            f"{type(stage).__name__} takes rows of features, not {type(first).__name__}; "
            "put an extractor before it"
        )
    if is_matrices(X):
        values, n = np.concatenate(X).astype(np.float64, copy=False), len(X)
        recording = np.repeat(np.arange(n), [len(matrix) for matrix in X])
    else:
        plain = isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype == np.float64 and X.size
        # check_array would take longer than the scoring.
        values = np.asarray(X) if plain else check_array(X, dtype=float, ensure_all_finite=False)
        n = len(values)
        recording = np.arange(n)
    if is_finite(values):
        return Rows(values, recording, n)
    finite = np.isfinite(values)
    usable = finite.any(axis=1) if allow_missing else finite.all(axis=1)
    return Rows(np.where(finite, values, np.nan)[usable], recording[usable], n)
