"""One attempt by ECG, as a claim to a name or as a search: how it is counted, and what follows.

An attempt is committed as a failure before its first comparison, in its count and in the history,
and only an acceptance takes that back. The store stays locked during each comparison. So parallel
attempts queue up, and one that is killed, abandoned or stalled still counts. A live attempt
compares several times, and counts once.
"""

import math
import warnings
from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ecgbio.dsp.sketch import Steps
from ecgbio.errors import EcgbioWarning, UnusableSignalError
from ecgbio.lock import blocking, history, records
from ecgbio.lock.blocking import TRIES, Count, Counts, SearchCount
from ecgbio.lock.gallery import Gallery, Probe, Snapshot
from ecgbio.lock.learning import NEAR_MISS_FAR, NearMiss, NearMisses, Update
from ecgbio.lock.methods import NO_FEATURES, Analysis, UnavailableMethodError
from ecgbio.lock.profiles import Profile, Scorer
from ecgbio.lock.replays import FEWEST_STEPS, TOO_FEW_BEATS, ReplayMemory, steps_of
from ecgbio.lock.results import OUTDATED, Decision, LockedOutError, NotEnrolledError
from ecgbio.lock.store import Transaction
from ecgbio.recording import Recording
from ecgbio.stages.verifiers.explanation import Explanation

# A longer probe has less noise, so impostors score a little higher too. From this many seconds,
# ``far`` is divided by the next number. It was chosen like ``live.SEQUENTIAL_TEST``.
LONG_PROBE, LONG_PROBE_DIVISOR = 6.0, 1.25

REPLAYED = "the lock has seen this recording before; make a new one"
SEVERAL = "several people match, who were enrolled with different methods; verify by name"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of one comparison, for the person who was claimed or came closest."""

    explanation: Explanation
    scorer: Scorer  # of that person alone
    analysis: Analysis
    replayed: bool = False

    @property
    def profile(self) -> Profile:
        return self.scorer.profiles[0]

    def is_near(self) -> bool:
        """Whether the probe may be genuine. With a method that has one threshold, any may be."""
        if not self.profile.method.knows_far:
            return True
        return bool(self.explanation.score >= self.scorer.thresholds(NEAR_MISS_FAR)[0])

    def screened(self, rows: Transaction) -> Self:
        """Reject a replay, whatever its score, for somebody who refuses them."""
        if not self.profile.refuse_replays:
            return self
        replayed = self._seen(rows).holds(self._steps)
        if not replayed and len(self._steps.intervals) >= FEWEST_STEPS:
            return self
        reason = REPLAYED if replayed else TOO_FEW_BEATS
        explanation = replace(self.explanation, accepted=False, reason=reason)
        return replace(self, explanation=explanation, replayed=replayed)

    def remember(self, rows: Transaction) -> None:
        """Keep the probe's sketch, for somebody who refuses replays."""
        if self.profile.refuse_replays:
            self._seen(rows).with_probe(self._steps).save(rows, self.profile.name)

    def _seen(self, rows: Transaction) -> ReplayMemory:
        return ReplayMemory.load(rows, self.profile.name, self.profile.enrolment)

    @cached_property
    def _steps(self) -> Steps:
        return steps_of(self.analysis)


