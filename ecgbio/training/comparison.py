"""Compares the old weights with the new, on people whom the new had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio.dsp import Floats
from ecgbio.evaluation.scores import error_curve
from ecgbio.training.tries import Tries

FAR = 0.0129  # at which the first paper gives its TAR, as all of our tables do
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
        Whether their tries were of another session than their enrolment.
    old_saw_them : bool
        Whether the old weights had learnt from some of these people, which flatters those.
    old_tar, new_tar : float
        The share of an owner's tries that is accepted at a FAR of 1.29%, as a mean over owners.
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
    dataset: str, old: Sequence[Tries], new: Sequence[Tries], old_saw_them: bool
) -> Comparison | None:
    """Compare the tries of each rehearsal; None if fewer than two owners had one."""
    (old_tars, old_eer), (new_tars, new_eer) = _rates(old), _rates(new)
    if len(new_tars) < 2:
        return None
    error = np.std(new_tars - old_tars, ddof=1) / np.sqrt(len(new_tars))
    figures = map(float, (old_tars.mean(), new_tars.mean(), old_eer, new_eer, error))
    across_days = all(tries.across_days for tries in new)
    return Comparison(dataset, len(new_tars), across_days, old_saw_them, *figures)


def is_better(comparisons: Sequence[Comparison]) -> bool:
    """Whether the mean gain in TAR over the data sets is beyond chance."""
    gain = sum(c.new_tar - c.old_tar for c in comparisons)
    return bool(gain > BEYOND_CHANCE * np.linalg.norm([c.standard_error for c in comparisons]))


def _rates(rehearsals: Sequence[Tries]) -> tuple[Floats, float]:
    """Each owner's TAR, and the EER."""
    strangers = np.concatenate([tries.of_strangers()[0] for tries in rehearsals])
    threshold = np.quantile(strangers, 1 - FAR, method="higher")
    owners = [tries.of_owners() for tries in rehearsals]
    tars = [
        np.mean(scores[whose == owner] > threshold)
        for scores, whose in owners
        for owner in np.unique(whose)
    ]
    genuine = np.concatenate([scores for scores, _ in owners])
    return np.array(tars), error_curve(genuine, strangers).eer
