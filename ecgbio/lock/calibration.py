"""A store's calibration to its sensor: one site for the people who share weights and a placement.

A site is what a verifier with ``use_site`` finds when it is fitted with ``calibrate=True``. The
lock keeps its attributes, and hands them back without knowing what they mean.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

from ecgbio.dsp.arrays import subsample
from ecgbio.errors import InputError
from ecgbio.lock.profiles import Profile
from ecgbio.lock.records import pack, unpack
from ecgbio.lock.results import Calibration
from ecgbio.lock.store import Transaction
from ecgbio.stages.verifiers.base import FEWEST_PEOPLE, MOST_PAIRED

Sites = dict[str, Any]  # by ``site_key``; a site is None where the people were too few

TOO_FEW = (
    f"{{}} not calibrated: that takes at least {FEWEST_PEOPLE} people with the same weights and "
    "placement; enrol more, and calibrate again"
)


def site_key(profile: Profile) -> str:
    """Give a text that is the same for people who are calibrated together."""
    method = profile.method
    model = method.fingerprint
    # The fingerprint of a file of weights stands for the verifier only if that reads the file too.
    if model is None or not hasattr(method.verifier, "weights_id"):
        model = hashlib.sha256(f"{model}/{method.family}".encode()).hexdigest()
    return f"{model}/{'chest' if profile.chest else 'elsewhere'}"


def load_sites(rows: Transaction) -> Sites | None:
    """Give the sites, or None if the store was never calibrated."""
    stored = unpack(rows.read("door", "calibration"))["sites"]
    return stored and {key: fields and SimpleNamespace(**fields) for key, fields in stored.items()}


def save_sites(rows: Transaction, sites: Sites) -> None:
    fields = {key: None if site is None else vars(site) for key, site in sites.items()}
    rows.write("door", "calibration", pack({"sites": fields}))


def by_site(profiles: Iterable[Profile]) -> dict[str, list[Profile]]:
    """Group the people whose method can be calibrated. Each group is in the order of names."""
    groups = defaultdict(list)
    for profile in sorted(profiles, key=lambda profile: profile.name):
        if profile.method.takes_site:
            groups[site_key(profile)].append(profile)
    return groups


def find_site(group: Sequence[Profile]) -> Any:
    """Calibrate on a group's enrolments."""
    return group[0].method.fit({one.name: one.enrolled for one in group}, calibrate=True).site_


def calibrate(rows: Transaction, everybody: Iterable[Profile]) -> list[Calibration]:
    """Replace the store's sites by those of today's enrolments."""
    if not (groups := by_site(everybody)):
        raise InputError(
            "nobody is enrolled with a method that can be calibrated: "
            "enrol people with the default method first"
        )
    sites = {key: find_site(group) for key, group in groups.items()}
    save_sites(rows, sites)
    return [
        Calibration(
            group[0].method.recipe["method"],
            "chest" if group[0].chest else None,
            len(group),
            sites[key] is not None,
        )
        for key, group in groups.items()
    ]


def site_cautions(group: Sequence[Profile], site: Any) -> list[str]:
    """Give the reasons, if any, to doubt that ``far`` holds for a group."""
    some = group[subsample(len(group), MOST_PAIRED)]
    verifier = group[0].method.fit({one.name: one.enrolled for one in some})
    verifier.use_site(site)
    return verifier.cautions("run `ecgbio calibrate` (Lock.calibrate)")
