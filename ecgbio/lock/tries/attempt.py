"""What a claim and a search share: how a try is counted, and what follows from its outcome.

A try is committed as a failure before its first comparison, and taken back only by an acceptance.
The store stays locked during each comparison, so parallel tries queue up, and one that is killed,
abandoned or stalled is paid for. A live try may look several times for that one payment.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from ecgbio.dsp.sketch import Steps
from ecgbio.errors import UnusableSignalError
from ecgbio.lock import blocking, replays
from ecgbio.lock.blocking import TRIES, Count
from ecgbio.lock.context import NearMiss, Visit
from ecgbio.lock.learning import Lesson
from ecgbio.lock.matching.matcher import Analysis
from ecgbio.lock.matching.panel import Panel
from ecgbio.lock.matching.profile import Profile
from ecgbio.lock.results import Decision
from ecgbio.lock.store import people
from ecgbio.lock.store.transaction import Transaction
from ecgbio.recording import Recording
from ecgbio.stages.verifiers.explanation import Explanation

NEAR_MISS_FAR = 0.1  # a rejected try that would pass at this rate is a near miss
LEARNING_FAR = 0.01  # however lax a try's own ``far``, it is learnt only if it passes at this one
SURE_FAR = 0.0001  # an accepted try that fails at this rate may well be a lucky stranger's
# A longer try has less noise, so strangers score a little higher too. From this many seconds,
# ``far`` is divided by the next number. docs/reference/lock-rules.md gives its origin.
LONG_TRY, LONG_TRY_DIVISOR = 6.0, 1.25

REPLAYED = "the lock has seen this recording before; make a new one"

Probe = dict[str, Analysis]  # by ``Matcher.family``


@dataclass(frozen=True, eq=False)
class Finding:
    """The outcome of one comparison, for the person who was claimed or came closest."""

    explanation: Explanation
    panel: Panel  # of that person alone
    analysis: Analysis
    replayed: bool = False

    @property
    def profile(self) -> Profile:
        return self.panel.profiles[0]

    @cached_property
    def steps(self) -> Steps:
        return replays.steps_of(self.analysis)

    def is_near(self) -> bool:
        """Whether it is like the owner. Of a method with one threshold, any try may be."""
        adaptive = self.profile.matcher.adaptive
        return not adaptive or self.explanation.score >= self.panel.threshold(NEAR_MISS_FAR)

    def lesson(self) -> Lesson | None:
        if not self.profile.matcher.adaptive or self.analysis.beats is None:
            return None
        return Lesson.of(self.profile, self.analysis.beats, self.analysis.features)


class Attempt(ABC):
    """One try.

    Attributes
    ----------
    adaptive : bool
        Whether all of its methods can allow for several looks.
    refuses_replays : bool
        Whether anybody whom it could accept does.
    """

    is_search: ClassVar[bool]
    adaptive: bool
    refuses_replays: bool

    def __init__(self, visit: Visit) -> None:
        self._visit = visit
        self._paid: Count | None = None  # the count as this try left it
        self._finding: Finding | None = None

    @property
    def has_compared(self) -> bool:
        return self._finding is not None

    @abstractmethod
    def analyse(self, recording: Recording) -> Probe:
        """Raise if the recording is unusable. This uses no template, so it is no try."""

    def judge(self, probe: Probe) -> Decision:
        """Make the try with one look at a whole recording."""
        is_long = max(analysis.seconds for analysis in probe.values()) >= LONG_TRY
        decision = self.look(probe, LONG_TRY_DIVISOR if is_long else 1.0, is_last=True)
        assert decision is not None
        return decision

    def look(self, probe: Probe, divisor: float, *, is_last: bool) -> Decision | None:
        """Compare at ``far / divisor``. Give the decision, or None if the try goes on."""
        with self._visit.store.transaction(write=True) as rows:
            count = self._load_count(rows)
            if self._paid is None:
                self._admit(rows, count)
                self._save_count(rows, paid := count.failed())
                rows.commit()
            elif (paid := self._paid) != count and count.blocked_for():
                return self._reject(rows)  # other tries have blocked it meanwhile
            try:
                finding = screened(rows, self._compare(rows, probe, divisor))
            except UnusableSignalError:
                if self._paid is None:
                    self._save_count(rows, count)
                    rows.commit()
                raise
            self._paid, self._finding = paid, finding
            if not finding.explanation.accepted:
                return self._reject(rows) if is_last or finding.replayed else None
            self._clear_counts(rows, finding.profile)
            add_to_seen(rows, finding)
        name = finding.profile.name
        self._visit.take(name)  # whoever missed before this, the password must not vouch for them
        return Decision(True, name, TRIES, 0.0, finding.explanation, self._learn(finding))

    def reject(self) -> Decision:
        """End a try that has compared, and was not accepted."""
        with self._visit.store.transaction(write=True) as rows:
            return self._reject(rows)

    def _reject(self, rows: Transaction) -> Decision:
        finding, count = self._finding, self._load_count(rows)
        assert finding is not None
        if count == self._paid and count.may_block():
            # A block runs from the end of the try, however long that listened.
            self._save_count(rows, count := replace(count, last=blocking.now()))
        if finding.is_near() and not finding.replayed:
            add_to_seen(rows, finding)
            name, enrolment = finding.profile.name, finding.profile.enrolment
            if not count.blocked_for() and (lesson := finding.lesson()):
                lifted = people.load_attempts(rows, name, enrolment).lifted
                self._visit.keep(name, NearMiss(lesson, blocking.now(), lifted, self.is_search))
        claimed = None if self.is_search else finding.profile.name
        return Decision(
            False, claimed, *count.standing(), finding.explanation, replayed=finding.replayed
        )

    def _learn(self, finding: Finding) -> bool:
        """Learn an accepted try only if the anchors accept it too, so none leads to another."""
        if not finding.profile.learning or (lesson := finding.lesson()) is None:
            return False
        far = min(finding.profile.matcher.far or LEARNING_FAR, LEARNING_FAR)
        if not finding.panel.anchors_accept(lesson.features, far):
            return False
        is_sure = finding.panel.anchors_accept(lesson.features, min(far, SURE_FAR))
        return lesson.learn(self._visit.store, vouched=False, doubtful=not is_sure)

    @abstractmethod
    def _load_count(self, rows: Transaction) -> Count: ...

    @abstractmethod
    def _save_count(self, rows: Transaction, count: Count) -> None: ...

    @abstractmethod
    def _clear_counts(self, rows: Transaction, accepted: Profile) -> None: ...

    @abstractmethod
    def _admit(self, rows: Transaction, count: Count) -> None:
        """Raise if no try is allowed."""

    @abstractmethod
    def _compare(self, rows: Transaction, probe: Probe, divisor: float) -> Finding: ...


def screened(rows: Transaction, finding: Finding) -> Finding:
    """Turn down a replay, whatever its score, for somebody who refuses them."""
    profile = finding.profile
    if not profile.refuse_replays:
        return finding
    replayed = replays.ReplayMemory.load(rows, profile.name, profile.enrolment).holds(finding.steps)
    if not replayed and len(finding.steps.intervals) >= replays.FEWEST_STEPS:
        return finding
    reason = REPLAYED if replayed else replays.TOO_FEW_BEATS
    explanation = replace(finding.explanation, accepted=False, reason=reason)
    return replace(finding, explanation=explanation, replayed=replayed)


def add_to_seen(rows: Transaction, finding: Finding) -> None:
    """Remember a try, for somebody who refuses replays."""
    profile = finding.profile
    if profile.refuse_replays:
        seen = replays.ReplayMemory.load(rows, profile.name, profile.enrolment)
        seen.with_try(finding.steps).save(rows, profile.name)
