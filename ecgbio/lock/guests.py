"""Calibration with guests: people who touch the sensor for some seconds, and are not enrolled.

Each guest tries as every enrolled person and as every other guest. A score is turned into the
normal deviate of the FAR at which the verifier would just accept it. On a sensor that the verifier
knows, impostors' deviates have a mean of 0 and a standard deviation of 1. Their mean and deviation
on this sensor are the ``Margin``. Those two numbers and the count of guests are all that is kept.
docs/reference/lock-rules.md says how the constants were chosen.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from ecgbio.dsp import Floats
from ecgbio.dsp.arrays import subsample
from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.lock.calibration import Calibrations, by_site, outcome
from ecgbio.lock.gallery import Gallery
from ecgbio.lock.live import WINDOW, Live, LiveRecording
from ecgbio.lock.methods import NO_FEATURES, USUAL_FAR, Method
from ecgbio.lock.profiles import Margin, Profile, Scorer, thresholds_at
from ecgbio.lock.results import Calibration
from ecgbio.recording import Recording
from ecgbio.stages.verifiers.base import MOST_PAIRED, Verifier

FEWEST_GUESTS = 2
LONGEST_VISIT = 60  # seconds of a guest that are used
MOST_PROBES = 6  # windows of each guest

# The deviates at which a verifier is asked for its thresholds: a FAR of 0.5 down to 4e-9.
DEVIATES = np.linspace(0, 5.75, 24)
LOWEST_DEVIATE = -2.0

OWNERS_SHARE = 0.5
PRIOR_PAIRS = 6
CAUTION = 0.5
SAME_HEART, STANDS_OUT, SURELY_SAME = 3.0, 2.0, 4.5


class Guest(NamedTuple):
    """A guest's features. They are never stored."""

    number: int  # from 1, in the order given
    template: list[Floats]  # of each whole recording
    probes: list[Floats]  # of windows as long as an attempt

    @classmethod
    def of(cls, number: int, recordings: Sequence[Recording], method: Method, chest: bool) -> Self:
        """Analyse a guest's recordings at a placement, or raise why none is usable."""
        template, probes, faults = [], [], []
        for recording in recordings:
            recording = recording.crop(0, LONGEST_VISIT)
            recording.placement = "chest" if chest else None
            try:
                template.append(method.analyse(recording).features)
            except UnusableSignalError as fault:
                faults.append(fault)
                continue
            starts = range(0, math.floor(recording.duration) - WINDOW + 1, WINDOW)
            for start in starts[subsample(max(len(starts), 1), MOST_PROBES)]:
                with suppress(UnusableSignalError):
                    probes.append(method.analyse(recording.crop(start, start + WINDOW)).features)
        if not template:
            raise faults[0] if faults else UnusableSignalError("no signal came")
        return cls(number, template, probes or template)


