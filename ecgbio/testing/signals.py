"""The recordings that the checks run on. A kind is "ecg", "two-lead", "eeg" or "audio"."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from ecgbio.datasets.dataset import Dataset
from ecgbio.datasets.simulator import SimulatedPerson
from ecgbio.recording import Recording
from ecgbio.stages.demodulators import modulate

NAMES = ("ada", "bo", "cy")
ENROLLED = [name for name in NAMES for _ in range(3)]
ENROL_SECONDS, PROBE_SECONDS = 10.0, 6.0
BACKGROUND_PEOPLE = 30
EEG_CHANNELS = ("Fp1", "Fp2", "C3", "C4", "O1", "O2")


def enrolment(kind: str) -> list[Recording]:
    """Clean recordings of ``ENROLLED``."""
    return [_record(kind, name, ENROL_SECONDS, take) for take, name in enumerate(ENROLLED, 1)]


def background(kind: str) -> Dataset:
    """Other people, on whom a stage that learns is trained."""
    people = [f"background {i}" for i in range(BACKGROUND_PEOPLE) for _ in range(2)]
    recordings = [_record(kind, name, 2 * PROBE_SECONDS, take) for take, name in enumerate(people)]
    return Dataset(recordings, people, name="simulated")


def probes(kind: str) -> list[Recording]:
    """Another clean recording, a shorter one, of each of ``NAMES``."""
    return [_record(kind, name, PROBE_SECONDS, 0) for name in NAMES]


def hopeless(kind: str) -> list[Recording]:
    """Recordings that nothing can judge: flat, missing, far too short and empty."""
    clean = probes(kind)[0]
    x = clean.samples
    return [_like(clean, samples) for samples in (x * 0, x * np.nan, x[:30], x[:0])]


def noise(kind: str) -> Recording:
    """White noise, as strong as a clean recording."""
    clean = probes(kind)[0]
    x = clean.samples
    return _like(clean, np.random.default_rng(0).normal(0, x.std(), x.shape))


def awkward(kind: str) -> list[Recording]:
    """Recordings that may or may not be usable: brief, with a gap, a step, a spike, upside down."""
    clean = probes(kind)[0]
    x, second = clean.samples, round(clean.fs)
    gap, step, spike = x.copy(), x * 0, x.copy()
    gap[2 * second : 3 * second], step[second:], spike[second] = np.nan, 1, 1e3
    return [
        _like(clean, samples) for samples in (x[:second], x[: 2 * second], gap, step, spike, -x)
    ]


def _like(recording: Recording, samples: ArrayLike) -> Recording:
    return Recording(samples, recording.fs, recording.kind, recording.unit, recording.channels)


def _record(kind: str, name: str, seconds: float, take: int) -> Recording:
    """A copy, since a faulty stage may write to it."""
    original = _simulate(kind, name, seconds, take)
    return _like(original, original.samples.copy())


@cache
def _simulate(kind: str, name: str, seconds: float, take: int) -> Recording:
    seed = NAMES.index(name) if name in NAMES else len(NAMES) + int(name.split()[1])
    if kind == "eeg":
        return _eeg(seed, seconds, take)
    ecg = SimulatedPerson(seed).record(seconds, take=take, leads=2 if kind == "two-lead" else 1)
    return modulate(ecg) if kind == "audio" else ecg


def _eeg(seed: int, seconds: float, take: int, fs: float = 200.0) -> Recording:
    """A person is their own alpha rhythm, and their own mixture of its sources."""
    person, n = np.random.default_rng(seed), len(EEG_CHANNELS)
    white = np.random.default_rng([seed, take]).normal(size=(n, round(seconds * fs)))
    alpha = signal.lfilter(*signal.iirpeak(person.uniform(8, 12), 5, fs), white)
    mixture = person.normal(size=(n, n)) * person.uniform(3, 20, (n, 1))
    return Recording((mixture @ (white + 4 * alpha)).T, fs, "eeg", "uV", EEG_CHANNELS)
