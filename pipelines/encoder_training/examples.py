"""Cuts recordings into 4 s windows, and keeps the averaged beat of each usable one."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

import ecgbio
from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import standardise
from ecgbio.stages.extractors.embedding import sample

WINDOW = 4.0
FEWEST_WINDOWS = 4  # of a session
MOST_WINDOWS = 40  # of a recording


@dataclass(frozen=True)
class Session:
    """One person on one day."""

    beats: ecgbio.Beats  # one per window
    shapes: Floats
    log_sizes: Floats


Person = list[Session]
People = dict[str, Person]
Labelled = tuple[ecgbio.Recording, str, str]  # with its person and session


def gather(recordings: Iterable[Labelled], step: float) -> People:
    """Give each person's sessions, from windows that start ``step`` seconds apart."""
    front = ecgbio.make_pipeline("embedding")[:-2]
    found = defaultdict(list)
    seen = set()
    for recording, person, session in recordings:
        # Some sets file one recording under two sessions.
        if (content := hash(recording.samples.tobytes())) not in seen:
            seen.add(content)
            ecg = ecgbio.demodulate(recording)
            starts = np.arange(0, ecg.duration - WINDOW + 0.01, step)[:MOST_WINDOWS]
            results = front.transform([ecg.crop(start, start + WINDOW) for start in starts])
            found[person, session] += [r for r in results if isinstance(r, ecgbio.Beats)]
    people = defaultdict(list)
    for (person, _), windows in sorted(found.items()):
        if len(windows) >= FEWEST_WINDOWS:
            people[person].append(as_session(windows))
    return dict(people)


def as_session(windows: list[ecgbio.Beats]) -> Session:
    waveforms = np.array([window.waveforms[0] for window in windows])
    beats = ecgbio.Beats(waveforms, windows[0].times, np.array([w.rr[0] for w in windows]))
    shapes, sizes = standardise(sample(beats))
    return Session(beats, shapes, np.log(sizes))


def non_beats(count: int, random: np.random.Generator) -> Floats:
    """Shapes of pulses, waves and bursts of noise, which the network learns to match to nobody."""
    model = ecgbio.make_pipeline("embedding", quality="passthrough")[:-2]
    results = model.transform([_no_ecg(random) for _ in range(count)])
    return as_session([r for r in results if isinstance(r, ecgbio.Beats)]).shapes


def _no_ecg(random: np.random.Generator, fs: float = 250.0) -> ecgbio.Recording:
    t = np.arange(WINDOW * fs) / fs
    period, width = np.exp(random.uniform(np.log([0.25, 0.003]), np.log([2.0, 0.2])))
    since = (t + random.uniform(0, period)) % period
    bell = np.exp(-0.5 * ((since - period / 2) / width) ** 2)
    bursts = np.convolve(random.standard_t(2, len(t)), np.hanning(random.integers(3, 50)), "same")
    kinds = [since < width, since < period / 2, since, bell, np.gradient(bell)]
    kinds += [np.exp(-since / width), bursts, bursts, np.cumsum(bursts)]
    x = kinds[random.integers(len(kinds))].astype(float)
    noise = random.choice([0, 0.01, 0.03, 0.08]) * random.normal(size=len(t))
    return ecgbio.Recording(x / (np.ptp(x) + 1e-9) + noise, fs)
