"""Calibration with guests: people who touch the sensor for some seconds, and are not enrolled.

Each guest tries as every enrolled person and as every other guest. The mean and the standard
deviation of those scores, as deviates, make the ``Margin``, and nothing else is kept.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ecgbio.dsp import Floats
from ecgbio.dsp.arrays import subsample
from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.lock.calibration import Calibrations, by_site, outcome
from ecgbio.lock.gallery import Gallery
from ecgbio.lock.live import WINDOW, Live, LiveRecording
from ecgbio.lock.margin import Margin, deviates_of
from ecgbio.lock.methods import NO_FEATURES, Method
from ecgbio.lock.profiles import Profile, best_score, thresholds_at
from ecgbio.lock.results import Calibration
from ecgbio.recording import Recording
from ecgbio.stages.verifiers.base import MOST_PAIRED

FEWEST_GUESTS = 2
LONGEST_VISIT = 60  # seconds of a guest that are used
MOST_PROBES = 6  # windows of each guest

# The next three were chosen so that a stated FAR of 1% is about true on Heartprint's sessions 3R
# and 3L, with weights that never saw Heartprint, and on simulated sensors: chest leads of ptbxl's
# folds 1 to 8, and a third of Heartprint's people, through harsh filters.
# Some hearts are easier to pass for than others, so the attempts as the enrolled people count for
# this share. The attempts as other guests, which say more about the sensor, count for the rest.
ENROLLED_SHARE = 0.5
PRIOR_PAIRS = 4  # imagined pairs with the usual spread, since a few real ones say little about it
CAUTION = 0.75  # deviates that are added to the mean, divided by the guests after the first

# A guest who is merely accepted as somebody else is what calibration looks for. So a pair counts as
# one heart only from the first deviate, and only if it also lies the second above the usual pair,
# or less than the third below the guest's match with their own recording.
SAME_HEART, ABOVE_USUAL, BELOW_OWN = 4.0, 3.5, 1.5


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
    """The guests' attempts. The rows are the guests; the columns the people, and then the guests.

    Attributes
    ----------
    means, variances : ndarray of shape (guests, people + guests)
        Of the deviates of a guest's probes; NaN where none has a score.
    best : float
        The score of an enrolled recording against itself.
    """

    means: Floats
    variances: Floats
    best: float

    @classmethod
    def of(cls, people: Sequence[Profile], guests: Sequence[Guest]) -> Self:
        method, best = people[0].method, best_score(people)
        templates = [one.references for one in people] + [guest.template for guest in guests]
        # A verifier sorts the names, so these are numbers of one length.
        verifier = method.fit({f"{place:09}": rows for place, rows in enumerate(templates)})
        scores = verifier.match_scores([rows for guest in guests for rows in guest.probes])
        deviates = np.ma.masked_invalid(deviates_of(scores, partial(thresholds_at, verifier), best))
        parts = np.split(deviates, np.cumsum([len(guest.probes) for guest in guests])[:-1])
        means = np.array([np.ma.filled(part.mean(axis=0), np.nan) for part in parts])
        variances = np.array([np.ma.filled(part.var(axis=0), np.nan) for part in parts])
        return cls(means, variances, best)

    @property
    def people(self) -> int:
        return len(self.means.T) - len(self.means)

    def without(self, guest: int) -> Self:
        means, variances = (
            np.delete(np.delete(part, guest, axis=0), self.people + guest, axis=1)
            for part in (self.means, self.variances)
        )
        return type(self)(means, variances, self.best)

    def same_heart(self) -> tuple[int, int] | None:
        """Find a guest, and the column of an enrolled person or earlier guest who is the same."""
        earlier = np.tril(~np.isnan(self.means), self.people - 1)
        if not earlier.any():
            return None
        usual = np.quantile(self.means[earlier], 0.5, method="lower")
        own = self.means.diagonal(self.people)[:, None]
        bar = np.maximum(SAME_HEART, np.fmin(usual + ABOVE_USUAL, own - BELOW_OWN))
        same = np.argwhere(earlier & (self.means >= bar))
        return (int(same[0, 0]), int(same[0, 1])) if len(same) else None

    def margin(self) -> Margin:
        guests = len(self.means)
        weights = np.zeros(self.means.shape)
        weights[:, : self.people] = ENROLLED_SHARE / self.people
        weights[:, self.people :] = (1 - ENROLLED_SHARE) / (guests - 1) * (1 - np.eye(guests))
        scored = ~np.isnan(self.means)
        mean = np.average(self.means[scored], weights=weights[scored])
        squares = (self.means - mean) ** 2 + self.variances
        pairs = guests * (guests + 1) / 2  # More enrolled people are no more impostors.
        total = pairs * np.average(squares[scored], weights=weights[scored]) + PRIOR_PAIRS
        shift = float(mean) + CAUTION / (guests - 1)
        return Margin(shift, math.sqrt(total / (pairs - 1 + PRIOR_PAIRS)), guests, self.best)


def find_margin(
    people: Sequence[Profile], guests: Sequence[Guest]
) -> tuple[Margin | None, list[str]]:
    """Give the margin for people of one method and placement, and notes on who was left out."""
    if not guests:
        return None, []
    people, guests, notes = people[subsample(len(people), MOST_PAIRED)], list(guests), []
    attempts = Attempts.of(people, guests)
    unscored = np.isnan(attempts.means[:, : len(people)]).all(axis=1)
    for place in np.flatnonzero(unscored)[::-1].tolist():
        notes.append(f"left out guest {guests.pop(place).number}: {NO_FEATURES}")
        attempts = attempts.without(place)
    while found := attempts.same_heart():
        place, column = found
        names = [repr(one.name) for one in people] + [f"guest {one.number}" for one in guests]
        notes.append(
            f"left out guest {guests.pop(place).number}, who can't be told from {names[column]}: "
            "each guest must be another person, and not enrolled"
        )
        attempts = attempts.without(place)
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
    # A mark tells which people the guests are for. Where everybody wears a strap, it is not needed.
    chest = chest or all(profile.chest for profile in everybody)
    margins, outcomes = {}, []
    for key, group in by_site(everybody).items():
        if group[0].chest != chest:
            advice = "without" if chest else "with"
            note = (
                f"{len(group)} not calibrated, who enrolled with another placement: "
                f"calibrate again with guests on their sensor, {advice} --placement chest"
            )
            outcomes.append(outcome(group, calibrated=False, notes=[note]))
            continue
        margin, notes = _group_margin(group, visits)
        if margin is None:
            notes.append(
                f"{len(group)} not calibrated, and nothing has changed for them: that takes at "
                f"least {FEWEST_GUESTS} usable guests; ask more people"
            )
        else:
            margins[key] = margin
        guests = margin.guests if margin else 0
        outcomes.append(outcome(group, calibrated=bool(margin), guests=guests, notes=notes))
    if margins:
        with gallery.store.transaction(write=True) as rows:
            Calibrations.load(rows).with_margins(margins, gallery.profiles(rows)).save(rows)
    return outcomes


def _group_margin(
    group: Sequence[Profile], visits: Sequence[Sequence[Recording]]
) -> tuple[Margin | None, list[str]]:
    """Find a group's margin with its commonest method, since all share weights and placement."""
    [(family, _)] = Counter(one.method.family for one in group).most_common(1)
    people = [one for one in group if one.method.family == family]
    guests, notes = [], []
    for number, recordings in enumerate(visits, 1):
        try:
            guests.append(Guest.of(number, recordings, people[0].method, people[0].chest))
        except (UnusableSignalError, InputTypeError) as fault:  # such as one lead, for two
            notes.append(f"left out guest {number}: {fault}")
    margin, left_out = find_margin(people, guests)
    return margin, notes + left_out
