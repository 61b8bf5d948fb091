"""What training gives: the new weights, and how they compare with the old on validation people."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgbio.dsp import Floats
from ecgbio.errors import InputError
from ecgbio.evaluation.scores import error_curve
from ecgbio.stages.weights import Weights
from ecgbio.training.calibration import Attempts

FAR = 0.0129  # Arteaga-Falconi and others give their TAR at this FAR, and so do our tables
BEYOND_CHANCE = 1.645  # standard errors: one-sided, at 95%


@dataclass(frozen=True)
class Comparison:
    """The old and the new weights on the people of one data set who were left out.

    Windows that the quality check turned down count for neither.

    Attributes
    ----------
    dataset : str
    people : int
        How many owners were tried.
    across_days : bool
        Whether their probes were of another session than their enrolment.
    old_saw_them : bool
        Whether the old weights had learnt from some of these people, which flatters those.
    old_tar, new_tar : float
        The share of an owner's attempts that is accepted at a FAR of 1.29%, as a mean over owners.
    old_eer, new_eer : float
        The equal error rates, as fractions.
    standard_error : float
        Of the difference in TAR.
    """

    dataset: str
    people: int
    across_days: bool
    old_saw_them: bool
    old_tar: float
    new_tar: float
    old_eer: float
    new_eer: float
    standard_error: float


def compare(
    dataset: str, old: Sequence[Attempts], new: Sequence[Attempts], old_saw_them: bool
) -> Comparison | None:
    """Compare the attempts of all validation folds; None if under two people had a genuine one."""
    (old_tars, old_eer), (new_tars, new_eer) = _rates(old), _rates(new)
    if len(new_tars) < 2:
        return None
    error = np.std(new_tars - old_tars, ddof=1) / np.sqrt(len(new_tars))
    figures = map(float, (old_tars.mean(), new_tars.mean(), old_eer, new_eer, error))
    across_days = all(attempts.across_days for attempts in new)
    return Comparison(dataset, len(new_tars), across_days, old_saw_them, *figures)


def _rates(folds: Sequence[Attempts]) -> tuple[Floats, float]:
    """Each owner's TAR, and the EER."""
    impostors = np.concatenate([attempts.impostor()[0] for attempts in folds])
    threshold = np.quantile(impostors, 1 - FAR, method="higher")
    owners = [attempts.genuine() for attempts in folds]
    tars = [
        np.mean(scores[whose == owner] > threshold)
        for scores, whose in owners
        for owner in np.unique(whose)
    ]
    genuine = np.concatenate([scores for scores, _ in owners])
    return np.array(tars), error_curve(genuine, impostors).eer


class Training:
    """The result of ``train``. Print it for the comparison, and ``save`` it to use the weights.

    Parameters
    ----------
    weights : object
        The trained network with its calibration, which only ``train`` makes.
    comparisons : sequence of Comparison
    measured_far : float

    Attributes
    ----------
    comparisons : tuple of Comparison
        One for each data set in which left-out people could be tried.
    measured_far : float
        The lowest FAR that the left-out people's attempts could calibrate.
    """

    def __init__(
        self, weights: Weights, comparisons: Sequence[Comparison], measured_far: float
    ) -> None:
        self._weights = weights
        self.comparisons = tuple(comparisons)
        self.measured_far = measured_far

    @property
    def is_better(self) -> bool:
        """Whether the new weights accept more of the left-out owners, beyond chance."""
        gain = sum(c.new_tar - c.old_tar for c in self.comparisons)
        error = np.linalg.norm([c.standard_error for c in self.comparisons])
        return bool(gain > BEYOND_CHANCE * error)

    @property
    def trained_on(self) -> tuple[str, ...]:
        """The data sets whose people the new weights have seen."""
        return self._weights.trained_on

    def save(self, path: str | Path) -> Path:
        """Write the weights, for ``make_pipeline(weights=path)``, and give their path.

        Parameters
        ----------
        path : str or pathlib.Path
            Such as "mine.npz". A file that is there is replaced.
        """
        try:
            self._weights.save(Path(path))
        except OSError as error:
            raise InputError(f"can't write {path} ({error.strerror}): choose another") from error
        return Path(path)

    def __str__(self) -> str:
        width = max([len("data set"), *(len(c.dataset) for c in self.comparisons)])
        lines = [
            "On people who were left out of training:",
            f"{'data set':{width}}  owners  TAR % at a FAR of 1.29%  EER %",
        ]
        lines += [
            f"{c.dataset:{width}}  {c.people:6}  {_change(c.old_tar, c.new_tar):23}  "
            + _change(c.old_eer, c.new_eer)
            for c in self.comparisons
        ]
        return "\n".join([*lines, "", *self._cautions(), self._verdict()])

    def __repr__(self) -> str:
        verdict = "better" if self.is_better else "no better"
        return f"<Training on {', '.join(self.trained_on)}: {verdict} than the old weights>"

    def _cautions(self) -> list[str]:
        cautions = [
            f"The old weights had learnt from these people of {c.dataset}, which flatters them."
            for c in self.comparisons
            if c.old_saw_them
        ]
        cautions += [
            f"Owners of {c.dataset} were tried within one session: another day will be harder."
            for c in self.comparisons
            if not c.across_days
        ]
        cautions.append(
            f"The thresholds are measured down to a FAR of {100 * self.measured_far:g}%, and "
            "assumed below that. More people would measure lower."
        )
        return cautions

    def _verdict(self) -> str:
        if self.is_better:
            return "The new weights are better than the old."
        if not self.comparisons:
            return "No owner could be tried, so the new weights are no better as far as is known."
        return "The new weights are no better than the old, beyond what chance could give."


def _change(old: float, new: float) -> str:
    return f"old {100 * old:.1f}, new {100 * new:.1f}"
