"""The gallery: everybody's profiles, which stay in memory between searches, and the search itself.

The store's stamps say who has changed since the last search, and only those are loaded again.
"""

import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgbio.dsp import Mask
from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.lock.blocking import Count
from ecgbio.lock.calibration import Calibrations, by_site, find_site
from ecgbio.lock.methods import Analysis, Method, UnavailableMethodError
from ecgbio.lock.profiles import Profile, Scorer, load_profile
from ecgbio.lock.records import settle_counts
from ecgbio.lock.results import CheckedOn, StoreError
from ecgbio.lock.store import STAMP_BITS, Store, Transaction
from ecgbio.recording import Recording
from ecgbio.stages.verifiers.explanation import Explanation

# People who have changed get a small scorer of their own, so that learning one probe doesn't cost
# a fit of thousands. Once more than this many have changed, all are fitted together again.
MOST_RECENT = 128

Probe = dict[str, Analysis]  # one recording's analyses, by ``Method.family``


class Section(NamedTuple):
    """A scorer, and which of its people have not changed since it was fitted."""

    scorer: Scorer
    current: Mask


class Candidate(NamedTuple):
    """The best accepted person of a search, or else the closest."""

    profile: Profile
    explanation: Explanation


@dataclass(frozen=True)
class Snapshot:
    """The gallery at one moment, which can be searched while the store changes."""

    sections: list[Section]
    size: int  # the people who could be loaded
    blocked: dict[str, float]  # seconds, by name
    faults: dict[str, StoreError]  # of the people who could not be loaded
    calibrations: Calibrations
    any_refuses_replays: bool

    @property
    def methods(self) -> list[Method]:
        return [section.scorer.method for section in self.sections]

    def analyse(self, recording: Recording) -> Probe:
        """Analyse a recording for each family that can use it, or raise why none can."""
        probe: Probe = {}
        faults: list[Exception] = []
        for family, method in {method.family: method for method in self.methods}.items():
            try:
                probe[family] = method.analyse(recording)
            except UnusableSignalError as fault:
                faults.insert(0, fault)
            except InputTypeError as fault:  # such as one lead, where some people need two
                faults.append(fault)
        if not probe:
            raise faults[0]
        return probe

    def search(
        self, probe: Probe, left_out: Collection[str], far: float | None = None, divisor: float = 1
    ) -> list[Candidate]:
        """Give each family's candidate. ``far``, or each person's own, holds for them all."""
        found = defaultdict(list)
        for scorer, current in self.sections:
            if (method := scorer.method).family not in probe:
                continue
            share = len(current) / self.size / (divisor if method.knows_far else 1)
            its_far = method.far and (far or method.far) * share
            scores, thresholds, accepted = scorer.search(probe[method.family].features, its_far)
            scored = current & ~np.isnan(scores)
            scored[[scorer.places[name] for name in left_out if name in scorer.places]] = False
            if scored.any():
                accepted = accepted & scored
                best = np.where(accepted if accepted.any() else scored, scores, -np.inf).argmax()
                profile = scorer.profiles[best]
                outcome = bool(accepted[best]), float(scores[best]), float(thresholds[best])
                found[method.family].append(Candidate(profile, Explanation(profile.name, *outcome)))
        return [
            max(rivals, key=lambda one: (one.explanation.accepted, one.explanation.score))
            for rivals in found.values()
        ]


@dataclass
class _Group:
    """The people who share a method and a placement, and so can share a scorer."""

    profiles: dict[str, Profile] = field(default_factory=dict)
    settled: Section | None = None
    recent: Section | None = None
    changed: set[str] = field(default_factory=set)  # since ``settled`` was fitted
    is_stale: bool = True

    def sections(self, calibrations: Calibrations) -> list[Section]:
        if self.is_stale:
            is_small = len(self.profiles) <= MOST_RECENT
            if self.settled is None or is_small or len(self.changed) > MOST_RECENT:
                self.settled, self.recent = self._fit(self.profiles, calibrations), None
                self.changed.clear()
            else:
                places = self.settled.scorer.places
                current = np.ones(len(places), dtype=bool)
                current[[places[name] for name in self.changed if name in places]] = False
                self.settled = self.settled._replace(current=current)
                self.recent = self._fit(self.changed, calibrations)
            self.is_stale = False
        return [section for section in (self.settled, self.recent) if section]

    def _fit(self, names: Collection[str], calibrations: Calibrations) -> Section:
        scorer = calibrations.scorer([self.profiles[name] for name in names])
        return Section(scorer, np.ones(len(names), dtype=bool))