class Attempt(ABC):
    """What a claim and a search share.

    Attributes
    ----------
    origin : Origin
        What the history says of it. A search has no name there.
    knows_far : bool
        Whether all of its methods know their thresholds at every FAR.
    refuses_replays : bool
        Whether anybody whom it could accept does.
    """

    origin: history.Origin
    knows_far: bool
    refuses_replays: bool

    def __init__(self, gallery: Gallery, near_misses: NearMisses) -> None:
        self._gallery, self._store, self._near_misses = gallery, gallery.store, near_misses
        self._counted: Count | None = None  # the count as this attempt left it
        self._entry = 0  # the number of its rejection in the history
        self._latest: Comparison | None = None

    @property
    def has_compared(self) -> bool:
        return self._latest is not None

    def checked(self, *, is_attempt: bool = True) -> Self:
        """Raise if no attempt is allowed now. The history counts that only if it ``is_attempt``."""
        with (
            self._store.transaction() as rows,
            history.counting_refusals(rows, self.origin) if is_attempt else nullcontext(),
        ):
            self._admit(rows, self._load_count(rows))
        if is_attempt:
            self.warn_if_outdated()
        return self

    def warn_if_outdated(self) -> None:
        """Say so, if new weights have made the lock stricter than it may need to be."""
        if any(scorer.margin and scorer.margin.outdated for scorer in self._scorers()):
            warnings.warn(OUTDATED, EcgbioWarning, stacklevel=4)

    @abstractmethod
    def analyse(self, recording: Recording) -> Probe:
        """Raise if the recording is unusable. This uses no template, so it isn't counted."""

    def decide(self, probe: Probe) -> Decision:
        """Make the attempt with one comparison of a whole recording."""
        is_long = max(analysis.seconds for analysis in probe.values()) >= LONG_PROBE
        decision = self.test(probe, LONG_PROBE_DIVISOR if is_long else 1.0, is_last=True)
        assert decision is not None
        return decision

    def test(self, probe: Probe, divisor: float, *, is_last: bool) -> Decision | None:
        """Compare at ``far / divisor``. Give the decision, or None if the attempt goes on."""
        with self._store.transaction(write=True) as rows:
            count = self._load_count(rows)
            if self._counted is None:
                with history.counting_refusals(rows, self.origin):
                    self._admit(rows, count)
                self._save_count(rows, counted := count.failed())
                self._entry = history.add(rows, self.origin, "rejected")
                rows.commit()
            elif (counted := self._counted) != count and count.blocked_for():
                return self._reject(rows)  # Other attempts have begun a block meanwhile.
            try:
                comparison = self._compare(rows, probe, divisor).screened(rows)
            except UnusableSignalError:
                if self._counted is None:
                    self._save_count(rows, count)
                    history.withdraw(rows, self._entry)
                    rows.commit()
                raise
            self._counted, self._latest = counted, comparison
            if not comparison.explanation.accepted:
                return self._reject(rows) if is_last or comparison.replayed else None
            self._clear_counts(rows, profile := comparison.profile)
            comparison.remember(rows)
            history.withdraw(rows, self._entry)
            history.add(rows, self.origin._replace(name=profile.name), "accepted")
        # An earlier near miss may have been somebody else's, so the password must not vouch for it.
        self._near_misses.pop(profile.name, None)
        learnt = profile.learning and profile.method.knows_far
        if learnt:
            learnt = Update(comparison.scorer, comparison.analysis).learn_accepted(self._store)
        return Decision(True, profile.name, TRIES, 0.0, comparison.explanation, learnt)

    def reject(self) -> Decision:
        """End an attempt that has compared, and was not accepted."""
        with self._store.transaction(write=True) as rows:
            return self._reject(rows)

    def _reject(self, rows: Transaction) -> Decision:
        comparison, count = self._latest, self._load_count(rows)
        assert comparison is not None
        profile, is_search = comparison.profile, self.origin.name is None
        if count == self._counted and count.may_block():
            # A block runs from the end of the attempt, however long that listened.
            self._save_count(rows, count := replace(count, last=blocking.now()))
            history.add(rows, self.origin, "blocked", count.blocked_for())
        if comparison.is_near() and not comparison.replayed:
            comparison.remember(rows)
            if profile.method.knows_far and not count.blocked_for():
                update = Update(comparison.scorer, comparison.analysis)
                lifted = _counts_of(rows, profile).lifted, records.load_search_count(rows).lifted
                self._near_misses.add(NearMiss(update, blocking.now(), is_search, *lifted))
        claimed = self.origin.name
        return Decision(
            False, claimed, *count.standing(), comparison.explanation, replayed=comparison.replayed
        )

    @abstractmethod
    def _scorers(self) -> list[Scorer]: ...

    @abstractmethod
    def _admit(self, rows: Transaction, count: Count) -> None:
        """Raise if no attempt is allowed."""

    @abstractmethod
    def _compare(self, rows: Transaction, probe: Probe, divisor: float) -> Comparison: ...

    @abstractmethod
    def _load_count(self, rows: Transaction) -> Count: ...

    @abstractmethod
    def _save_count(self, rows: Transaction, count: Count) -> None: ...

    @abstractmethod
    def _clear_counts(self, rows: Transaction, accepted: Profile) -> None: ...


class Claim(Attempt):
    """An attempt as the name in ``origin``, at ``far`` or else at the enrolled FAR."""

    def __init__(
        self, gallery: Gallery, near_misses: NearMisses, origin: history.Origin, far: float | None
    ) -> None:
        super().__init__(gallery, near_misses)
        with self._store.transaction() as rows:
            name = records.enrolled_name(rows, origin.name)
            self.origin, self.scorer = origin._replace(name=name), gallery.scorer(rows, name)
        [self.profile], method = self.scorer.profiles, self.scorer.method
        if far is not None:
            method.check_far(far)
        self._far = method.far if far is None else float(far)
        self.knows_far, self.refuses_replays = method.knows_far, self.profile.refuse_replays

    def again(self) -> "Claim":
        """Give another attempt as the same enrolment, with what has been learnt since."""
        claim = Claim(self._gallery, self._near_misses, self.origin, self._far)
        records.require_same(self.profile.name, claim.profile.enrolment, self.profile.enrolment)
        return claim

    def analyse(self, recording: Recording) -> Probe:
        analysis = self.profile.method.analyse(recording)
        if self.refuses_replays and analysis.found and len(analysis.found.r) <= FEWEST_STEPS:
            raise UnusableSignalError(TOO_FEW_BEATS)
        return {self.profile.method.family: analysis}

    def compare(self, probe: Probe, divisor: float = 1.0) -> Comparison:
        """Compare without counting. On its own, that is only for somebody who has been let in."""
        [analysis] = probe.values()
        far = self._far / divisor if self._far and self.knows_far else self._far
        explanation = self.scorer.verify(analysis.features, far)
        if math.isnan(explanation.score):
            raise UnusableSignalError(NO_FEATURES)
        return Comparison(explanation, self.scorer, analysis)

    def is_replay(self, comparison: Comparison, *, remember: bool) -> bool:
        """Screen a comparison that was not counted. With ``remember``, keep a new one's sketch."""
        with self._store.transaction(write=remember) as rows:
            replayed = comparison.screened(rows).replayed
            if remember and not replayed and comparison.is_near():
                comparison.remember(rows)
        return replayed

    def _scorers(self) -> list[Scorer]:
        return [self.scorer]

    def _admit(self, rows: Transaction, count: Count) -> None:
        count.check(repr(self.profile.name))

    def _compare(self, rows: Transaction, probe: Probe, divisor: float) -> Comparison:
        return self.compare(probe, divisor)

    def _load_count(self, rows: Transaction) -> Count:
        return _counts_of(rows, self.profile).ecg

    def _save_count(self, rows: Transaction, count: Count) -> None:
        counts = replace(_counts_of(rows, self.profile), ecg=count)
        records.save_counts(rows, self.profile.name, counts)

    def _clear_counts(self, rows: Transaction, accepted: Profile) -> None:
        self._save_count(rows, Count())


