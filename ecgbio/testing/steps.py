"""The checks of what each step before the verifier is for."""

import numpy as np
from scipy import signal

from ecgbio.datasets.simulator import SimulatedPerson
from ecgbio.dsp import Floats
from ecgbio.dsp.filters import butterworth, resample
from ecgbio.recording import POINTS, Beats, Recording, Unusable
from ecgbio.testing import signals
from ecgbio.testing.bench import Bench, Check, require, same

LARGEST_SHIFT = 0.005  # seconds
R_TOLERANCE = 0.03  # seconds
EDGE = 0.5  # seconds at either end, where a detector may still be settling


def passes_an_ecg_through(bench: Bench) -> None:
    require(same(signals.probes("ecg"), bench.run(signals.probes("ecg"))), "it changed an ECG")


def recovers_the_ecg(bench: Bench) -> None:
    sent, got = signals.probes("ecg")[0], bench.run(signals.probes("audio")[:1])[0]
    require(got.kind == "ecg", f"gave a recording of the kind {got.kind!r}")
    a, b = _comparable(sent, got)
    error = 1e3 * np.sqrt(np.mean((a - b) ** 2))
    require(error < 20, f"{error:.0f} µV RMS from what was sent; check the sign, scale and delay")


def finds_nothing_in_silence(bench: Bench) -> None:
    results = bench.run(signals.hopeless(bench.kind))
    for result in results:
        empty = isinstance(result, Unusable) or (bench.step == "detector" and not len(result.r))
        require(empty, f"gave {result!r} for a flat, missing or tiny signal, not an Unusable")


def shifts_no_time(bench: Bench) -> None:
    given, got = bench.probes()[0], bench.run(signals.probes(bench.kind)[:1])[0]
    if given.channels and got.channels:
        given = Recording(given.samples[:, given.channels.index(got.channels[0])], given.fs)
    a, b = _comparable(given, got)
    shift = (np.argmax(signal.correlate(b, a)) - (len(a) - 1)) / 1000
    require(abs(shift) <= LARGEST_SHIFT, f"it delays by {shift:.3f} s; filter in both directions")


def finds_the_beats(bench: Bench) -> None:
    for seed, fs, heart_rate in ((0, 128.0, 50.0), (1, 300.0, 75.0), (2, 499.5, 120.0)):
        person = SimulatedPerson(seed)
        # The method's filter would hide the rate from the detector.
        samples = butterworth(
            person.record(12, fs=fs, heart_rate=heart_rate).samples, fs, 0.5, 35, 4
        )
        found = bench.fitted.transform([Recording(samples, fs)])[0]
        require(not isinstance(found, Unusable), f"at {fs:g} Hz it gave {found}")
        true = person.beat_times(12, heart_rate=heart_rate)
        missed, extra = _unmatched(true, found.r, 12), _unmatched(found.r, true, 12)
        require(
            missed + extra <= 0.1 * len(true),
            f"of {len(true)} beats at {fs:g} Hz it missed {missed} and added {extra}; "
            "give the R peaks as sample indices, within 30 ms",
        )


def keeps_the_waves_in_order(bench: Bench) -> None:
    for found in bench.run(signals.probes(bench.kind)):
        require((np.diff(found.r) > 0).all(), "the R peaks must rise")
        for beat in found.points:
            times = [0, *beat[~np.isnan(beat)], found.recording.duration]
            require(
                (np.diff(times) >= 0).all(), f"the points are not in the order {POINTS}: {beat}"
            )


def turns_down_noise(bench: Bench) -> None:
    verdict = bench.run([signals.noise(bench.kind)])[0]
    require(isinstance(verdict, Unusable), "it passed white noise")


def gives_plain_beats(bench: Bench) -> None:
    for beats in bench.run(signals.probes(bench.kind)):
        require(type(beats) is Beats, "give Beats itself: the lock stores only its fields")
        per_beat = [beats.waveforms, beats.rr, beats.offsets, beats.heights]
        counts = {len(field) for field in per_beat if field is not None}
        require(len(counts) == 1 and 0 not in counts, "each field needs one entry per beat")
        for field in (beats.offsets, beats.heights):
            require(field is None or field.shape[1:] == (len(POINTS),), "give seven points a beat")
        if beats.waveforms is not None and beats.times is not None:
            require(beats.waveforms.shape[1:] == beats.times.shape, "give one time per column")


def gives_rows_of_one_width(bench: Bench) -> None:
    recordings = [signals.enrolment(bench.kind)[0], *signals.probes(bench.kind)]
    results = [np.atleast_2d(bench.run([recording])[0]) for recording in recordings]
    require(len({rows.shape[1:] for rows in results}) == 1, "the width depends on the recording")
    for rows in results:
        require(rows.ndim == 2 and rows.dtype.kind == "f", "give a row of floats, or several rows")
        require(np.isfinite(rows).any(), "gave no feature for a clean recording")


def _comparable(given: Recording, got: Recording) -> tuple[Floats, Floats]:
    """The first channel of both at 1,000 Hz, in the band of the beats, without the ends."""
    lengths = f"it made {got.duration:.3f} s of {given.duration:.3f} s; keep the whole length"
    require(abs(got.duration - given.duration) <= 1 / got.fs + 1 / given.fs, lengths)
    middle = slice(round(1000 * EDGE), round(1000 * (given.duration - EDGE)))
    firsts = (
        (np.nan_to_num(r.samples.reshape(len(r.samples), -1)[:, 0]), r.fs) for r in (given, got)
    )
    a, b = (butterworth(resample(x, fs, 1000.0), 1000.0, 1.0, 25.0, 4)[middle] for x, fs in firsts)
    return a, b


def _unmatched(times: Floats, others: Floats, duration: float) -> int:
    inner = times[(times > EDGE) & (times < duration - EDGE)]
    return int((np.abs(inner[:, None] - others).min(axis=1, initial=np.inf) > R_TOLERANCE).sum())


CHECKS: dict[str, list[Check]] = {
    "demodulator": [passes_an_ecg_through, recovers_the_ecg, finds_nothing_in_silence],
    "filter": [shifts_no_time],
    "detector": [finds_the_beats, keeps_the_waves_in_order, finds_nothing_in_silence],
    "quality": [turns_down_noise],
    "normalizer": [gives_plain_beats],
    "extractor": [gives_rows_of_one_width],
}
