"""A store's calibration to its sensor, for each group of people who share weights and a placement.

A group can have a site, a margin, or both. A site is what a verifier with ``use_site`` finds among
the enrolled people; the lock keeps its attributes without knowing what they mean. A margin raises
the thresholds, and ``guests.py`` finds it for any verifier that knows its thresholds.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from types import SimpleNamespace
from typing import Any, Self

from ecgbio.dsp.arrays import subsample
from ecgbio.errors import InputError
from ecgbio.lock.margin import Margin
from ecgbio.lock.profiles import Profile, Scorer, best_score
from ecgbio.lock.records import pack, unpack
from ecgbio.lock.results import ASK_GUESTS, OUTDATED, Calibration, CheckedOn
from ecgbio.lock.store import Transaction
from ecgbio.stages.verifiers.base import FEWEST_PEOPLE, MOST_PAIRED

TOO_FEW = (
    f"{{}} not calibrated on the enrolled people: that takes at least {FEWEST_PEOPLE} people with "
    f"the same weights and placement; enrol more, or {ASK_GUESTS}"
)


@dataclass(frozen=True, eq=False)
class Calibrations:
    """The store's row "calibration". Both fields are by ``site_key``."""

    # None if the store was never calibrated on its people. A site is None where they were too few.
    sites: dict[str, Any] | None
    # A margin is None for a group that was there when guests came, but could not use them.
    margins: dict[str, Margin | None]

    @classmethod
    def load(cls, rows: Transaction) -> Self:
        stored = unpack(rows.read("door", "calibration"))
        sites, margins = stored["sites"], stored.get("margins", {})  # Format 2 has no margins.
        return cls(
            sites and {key: fields and SimpleNamespace(**fields) for key, fields in sites.items()},
            {key: fields and Margin(**fields) for key, fields in margins.items()},
        )

    def save(self, rows: Transaction) -> None:
        sites = self.sites and {
            key: None if site is None else vars(site) for key, site in self.sites.items()
        }
        margins = {key: margin and asdict(margin) for key, margin in self.margins.items()}
        rows.write("door", "calibration", pack({"sites": sites, "margins": margins}))

    def site(self, profile: Profile) -> Any:
        return self.sites.get(site_key(profile)) if self.sites else None

    def lacks_site(self, profile: Profile) -> bool:
        """Whether the person's weights or placement are new since the sites were found."""
        if self.sites is None or not profile.method.takes_site:
            return False
        return site_key(profile) not in self.sites

    def margin(self, profile: Profile) -> Margin | None:
        """Give the group's own margin. New weights have none, and get more than any earlier one."""
        if not self.margins or not profile.method.knows_far:
            return None
        if (key := site_key(profile)) in self.margins:
            return self.margins[key]
        earlier = [one for other, one in self.margins.items() if one and _placed_like(other, [key])]
        return Margin.after(earlier) if earlier else None

    def check(self, profile: Profile) -> CheckedOn | None:
        """Say on whom the person's FAR was checked, as ``Person.calibration`` does."""
        if margin := self.margin(profile):
            return "outdated" if margin.outdated else "guests"
        return None if self.site(profile) is None else "people"

    def scorer(self, profiles: Sequence[Profile]) -> Scorer:
        """Give a scorer for people of one group."""
        if (margin := self.margin(profiles[0])) and margin.outdated:
            margin = replace(margin, best=best_score(profiles))
        return Scorer(profiles, self.site(profiles[0]), margin)

    def with_new_sites(self, found: Mapping[str, Any], in_use: Collection[str]) -> Self:
        """Add the sites that were found for new weights or placements.

        New weights leave the old site without people. If those are too few by now for a new one,
        the group gets an outdated margin, so that it doesn't silently become looser.
        """
        sites, margins = self.sites or {}, dict(self.margins)
        left = [key for key, site in sites.items() if site is not None and key not in in_use]
        for key, site in found.items():
            has_guests = _placed_like(key, [other for other, one in margins.items() if one])
            if site is None and not has_guests and _placed_like(key, left):
                margins[key] = Margin.after([])
        return replace(self, sites={**found, **sites}, margins=margins)

    def with_margins(self, found: Mapping[str, Margin], everybody: Iterable[Profile]) -> Self:
        """Put new margins in place of all earlier ones for their placement."""
        margins = {key: one for key, one in self.margins.items() if not _placed_like(key, found)}
        # A group that could not use these guests stays as it is.
        for profile in everybody:
            if _placed_like(key := site_key(profile), found):
                margins[key] = found.get(key) or self.margin(profile)
        return replace(self, margins=margins | dict(found))