@dataclass(frozen=True, eq=False)
class Attempts:
    """The guests' attempts. Each guest is a row; the enrolled people, then the guests, are columns.

    Attributes
    ----------
    means, variances : ndarray of shape (guests, people + guests)
        Of the deviates of a guest's probes. They are NaN without a score, and against oneself.
    """

    means: Floats
    variances: Floats

    @classmethod
    def of(cls, method: Method, people: Sequence[Profile], guests: Sequence[Guest]) -> Self:
        templates = [one.references for one in people] + [guest.template for guest in guests]
        # The verifier sorts the names, so they are numbers of equal length.
        verifier = method.fit({f"{i:09}": template for i, template in enumerate(templates)})
        probes = [rows for guest in guests for rows in guest.probes]
        ends = np.cumsum([len(guest.probes) for guest in guests])[:-1]
        parts = np.split(deviates_of(verifier, verifier.match_scores(probes)), ends)
        masked = [np.ma.masked_invalid(part) for part in parts]
        means = np.array([part.mean(axis=0).filled(np.nan) for part in masked])
        variances = np.array([part.var(axis=0).filled(np.nan) for part in masked])
        np.fill_diagonal(means[:, len(people) :], np.nan)
        return cls(means, variances)

    @property
    def people(self) -> int:
        return len(self.means.T) - len(self.means)

    def without(self, guest: int) -> Self:
        means, variances = (
            np.delete(np.delete(part, guest, axis=0), self.people + guest, axis=1)
            for part in (self.means, self.variances)
        )
        return type(self)(means, variances)

    def same_heart(self) -> tuple[int, int] | None:
        """Find a guest, and the column of an enrolled person or an earlier guest who is the same.

        A guest who is merely accepted as somebody else is what calibration looks for. So a match
        counts as one heart only if it is far closer than the others, or closer than any strangers'.
        """
        earlier = np.tril(~np.isnan(self.means), self.people - 1)
        if not earlier.any():
            return None
        guest, column = np.argwhere(earlier)[self.means[earlier].argmax()]
        closest, usual = self.means[guest, column], np.median(self.means[earlier])
        is_same = closest >= min(max(SAME_HEART, usual + STANDS_OUT), SURELY_SAME)
        return (int(guest), int(column)) if is_same else None

    def margin(self) -> Margin:
        guests, scored = len(self.means), ~np.isnan(self.means)
        of_people = np.arange(self.means.shape[1]) < self.people
        parts = [(OWNERS_SHARE, scored & of_people), (1 - OWNERS_SHARE, scored & ~of_people)]
        weights = np.sum([share * part / max(part.sum(), 1) for share, part in parts], axis=0)[
            scored
        ]
        mean = np.average(self.means[scored], weights=weights)
        squares = (self.means[scored] - mean) ** 2 + self.variances[scored]
        pairs = guests * (guests + 1) / 2
        variance = (pairs * np.average(squares, weights=weights) + PRIOR_PAIRS) / (
            pairs - 1 + PRIOR_PAIRS
        )
        return Margin(float(mean + CAUTION / math.sqrt(guests)), math.sqrt(variance), guests)


def deviates_of(verifier: Verifier, scores: Floats) -> Floats:
    """Turn scores of shape (probes, people) into normal deviates, by each person's thresholds."""
    table = np.array([thresholds_at(verifier, float(far)) for far in ndtr(-DEVIATES)])
    deviates = np.empty_like(scores)
    for person, thresholds in enumerate(table.T):
        # A verifier needn't know its thresholds below the impostors' median. There they are taken
        # to fall as they rise above it.
        above = np.interp(-LOWEST_DEVIATE, DEVIATES, thresholds)
        known = [2 * thresholds[0] - above, *thresholds]
        deviates[:, person] = np.interp(scores[:, person], known, [LOWEST_DEVIATE, *DEVIATES])
    return deviates


def find_margin(
    people: Sequence[Profile], visits: Sequence[Sequence[Recording]]
) -> tuple[Margin | None, list[str]]:
    """Give the margin for people of one method and placement, and notes on the guests."""
    method, guests, notes = people[0].method, [], []
    for number, recordings in enumerate(visits, 1):
        try:
            guests.append(Guest.of(number, recordings, method, people[0].chest))
        except (UnusableSignalError, InputTypeError) as fault:  # such as one lead for two
            notes.append(f"left out guest {number}: {fault}")
    if not guests:
        return None, notes
    people = people[subsample(len(people), MOST_PAIRED)]
    attempts = Attempts.of(method, people, guests)
    for place in np.flatnonzero(np.isnan(attempts.means[:, : len(people)]).all(axis=1))[::-1]:
        notes.append(f"left out guest {guests.pop(place).number}: {NO_FEATURES}")
        attempts = attempts.without(place)
    while found := attempts.same_heart():
        guest, column = found
        names = [repr(one.name) for one in people] + [f"guest {one.number}" for one in guests]
        notes.append(
            f"left out guest {guests.pop(guest).number}, who can't be told from {names[column]}: "
            "each guest must be another person, and not enrolled"
        )
        attempts = attempts.without(guest)
    return attempts.margin() if len(guests) >= FEWEST_GUESTS else None, notes


