"""Calibrating a store to the people who are enrolled in it."""

from ecgbio.errors import InputError
from ecgbio.lock.context import Door
from ecgbio.lock.matching import sites
from ecgbio.lock.results import Calibration
from ecgbio.stages.verifiers.base import FEWEST_PEOPLE

TOO_FEW = (
    "{} not calibrated: that takes at least "
    f"{FEWEST_PEOPLE} people with the same weights and placement; enrol more, and calibrate again"
)


def calibrate(door: Door) -> list[Calibration]:
    """Replace the store's sites by those of today's enrolments."""
    with door.store.transaction(write=True) as rows:
        groups = sites.by_site(door.gallery.profiles(rows))
        if not groups:
            raise InputError(
                "nobody is enrolled with a method that can be calibrated: "
                "enrol people with the default method first"
            )
        found = {key: sites.find(group) for key, group in groups.items()}
        sites.save(rows, found)
    return [
        Calibration(
            group[0].matcher.recipe["method"],
            "chest" if group[0].chest else None,
            len(group),
            found[key] is not None,
        )
        for key, group in groups.items()
    ]
