"""What learning and live tries gain a year after enrolment, and what a stranger can make of them.

Example: python pipelines/lock_learning.py --data DIR results/fold[012].npz

Each fold's weights are tried on the people of Heartprint whom they never saw. They enrol on the
first two files of session 1, and visit once in session 2, with the password after a rejection.
Every other person of the fold is a stranger.
"""

import argparse
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from ecgbio import Recording, UnusableSignalError, make_pipeline
from ecgbio.datasets import load
from ecgbio.datasets.dataset import tested_people
from ecgbio.lock import Lock, Progress, blocking, keys
from ecgbio.lock.attempts import LONG_PROBE_DIVISOR
from ecgbio.lock.live import SEQUENTIAL_TEST
from ecgbio.lock.profiles import Scorer

TRY, VISIT = 4, 12  # seconds
DAY = 24 * 3600
STRANGERS_TRIES = 50
PASSWORD = "correct horse"
Outcomes = dict[str, list[Any]]


@dataclass
class Volunteer:
    name: str
    enrolment: list[Recording]
    visit: Recording
    later: list[Recording]  # what is tried
    spare: list[Recording]  # what they attack others with


def heartprint(data: Path, session: str) -> list[list[Volunteer]]:
    """Give each fold's people. A file that the set holds twice counts where it came first."""
    dataset, seen = load("heartprint", data), set()
    files: dict[str, dict[str, list[Recording]]] = defaultdict(lambda: defaultdict(list))
    for wanted in dict.fromkeys(("1", "2", session)):
        for place in np.flatnonzero(dataset.sessions == wanted):
            recording = dataset.recordings[place]
            if (content := recording.samples.tobytes()) not in seen:
                seen.add(content)
                files[dataset.people[place]][wanted].append(recording)
    return [
        [
            Volunteer(name, of["1"][:2], of["2"][0].crop(0, VISIT), of[session], of["1"] + of["2"])
            for name in tested_people(dataset, k)
            if (of := files[name])["1"] and of["2"]
        ]
        for k in range(3)
    ]


@contextmanager
def bench() -> Iterator[tuple[Lock, Any]]:
    """Give an empty lock, and a function that lets a day pass, which ends any block."""
    days = count(20_000)
    with (
        tempfile.TemporaryDirectory() as home,
        mock.patch.object(blocking, "now") as now,
        mock.patch.dict(keys.SCRYPT_COSTS, n=16),  # only to save time
        warnings.catch_warnings(action="ignore"),
    ):

        def next_day() -> None:
            now.return_value = blocking.Moment("boot", seconds := next(days) * DAY, seconds)

        next_day()
        yield Lock(home, Path(home, "key")), next_day


def windows(recordings: list[Recording], step: int = TRY) -> list[Recording]:
    return [
        r.crop(t, t + TRY) for r in recordings for t in range(0, int(r.duration) - TRY + 1, step)
    ]


