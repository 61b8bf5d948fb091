"""Every figure of a trial, counted person by person, with a 95% interval from the bootstrap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.errors import InputError
from ecgbio.evaluation.bootstrap import FAR_CORRELATION, Bootstrap, Draws, Tally
from ecgbio.evaluation.scores import (
    FAR_SLACK,
    FEWEST_ERRORS,
    NOBODY,
    Scores,
    best_tar,
    outline_curve,
    too_few_attempts,
)

FARS = (0.0129, 0.001)  # the first is arteaga2016's
RANKS = (1, 5)
RESAMPLES = 1000

Progress = Callable[[str], object]

# A drawn curve has this many thresholds times the root of the number of genuine attempts.
# Neighbouring thresholds then lie at most 0.4 of a standard error apart.
THRESHOLDS_PER_ROOT = 8
CELLS_AT_ONCE = 2**22  # scores, to bound the memory


def summarise(
    scores: Scores,
    *,
    fars: Sequence[float] = FARS,
    ranks: Sequence[int] = RANKS,
    resamples: int = RESAMPLES,
    seed: int = 0,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Give every figure of a trial, as fractions; NaN where there are no tries for it.

    Each has a 95% interval for other people like these. One person's tries are alike, so it draws
    whole people. It also allows for one more person, harder than most, whom the trial may have
    missed: so few people give a wide interval, however many their tries.

    Parameters
    ----------
    scores : Scores
    fars : sequence of float, default (0.0129, 0.001)
        The FARs at which to give the TAR.
    ranks : sequence of int, default (1, 5)
    resamples : int, default 1000
        0 leaves the intervals NaN.
    seed : int, default 0
    progress : callable, optional
        Is told each step in words; ``print`` will do.

    Returns
    -------
    dict
        - At the model's own threshold: ``tar``, ``far``, ``frr``, ``fmr``, ``fnmr``,
          ``precision``, ``recall`` and ``specificity``.
        - Over all thresholds: ``eer``, ``eer_per_person``, ``auc`` and ``tar_at_far_0.0129``.
        - Of a search: ``rank1``, ``dir``, ``fnir``, ``fpir`` and ``search_precision``.
        - ``failure_to_acquire`` and ``failure_to_enrol``.
        - ``intervals``: ``(low, high)`` for each of those; ``counts``; and ``cautions``, a list
          of sentences.

    Examples
    --------
    >>> scores = Scores([[0.9, 0.2], [0.6, 0.4]], owners=["ann", "bob"], people=["ann", "bob"])
    >>> summarise(scores)["rank1"]
    0.5
    """
    draws = _draw(scores, fars, ranks, resamples, seed, progress)
    counts = _counts(scores)
    return {
        **{name: float(figure.value) for name, figure in draws.items()},
        "intervals": {name: figure.interval() for name, figure in draws.items()},
        "counts": counts,
        "cautions": _cautions(float(draws["far"].value), fars, counts["impostor_tries"]),
    }


