"""The steps of a pipeline that ``ecgbio.pretrain`` gave, which keep their training.

The thresholds are true only of the steps that they were measured with. So every step is frozen,
those that learn nothing too, and a change to any of them is refused.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import BaseEstimator, clone

from ecgbio.dsp import Floats
from ecgbio.errors import InputError
from ecgbio.stages.inputs import after_input
from ecgbio.stages.parameters import check_far
from ecgbio.stages.rows import Rows
from ecgbio.stages.runner import active, fingerprint_of, flat_steps
from ecgbio.stages.seen import Seen
from ecgbio.stages.verifiers.base import Verifier

DEFAULT_FAR = 0.01


@dataclass(frozen=True, eq=False)
class Background:
    """The people whom one pretraining saw."""

    trained_on: tuple[str, ...]  # the names of the data sets
    seen: Seen


@dataclass(frozen=True, eq=False)
class Thresholds:
    """The scores that impostors reached, as measured from ``baseline``."""

    fars: Floats  # falling
    scores: Floats
    ceiling: float  # a little over the best score that there can be
    lowest_far: float  # that the pairs of people could show

    def at(self, far: float) -> float:
        """Give the score for a false accept rate.

        The log of the distance to the ceiling is taken to be normal. That interpolates between the
        measured rates, and gives the tail beyond them.
        """
        known, wanted = -ndtri(self.fars), -ndtri(far)
        gaps = np.log(self.ceiling - self.scores)
        half = (len(known) - 1) // 2
        slope = (gaps[-1] - gaps[half]) / (known[-1] - known[half])
        gap = np.interp(wanted, known, gaps) + slope * max(wanted - known[-1], 0)
        # Rounding must not lower a threshold onto a score that many impostors share.
        floor = self.scores[self.fars >= far].max(initial=-np.inf)
        return float(max(self.ceiling - np.exp(gap), floor))


class PretrainedStep(BaseEstimator):
    """A step before the verifier, which ``fit`` and ``clone`` leave as it is.

    It has the attributes and the parameters of its ``stage``, but they can't be changed.
    """

    frozen = True
    independent = True  # of who is enrolled, whatever it learnt from

    def __init__(self, stage: Any, model_id: str, background: Background | None = None) -> None:
        self.__dict__.update(stage=stage, model_id=model_id, background=background)
        self.__dict__.update(_weights=fingerprint_of(stage))

    @property
    def seen(self) -> Seen | None:
        """The people and recordings that the step learnt from."""
        return self.background.seen if self.background else getattr(self.stage, "seen", None)

    @property
    def trained_on(self) -> tuple[str, ...]:
        """The data sets that the step learnt from."""
        return tuple(getattr(self.background or self.stage, "trained_on", ()))

    def fingerprint(self) -> str:
        """A text that is new with each training."""
        return str(self.model_id)

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    def transform(self, X: Any) -> Any:
        if fingerprint_of(self.stage) != self._weights:
            _refuse(f"another file of weights for {type(self.stage).__name__}")
        return self.stage.transform(X)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        return self.transform(X)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {"stage": self.stage} | (self.stage.get_params() if deep else {})

    def set_params(self, **params: Any) -> Self:
        _require_unchanged(self, params, self.stage)
        return self

    def __getattr__(self, name: str) -> Any:
        # Without "weights_id", a pipeline hands the step no other file of weights.
        if name.startswith("__") or name in ("stage", "weights_id"):
            raise AttributeError(name)
        return getattr(self.stage, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            _refuse(f"{name} of {type(self.stage).__name__}")
        super().__setattr__(name, value)

    def __sklearn_clone__(self) -> Self:
        twin = copy(self)
        twin.__dict__["stage"] = copy(self.stage)  # so that set_output changes only the one
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


class PretrainedVerifier(Verifier):
    """Scores as another verifier does, with thresholds that were measured on background people.

    Attributes
    ----------
    verifier_ : Verifier
        The copy of ``verifier`` that holds the templates.
    lowest_far_ : float
        The lowest rate that the background people could show. Below it, a tail is assumed.
    """

    def __init__(
        self,
        verifier: Verifier,
        calibration: Thresholds,
        model_ids: tuple[tuple[str, str], ...],
        background: Background,
        far: float = DEFAULT_FAR,
        reject_label: Any = None,
    ) -> None:
        self.verifier = verifier
        self.calibration = calibration
        self.model_ids = model_ids  # of the steps before it, each with the step's name
        self.background = background
        self.far = far
        self.reject_label = reject_label

    @property
    def allow_missing(self) -> bool:  # type: ignore[override]
        return self.verifier.allow_missing

    @property
    def seen(self) -> Seen:
        return self.background.seen

    @property
    def trained_on(self) -> tuple[str, ...]:
        return self.background.trained_on

    @property
    def lowest_far_(self) -> float:
        return self.calibration.lowest_far

    def fit(self, X: Any, y: ArrayLike) -> Self:
        super().fit(X, y)
        self.warn_if_too_strict()
        return self

    def warn_if_too_strict(self) -> None:
        """Warn if ``far`` is lower than the background people could show."""
        if self.far < self.lowest_far_:
            self._warn(
                f"far is {self.far:.2g}, but the background's people can show no rate below "
                f"{self.lowest_far_:.2g}, so the threshold is extrapolated: use more people"
            )

    def enrol(self, people: list[Floats]) -> None:
        self.verifier_ = enrolled_quietly(self.verifier, people)

    def compare(self, rows: Floats) -> Floats:
        return self.verifier_.match_scores(rows)

    def thresholds_at(self, far: float) -> float | Floats:
        return baseline(self.verifier_) + self.calibration.at(check_far(far))

    def cautions(self, remedy: str) -> list[str]:
        return super().cautions("pretrain the method on people who were recorded with this sensor")

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        own = super().get_params(deep=False)
        return (self.verifier.get_params() | own) if deep else own  # type: ignore[no-any-return]

    def set_params(self, **params: Any) -> Self:
        free: dict[str, Any] = {
            name: params.pop(name) for name in ("far", "reject_label") if name in params
        }
        _require_unchanged(self, params, self.verifier)
        self.__dict__.update(free)
        return self

    def _match(self, rows: Rows) -> Floats:
        # The other verifier gets whole recordings, since it may pool their rows in its own way.
        return self.verifier_.match_scores(rows.matrices(rows.values))

    def _columns(self) -> Sequence[str]:
        return self.verifier._columns()

    def __sklearn_clone__(self) -> Self:
        return type(self)(**self.get_params(deep=False))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"PretrainedVerifier({self.verifier!r}, far={self.far!r})"


def enrolled_quietly(verifier: Verifier, people: list[Floats]) -> Verifier:
    """Give a copy of a verifier, with each matrix of rows enrolled under its place in the list."""
    verifier = clone(verifier)
    # Its warnings would be about its own thresholds, which aren't used.
    verifier.quiet, verifier.reject_label = True, None
    return verifier.fit(people, np.arange(len(people)))


def baseline(verifier: Verifier) -> float | Floats:
    """What the calibrated scores are measured from.

    That is the verifier's own threshold if it knows one for a rate, so that it can stay stricter
    with some people than with others. Otherwise it is zero.
    """
    return verifier.thresholds_at(DEFAULT_FAR) if verifier.knows_far else 0.0


def check_steps(steps: Sequence[tuple[str, Any]]) -> None:
    """Raise if a pretrained verifier follows other steps than those it was calibrated with."""
    verifier = flat_steps(steps[-1:])[-1][1]
    if not isinstance(verifier, PretrainedVerifier):
        return
    # They are compared from the end, since a slice of the pipeline may lack its first steps.
    wanted = list(verifier.model_ids)
    for name, step in reversed(after_input(flat_steps(steps)[:-1])):
        if not active([step]) and name not in dict(wanted):
            continue
        model_id = getattr(step, "model_id", None)
        if model_id not in dict(wanted).values():
            _refuse(f"the step {name}")
        skipped, next_id = wanted.pop()
        if model_id != next_id:
            _refuse(f"the step {skipped}")


def _require_unchanged(step: Any, params: dict[str, Any], inner: Any) -> None:
    now = step.get_params()
    for name, value in params.items():
        if name not in now:
            raise InputError(f"{type(inner).__name__} has no parameter {name!r}: see get_params()")
        if value is not now[name] and not (np.isscalar(value) and value == now[name]):
            _refuse(f"{name} of {type(inner).__name__}")


def _refuse(change: str) -> NoReturn:
    raise InputError(
        f"the method is pretrained, and a change to {change} would make its calibration false: "
        "make the change first, and then call ecgbio.pretrain; only verifier__far can change later"
    )