def site_key(profile: Profile) -> str:
    """Give a text that is the same for people who are calibrated together."""
    method = profile.method
    model = method.fingerprint
    # The fingerprint of a file of weights stands for the verifier only if that reads the file too.
    if model is None or not hasattr(method.verifier, "weights_id"):
        model = hashlib.sha256(f"{model}/{method.family}".encode()).hexdigest()
    return f"{model}/{'chest' if profile.chest else 'elsewhere'}"


def by_site(profiles: Iterable[Profile]) -> dict[str, list[Profile]]:
    """Group people by ``site_key``. Each group is in the order of names."""
    groups = defaultdict(list)
    for profile in sorted(profiles, key=lambda profile: profile.name):
        groups[site_key(profile)].append(profile)
    return groups


def find_site(group: Sequence[Profile]) -> Any:
    """Calibrate on a group's enrolments."""
    return group[0].method.fit({one.name: one.enrolled for one in group}, calibrate=True).site_


def calibrate(rows: Transaction, everybody: Iterable[Profile]) -> list[Calibration]:
    """Replace the store's sites by those of today's enrolments. Guests' margins stay."""
    if not (groups := by_site(one for one in everybody if one.method.takes_site)):
        raise InputError(
            "nobody is enrolled with a method that can be calibrated on the enrolled people: "
            f"enrol people with the default method first, or {ASK_GUESTS}"
        )
    sites = {key: find_site(group) for key, group in groups.items()}
    renewed = [key for key, site in sites.items() if site is not None]
    # A margin without guests only stood in for a site.
    margins = {
        key: margin
        for key, margin in Calibrations.load(rows).margins.items()
        if not margin or margin.guests or not _placed_like(key, renewed)
    }
    (calibrations := Calibrations(sites, margins)).save(rows)
    outcomes = []
    for key, group in groups.items():
        notes = [] if key in renewed else [TOO_FEW.format(len(group))]
        if calibrations.check(group[0]) == "outdated":
            notes.append(OUTDATED)
        outcomes.append(outcome(group, calibrated=key in renewed, notes=notes))
    return outcomes


def outcome(
    group: Sequence[Profile], *, calibrated: bool, guests: int = 0, notes: Iterable[str] = ()
) -> Calibration:
    """Say what ``Lock.calibrate`` did for a group."""
    method, placement = group[0].method.recipe["method"], "chest" if group[0].chest else None
    return Calibration(method, placement, len(group), calibrated, guests, tuple(notes))


def cautions(new: Profile, everybody: Iterable[Profile], calibrations: Calibrations) -> list[str]:
    """Give the reasons, if any, to doubt that ``far`` holds for somebody who has just enrolled."""
    method, site = new.method, calibrations.site(new)
    if not (method.knows_far or method.takes_site):
        return []

    def cautions_of(people: Sequence[Profile], remedy: str = "", site: Any = None) -> list[str]:
        verifier = method.fit({one.name: one.enrolled for one in people})
        if site is not None:
            verifier.use_site(site)
        return verifier.cautions(remedy)

    if calibrations.check(new) == "guests":
        # The margin allows for people who look alike, but this may be another sensor.
        return cautions_of([new], f"{ASK_GUESTS}, unless they have already used this very sensor")
    others = [one for one in by_site(everybody)[site_key(new)] if one is not new]
    others, remedy = others[subsample(max(len(others), 1), MOST_PAIRED - 1)], ASK_GUESTS
    if len(others) + 1 >= FEWEST_PEOPLE and method.takes_site:
        remedy = f"run `ecgbio calibrate` (Lock.calibrate), or {remedy}"
    if own := cautions_of([new], remedy):
        # A site covers an unusual enrolment only if most of its people are unusual too.
        unusual = (bool(cautions_of([one])) for one in others)
        is_covered = site is not None and 2 * sum(unusual) > len(others)
        return [] if is_covered else own
    if not cautions_of([new, *others], site=site):
        return []
    # Somebody else's unusual enrolment was warned of when it was made.
    return cautions_of([new, *(one for one in others if not cautions_of([one]))], remedy, site)


def _placed_like(key: str, others: Iterable[str]) -> bool:
    """Whether a ``site_key`` has the same placement as any of the others."""
    return key.rpartition("/")[2] in (other.rpartition("/")[2] for other in others)
