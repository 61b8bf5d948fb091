"""A store's calibration: one site for each group of people who share weights and a placement."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ecgbio.dsp.arrays import subsample
from ecgbio.lock.matching.profile import Profile
from ecgbio.lock.store.packing import pack, unpack
from ecgbio.lock.store.transaction import Transaction
from ecgbio.stages.verifiers.base import MOST_PAIRED
from ecgbio.stages.verifiers.calibrated import CalibratedVerifier
from ecgbio.stages.verifiers.site import Site

Sites = dict[str, Site | None]  # by ``Profile.site``; None where the people were too few


def load(rows: Transaction) -> Sites | None:
    """Give the sites, or None if the store was never calibrated."""
    stored = unpack(rows.read("door", "calibration"))["sites"]
    return stored and {key: fields and Site(**fields) for key, fields in stored.items()}


def save(rows: Transaction, sites: Sites) -> None:
    fields = {key: site and vars(site) for key, site in sites.items()}
    rows.write("door", "calibration", pack({"sites": fields}))


def by_site(profiles: Iterable[Profile]) -> dict[str, list[Profile]]:
    """Group the people whose method can be calibrated, each group by name."""
    groups = defaultdict(list)
    for profile in sorted(profiles, key=lambda profile: profile.name):
        if profile.matcher.adaptive:
            groups[profile.site].append(profile)
    return groups


def find(group: Sequence[Profile]) -> Site | None:
    """Calibrate on a group's enrolments."""
    return _fit(group, calibrate=True).site_


def cautions(group: Sequence[Profile], site: Site | None) -> list[str]:
    """Give the reasons, if any, to doubt that ``far`` holds for a group."""
    verifier = _fit(group[subsample(len(group), MOST_PAIRED)], calibrate=False)
    verifier.use_site(site)
    return verifier.cautions("run `ecgbio calibrate` (Lock.calibrate)")


def _fit(group: Sequence[Profile], calibrate: bool) -> CalibratedVerifier:
    enrolments = [profile.enrolled for profile in group]
    verifier = group[0].matcher.fit(enrolments, chest=group[0].chest, calibrate=calibrate)
    assert isinstance(verifier, CalibratedVerifier)
    return verifier