class Gallery:
    """Everybody in one store. Threads can share it.

    It takes its mutex only inside a transaction, so that the two can never wait for each other.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._mutex = threading.Lock()
        self._forget("")

    def profiles(self, rows: Transaction) -> list[Profile]:
        """Give everybody who could be loaded."""
        with self._mutex:
            self._update(rows)
            return list(self._profiles.values())

    def snapshot(self, rows: Transaction) -> Snapshot:
        """Give the gallery to search, as the store is now."""
        with self._mutex:
            self._update(rows)
            self._update_calibrations(rows)
            groups, calibrations = self._groups.values(), self._calibrations
            sections = [section for group in groups for section in group.sections(calibrations)]
            blocked = {name: count.blocked_for() for name, count in self._blocks.items()}
            for name in [name for name, wait in blocked.items() if not wait]:
                del blocked[name], self._blocks[name]
                rows.deferred.append(partial(settle_counts, name))
            faults, size = dict(self._faults), len(self._profiles)
            return Snapshot(sections, size, blocked, faults, calibrations, bool(self._refusing))

    def scorer(self, rows: Transaction, name: str) -> Scorer:
        """Give a scorer for one person. As a rule, that reads nobody else's rows."""
        profile = load_profile(rows, name, {})
        return self._covering(profile, Calibrations.load(rows), rows).scorer([profile])

    def checks(self, rows: Transaction, names: Iterable[str]) -> Iterator[CheckedOn | None]:
        """Say for each name on whom its FAR was checked, without fitting anybody's scorer."""
        methods: dict[str, Method] = {}
        calibrations = Calibrations.load(rows)
        for name in names:
            try:
                profile = load_profile(rows, name, methods)
            except UnavailableMethodError:
                yield None
            else:
                calibrations = self._covering(profile, calibrations, rows)
                yield calibrations.check(profile)

    def _covering(self, profile: Profile, known: Calibrations, rows: Transaction) -> Calibrations:
        """A site for new weights or a new placement is found first, which reads everybody."""
        return self.snapshot(rows).calibrations if known.lacks_site(profile) else known

    def _forget(self, store_id: str) -> None:
        self._store_id = store_id
        self._methods: dict[str, Method] = {}
        self._stamps: dict[str, int] = {}
        self._highest = self._checksum = 0
        self._profiles: dict[str, Profile] = {}
        self._groups: dict[tuple[Method, bool], _Group] = defaultdict(_Group)
        self._blocks: dict[str, Count] = {}
        self._refusing: set[str] = set()
        self._faults: dict[str, StoreError] = {}
        self._calibration_row = b""
        self._calibrations = Calibrations(None, {})

    def _update(self, rows: Transaction) -> None:
        if rows.store_id != self._store_id or self._weights_have_changed():
            self._forget(rows.store_id)
        try:
            # Missing weights may have come back.
            absent = [n for n, f in self._faults.items() if isinstance(f, UnavailableMethodError)]
            self._reload(rows, {n: self._stamps[n] for n in absent} | rows.stamps(self._highest))
            if self._checksum != rows.checksum():  # Somebody was removed, or a backup restored.
                stamps = rows.stamps()
                differing = {name for name, _ in stamps.items() ^ self._stamps.items()}
                self._reload(rows, {name: stamps.get(name, 0) for name in sorted(differing)})
                self._highest = max(stamps.values(), default=0)
        except BaseException:
            self._forget("")  # Half an update must not pass for a whole one.
            raise

    def _reload(self, rows: Transaction, stamps: dict[str, int]) -> None:
        """Load these people again. The stamp 0 is that of somebody who is gone."""
        for name, stamp in stamps.items():
            self._checksum += (stamp & STAMP_BITS) - (self._stamps.pop(name, 0) & STAMP_BITS)
            self._highest = max(self._highest, stamp)
            self._faults.pop(name, None)
            self._blocks.pop(name, None)
            profile = None
            if stamp:
                self._stamps[name] = stamp
                profile = self._load(rows, name)
            self._replace(name, profile)

    def _load(self, rows: Transaction, name: str) -> Profile | None:
        if name not in rows:
            return None
        try:
            profile = load_profile(rows, name, self._methods)
        except StoreError as fault:
            self._faults[name] = fault
            return None
        if profile.count.may_block():
            self._blocks[name] = profile.count
        return profile

    def _replace(self, name: str, new: Profile | None) -> None:
        old = self._profiles.get(name)
        if old and new and _only_counts_differ(old, new):
            return
        if old:
            del self._profiles[name]
            self._refusing.discard(name)
            key = old.method, old.chest
            group = self._groups[key]
            del group.profiles[name]
            group.is_stale = True
            if not new or (new.method, new.chest) != key:
                group.settled = None  # Nothing of somebody who has left may stay in memory.
            if not group.profiles:
                del self._groups[key]
        if new:
            self._profiles[name] = new
            if new.refuse_replays:
                self._refusing.add(name)
            group = self._groups[new.method, new.chest]
            group.profiles[name], group.is_stale = new, True
            group.changed.add(name)

    def _update_calibrations(self, rows: Transaction) -> None:
        """Follow the store's calibration. If it has sites, new weights and placements get one."""
        row = rows.read("door", "calibration")
        if row != self._calibration_row:
            self._calibration_row = row
            self._use(Calibrations.load(rows))
        firsts = (next(iter(group.profiles.values())) for group in self._groups.values())
        if not any(map(self._calibrations.lacks_site, firsts)):
            return
        groups, lacks_site = by_site(self._profiles.values()), self._calibrations.lacks_site
        found = {key: find_site(group) for key, group in groups.items() if lacks_site(group[0])}
        self._use(self._calibrations.with_new_sites(found, groups))
        rows.deferred.append(
            lambda later: Calibrations.load(later).with_new_sites(found, groups).save(later)
        )

    def _use(self, calibrations: Calibrations) -> None:
        self._calibrations = calibrations
        for group in self._groups.values():
            group.settled, group.is_stale = None, True

    def _weights_have_changed(self) -> bool:
        try:
            return any(one.fingerprint_now() != one.fingerprint for one in self._methods.values())
        except InputError:
            return True


def _only_counts_differ(old: Profile, new: Profile) -> bool:
    before, after = (
        (one.enrolment, one.method, one.learning, len(one.vouched), len(one.accepted))
        for one in (old, new)
    )
    learnt = old.vouched + old.accepted, new.vouched + new.accepted
    return before == after and all(map(np.array_equal, *learnt))
