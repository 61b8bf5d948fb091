"""Template update: which probes a template learns, and which samples it drops to stay small.

The samples of near misses that the password vouched for have places of their own, which no
accepted probe can take. Every limit on scores is given as a FAR, so it suits any verifier.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgbio.dsp.arrays import subsample
from ecgbio.errors import EcgbioWarning
from ecgbio.lock import blocking
from ecgbio.lock.blocking import Counts
from ecgbio.lock.records import Learnt, Sample, load_search_count
from ecgbio.lock.results import NotEnrolledError, StoreError
from ecgbio.lock.store import Store, Transaction
from ecgbio.recording import Beats, Floats

if TYPE_CHECKING:
    from ecgbio.lock.methods import Analysis
    from ecgbio.lock.profiles import Scorer

NEAR_MISS_FAR = 0.1  # A rejected probe that would pass at this FAR is a near miss.
LEARNING_FAR = 0.01  # However lax an attempt's own FAR, its probe must pass at this to be learnt.
SURE_FAR = 1e-4  # An accepted probe that fails at this FAR may well be a lucky impostor's.
ALIKE_FAR = 1e-4  # Most probes of one sitting accept each other at this FAR.

VOUCHING_TIME = 60.0  # seconds after a near miss, within which the password vouches for it
DOUBT_PAUSE = 60  # days after a sample, in which a probe that only just passed adds no other
OLDEST = 2 * 365  # days, after which a sample is the first to go

MOST_SAMPLES = {True: 4, False: 6}  # by whether the password vouched for them
MOST_OF_A_DAY = 2  # samples of either kind, such as before and after sport
MOST_PROBES = 3  # in a sample. More of one day add little, and would each cost a write.
# Of a long probe, the beats of so many seconds are kept, spread over its length.
SECONDS_KEPT, FEWEST_BEATS_KEPT = 20, 4


class Update:
    """A probe, cut down to what the template of the scorer's only person can learn of it."""

    def __init__(self, scorer: Scorer, analysis: Analysis) -> None:
        self._scorer, self.profile = scorer, scorer.profiles[0]
        self._beats, self._features = analysis.beats, analysis.features
        if (beats := analysis.beats) is not None:
            parts = _per_beat(beats)
            count = max(map(len, parts.values()), default=0)
            most = max(FEWEST_BEATS_KEPT, int(count * SECONDS_KEPT / max(analysis.seconds, 1)))
            if count > most or (beats.placement == "chest") != self.profile.chest:
                some = subsample(max(count, 1), most)
                self._beats = replace(beats, **{name: part[some] for name, part in parts.items()})
                self._features = self._extract(self._beats)

    def learn_accepted(self, store: Store) -> bool:
        """Learn it only if the reference samples accept it too, so no sample leads to another."""
        far = min(self.profile.method.far or LEARNING_FAR, LEARNING_FAR)
        if not self._scorer.references_accept(self._features, far):
            return False
        is_sure = self._scorer.references_accept(self._features, min(far, SURE_FAR))
        return self.learn(store, vouched=False, doubtful=not is_sure)

    def learn(self, store: Store, *, vouched: bool, doubtful: bool = False) -> bool:
        """Add it to the stored template, if that learns and has room; say whether it did.

        The person has been let in by now, so a store that can't be written gives only a warning.
        """
        profile = self.profile
        today = date.fromtimestamp(blocking.now().wall).isoformat()
        new = Sample(today, vouched, 1, self._features, self._beats)
        try:
            with store.transaction(write=True) as rows:
                learnt = Learnt.load(rows, profile.name, profile.enrolment)
                if not learnt.learning:
                    return False
                learnt = profile.method.refreshed(learnt, profile.chest)
                same_kind = [one for one in learnt.samples if one.vouched == vouched]
                if (kept := self._added(same_kind, new, doubtful)) is None:
                    return False
                kept += [one for one in learnt.samples if one.vouched != vouched]
                replace(learnt, samples=tuple(kept)).save(rows, profile.name)
        except (StoreError, NotEnrolledError) as error:
            warnings.warn(f"this try was not learnt: {error}", EcgbioWarning, stacklevel=2)
            return False
        return True

    def _added(self, old: list[Sample], new: Sample, doubtful: bool) -> list[Sample] | None:
        """Give the samples of one kind with the new probe added, or None if it adds nothing."""
        of_today = [one for one in old if one.day == new.day]
        if alike := next((one for one in of_today if self._are_alike(one, new)), None):
            if alike.tries >= MOST_PROBES or alike.beats is None or new.beats is None:
                return None
            beats = _joined(alike.beats, new.beats)
            joined = replace(new, tries=alike.tries + 1, features=self._extract(beats), beats=beats)
            return [joined if one is alike else one for one in old]
        days = sorted(date.fromisoformat(one.day).toordinal() for one in old)
        today = date.fromisoformat(new.day).toordinal()
        # An owner who has changed is still followed, but a look-alike can't fill the template.
        if doubtful and any(abs(today - day) < DOUBT_PAUSE for day in days):
            return None
        is_full = len(old) >= MOST_SAMPLES[new.vouched]
        if len(of_today) >= MOST_OF_A_DAY or (of_today and is_full):
            return None  # A day's second sample never takes the place of another day's.
        kept = sorted(old, key=lambda one: one.day)
        if is_full:
            del kept[_least_needed([*days, today])]
        return [*kept, new]

    def _are_alike(self, old: Sample, new: Sample) -> bool:
        if _layout(old.beats) != _layout(new.beats):
            return False
        verifier = self._scorer.fit({self.profile.name: [old.features]})
        score = verifier.match_scores([new.features])[0, 0]
        return bool(score >= self._scorer.thresholds(ALIKE_FAR)[0])

    def _extract(self, beats: Beats) -> Floats:
        return self.profile.method.extract([beats], self.profile.chest)[0]


