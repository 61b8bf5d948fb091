"""A margin: how far a verifier's thresholds must rise on one sensor, for ``far`` to hold there.

It is measured in deviates, which mean the same for any verifier. A score's deviate is the normal
deviate of the FAR at which the verifier would just accept it: 0 at a FAR of 50%, and 2.33 at 1%.
On a sensor that the verifier knows, impostors' deviates have a mean of 0 and a standard deviation
of 1. Where they have a mean m and a deviation s, the threshold for the deviate z lies at m + s z.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ecgbio.dsp import Floats

ThresholdsAt = Callable[[float], Floats]  # gives each person's threshold at a FAR

# A verifier's thresholds are trusted up to this deviate, a FAR of 0.13%. Beyond it, each further
# deviate shrinks the distance to the best score as much as the last trusted one did. A verifier's
# own tail would soon pass the best score, and reject the owner too.
LAST_TRUSTED = 3.0
LOWEST, HIGHEST = -2.0, 12.0  # deviates that a score can have
STEP = 0.25  # between the deviates at which scores are looked up

# Other weights may know the sensor less well. So an outdated margin grows by this many deviates,
# which is about what a finger sensor costs that training never saw.
OUTDATED_SHIFT = 0.8


@dataclass(frozen=True)
class Margin:
    """All that is kept of guests."""

    shift: float  # m, with an allowance for how few the guests were
    stretch: float  # s
    guests: int
    best: float  # the score of a recording against itself
    outdated: bool = False  # whether it only stands in for a calibration under other weights

    @classmethod
    def after(cls, earlier: Sequence["Margin"]) -> Self:
        """Give the margin for new weights, which is wider than each of the earlier ones.

        Its ``best`` is left to the caller, who has the weights.
        """
        shifts = [one.shift + (0 if one.outdated else OUTDATED_SHIFT) for one in earlier]
        stretch = max([1.0, *(one.stretch for one in earlier)])
        guests = max((one.guests for one in earlier), default=0)
        return cls(max([OUTDATED_SHIFT, *shifts]), stretch, guests, best=1.0, outdated=True)

    def thresholds(self, thresholds_at: ThresholdsAt, far: float) -> Floats:
        """Give each person's threshold, which is never below the verifier's own."""
        own, usual = thresholds_at(far), -float(ndtri(far))
        deviate = self.shift + self.stretch * usual
        if deviate <= usual:
            return own
        return np.maximum(own, scores_at(deviate, thresholds_at, self.best))


def scores_at(deviate: float, thresholds_at: ThresholdsAt, best: float) -> Floats:
    """Give each person's score for a deviate."""

    def trusted(deviate: float) -> Floats:
        return thresholds_at(float(ndtr(-min(deviate, HIGHEST))))

    if deviate <= LAST_TRUSTED:
        return trusted(deviate)
    before, last = best - trusted(LAST_TRUSTED - 1), best - trusted(LAST_TRUSTED)
    is_nearing = (last > 0) & (last < before)
    rate = np.divide(last, before, out=np.ones_like(last), where=is_nearing)
    extended = best - last * rate ** (deviate - LAST_TRUSTED)
    return extended if is_nearing.all() else np.where(is_nearing, extended, trusted(deviate))


def deviates_of(scores: Floats, thresholds_at: ThresholdsAt, best: float) -> Floats:
    """Turn scores of shape (probes, people) into deviates."""
    deviates = np.arange(0, HIGHEST + STEP, STEP)
    table = np.array([scores_at(deviate, thresholds_at, best) for deviate in deviates])
    # A verifier needn't know its thresholds below the impostors' median. So there a deviate is
    # taken to be as long as the first one above it.
    lowest = table[0] + LOWEST * (table[math.ceil(1 / STEP)] - table[0])
    columns = zip(scores.T, np.vstack([lowest, table]).T, strict=True)
    return np.array([np.interp(own, known, [LOWEST, *deviates]) for own, known in columns]).T
