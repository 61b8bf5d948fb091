"""How many replays the lock refuses, and how many fresh tries it takes for one.

Example: python pipelines/lock_replays.py --data DIR

A replay is 4 s of an enrolment or of a try that the lock has seen, changed as named. On mitdb the
lock has first seen 500 tries. No network has a part in this, so any weights will do.
"""

import argparse
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

import ecgbio
from ecgbio import Recording, UnusableSignalError
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.lock import Lock
from ecgbio.lock.replays import ReplayMemory, steps_of

ENROLMENT, TRY = 30, 4  # seconds
EARLIER_TRIES = 500
RANDOM = np.random.default_rng(0)
Life = tuple[Recording, list[Recording]]  # an enrolment, and tries in their order


def with_noise(recording: Recording, decibels: float) -> Recording:
    noise = RANDOM.normal(size=len(recording.samples)) * np.nanstd(recording.samples)
    return Recording(recording.samples + noise * 10 ** (-decibels / 20), recording.fs)


def as_sound(recording: Recording) -> Recording:
    """Send it through the sound link at 1 mV from peak to peak, with noise 20 dB below the tone."""
    centred = recording.samples - np.nanmedian(recording.samples)
    sound = ecgbio.modulate(Recording(centred / np.ptp(centred), recording.fs), 48_000)
    noise = RANDOM.normal(size=len(sound.samples)) * sound.samples.std() / 10
    return Recording(sound.samples + noise, sound.fs, "audio")


CHANGES: dict[str, Callable[[Recording], Recording]] = {
    "gain and sign": lambda x: Recording(-1.7 * x.samples, x.fs),
    "cut to 3 s": lambda x: x.crop(0.5, 3.5),
    "sound": as_sound,
    "noise at 30 dB": lambda x: with_noise(x, 30),
    "noise at 20 dB": lambda x: with_noise(x, 20),
    "noise at 10 dB": lambda x: with_noise(x, 10),
}


def windows(recording: Recording, start: float = 0, seconds: float = TRY) -> list[Recording]:
    starts = np.arange(start, recording.duration - seconds + 0.01, seconds)
    return [recording.crop(t, t + seconds) for t in starts]


def heartprint(data: Path) -> Iterator[Life]:
    dataset, files = load("heartprint", data), defaultdict(dict)
    for person, recording in zip(dataset.people, dataset.recordings, strict=True):
        files[person][recording.samples.tobytes()] = recording  # the set holds some twice
    for first, *others in (list(own.values()) for own in files.values()):
        yield first, [window for recording in others for window in windows(recording)]


def mitdb(data: Path) -> Iterator[Life]:
    """Half an hour holds too few tries of 4 s, so the earlier ones have 3 s."""
    for recording in load("mitdb", data).recordings:
        end = ENROLMENT + 3 * EARLIER_TRIES
        earlier = windows(recording.crop(0, end), ENROLMENT, 3)
        yield recording.crop(0, ENROLMENT), earlier + windows(recording, end)


def simulated(people: int = 5) -> Iterator[Life]:
    for person in map(SimulatedPerson, range(20, 20 + people)):
        takes = range(1, EARLIER_TRIES + 101)
        yield person.record(ENROLMENT), [person.record(TRY, take=take) for take in takes]


def measure(lives: Iterator[Life], earlier: int, replays: int) -> dict[str, list[bool]]:
    """Say of each fresh try after the ``earlier`` ones, and of each replay, if it is refused.

    It uses the lock's own memory and test, without the count that would block the name.
    """
    refused: dict[str, list[bool]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as home, warnings.catch_warnings(action="ignore"):
        lock = Lock(home, Path(home, "key"))
        for enrolment, tries in lives:
            try:
                lock.enroll("owner", enrolment, refuse_replays=True)
            except UnusableSignalError:
                continue
            claim, known = lock._claim("owner", None), []
            with lock._store.transaction() as rows:
                seen = ReplayMemory.load(rows, "owner", claim.profile.enrolment)
            lock.remove("owner")
            for number, recording in enumerate(tries):
                with suppress(UnusableSignalError):
                    steps = steps_of(*claim.analyse(recording).values())
                    refused["fresh"] += [seen.holds(steps)] if number >= earlier else []
                    seen = seen.with_probe(steps)
                    known += [recording] if number >= earlier else []
            starts = RANDOM.uniform(0, enrolment.duration - TRY, replays)
            originals = [enrolment.crop(t, t + TRY) for t in starts] + known[:replays]
            for name, change in CHANGES.items():
                for original in originals:
                    with suppress(UnusableSignalError):  # which opens no lock either
                        probe = claim.analyse(change(original))
                        refused[name].append(seen.holds(steps_of(*probe.values())))
    return refused


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds heartprint/ and mitdb/")
    data = parser.parse_args().data
    for name, lives, earlier, replays in (
        ("heartprint", heartprint(data), 0, 1),
        ("mitdb", mitdb(data), EARLIER_TRIES, 5),
        ("simulated", simulated(), EARLIER_TRIES, 10),
    ):
        rates = measure(lives, earlier, replays).items()
        print(
            f"{name}:", "; ".join(f"{k} {np.mean(v):.1%} of {len(v)}" for k, v in rates), flush=True
        )


if __name__ == "__main__":
    main()
