"""The gallery: everybody's profiles, which stay in memory between searches, and the search itself.

The store's stamps say who has changed since the last search, and only those are loaded again.
"""

import threading
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgbio.dsp import Mask
from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.lock.blocking import Count
from ecgbio.lock.calibration import Sites, by_site, find_site, load_sites, save_sites, site_key
from ecgbio.lock.methods import Analysis, Method, UnavailableMethodError
from ecgbio.lock.profiles import Profile, Scorer, load_profile
from ecgbio.lock.records import settle_counts
from ecgbio.lock.results import StoreError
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
    sites: Sites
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

    def sections(self, sites: Sites) -> list[Section]:
        if self.is_stale:
            is_small = len(self.profiles) <= MOST_RECENT
            if self.settled is None or is_small or len(self.changed) > MOST_RECENT:
                self.settled, self.recent = self._fit(self.profiles, sites), None
                self.changed.clear()
            else:
                places = self.settled.scorer.places
                current = np.ones(len(places), dtype=bool)
                current[[places[name] for name in self.changed if name in places]] = False
                self.settled = self.settled._replace(current=current)
                self.recent = self._fit(self.changed, sites)
            self.is_stale = False
        return [section for section in (self.settled, self.recent) if section]

    def _fit(self, names: Collection[str], sites: Sites) -> Section:
        profiles = [self.profiles[name] for name in names]
        scorer = Scorer(profiles, sites.get(site_key(profiles[0])))
        return Section(scorer, np.ones(len(profiles), dtype=bool))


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
            self._update_sites(rows)
            groups, sites = self._groups.values(), self._sites
            sections = [section for group in groups for section in group.sections(sites)]
            blocked = {name: count.blocked_for() for name, count in self._blocks.items()}
            for name in [name for name, wait in blocked.items() if not wait]:
                del blocked[name], self._blocks[name]
                rows.deferred.append(partial(settle_counts, name))
            faults, size = dict(self._faults), len(self._profiles)
            return Snapshot(sections, size, blocked, faults, sites, bool(self._refusing))

    def scorer(self, rows: Transaction, name: str) -> Scorer:
        """Give a scorer for one person. As a rule, that reads nobody else's rows."""
        profile = load_profile(rows, name, {})
        sites = load_sites(rows) if profile.method.takes_site else None
        if sites is not None and site_key(profile) not in sites:
            # The weights have changed since the store was calibrated, or the placement is new.
            sites = self.snapshot(rows).sites
        return Scorer([profile], (sites or {}).get(site_key(profile)))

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
        self._calibration = b""
        self._stored_sites: Sites | None = None
        self._sites: Sites = {}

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

    def _update_sites(self, rows: Transaction) -> None:
        """Follow the store's calibration. If it has one, new weights and placements get theirs."""
        calibration = rows.read("door", "calibration")
        if calibration != self._calibration:
            self._calibration, self._stored_sites = calibration, load_sites(rows)
            self._sites = self._stored_sites or {}
            for group in self._groups.values():
                group.settled, group.is_stale = None, True
        if self._stored_sites is None:
            return
        firsts = (next(iter(group.profiles.values())) for group in self._groups.values())
        needed = {site_key(one) for one in firsts if one.method.takes_site}
        if missing := needed - self._sites.keys():
            groups = by_site(self._profiles.values())
            found = {key: find_site(groups[key]) for key in missing}
            self._sites = self._sites | found
            rows.deferred.append(lambda later: save_sites(later, found | (load_sites(later) or {})))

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
