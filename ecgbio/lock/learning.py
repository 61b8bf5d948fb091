"""What a template learns from tries, and what it lets go of to stay small.

An impression is a few alike tries of one day. Those that the password vouched for have places of
their own, which no accepted try can take.
"""

import warnings
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np

from ecgbio.dsp.arrays import subsample
from ecgbio.errors import EcgbioWarning
from ecgbio.lock import blocking
from ecgbio.lock.errors import NotEnrolledError, StoreError
from ecgbio.lock.matching.matcher import Matcher
from ecgbio.lock.matching.profile import Profile, up_to_date
from ecgbio.lock.store import people
from ecgbio.lock.store.database import Store
from ecgbio.lock.store.template import Impression
from ecgbio.recording import Beats, Floats
from ecgbio.stages.embedding import VECTOR

MOST_IMPRESSIONS = {True: 4, False: 6}  # by whether the password vouched for them
MOST_OF_A_DAY = 2  # impressions of either kind, such as before and after sport
MOST_TRIES = 3  # in an impression. More of one day add little, and would each cost a write.
MOST_AVERAGES = 4  # of a try's averaged beats, which is about 20 s
OLDEST = 2 * 365  # days, after which an impression is the first to go
DOUBT_PAUSE = 60  # days after an impression, in which a try that only just passed adds no other
ALIKE = 0.85  # cosine. Most tries of one sitting reach it, and hardly any stranger's.


@dataclass(frozen=True, eq=False)
class Lesson:
    """A try, cut down to what can be learnt of it."""

    profile: Profile
    beats: Beats
    features: Floats

    @classmethod
    def of(cls, profile: Profile, beats: Beats, features: Floats) -> "Lesson":
        if (count := len(np.asarray(beats.rr))) > MOST_AVERAGES:
            some = subsample(count, MOST_AVERAGES)
            beats = replace(beats, **{name: part[some] for name, part in _per_beat(beats).items()})
            features = profile.matcher.extract([beats])[0]
        return cls(profile, beats, features)

    def learn(self, store: Store, *, vouched: bool, doubtful: bool = False) -> bool:
        """Add it to the stored template, if that learns and has room; say whether it did.

        The person has been let in by now, so a store that can't be written gives only a warning.
        """
        name, matcher = self.profile.name, self.profile.matcher
        today = date.fromtimestamp(blocking.now().wall).isoformat()
        new = Impression(today, vouched, 1, self.features, self.beats)
        try:
            with store.transaction(write=True) as rows:
                learnt = people.load_learnt(rows, name, self.profile.enrolment)
                if not learnt.learning:
                    return False
                learnt = up_to_date(learnt, matcher)
                same_kind = [one for one in learnt.impressions if one.vouched == vouched]
                if doubtful and not _has_room_for_doubt(same_kind, new):
                    return False
                if (kept := with_impression(same_kind, new, matcher)) is None:
                    return False
                kept += [one for one in learnt.impressions if one.vouched != vouched]
                people.save_learnt(rows, name, replace(learnt, impressions=tuple(kept)))
        except (StoreError, NotEnrolledError) as error:
            warnings.warn(f"this try was not learnt: {error}", EcgbioWarning, stacklevel=2)
            return False
        return True


def with_impression(
    old: list[Impression], new: Impression, matcher: Matcher
) -> list[Impression] | None:
    """Give the impressions of one kind with a new try among them, or None if it adds nothing."""
    of_today = [one for one in old if one.day == new.day]
    if alike := next((one for one in of_today if _are_alike(one, new)), None):
        if alike.tries >= MOST_TRIES:
            return None
        return [_joined(one, new, matcher) if one is alike else one for one in old]
    is_full = len(old) >= MOST_IMPRESSIONS[new.vouched]
    if len(of_today) >= MOST_OF_A_DAY or (of_today and is_full):
        return None  # one day never crowds out another
    kept = sorted(old, key=lambda one: one.day)
    if is_full:
        del kept[_least_needed([date.fromisoformat(one.day).toordinal() for one in [*kept, new]])]
    return [*kept, new]


def _has_room_for_doubt(old: list[Impression], new: Impression) -> bool:
    """A try that only just passed adds an impression only to a template without a recent one.

    An owner who has changed is still followed, and a look-alike can't fill the template.
    """
    today = date.fromisoformat(new.day)
    recent = [one for one in old if abs(today - date.fromisoformat(one.day)).days < DOUBT_PAUSE]
    return not recent or any(one.day == new.day and _are_alike(one, new) for one in recent)


def _least_needed(days: list[int]) -> int:
    """The place of the day to let go: one that is held twice, is too old, or is among close ones.

    Closeness counts against age, which keeps days from last week, last month and last year.
    """
    gaps, ages = np.abs(np.diff(days)), np.abs(days[-1] - np.array(days[:-1]))
    if not gaps.all():
        return int(gaps.argmin())
    if ages[0] > OLDEST:
        return 0
    return 1 + int(np.argmin((gaps[:-1] + gaps[1:]) / (ages[1:] + 1)))


def _are_alike(first: Impression, second: Impression) -> bool:
    cosine = first.features[0, VECTOR] @ second.features[0, VECTOR]
    return first.beats.unit == second.beats.unit and bool(cosine >= ALIKE)


def _joined(old: Impression, new: Impression, matcher: Matcher) -> Impression:
    added = _per_beat(new.beats)
    parts: dict[str, Any] = {
        name: np.concatenate([part, added[name]]) for name, part in _per_beat(old.beats).items()
    }
    beats = replace(old.beats, **parts)
    return replace(old, tries=old.tries + 1, features=matcher.extract([beats])[0], beats=beats)


def _per_beat(beats: Beats) -> dict[str, Any]:
    """The fields that have one entry per beat."""
    names = (
        field.name for field in fields(beats) if field.name not in ("times", "unit", "placement")
    )
    return {name: part for name in names if (part := getattr(beats, name)) is not None}