class Study:
    """One fold. Owners' live tries and all learning go through ``Lock``'s own methods.

    The other tries use the scores and thresholds inside ``Lock.verify``, so that each recording is
    analysed once, and no block or update comes of them.
    """

    def __init__(self, lock: Lock, next_day: Any, people: list[Volunteer], weights: Any) -> None:
        self.lock, self.next_day, self.people = lock, next_day, []
        for one in people:
            with suppress(UnusableSignalError):
                lock.enroll(one.name, one.enrolment, weights=weights, password=PASSWORD)
                self.people.append(one)
        self._stages = make_pipeline(weights=weights)[:-1]
        later = [(one.name, recording) for one in self.people for recording in one.later]
        short = [(who, window) for who, recording in later for window in windows([recording])]
        self.who_short, self.who_long = (np.array([who for who, _ in x]) for x in (short, later))
        self.short = self.features([window for _, window in short])
        self.looks = {
            time: self.features([r.crop(0, time) for _, r in later]) for time in SEQUENTIAL_TEST
        }

    def scorer(self, name: str) -> Scorer:
        return self.lock._claim(name, None).scorer

    def features(self, recordings: list[Recording]) -> list[np.ndarray]:
        """A matrix of one row for each recording, which is NaN if it is unusable."""
        return list(self._stages.transform(recordings)[:, None])

    def visit(self, live: bool) -> None:
        for one in self.people:
            self.lock.forget(one.name)
            self.next_day()
            with suppress(UnusableSignalError):
                if not self.lock.verify(one.name, [one.visit] if live else one.visit):
                    self.lock.verify_password(one.name, PASSWORD)

    def measure(self, found: Outcomes, names: Iterable[str] = (), but: str | None = None) -> None:
        """Add the outcomes of whole recordings and of strangers' live tries, ``but`` for one's."""
        for name in names or [one.name for one in self.people]:
            scorer = self.scorer(name)
            live = [
                passes(scorer, self.looks[time], divisor)
                for time, divisor in SEQUENTIAL_TEST.items()
            ]
            whole = passes(scorer, self.looks[VISIT], LONG_PROBE_DIVISOR)
            for kind, who, tries, accepted in (
                ("4 s", self.who_short, self.short, passes(scorer, self.short)),
                ("12 s", self.who_long, self.looks[VISIT], whole),
                ("live", self.who_long, self.looks[VISIT], np.any(live, axis=0)),
            ):
                usable = np.isfinite(tries).all(axis=(1, 2))
                found[f"FAR {kind}"] += list(accepted[usable & (who != name) & (who != but)])
                found[f"TAR {kind}"] += [] if kind == "live" else list(accepted[who == name])

    def try_live(self, found: Outcomes) -> None:
        for one in self.people:
            self.lock.set_learning(one.name, False)
            for recording in one.later:
                self.next_day()
                heard: list[Progress] = []
                chunks = [recording.crop(t, t + 1) for t in range(int(recording.duration))]
                accepted = False
                with suppress(UnusableSignalError):
                    accepted = self.lock.verify(one.name, chunks, progress=heard.append).accepted
                found["TAR live"].append(accepted)
                found["seconds"] += [len(heard)] if accepted else []
            self.lock.set_learning(one.name, True)

    def attack(self, found: dict[str, Outcomes]) -> None:
        """Let each person's closest stranger try once a day, and measure before and after."""
        # The attack and its measure take their windows from different recordings.
        samples = {one.name: self.features(windows(one.spare[:1])) for one in self.people}
        for one in (one for one in self.people if one.later):
            scorer = self.scorer(one.name)
            stranger = max(
                (other for other in self.people if other is not one),
                key=lambda other, p=scorer: np.nansum(p.scores(samples[other.name])),
            )
            tries = windows(stranger.spare[1:], step=1)
            for when in ("before the stranger", "after the stranger"):
                self.measure(found[when], [one.name], but=stranger.name)
                found[when]["the stranger"] += list(
                    passes(self.scorer(one.name), samples[stranger.name])
                )
                for turn in range(STRANGERS_TRIES if when.startswith("before") else 0):
                    self.next_day()
                    with suppress(UnusableSignalError):
                        self.lock.verify(one.name, tries[turn % len(tries)])


def passes(scorer: Scorer, tries: list[np.ndarray], divisor: float = 1.0) -> np.ndarray:
    return scorer.scores(tries)[:, 0] >= scorer.thresholds(scorer.method.far / divisor)[0]


def run(folds: list[list[Volunteer]], weights: list[Any], attack: bool) -> dict[str, Outcomes]:
    """Give the outcomes of all folds' tries, by what was learnt."""
    found: dict[str, Outcomes] = defaultdict(lambda: defaultdict(list))
    for people, path in zip(folds, weights, strict=True):
        with bench() as (lock, next_day):
            study = Study(lock, next_day, people, path)
            for state, live in (
                ("nothing", None),
                ("a live visit", True),
                ("a visit of 12 s", False),
            ):
                if live is not None:
                    study.visit(live)
                study.measure(found[state])
                study.try_live(found[state])
            if attack:
                study.attack(found)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds heartprint/")
    parser.add_argument("--session", choices=("3R", "3L"), default="3R", help="the one to try")
    parser.add_argument("--no-attack", action="store_true", help="leave out the closest strangers")
    parser.add_argument("weights", type=Path, nargs=3, help="of folds 0, 1 and 2")
    args = parser.parse_args()
    found = run(heartprint(args.data, args.session), args.weights, not args.no_attack)
    for state, outcomes in found.items():
        seconds = outcomes.pop("seconds", None)
        rates = [
            f"{key} {np.mean(all_):.2%} of {len(all_)}"
            for key, all_ in sorted(outcomes.items())
            if all_
        ]
        if seconds:
            rates.append(f"accepted after a median of {np.median(seconds):.0f} s")
            rates.append(f"nine in ten within {np.quantile(seconds, 0.9):.0f} s")
        print(f"{state}: {'; '.join(rates)}", flush=True)


if __name__ == "__main__":
    main()
