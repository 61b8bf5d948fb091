"""What every stage shares: one way in for a batch, and one result per recording."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import fields, replace
from itertools import compress
from types import NoneType
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ecgbio.errors import InputError, InputTypeError
from ecgbio.recording import Beats, Delineation, Recording, Unusable

SIGNAL_NAMES = {"ecg": "an ECG", "eeg": "an EEG", "audio": "sound"}
BEAT_FIELDS = tuple(field.name for field in fields(Beats))


def skip_unusable(function: Callable[[list[Any]], list[Any]], items: Sequence[Any]) -> list[Any]:
    """Give ``function``'s results for the usable items, with each ``Unusable`` in its place."""
    usable = [item for item in items if not isinstance(item, Unusable)]
    results = function(usable) if usable else []
    if len(usable) < len(items):
        found = iter(results)
        return [item if isinstance(item, Unusable) else next(found) for item in items]
    return results


def is_recordings(X: Any) -> bool:
    """Whether ``X`` is a batch of recordings, which can be gone through more than once."""
    return (
        isinstance(X, Collection) and len(X) > 0 and all(isinstance(item, Recording) for item in X)
    )


def takes_eeg(stage: Any) -> bool:
    """Whether a stage is for EEG, and not for ECG."""
    kinds = getattr(stage, "kinds", ())
    return "eeg" in kinds and "ecg" not in kinds


def read_for(stage: Any, items: list[Any]) -> list[Any]:
    """Read the paths and wfdb records among some items, with the channels that a stage takes."""

    def as_recording(item: Any) -> Any:
        is_path = isinstance(item, str | os.PathLike)
        if not is_path and not type(item).__module__.startswith("wfdb."):
            return item
        from ecgbio.io.dispatch import read, read_record

        kind = "eeg" if takes_eeg(stage) else None
        channel = getattr(stage, "lead_names", None)
        return (read if is_path else read_record)(item, channel=channel, kind=kind)

    return [item if isinstance(item, Recording) else as_recording(item) for item in items]


def _public_name(item: object) -> str:
    """The name of its type as users know it, also for a stage's own subclass."""
    known = (kind for kind in (Recording, Delineation, Beats) if isinstance(item, kind))
    return next(known, type(item)).__name__


def _with_placement(result: Any, item: Any) -> Any:
    """Carry a recording's placement on to what a stage made of it, whoever wrote the stage."""
    source = item.recording if isinstance(item, Delineation) else item
    placement = getattr(source, "placement", None)
    if placement is None or not isinstance(result, Recording | Beats) or result.placement:
        return result
    if isinstance(result, Beats):
        return replace(result, placement=placement)
    result = copy(result)
    result.placement = placement
    return result


