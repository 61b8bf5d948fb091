"""The lock's error rates, on people whom the default method was not trained on.

Example: python pipelines/lock_rates.py --data DIR
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, permutations
from pathlib import Path
from unittest import mock

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

import ecgbio
from ecgbio import Recording
from ecgbio.datasets import load
from ecgbio.lock import Event, Lock, blocking

ENROLMENT, TRY, TRIES = 30, 4, 3  # seconds, seconds, tries before a block
BEFORE_CHANGE, AFTER_CHANGE, PROMISED = 12, 30, 10  # seconds
People = dict[str, tuple[Recording, Recording]]  # the enrolment, and a later signal


def holter(name: str, data: Path) -> People:
    """Enrol on the second minute's first half, and keep what follows that minute."""
    dataset = load(name, data)
    return {
        str(person): (recording.crop(60, 60 + ENROLMENT), recording.crop(120))
        for person, recording in zip(dataset.people, dataset.recordings, strict=True)
    }


def eegmat(data: Path) -> People:
    """Enrol at rest, and keep the minute of mental arithmetic."""
    dataset = load("eegmat", data, kind="ecg")
    keys = zip(dataset.people, dataset.sessions, strict=True)
    of = dict(zip(keys, dataset.recordings, strict=True))
    return {str(p): (of[p, "1"].crop(0, ENROLMENT), of[p, "2"]) for p in set(dataset.people)}


def enrollable(lock: Lock, model: Pipeline, people: People) -> People:
    enrolled = {}
    for name in sorted(people):
        with suppress(ecgbio.UnusableSignalError):
            lock.enroll("owner", people[name][0], method=model, replace=True)
            enrolled[name] = people[name]
    return enrolled


def report_tries(model: Pipeline, people: People) -> str:
    """Everybody tries as everybody, in runs of three consecutive windows."""
    model.fit([enrolment for enrolment, _ in people.values()], list(people))
    own, others = [], []
    for name, (_, later) in people.items():
        starts = range(0, int(later.duration // (TRIES * TRY)) * TRIES * TRY, TRY)
        scores = ecgbio.match_scores(model, [later.crop(start, start + TRY) for start in starts])
        accepted, mine = model[-1].accepts(scores), model.classes_ == name
        own.append(accepted[:, mine].reshape(-1, TRIES))
        # An unusable window costs no try, so a stranger gets three usable ones.
        usable = accepted[~np.isnan(scores).all(axis=1)][:, ~mine]
        others.append(usable[: len(usable) // TRIES * TRIES].T.reshape(-1, TRIES))
    far, tar = np.concatenate(others), np.concatenate(own)
    return (
        f"strangers {far.mean():.2%} per try, {far.any(axis=1).mean():.2%} per three; "
        f"owners {tar.mean():.1%} and {tar.any(axis=1).mean():.1%}"
    )


def report_delays(lock: Lock, model: Pipeline, people: People) -> str:
    """Splice each owner to each stranger, at a random place and phase."""
    random, delays, as_lost = np.random.default_rng(0), [], 0
    pairs = list(permutations(people, 2))
    for owner, stranger in pairs:
        change = BEFORE_CHANGE + random.random()
        stream = []
        for name, seconds in ((owner, change), (stranger, AFTER_CHANGE)):
            start = random.uniform(0, people[name][1].duration - seconds)
            stream.append(people[name][1].crop(start, start + seconds))
        lock.enroll("owner", people[owner][0], method=model, replace=True)
        present, delay = False, np.inf
        for event in lock.monitor("owner", stream):
            if event.time > change:
                delay = event.time - change
                as_lost += present and event.state == "lost"
                break
            present = bool(event)
        if present:
            delays.append(delay)
    found = np.array(delays)
    return (
        f"owner present in {len(found)} of {len(pairs)} splices; change reported after a median "
        f"of {np.median(found):.1f} s, {np.mean(found <= PROMISED):.1%} within {PROMISED} s, "
        f"{np.mean(np.isinf(found)):.1%} not within {AFTER_CHANGE} s; {as_lost} as 'lost'"
    )


def in_real_time(recording: Recording, clock: mock.Mock) -> Iterator[Recording]:
    """Let the policy's clock follow the signal, so that a block lasts as long as it would live."""
    for second in range(int(recording.duration)):
        clock.return_value = blocking.Moment("", second, second)
        yield recording.crop(second, second + 1)


def report_false_alarms(lock: Lock, model: Pipeline, people: People) -> str:
    """Count how often a presence ends although the owner stays."""
    other, lost, present = np.zeros((3, len(people)))
    for i, (enrolment, later) in enumerate(people.values()):
        lock.enroll("owner", enrolment, method=model, replace=True)
        with mock.patch.object(blocking, "now") as clock:
            events = list(lock.monitor("owner", in_real_time(later, clock)))
        for event, following in pairwise([*events, Event(later.duration, "present")]):
            if event:
                present[i] += (following.time - event.time) / 3600
                other[i] += following.state == "other"
                lost[i] += following.state == "lost"
    hours = sum(later.duration for _, later in people.values()) / 3600
    return (
        f"present for {present.sum():.1f} of {hours:.1f} h; per hour present, "
        f"{other.sum() / present.sum():.1f} false 'other' and {lost.sum() / present.sum():.1f} "
        f"'lost'; {np.sum(other + lost == 0)} of {len(people)} people had neither"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds mitdb/ and eegmat/")
    parser.add_argument("--method", help="by default the recommended one")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*doesn't look like lead I")  # These sets have other leads.
    model = ecgbio.make_pipeline(args.method) if args.method else ecgbio.make_pipeline()
    with tempfile.TemporaryDirectory() as home:
        lock = Lock(home, Path(home, "key"))
        for name, everybody in (
            ("mitdb", holter("mitdb", args.data)),
            ("eegmat", eegmat(args.data)),
        ):
            people = enrollable(lock, model, everybody)
            print(f"{name}: {len(people)} of {len(everybody)} people could enrol")
            print(f"  {report_tries(model, people)}")
            if "verifier__far" in model.get_params():
                strict = clone(model).set_params(verifier__far=0.001)
                print(f"  at far 0.001: {report_tries(strict, people)}")
            print(f"  {report_delays(lock, model, people)}")
            if name == "mitdb":
                print(f"  {report_false_alarms(lock, model, people)}")


if __name__ == "__main__":
    main()