def hosts(gallery: Gallery) -> list[Profile]:
    """Give everybody whom guests can calibrate, or raise if there is nobody."""
    with gallery.store.transaction() as rows:
        found = [one for one in gallery.profiles(rows) if one.method.knows_far]
    if not found:
        raise InputError(
            "nobody is enrolled with a method that can be calibrated: "
            "enrol with the default method or a pretrained one first"
        )
    return found


def begin_guest(gallery: Gallery, seconds: float) -> Live[list[Recording]]:
    """Begin to gather a guest's signal, with the method that asks for the fewest leads."""
    if not WINDOW <= seconds <= LONGEST_VISIT:
        raise InputError(f"can't hear a guest for {seconds!r} s: give {WINDOW} to {LONGEST_VISIT}")
    method = min((one.method for one in hosts(gallery)), key=lambda one: len(one.leads or ()))

    def complete(recordings: list[Recording]) -> list[Recording]:
        Guest.of(1, recordings, method, chest=False)  # It raises now, while the guest is here.
        return recordings

    return LiveRecording(method, float(seconds), complete)


def calibrate_with_guests(
    gallery: Gallery, everybody: Sequence[Profile], visits: Sequence[Sequence[Recording]]
) -> list[Calibration]:
    """Give a new margin to each group that has the guests' placement, and enough of them."""
    chest = any(one.placement == "chest" for recordings in visits for one in recordings)
    # A mark tells which people the guests are for. Where all have one placement, it is not needed.
    is_mixed = len({profile.chest for profile in everybody}) > 1
    margins, outcomes = {}, []
    for key, group in by_site(everybody).items():
        if is_mixed and group[0].chest != chest:
            advice = "without" if chest else "with"
            note = (
                f"{len(group)} not calibrated, who enrolled with another placement: "
                f"calibrate again with guests on their sensor, {advice} --placement chest"
            )
            outcomes.append(outcome(group, calibrated=False, notes=[note]))
            continue
        margin, notes = _strictest(group, visits)
        if margin is None:
            notes.append(
                f"{len(group)} not calibrated, and nothing has changed for them: that takes at "
                f"least {FEWEST_GUESTS} usable guests; ask more people"
            )
        else:
            margins[key] = margin
            notes += _shut_out(group, margin)
        guests = margin.guests if margin else 0
        outcomes.append(outcome(group, calibrated=bool(margin), guests=guests, notes=notes))
    if margins:
        with gallery.store.transaction(write=True) as rows:
            Calibrations.load(rows).with_margins(margins, gallery.profiles(rows)).save(rows)
    return outcomes


def _strictest(
    group: Sequence[Profile], visits: Sequence[Sequence[Recording]]
) -> tuple[Margin | None, list[str]]:
    """Pipelines that share weights can differ in other stages, so each kind tries the guests."""
    families = dict.fromkeys(one.method.family for one in group)
    found = [
        find_margin([one for one in group if one.method.family == family], visits)
        for family in families
    ]
    notes = list(dict.fromkeys(note for _, some in found for note in some))
    margins = [margin for margin, _ in found if margin]
    if len(margins) < len(found):
        return None, notes
    return min(margins, key=lambda margin: margin.tighten(USUAL_FAR)), notes


def _shut_out(group: Iterable[Profile], margin: Margin) -> list[str]:
    """Give a note if the margin is so wide that somebody's own enrolment would be rejected."""
    for profile in list(group)[:MOST_PAIRED]:
        if not Scorer([profile], None, margin).verify(profile.enrolled[0], None):
            return [
                f"the guests are so like {profile.name!r} that not even that person will be "
                "accepted: calibrate again with other guests, or place the electrodes elsewhere"
            ]
    return []