@dataclass(frozen=True)
class NearMiss:
    """A rejected probe that the password may yet vouch for. It is never on disk."""

    update: Update
    moment: blocking.Moment
    by_search: bool
    # The blocks that passwords had ended by then. More show a block that came and went since.
    lifted: int
    searches_lifted: int

    def is_fresh(self) -> bool:
        return blocking.now().seconds_since(self.moment) <= VOUCHING_TIME

    def can_be_vouched_for(self, rows: Transaction, counts: Counts) -> bool:
        """Whether it is fresh, with no block since. After a block it may be an impostor's."""
        if not self.is_fresh() or self.update.profile.enrolment != counts.enrolment:
            return False
        searches = load_search_count(rows)
        if self.by_search and (searches.blocked_for() or searches.lifted != self.searches_lifted):
            return False
        return not counts.ecg.blocked_for() and counts.lifted == self.lifted


class NearMisses(dict[str, NearMiss]):
    """One user's latest near miss as each name."""

    def add(self, near_miss: NearMiss) -> None:
        for name, earlier in self.copy().items():
            if not earlier.is_fresh():
                self.pop(name, None)
        self[near_miss.update.profile.name] = near_miss


def _least_needed(days: list[int]) -> int:
    """Give the place of the day to drop: one that is held twice, is too old, or has close ones.

    The gap that a day would leave is divided by its age. So recent days lie close together and old
    ones far apart, which keeps days from last week, last month and last year.
    """
    gaps, ages = np.abs(np.diff(days)), np.abs(days[-1] - np.array(days[:-1]))
    if not gaps.all():
        return int(gaps.argmin())
    if ages[0] > OLDEST:
        return 0
    return 1 + int(np.argmin((gaps[:-1] + gaps[1:]) / (ages[1:] + 1)))


def _per_beat(beats: Beats) -> dict[str, Any]:
    """The fields that have one entry per beat."""
    names = ("waveforms", "rr", "offsets", "heights")
    return {name: np.asarray(part) for name in names if (part := getattr(beats, name)) is not None}


def _layout(beats: Beats | None) -> object:
    """What two sets of beats must share to be joined."""
    if beats is None:
        return None
    shapes = {name: part.shape[1:] for name, part in _per_beat(beats).items()}
    return beats.unit, np.asarray(beats.times).tolist(), shapes


def _joined(old: Beats, new: Beats) -> Beats:
    added = _per_beat(new)
    parts: dict[str, Any] = {
        name: np.concatenate([part, added[name]]) for name, part in _per_beat(old).items()
    }
    return replace(old, **parts)
