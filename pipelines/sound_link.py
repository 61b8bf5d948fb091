"""How well real finger ECG survives the FM sound link, in simulated rooms.

Usage: python pipelines/sound_link.py --data DIR [--recordings 100]
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import ecgbio

Floats = NDArray[np.float64]
FS, SECONDS = 44_100, 9
BAND = signal.butter(4, [1, 20], "bandpass", fs=300, output="sos")
random = np.random.default_rng(0)


def noisy(sound: Floats, decibels: float) -> Floats:
    """Add white noise that is so many dB stronger than the sound."""
    return np.asarray(sound + random.normal(size=len(sound)) * sound.std() * 10 ** (decibels / 20))


def echoing(sound: Floats, gain: float, seconds: float) -> Floats:
    return noisy(sound + gain * np.roll(sound, round(seconds * FS)), -20)


def reverberant(sound: Floats, decibels: float) -> Floats:
    """Add a tail that is so many dB stronger than the sound, and dies away in 0.15 s."""
    tail = random.normal(size=round(0.15 * FS)) * np.geomspace(1, 1e-3, round(0.15 * FS))
    tail *= 10 ** (decibels / 20) / np.linalg.norm(tail)
    return np.asarray(sound + signal.fftconvolve(sound, tail)[: len(sound)])


ROOMS: dict[str, Callable[[Floats], Floats]] = {
    "clean": lambda sound: sound,
    "noise as strong as the carrier": lambda sound: noisy(sound, 0),
    "noise 5 dB stronger": lambda sound: noisy(sound, 5),
    "noise 8 dB stronger": lambda sound: noisy(sound, 8),
    "noise 11 dB stronger": lambda sound: noisy(sound, 11),
    "clipped to a tenth": lambda sound: np.clip(noisy(sound, -20), -0.05, 0.05),
    "echo of 0.3 after 8 ms": lambda sound: echoing(sound, 0.3, 0.008),
    "echo of 0.5 after 30 ms": lambda sound: echoing(sound, 0.5, 0.030),
    "reverberation 10 dB weaker": lambda sound: reverberant(sound, -10),
    "reverberation 3 dB weaker": lambda sound: reverberant(sound, -3),
}


def measure(name: str, sound: Floats, ecg: Floats) -> tuple[float, float]:
    """µV RMS from 1 to 20 Hz without the first and last second, and the share that is missing."""
    [found] = ecgbio.stage("demodulator", name).transform([ecgbio.Recording(sound, FS, "audio")])
    if isinstance(found, ecgbio.Unusable):
        return np.inf, 1.0
    heard = np.flatnonzero(np.isfinite(found.samples))
    difference = np.interp(np.arange(len(ecg)), heard, (found.samples - ecg)[heard])
    return 1000 * signal.sosfiltfilt(BAND, difference)[300:-300].std(), 1 - len(heard) / len(ecg)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds cinc2017/")
    parser.add_argument("--recordings", type=int, default=100)
    arguments = parser.parse_args()
    paths = sorted(arguments.data.glob("cinc2017/*.hea"))[: arguments.recordings]
    if not paths:
        parser.error(f"no recordings in {arguments.data / 'cinc2017'}")
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)
    results: dict[tuple[str, str], list[tuple[float, float]]] = {}
    paper, round_trips = ecgbio.make_pipeline("arteaga2016")[:2], []
    for path in paths:
        ecg = np.clip(ecgbio.read(path).crop(0, SECONDS).samples, -5, 5)
        carrier = random.uniform(18_500, 19_300)
        original = ecgbio.Recording(ecg, 300)
        sent = ecgbio.modulate(original, FS, carrier)
        before, after = paper.transform([original, sent])
        round_trips.append(1000 * np.sqrt(np.mean((after.samples - before.samples) ** 2)))
        for room, travel in ROOMS.items():
            heard = travel(sent.samples)
            for name in ("quadrature", "zero-crossing"):
                results.setdefault((room, name), []).append(measure(name, heard, ecg))
    print(f"{len(paths)} recordings; error in µV RMS: median, 95th percentile, worst; missing")
    for (room, name), rows in results.items():
        errors, missing = np.transpose(rows)
        figures = "".join(
            f"{e:9.2f}" for e in np.percentile(errors, [50, 95, 100], method="higher")
        )
        print(f"{room:32}{name:14}{figures}{missing.mean():9.2%}")
    print(
        "arteaga2016's demodulator and filter, clean, over the whole length: "
        f"median {np.median(round_trips):.2f}, worst {np.max(round_trips):.2f} µV RMS"
    )


if __name__ == "__main__":
    main()
