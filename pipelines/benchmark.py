"""Measures each piece of work beside its rival, in one run and on one thread.

Example: python pipelines/benchmark.py --data DIR    (needs the `benchmark` extra)
"""

import argparse
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import sleepecg
import soundfile
from biosppy.signals.ecg import ecg as biosppy_ecg
from scipy import signal
from threadpoolctl import threadpool_limits

import ecgbio
from ecgbio.datasets import SimulatedPerson, load

Job = Callable[[], object]
PEAK_MEMORY = "\nprint(next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1])"


def race(
    work: str,
    ours: Job,
    rival: Job,
    most: float,
    rounds: int = 15,
    clock: Callable[[], float] = time.process_time,
) -> None:
    """Print our CPU time over the rival's. They take turns, so that they share any other load."""
    times = np.empty((rounds + 1, 2))
    for turn, side in np.ndindex(times.shape):
        start = clock()
        (ours, rival)[side]()
        times[turn, side] = clock() - start
    times = times[1:]  # the first round fills the caches
    low, ratio, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
    we, they = 1000 * np.median(times, axis=0)
    print(
        f"| {work} | {we:,.1f} | {they:,.1f} | {ratio:.3g} ({low:.3g} to {high:.3g}) "
        f"| {most:.3g}{'' if ratio <= most else ', missed'} |",
        flush=True,
    )


def scipy_demodulation(sound: np.ndarray, sections: np.ndarray) -> object:
    phase = np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(sections, sound))))
    return signal.resample_poly(np.diff(phase), 1, 147)


def race_signals(data: Path) -> None:
    records = load("mitdb", data).recordings
    race(
        f"`find_beats` on {len(records)} mitdb records; SleepECG",
        lambda: [ecgbio.find_beats(record) for record in records],
        lambda: [sleepecg.detect_heartbeats(record.samples, record.fs) for record in records],
        most=1,
        rounds=7,
    )
    sounds = [ecgbio.modulate(record.crop(60, 64)) for record in records]
    sections = signal.butter(2, (18_000, 20_000), "bandpass", fs=sounds[0].fs, output="sos")
    race(
        f"demodulating {len(sounds)} sounds of 4 s, one by one; SciPy",
        lambda: [ecgbio.demodulate(sound) for sound in sounds],
        lambda: [scipy_demodulation(sound.samples, sections) for sound in sounds],
        most=0.2,
    )


def race_probes(data: Path) -> None:
    for name in ("heartprint", "ecgid"):
        windows = load(name, data).windows(4).recordings
        windows = [window for window in windows if np.ptp(window.samples)]
        probes = [windows[i] for i in np.random.default_rng(0).integers(len(windows), size=1000)]
        model = ecgbio.make_pipeline().fit(probes[:1], ["owner"])
        fs = probes[0].fs
        padded = [np.pad(probe.samples, round(0.3 * fs), mode="edge") for probe in probes]

        def rival(count: int, padded: list[np.ndarray] = padded, fs: float = fs) -> None:
            for samples in padded[:count]:
                try:
                    biosppy_ecg(samples, fs, show=False)
                except ValueError:  # it refuses a window with fewer than two beats
                    continue

        def singly(probes: list[ecgbio.Recording] = probes, model: object = model) -> None:
            for probe in probes[:50]:
                ecgbio.verify(model, [probe], "owner")

        race(f"50 probes at {fs:g} Hz, one by one; BioSPPy", singly, partial(rival, 50), 1 / 3.5)
        batch = partial(ecgbio.verify, model, probes, "owner")
        race(f"1,000 probes at {fs:g} Hz; BioSPPy", batch, partial(rival, 1000), 1 / 14, rounds=3)


def race_sizes() -> None:
    model = ecgbio.make_pipeline()
    probe = model[:-1].transform([SimulatedPerson(1).record(4)])
    random = np.random.default_rng(0)
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # the made-up rows are alike, and odd
    crowds = {n: probe + random.normal(0, 0.1, (n, probe.shape[1])) for n in (10_000, 100_000)}

    def enrol(n: int) -> ecgbio.Verifier:
        return ecgbio.make_pipeline()[-1].fit(crowds[n], np.arange(n))

    few, many = (partial(enrol(n).match_scores, probe) for n in crowds)
    product = partial(np.matmul, crowds[100_000].astype(np.float32), probe[0].astype(np.float32))
    race("one probe against 100,000 people; a float32 product", many, product, most=3, rounds=51)
    race("the same; against 10,000", many, few, most=12, rounds=51)
    race("enrolling 100,000 rows; 10,000", partial(enrol, 100_000), partial(enrol, 10_000), 12, 5)
    hour = SimulatedPerson(1).record(3600, fs=250)
    for work, job in {
        "`delineate`": lambda recording: ecgbio.delineate(recording).points,
        "enrolling": lambda recording: model.fit([recording], ["owner"]),
    }.items():
        race(
            f"{work} on an hour; 6 minutes", partial(job, hour), partial(job, hour.crop(0, 360)), 12
        )


def python(*arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def print_peak_memory(folder: Path) -> None:
    minute = SimulatedPerson(1).record(60, fs=250)
    np.save(folder / "day.npy", np.tile(minute.samples, 24 * 60))
    sound = ecgbio.modulate(minute).samples
    with soundfile.SoundFile(folder / "hour.wav", "w", 44_100, 1) as file:
        for _ in range(60):
            file.write(sound)
    for work, reading in {
        "24 hours of ECG at 250 Hz": f"{str(folder / 'day.npy')!r}, fs=250",
        "one hour of sound": repr(str(folder / "hour.wav")),
    }.items():
        code = (
            f"import ecgbio; rec = ecgbio.read({reading}); ecgbio.delineate(rec).points; "
            "ecgbio.make_pipeline().fit([rec], ['owner'])"
        )
        peak = int(python("-c", code + PEAK_MEMORY)) * 1024 / 1e6
        print(f"Reading, delineating and enrolling {work}: {peak:.0f} MB at the peak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds mitdb, heartprint, ecgid")
    data = parser.parse_args().data
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}\n")
    print(
        "| work; rival | ours, ms | rival, ms | ratio (quartiles) | at most |\n" + "|---" * 5 + "|"
    )
    with threadpool_limits(1):
        race_signals(data)
        race_probes(data)
        race_sizes()
    imports = partial(python, "-c", "import sklearn.pipeline, scipy.signal")
    help_text = partial(python, "-m", "ecgbio", "--help")
    race("`ecgbio --help`; the imports", help_text, imports, 0.25, 7, time.perf_counter)
    if sys.platform == "linux":
        print()
        with tempfile.TemporaryDirectory() as folder:
            print_peak_memory(Path(folder))


if __name__ == "__main__":
    main()