class TableOutput:
    """scikit-learn's ``set_output``, for steps whose results aren't always one array."""

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what ``transform`` gives rows of features in.

        Recordings and beats are no tables, and stay as they are.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            With "pandas", a DataFrame; or one for each recording, where that has several rows.
        """
        if transform not in (None, "default", "pandas"):
            raise InputError(f"features can't be given as {transform!r}: use 'pandas' or 'default'")
        if transform is not None:
            self._sklearn_output_config = {"transform": transform}  # which clone keeps
        return self

    def _column_names(self, width: int) -> Any:
        raise NotImplementedError

    def _as_chosen(self, rows: Any) -> Any:
        if getattr(self, "_sklearn_output_config", {}).get("transform") != "pandas":
            return rows
        from pandas import DataFrame

        if isinstance(rows, list):
            return [self._as_chosen(matrix) for matrix in rows]
        return DataFrame(rows, columns=self._column_names(rows.shape[1]))


class Stage(TableOutput, BaseEstimator):
    """Base of the stages before the verifier. Subclasses write ``process``.

    The base checks the input, carries each ``Unusable`` past ``process``, and keeps the order.
    A stage needs no ``fit``, unless it has one of its own, which ``ecgbio.pretrain`` calls.

    Attributes
    ----------
    takes : type
        ``Recording``, ``Delineation`` or ``Beats``.
    kinds : tuple of str
        The kinds of ``Recording`` that the stage can use.
    needs : tuple of str
        The fields of ``Beats`` that it reads.

    Examples
    --------
    >>> import ecgbio
    >>> class Invert(ecgbio.Stage):
    ...     def process(self, item):
    ...         return item.filtered(-item.samples)
    >>> inverted, passed_on = Invert().transform(
    ...     [ecgbio.Recording([1, 2], 250), ecgbio.Unusable("too short: record again")]
    ... )
    >>> inverted.samples.tolist(), passed_on.reason
    ([-1.0, -2.0], 'too short: record again')
    """

    takes: ClassVar[type] = Recording
    kinds: ClassVar[tuple[str, ...]] = ("ecg",)
    needs: ClassVar[tuple[str, ...]] = ()

    def process(self, item: Any) -> Any:
        """Give the result for one recording, or an ``Unusable`` with the reason.

        Parameters
        ----------
        item : Recording, Delineation or Beats
            Of the type ``takes``; never an ``Unusable``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define process(item)")

    def process_batch(self, items: Sequence[Any]) -> list[Any]:
        """Give one result per item. Override it where a whole batch is quicker.

        Parameters
        ----------
        items : list
            At least one, each as for ``process``.
        """
        return [self.process(item) for item in items]

    def fit(self, X: Iterable[Any], y: object = None) -> Self:
        """Check the parameters, and that the stage can use ``X``.

        Parameters
        ----------
        X : list
            One item per recording: of the type ``takes``, or ``Unusable``.
        y : ignored
        """
        self._check_batch(X)
        return self

    def transform(self, X: Iterable[Any]) -> Any:
        """Give one result for each item of ``X``.

        Parameters
        ----------
        X : list
            One item per recording: of the type ``takes``, or ``Unusable``.
        """
        return self.outcomes(X)

    def fit_transform(self, X: Iterable[Any], y: Any = None) -> Any:
        """Fit on the usable items, then give one result for each item of ``X``.

        Parameters
        ----------
        X : list
            One item per recording: of the type ``takes``, or ``Unusable``.
        y : array-like of shape (recordings,), optional
            Whose each recording is, for a stage that learns.
        """
        X = list(X) if isinstance(X, Iterator) else X
        self._checked_fit(X, y)
        return self.transform(X)

    def outcomes(self, X: Iterable[Any]) -> list[Any]:
        """Like ``transform``, but always a list, in which each ``Unusable`` keeps its reason.

        Parameters
        ----------
        X : list
            One item per recording: of the type ``takes``, or ``Unusable``.
        """
        return skip_unusable(self._process_usable, self._check_batch(X))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Pass the names on, so that a pipeline can give those of its extractor.

        Parameters
        ----------
        input_features : array-like of str, optional
        """
        return input_features

    def _checked_fit(self, X: Any, y: Any) -> None:
        """Call ``fit``. A subclass's own need not check ``needs``, or look out for ``Unusable``."""
        if self.needs:
            self._check_batch(X)
        usable = [not isinstance(item, Unusable) for item in X] if isinstance(X, list) else []
        if any(usable) and not all(usable):
            X = list(compress(X, usable))
            y = None if y is None else np.array(list(compress(y, usable)))
        self.fit(X, y)

    def _process_usable(self, items: list[Any]) -> list[Any]:
        results = list(self.process_batch(items))
        if len(results) != len(items) or NoneType in map(type, results):
            raise InputTypeError(
                f"{type(self).__name__} gave no result for some recordings: its process must "
                "return one, and its process_batch one for each item"
            )
        return list(map(_with_placement, results, items))

    def _check_parameters(self) -> None:
        """Raise if a parameter can't be used. See ``ecgbio.stages.parameters``."""

    def _check_batch(self, X: Iterable[Any]) -> list[Any]:
        """Give ``X`` as a list, or raise if this stage can't use an item of it."""
        self._check_parameters()
        name, wanted = type(self).__name__, self.takes.__name__
        if isinstance(self.needs, str) or (self.needs and set(self.needs) - set(BEAT_FIELDS)):
            raise InputTypeError(
                f"needs of {name} is {self.needs!r}: give a tuple of the fields of Beats, not a "
                f"string, such as ('waveforms',); they are {', '.join(BEAT_FIELDS)}"
            )
        items = self._as_list(X)
        if self.takes is Recording:
            items = read_for(self, items)
        for item in items:
            if not isinstance(item, (self.takes, Unusable)):
                remedy = (
                    "wrap samples in ecgbio.Recording(samples, fs), or use make_pipeline(fs=...)"
                )
                if isinstance(item, Delineation | Beats) or self.takes is not Recording:
                    remedy = f"put a stage that gives {wanted} before it"
                raise InputTypeError(f"{name} takes {wanted}, not {_public_name(item)}; {remedy}")
            if isinstance(item, Recording):
                self._check_recording(item)
            elif isinstance(item, Beats):
                self._check_beats(item)
        return items

    def _as_list(self, X: Iterable[Any]) -> list[Any]:
        if isinstance(X, (str, bytes)) or not isinstance(X, (list, Iterable)):
            raise InputTypeError(
                f"{type(self).__name__} takes a list of {self.takes.__name__}, not one "
                f"{type(X).__name__}: pass [item]"
            )
        return list(np.asarray(X) if hasattr(X, "columns") else X)

    def _check_beats(self, beats: Beats) -> None:
        if lacking := [field for field in self.needs if getattr(beats, field) is None]:
            raise InputTypeError(
                f"{type(self).__name__} needs the beats' {' and '.join(lacking)}, which these "
                "lack; choose a normalizer that gives them"
            )

    def _check_recording(self, recording: Recording) -> None:
        if recording.kind not in self.kinds:
            given = SIGNAL_NAMES[recording.kind]
            wanted = " or ".join(SIGNAL_NAMES[kind] for kind in self.kinds)
            remedy = f"choose a method for {given}, or correct the recording's kind"
            if recording.kind == "audio" and "ecg" in self.kinds:
                remedy = "put a demodulator before it"
            raise InputTypeError(f"{type(self).__name__} takes {wanted}, not {given}; {remedy}")
        if recording.kind == "ecg" and recording.n_channels > 1:
            raise InputTypeError(
                f"{type(self).__name__} takes one lead, not {recording.n_channels}; "
                "pick one, as in Recording(samples[:, 0], fs)"
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        return tags


class Extractor(Stage):
    """Base of extractors. ``process`` gives one row of floats, or a matrix of several rows.

    ``transform`` gives an array of shape (recordings, features), or a list of matrices if
    ``several_rows`` is set. An unusable recording becomes one row of NaN.

    Examples
    --------
    >>> import ecgbio
    >>> class HeartRate(ecgbio.Extractor):
    ...     needs = ("rr",)
    ...
    ...     def process(self, item):
    ...         return [60 / item.rr.mean()]
    >>> recording = ecgbio.datasets.SimulatedPerson(1).record(10, heart_rate=70)
    >>> rows = ecgbio.make_pipeline(extractor=HeartRate())[:-1].transform([recording])
    >>> rows.round(-1).tolist()
    [[70.0]]
    """

    takes: ClassVar[type] = Beats
    several_rows: bool = False

    def fit(self, X: Iterable[Any], y: object = None) -> Self:
        """Check that the stage can use ``X``, and note the number of features, for their names.

        Parameters
        ----------
        X : list
            One item per recording: of the type ``takes``, or ``Unusable``.
        y : ignored
        """
        items = self._check_batch(X)
        if type(self).width is Extractor.width:
            results = (self.outcomes([item])[0] for item in items)
            usable = next((result for result in results if not isinstance(result, Unusable)), [0])
            self.n_features_out_ = np.shape(usable)[-1]
        return self

    def transform(self, X: Iterable[Any]) -> Any:
        """Give the features of each item of ``X``.

        Parameters
        ----------
        X : list
            One item per recording: of the type ``takes``, or ``Unusable``.
        """
        results = self.outcomes(X)
        widths = {np.shape(result)[-1] for result in results if not isinstance(result, Unusable)}
        if len(widths) > 1:
            raise InputTypeError(
                f"{type(self).__name__} found rows of {min(widths)} and of {max(widths)} features: "
                "give recordings with the same channels, and a filter that sets the rate"
            )
        blank = [np.nan] * (widths.pop() if widths else self.width())
        rows = [blank if isinstance(result, Unusable) else result for result in results]
        if self.several_rows:
            return self._as_chosen([np.atleast_2d(np.asarray(row, np.float64)) for row in rows])
        return self._as_chosen(np.array(rows, dtype=np.float64).reshape(len(rows), len(blank)))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Give a name for each feature. By default they are numbered, as scikit-learn's are.

        Parameters
        ----------
        input_features : ignored
        """
        if type(self).width is not Extractor.width:
            return self._numbered(self.width())
        if not hasattr(self, "n_features_out_"):
            raise NotFittedError(
                f"the number of features of {type(self).__name__} is unknown: call fit first, and "
                "let a fit of your own set n_features_out_"
            )
        return self._numbered(self.n_features_out_)

    def _process_usable(self, items: list[Any]) -> list[Any]:
        results = super()._process_usable(items)
        for result in results:
            shape = (1,) if isinstance(result, Unusable) else np.shape(result)
            if not shape or (shape[:-1] not in ((), (1,)) and not self.several_rows):
                raise InputTypeError(
                    f"{type(self).__name__} gave features of shape {shape}: return one row, or "
                    "set several_rows = True on the class and return a matrix"
                )
        return results

    def _numbered(self, width: int) -> Any:
        stem = type(self).__name__.removesuffix("Extractor").lower()
        return np.array([f"{stem}{i}" for i in range(width)], dtype=object)

    def _column_names(self, width: int) -> Any:
        named = type(self).get_feature_names_out is not Extractor.get_feature_names_out
        return self.get_feature_names_out() if named else self._numbered(width)

    def width(self) -> int:
        """The number of features, for a batch in which no usable recording shows it."""
        return 1
