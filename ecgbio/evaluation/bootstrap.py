"""How much a rate could differ among other people: a Bayesian bootstrap over whole people.

One person's attempts are correlated, so it is people who are drawn. The steps are:

1. Each draw gives every person a random weight (Rubin, "The Bayesian bootstrap", 1981).
2. Most errors come from a few people, and a small study often has none of them. Its figure is then
   too good, and so is the interval of a plain bootstrap. Each draw therefore adds one unseen
   person: as bad as the worst one seen for the upper end, and as good as the best for the lower.
3. Even if nobody made errors, that person makes as many as ``MIN_CORRELATION`` and ``WOLF`` imply.

With one attempt a person, this gives the exact interval of Clopper and Pearson.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ecgbio.dsp import Floats, Indices

TAIL = 0.025  # on each side of a 95% interval
# The least correlation assumed between the outcomes of two attempts of one person, or of one pair.
# On Heartprint and on PTB-XL's training folds it is 0.5 to 0.8, for both.
MIN_CORRELATION = 0.6
# The FAR at one threshold assumes more, because no unseen genuine user widens its interval, as one
# does a curve's. With no false accept, the interval then ends at about 3 over the number of pairs.
FAR_CORRELATION = 0.9
# Some people match, or are matched by, many more than others: Doddington's wolves and lambs. An
# unseen one lies 5 standard deviations out among 20 people, on the scale of normal deviates. The
# more people there are, the more likely it is that a wolf is among them, so that distance falls
# with the fourth root of their number. This and the next two constants were chosen on simulated
# studies like those of pipelines/interval_coverage.py.
WOLF = 5 * 20**0.25
MIN_SPREAD = 0.08  # normal deviates; the spread assumed where the people seem all the same
MAX_WOLF = 1.5  # normal deviates, at which a FAR of 1% becomes 20%
# Normal deviates by which an unseen enrolled person attracts more of a search's errors than usual.
# It was chosen on such studies too, with other seeds than that script's.
LAMB = 1.0
# Two methods that agree on all the people seen may still disagree on others. By the rule of three,
# their correlation is therefore lowered as if they had disagreed on this many more people.
DISAGREEING = 3
ROUNDING = 1e-12  # draws that vary less than this are constant


@dataclass(frozen=True)
class Draws:
    """A figure, and what it came to in each draw.

    Attributes
    ----------
    value : ndarray of shape (), or (thresholds,)
    plain : ndarray of shape (draws,), or (draws, thresholds)
        With the people seen alone. NaN where they are too few to tell.
    low, high : ndarray, like ``plain``
        With an unseen person who lowers the figure, and with one who raises it.
    """

    value: Floats
    plain: Floats
    low: Floats
    high: Floats

    def complement(self) -> "Draws":
        """Give one minus this rate."""
        return Draws(1 - self.value, 1 - self.plain, 1 - self.high, 1 - self.low)

    def interval(self) -> tuple[float, float]:
        """Give the 95% interval."""
        if not len(self.plain) or np.isnan([self.value, self.low.sum(), self.high.sum()]).any():
            return np.nan, np.nan
        low, high = np.quantile(self.low, TAIL), np.quantile(self.high, 1 - TAIL)
        return min(float(low), float(self.value)), max(float(high), float(self.value))

    def interval_of_difference(self, other: "Draws", people: int) -> tuple[float, float]:
        """Give the 95% interval of this figure less another, drawn with the same weights.

        It combines the two intervals by the correlation of their draws, as in Newcombe's method
        for paired proportions (Statistics in Medicine 17:2635, 1998).
        """
        (low, high), (other_low, other_high) = self.interval(), other.interval()
        if np.isnan(low + other_low):
            return np.nan, np.nan
        varies = min(self.plain.std(), other.plain.std()) > ROUNDING
        correlation = np.corrcoef(self.plain, other.plain)[0, 1] if varies else 0.0
        correlation = min(correlation, correlation * people / (people + DISAGREEING))

        def combined(first: Floats, second: Floats) -> Floats:
            return np.asarray(np.sqrt(first**2 + second**2 - 2 * correlation * first * second))

        gap = self.value - other.value
        return (
            float(gap - combined(self.value - low, other_high - other.value)),
            float(gap + combined(high - self.value, other.value - other_low)),
        )


class Tally(NamedTuple):
    """How many attempts each of some people made, and how many of those count towards a rate."""

    people: Indices  # their numbers
    hits: Floats  # shape (people,), or (people, thresholds)
    attempts: Floats  # shape (people,)

    def with_attempts(self) -> "Tally":
        kept = self.attempts > 0
        return self if kept.all() else Tally(*(column[kept] for column in self))  # type: ignore[arg-type]

    @property
    def effective_people(self) -> float:
        """Kish's count: fewer than there are, if some have more attempts than others."""
        return float(self.attempts.sum() ** 2 / (self.attempts**2).sum())

    @property
    def rate(self) -> Floats:
        return np.asarray(self.hits.sum(axis=0) / self.attempts.sum())

    def influence(self) -> Floats:
        """How far each person moves the rate."""
        expected = np.multiply.outer(self.attempts, self.rate)
        return np.asarray((self.hits - expected) / self.attempts.sum())

    def spread(self) -> Floats:
        """The standard deviation of people's own rates, beyond chance, in normal deviates."""
        rate = self.rate
        excess = (self.influence() ** 2).sum(axis=0) - rate * (1 - rate) / self.attempts.sum()
        deviation = np.sqrt(self.effective_people * np.maximum(excess, 0))
        density = np.exp(-0.5 * ndtri(rate) ** 2) / np.sqrt(2 * np.pi)
        return np.asarray(deviation / np.where(density, density, 1))

    def wolf(self, sign: int) -> Floats:
        """The rate of an unseen person far above the others, or with a ``sign`` of -1 below."""
        step = WOLF * np.maximum(self.spread(), MIN_SPREAD) / self.effective_people**0.25
        return np.asarray(ndtr(ndtri(self.rate) + sign * np.minimum(step, MAX_WOLF)))