def difference(
    first: Scores,
    second: Scores,
    *,
    fars: Sequence[float] = FARS,
    ranks: Sequence[int] = RANKS,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> dict[str, Any]:
    """Give each figure of one method less that of another, with a paired 95% interval.

    People who are hard for one method tend to be hard for the other. Both are therefore measured
    on the same draws of people, which can show a difference although their own intervals overlap.

    Parameters
    ----------
    first, second : Scores
        Of the same probes and people, as from two methods on one trial.
    fars, ranks, resamples, seed
        As for ``summarise``.

    Returns
    -------
    dict
        ``first`` less ``second`` for each figure of ``summarise``, and their ``intervals``. Where
        one holds 0, the trial doesn't show which method is better.

    Examples
    --------
    >>> right, wrong = (Scores(sign * np.eye(30), range(30), range(30)) for sign in (1, -1))
    >>> low, high = difference(right, wrong)["intervals"]["rank1"]
    >>> round(low, 2), high
    (0.84, 1.0)
    """
    if any(getattr(first, n).tolist() != getattr(second, n).tolist() for n in ("owners", "people")):
        raise InputError(
            "the two have different probes or people, so they can't be paired: "
            "evaluate both methods on one trial"
        )
    ours, theirs = (_draw(scores, fars, ranks, resamples, seed, None) for scores in (first, second))
    people = len(set(first.owners.tolist()))
    return {
        **{name: float(ours[name].value - theirs[name].value) for name in ours},
        "intervals": {
            name: ours[name].interval_of_difference(theirs[name], people) for name in ours
        },
    }


def _draw(
    scores: Scores,
    fars: Sequence[float],
    ranks: Sequence[int],
    resamples: int,
    seed: int,
    progress: Progress | None,
) -> dict[str, Draws]:
    if resamples < 0:
        raise InputError(f"resamples is {resamples}: give a number from 0, such as {RESAMPLES}")
    figures, draws = Figures(scores, resamples, seed), {}
    steps: dict[str, Callable[[], dict[str, Draws]]] = {
        "decisions": figures.at_own_threshold,
        "searches": lambda: figures.identification(ranks),
        "failures": figures.failures,
        "curves": lambda: figures.over_thresholds(fars),
        "each person's EER": lambda: {"eer_per_person": figures.eer_per_person()},
    }
    for number, (name, step) in enumerate(steps.items(), start=1):
        if progress:
            progress(f"intervals, {number} of {len(steps)}: {name}")
        draws.update(step())
    return draws


def _counts(scores: Scores) -> dict[str, int]:
    return {
        "people": len(scores.people),
        "intruders": len(set(scores.owners.tolist()) - set(scores.people.tolist())),
        "probes": len(scores.owners),
        "genuine_tries": int(scores.is_genuine.sum()),
        "impostor_tries": int(scores.is_impostor.sum()),
        "failed_to_acquire": int(np.isnan(scores.matrix).all(axis=1).sum()),
        "failed_to_enrol": len(scores.failed_to_enrol),
    }


def _cautions(measured: float, fars: Sequence[float], attempts: int) -> list[str]:
    if not attempts:
        return ["No impostor's try has a score, so there is no FAR."]
    cautions = [caution for far in fars if (caution := too_few_attempts(far, attempts))]
    if measured * attempts < FEWEST_ERRORS - 0.5:
        cautions.append(
            f"The measured FAR is too small to trust: {measured * attempts:.0f} of {attempts:,} "
            "impostors' tries were accepted."
        )
    return cautions


class Figures:
    """Draws the figures of some scores. The enrolled people are numbered first, then intruders."""

    def __init__(self, scores: Scores, resamples: int, seed: int) -> None:
        self.scores = scores
        everybody = dict.fromkeys([*scores.people.tolist(), *scores.owners.tolist()])
        number = {person: i for i, person in enumerate(everybody)}
        owners = np.array([number[owner] for owner in scores.owners.tolist()], dtype=np.intp)
        # ``_probed`` numbers the people who have probes, and ``_owner`` indexes it for each probe.
        self._probed, self._owner = np.unique(owners, return_inverse=True)
        self._enrolled = np.arange(len(scores.people))
        self._has_template = owners < len(scores.people)
        self._bootstrap = Bootstrap(len(number), resamples, seed)

    def at_own_threshold(self) -> dict[str, Draws]:
        """Give the rates of a claim's decision; NaN without decisions."""
        scores = self.scores
        known = scores.accepted is not None
        accepted = self._decisions(scores.accepted)
        owners = self._has_template & known
        true_accepts = np.asarray((accepted & scores.is_genuine).any(axis=1))
        scored = (scores.is_genuine & ~np.isnan(scores.matrix)).any(axis=1)
        tar = self._share_of_probes(true_accepts, owners)

        false = accepted & scores.is_impostor
        by_owner, by_claim = (attempts * known for attempts in self._impostor_attempts)
        far = self._bootstrap.pair_rate(
            Tally(self._probed, self._per_owner(false.sum(axis=1)), by_owner),
            Tally(self._enrolled, false.sum(axis=0), by_claim),
            self._pairs,
            FAR_CORRELATION,
        )
        return {
            "tar": tar,
            "far": far,
            "frr": tar.complement(),
            "fmr": far,
            "fnmr": self._share_of_probes(~true_accepts, owners & scored),
            "precision": _precision(tar, owners.sum(), far, by_claim.sum()),
            "recall": tar,
            "specificity": far.complement(),
        }

    def identification(self, ranks: Sequence[int]) -> dict[str, Draws]:
        """Give the rates of a search among all enrolled people."""
        scores, enrolled = self.scores, self._has_template
        known = scores.accepted is not None
        own, places = np.full((2, len(enrolled), 1), np.nan)
        own[enrolled, 0], places[enrolled, 0] = scores.matrix[scores.is_genuine], scores.ranks
        ahead = scores.is_impostor & (scores.matrix >= own)
        misses = {
            f"rank{k}": self._share_of_probes(places[:, 0] > k, enrolled, ahead & (places == k + 1))
            for k in ranks
        }

        somebody = (scores.named != NOBODY) & known
        wrong = scores.named != self._probed[self._owner]
        accepted = self._decisions(scores.accepted_in_search)
        genuine_passes = (accepted & scores.is_genuine).any(axis=1, keepdims=True)
        sole_impostor = accepted & (ahead | ~genuine_passes)
        sole_impostor &= sole_impostor.sum(axis=1, keepdims=True) == 1
        fnir = self._share_of_probes(wrong, enrolled & known, sole_impostor & genuine_passes)
        return {
            "dir": fnir.complement(),
            "fnir": fnir,
            "fpir": self._share_of_probes(
                somebody, ~enrolled & self._acquired & known, sole_impostor
            ),
            "search_precision": self._share_of_probes(wrong, somebody, sole_impostor).complement(),
            **{name: missed.complement() for name, missed in misses.items()},
        }

    def failures(self) -> dict[str, Draws]:
        """Give the shares of probes without a score, and of people without a template."""
        failed = np.isin(self.scores.people, self.scores.failed_to_enrol).astype(np.float64)
        enrolments = Tally(self._enrolled, failed, np.ones_like(failed))
        acquired = self._acquired
        return {
            "failure_to_acquire": self._share_of_probes(~acquired, np.ones_like(acquired)),
            "failure_to_enrol": self._bootstrap.person_rate(enrolments),
        }

    def over_thresholds(self, fars: Sequence[float]) -> dict[str, Draws]:
        """Give the figures of the error curve, from a drawn curve for each set of weights."""
        scores = self.scores
        genuine = scores.matrix[scores.is_genuine]
        curve = outline_curve(genuine, scores.matrix[scores.is_impostor])
        frr, far = self._draw_curves(genuine)
        unknown = np.isnan(frr.plain[:, 0] + far.plain[:, 0])
        curves = (frr.plain, far.plain), (frr.low, far.low), (frr.high, far.high)
        for refused, false in curves:
            # With any unseen person, the first threshold accepts no score and the last accepts all.
            refused[:, 0], false[:, 0], false[:, -1] = 1, 0, 1

        def errors(value: float, read: Callable[[Floats, Floats], Floats]) -> Draws:
            """``read`` gives an error rate of each curve, which rises with its FRR and FAR."""
            return Draws(np.asarray(value), *(np.where(unknown, np.nan, read(*c)) for c in curves))

        def successes(value: float, read: Callable[[Floats, Floats], Floats]) -> Draws:
            return replace(errors(1 - value, read).complement(), value=np.asarray(value))

        return {
            "eer": errors(curve.eer, _equal_error),
            "auc": successes(curve.auc, _area_above),
            **{
                f"tar_at_far_{cap:g}": successes(best_tar(curve, cap), partial(_frr_at_far, cap))
                for cap in fars
            },
        }

    def eer_per_person(self) -> Draws:
        """Give the mean of the people's own EERs, in which each counts the same."""
        own = self.scores.eer_per_person()
        known = ~np.isnan(own)
        attempts = known * self._has_template.sum() / max(known.sum(), 1)
        return self._bootstrap.person_rate(
            Tally(self._enrolled, np.nan_to_num(own) * attempts, attempts)
        )

    @cached_property
    def _acquired(self) -> Mask:
        return np.asarray(~np.isnan(self.scores.matrix).all(axis=1))

    @cached_property
    def _impostor_attempts(self) -> tuple[Floats, Floats]:
        """Count the impostor attempts by whose the probe is, and by who is claimed."""
        attempts = self.scores.is_impostor
        return self._per_owner(attempts.sum(axis=1)), attempts.sum(axis=0).astype(np.float64)

    @cached_property
    def _pairs(self) -> int:
        """Count the pairs of people who met in an impostor attempt, whichever of them probed."""
        met = np.zeros((len(self._probed), len(self._enrolled)), dtype=bool)
        for owner, attempts in zip(self._owner, self.scores.is_impostor, strict=True):
            met[owner] |= attempts
        enrolled = self._probed < len(self._enrolled)
        mutual = met[np.ix_(enrolled, self._probed[enrolled])]
        return int(met.sum() - (mutual & mutual.T).sum() // 2)

    def _per_owner(self, per_probe: Floats | Mask) -> Floats:
        return np.bincount(self._owner, per_probe, len(self._probed)).astype(np.float64)

    def _decisions(self, accepted: Mask | None) -> Mask:
        return np.zeros_like(self.scores.is_genuine) if accepted is None else accepted

    def _share_of_probes(self, hits: Mask, among: Mask, causes: Mask | None = None) -> Draws:
        """``causes`` flags the enrolled people without whom a probe would be no hit."""
        tally = Tally(self._probed, self._per_owner(hits & among), self._per_owner(among))
        caused = None if causes is None else causes[hits & among].sum(axis=0)
        return self._bootstrap.person_rate(tally, caused)

    def _draw_curves(self, genuine: Floats) -> tuple[Draws, Draws]:
        """Give FRR and FAR at falling thresholds, from accepting nobody to accepting all."""
        scores, thresholds = self.scores, _thresholds(genuine)
        owners, width = len(self._probed), 2 * len(thresholds) + 1
        own = self._owner[self._has_template]
        accepted = _count_accepted(own, _levels(genuine, thresholds), owners, width)
        attempts = self._per_owner(self._has_template)
        frr = self._bootstrap.person_rate(
            Tally(self._probed, attempts[:, None] - accepted, attempts)
        )

        by_owner, by_claim = np.zeros((owners, width + 1)), []
        step = max(CELLS_AT_ONCE // max(len(scores.owners), 1), 1)
        for block in (slice(i, i + step) for i in range(0, len(scores.people), step)):
            impostors = np.where(scores.is_impostor[:, block], scores.matrix[:, block], np.nan)
            levels, claims = _levels(impostors, thresholds), np.arange(impostors.shape[1])
            by_owner += _count_accepted(self._owner[:, None], levels, owners, width)
            by_claim.append(_count_accepted(claims, levels, len(claims), width))
        far = self._bootstrap.pair_rate(
            Tally(self._probed, by_owner, self._impostor_attempts[0]),
            Tally(self._enrolled, np.vstack(by_claim), self._impostor_attempts[1]),
            self._pairs,
        )
        return frr, far


def _thresholds(genuine: Floats) -> Floats:
    """Pick genuine scores as thresholds, most densely at the ends, where errors are few."""
    rising = np.sort(genuine[~np.isnan(genuine)])
    angles = np.linspace(0, np.pi / 2, math.ceil(THRESHOLDS_PER_ROOT * math.sqrt(len(rising))))
    return np.unique(rising[np.rint(np.sin(angles) ** 2 * (len(rising) - 1)).astype(np.intp)])


def _levels(scores: Floats, thresholds: Floats) -> Indices:
    """Number the scores: 0 above the highest threshold, 1 on it, 2 below it, and so on.

    A NaN gets a level of its own, under all others.
    """
    below = np.searchsorted(thresholds, scores)
    on_threshold = np.append(thresholds, np.nan)[below] == scores
    return np.where(
        np.isnan(scores), 2 * len(thresholds) + 1, 2 * (len(thresholds) - below) - on_threshold
    )


def _count_accepted(person: Indices, levels: Indices, people: int, width: int) -> Floats:
    """Count each person's attempts above each level; shape (people, width + 1), starting with 0."""
    cells = np.bincount((person * (width + 1) + levels).ravel(), minlength=people * (width + 1))
    counts = cells.reshape(people, width + 1)
    return np.asarray(np.cumsum(counts, axis=1) - counts, dtype=np.float64)


def _equal_error(frr: Floats, far: Floats) -> Floats:
    gap, rows = far - frr, np.arange(len(far))
    after = (gap >= 0).argmax(axis=1)  # the gap starts at -1, and ends at 0 or more
    before = after - 1
    part = gap[rows, before] / (gap[rows, before] - gap[rows, after])
    return np.asarray(far[rows, before] + part * (far[rows, after] - far[rows, before]))


def _area_above(frr: Floats, far: Floats) -> Floats:
    return np.asarray(np.clip(np.trapezoid(frr, far, axis=1), 0, 1))


def _frr_at_far(cap: float, frr: Floats, far: Floats) -> Floats:
    return np.asarray(np.where(far <= cap * FAR_SLACK, frr, 1).min(axis=1))


def _precision(tar: Draws, genuine_attempts: float, far: Draws, impostor_attempts: float) -> Draws:
    def share(true: Floats, false: Floats, if_nobody: float) -> Floats:
        true = true * genuine_attempts if genuine_attempts else np.zeros_like(true)
        false = false * impostor_attempts if impostor_attempts else np.zeros_like(false)
        unknown = np.full_like(true, if_nobody)
        return np.asarray(np.divide(true, true + false, out=unknown, where=true + false != 0))

    return Draws(
        share(tar.value, far.value, np.nan),
        share(tar.plain, far.plain, np.nan),
        share(tar.low, far.high, 0),
        share(tar.high, far.low, 1),
    )