class Search(Attempt):
    """An attempt against everybody, who are loaded by ``checked``.

    Searches have a count of their own, and add to no name's.
    """

    def __init__(
        self, gallery: Gallery, near_misses: NearMisses, origin: history.Origin, far: float | None
    ) -> None:
        super().__init__(gallery, near_misses)
        self.origin, self._far = origin, far

    def checked(self, *, is_attempt: bool = True) -> Self:
        super().checked(is_attempt=is_attempt)
        self.knows_far = all(method.knows_far for method in self._snapshot.methods)
        self.refuses_replays = self._snapshot.any_refuses_replays
        if is_attempt and (faults := self._snapshot.faults):
            message = f"{len(faults)} left out of the search: {next(iter(faults.values()))}"
            warnings.warn(message, EcgbioWarning, stacklevel=3)
        return self

    def analyse(self, recording: Recording) -> Probe:
        return self._snapshot.analyse(recording)

    def _scorers(self) -> list[Scorer]:
        return [section.scorer for section in self._snapshot.sections]

    def _admit(self, rows: Transaction, count: Count) -> None:
        self._snapshot = self._searchable(rows)
        count.check("searching")

    def _searchable(self, rows: Transaction) -> Snapshot:
        snapshot = self._gallery.snapshot(rows)
        for fault in snapshot.faults.values():
            # Missing weights concern one person only, but a damaged row may mean tampering.
            if not isinstance(fault, UnavailableMethodError) or not snapshot.size:
                raise type(fault)(*fault.args)
        if not snapshot.size:
            raise NotEnrolledError(f"nobody is enrolled in {rows.path}: run `ecgbio enroll` first")
        if self._far is not None:
            for method in snapshot.methods:
                method.check_far(self._far)
        if len(snapshot.blocked) == snapshot.size:
            raise LockedOutError("every name", min(snapshot.blocked.values()))
        return snapshot

    def _compare(self, rows: Transaction, probe: Probe, divisor: float) -> Comparison:
        if self.has_compared:  # Before the first comparison, ``_admit`` has just taken a snapshot.
            self._snapshot = self._searchable(rows)
        candidates = self._snapshot.search(probe, self._snapshot.blocked, self._far, divisor)
        if not candidates:
            raise UnusableSignalError(NO_FEATURES)
        accepted = [candidate for candidate in candidates if candidate.explanation.accepted]
        profile, explanation = (accepted or candidates)[0]
        if len(accepted) > 1:  # The scores of two families can't be ranked, so neither is chosen.
            explanation = replace(explanation, accepted=False, reason=SEVERAL)
        scorer = self._snapshot.calibrations.scorer([profile])
        return Comparison(explanation, scorer, probe[profile.method.family])

    def _reject(self, rows: Transaction) -> Decision:
        decision = super()._reject(rows)
        if blocked := len(self._snapshot.blocked):
            rows.commit()  # The caller may have turned warnings into errors.
            size = self._snapshot.size
            message = f"{blocked} of {size} names were left out, since they are blocked"
            warnings.warn(message, EcgbioWarning, stacklevel=5)
        return decision

    def _load_count(self, rows: Transaction) -> Count:
        return records.load_search_count(rows)

    def _save_count(self, rows: Transaction, count: Count) -> None:
        records.save_search_count(rows, count)

    def _clear_counts(self, rows: Transaction, accepted: Profile) -> None:
        # The stored count is checked again, in case the gallery's copy of it is out of date.
        counts = _counts_of(rows, accepted)
        counts.ecg.check(repr(accepted.name))
        if counts.ecg.failures:
            records.save_counts(rows, accepted.name, replace(counts, ecg=Count()))
        records.save_search_count(rows, SearchCount(lifted=records.load_search_count(rows).lifted))


def _counts_of(rows: Transaction, profile: Profile) -> Counts:
    return records.load_counts(rows, profile.name, profile.enrolment)