class Bootstrap:
    """Random weights of numbered people. The same seed and number give the same ones."""

    def __init__(self, people: int, resamples: int, seed: int) -> None:
        random = np.random.default_rng(seed)
        self._weights = random.standard_exponential((people, resamples))
        # The unseen genuine user and the unseen impostor often decide an interval's end. Their
        # uniform draws are evenly spaced, so that the end hardly depends on the seed.
        uniform = (np.arange(resamples) + 0.5) / resamples
        self._genuine_uniform, self._impostor_uniform = (
            random.permutation(uniform) for _ in range(2)
        )

    def person_rate(self, tally: Tally, caused: Floats | None = None) -> Draws:
        """Draw the rate of attempts that each concern one person, such as the FRR.

        A search depends on who is enrolled, too. ``caused`` then counts for each enrolled person
        the hits that would be none without them.
        """
        tally = tally.with_attempts()
        if len(tally.people) < 2:
            return self._without_interval(tally)
        people, rate = tally.effective_people, tally.rate
        least = people / _effective_attempts(people, tally.attempts.sum())
        plain, moved = self._weigh(tally), people * tally.influence()
        best = np.minimum(rate + moved.min(axis=0), rate * (1 - least))
        worst = np.maximum(rate + moved.max(axis=0), rate + (1 - rate) * least)
        draws = _with_unseen(rate, plain, best, worst, self._genuine_uniform, people)
        if caused is None:
            return draws
        return self._resample_gallery(draws, caused / tally.attempts.sum())

    def _resample_gallery(self, draws: Draws, shares: Floats) -> Draws:
        """Draw the enrolled people too, of whom each causes the hits of ``shares`` of the probes.

        The unseen one among them has a draw of their own: one person's probes are only a small
        part of all, but one template can attract any number of them.
        """
        usual = shares.mean()
        drawn = (shares - usual) @ self._weights[: len(shares)]
        weight = -np.log(self._impostor_uniform)  # an exponential weight, as the others have
        best, worst = shares.min(), max(shares.max(), ndtr(ndtri(usual) + LAMB))
        return Draws(
            draws.value,
            np.clip(draws.plain + drawn, 0, 1),
            np.clip(draws.low + drawn + weight * (best - usual), 0, 1),
            np.clip(draws.high + drawn + weight * (worst - usual), 0, 1),
        )

    def pair_rate(
        self, probed: Tally, enrolled: Tally, pairs: int, correlation: float = MIN_CORRELATION
    ) -> Draws:
        """Draw the rate of attempts that each concern two people, such as the FAR.

        The same attempts are tallied by whose the probe is, and by whom it was tried against.
        ``pairs`` counts the different pairs of people in them.
        """
        probed, enrolled = probed.with_attempts(), enrolled.with_attempts()
        if pairs < 2 or not len(probed.people):
            return self._without_interval(probed)
        people, rate = min(probed.effective_people, enrolled.effective_people), probed.rate
        # To weigh each pair would cost the square of the number of people in every draw. To first
        # order, it is the same to weigh each side alone and to multiply their changes of the odds.
        first, second = self._weigh(probed), self._weigh(enrolled)
        hit, miss = first * second * (1 - rate), (1 - first) * (1 - second) * rate
        plain = np.divide(hit, hit + miss, out=first, where=hit + miss > 0)

        moved, sheep, wolf = np.zeros((len(self._weights), *rate.shape)), rate.copy(), rate.copy()
        for side in (probed, enrolled):
            moved[side.people] += people * side.influence()
            sheep += (side.wolf(-1) - rate) * people / side.effective_people
            wolf += (side.wolf(1) - rate) * people / side.effective_people
        least = people / _effective_attempts(pairs, probed.attempts.sum(), correlation)
        best = np.min([rate + moved.min(axis=0), rate * (1 - least), sheep], axis=0)
        worst = np.max([rate + moved.max(axis=0), rate + (1 - rate) * least, wolf], axis=0)
        return _with_unseen(rate, plain, best, worst, self._impostor_uniform, people)

    def _weigh(self, tally: Tally) -> Floats:
        weights = self._weights[tally.people]
        rates = (tally.hits.T @ weights) / (tally.attempts @ weights)
        return np.asarray(np.clip(rates, 0, 1).T)

    def _without_interval(self, tally: Tally) -> Draws:
        """Give the rate with NaN draws, where there are too few people for an interval."""
        unknown = np.full((self._weights.shape[1], *tally.hits.shape[1:]), np.nan)
        with np.errstate(invalid="ignore"):
            return Draws(tally.rate, unknown, unknown, unknown)


def _effective_attempts(
    units: float, attempts: float, correlation: float = MIN_CORRELATION
) -> float:
    """How many independent attempts the attempts of so many people, or pairs, are worth."""
    return 1 / (correlation / units + (1 - correlation) / attempts)


def _with_unseen(
    value: Floats, plain: Floats, best: Floats, worst: Floats, uniform: Floats, people: float
) -> Draws:
    # One more person's share of the weight has the distribution Beta(1, people).
    share = (1 - uniform ** (1 / people)).reshape(-1, *[1] * value.ndim)
    low, high = (plain + share * (np.clip(unseen, 0, 1) - plain) for unseen in (best, worst))
    return Draws(value, plain, low, high)
