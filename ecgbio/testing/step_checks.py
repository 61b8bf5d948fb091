"""The checks of what each step before the verifier is for."""

import numpy as np
from scipy import signal

from ecgbio.datasets.simulator import SimulatedPerson
from ecgbio.dsp import Floats
from ecgbio.dsp.arrays import first_channel
from ecgbio.dsp.filters import butterworth, resample
from ecgbio.recording import POINTS, Beats, Recording, Unusable
from ecgbio.testing import signals
from ecgbio.testing.harness import Harness, HarnessCheck, require, same

LARGEST_SHIFT = 0.005  # seconds
R_TOLERANCE = 0.03  # seconds
EDGE = 0.5  # seconds at either end, where a detector may still be settling
LARGEST_ERROR = 20  # µV RMS after demodulation: a fifth of a small P wave
WRONG_BEATS = 0.1  # the share of the beats that a detector may miss or add
COMMON_RATE = 1000.0  # Hz, at which a stage's input and output are compared


def passes_an_ecg_through(harness: Harness) -> None:
    require(same(signals.probes("ecg"), harness.run(signals.probes("ecg"))), "it changed an ECG")


def recovers_the_ecg(harness: Harness) -> None:
    sent, got = signals.probes("ecg")[0], harness.run(signals.probes("audio")[:1])[0]
    require(got.kind == "ecg", f"gave a recording of the kind {got.kind!r}")
    a, b = _comparable(sent, got)
    error = 1e3 * np.sqrt(np.mean((a - b) ** 2))
    require(
        error < LARGEST_ERROR,
        f"{error:.0f} µV RMS from what was sent; check the sign, scale and delay",
    )


def finds_nothing_in_silence(harness: Harness) -> None:
    results = harness.run(signals.hopeless(harness.kind))
    for result in results:
        empty = isinstance(result, Unusable) or (harness.step == "detector" and not len(result.r))
        require(empty, f"gave {result!r} for a flat, missing or tiny signal, not an Unusable")


def shifts_no_time(harness: Harness) -> None:
    given, got = harness.probes()[0], harness.run(signals.probes(harness.kind)[:1])[0]
    if given.channels and got.channels:
        given = Recording(given.samples[:, given.channels.index(got.channels[0])], given.fs)
    a, b = _comparable(given, got)
    shift = (np.argmax(signal.correlate(b, a)) - (len(a) - 1)) / COMMON_RATE
    require(abs(shift) <= LARGEST_SHIFT, f"it delays by {shift:.3f} s; filter in both directions")


def finds_the_beats(harness: Harness) -> None:
    for seed, fs, heart_rate in ((0, 128.0, 50.0), (1, 300.0, 75.0), (2, 499.5, 120.0)):
        person = SimulatedPerson(seed)
        # The method's filter would hide the rate from the detector.
        samples = butterworth(
            person.record(12, fs=fs, heart_rate=heart_rate).samples, fs, 0.5, 35, 4
        )
        found = harness.fitted.transform([Recording(samples, fs)])[0]
        require(not isinstance(found, Unusable), f"at {fs:g} Hz it gave {found}")
        true = person.beat_times(12, heart_rate=heart_rate)
        missed, extra = _unmatched(true, found.r, 12), _unmatched(found.r, true, 12)
        require(
            missed + extra <= WRONG_BEATS * len(true),
            f"of {len(true)} beats at {fs:g} Hz it missed {missed} and added {extra}; "
            "give the R peaks as sample indices, within 30 ms",
        )


def keeps_the_waves_in_order(harness: Harness) -> None:
    for found in harness.run(signals.probes(harness.kind)):
        require((np.diff(found.r) > 0).all(), "the R peaks must rise")
        for beat in found.points:
            times = [0, *beat[~np.isnan(beat)], found.recording.duration]
            require(
                (np.diff(times) >= 0).all(), f"the points are not in the order {POINTS}: {beat}"
            )


def turns_down_noise(harness: Harness) -> None:
    verdict = harness.run([signals.noise(harness.kind)])[0]
    require(isinstance(verdict, Unusable), "it passed white noise")


def gives_plain_beats(harness: Harness) -> None:
    for beats in harness.run(signals.probes(harness.kind)):
        require(type(beats) is Beats, "give Beats itself: the lock stores only its fields")
        per_beat = [beats.waveforms, beats.rr, beats.offsets, beats.heights]
        counts = {len(field) for field in per_beat if field is not None}
        require(len(counts) == 1 and 0 not in counts, "each field needs one entry per beat")
        for field in (beats.offsets, beats.heights):
            require(field is None or field.shape[1:] == (len(POINTS),), "give seven points a beat")
        if beats.waveforms is not None and beats.times is not None:
            require(beats.waveforms.shape[1:] == beats.times.shape, "give one time per column")


def gives_rows_of_one_width(harness: Harness) -> None:
    recordings = [signals.enrolment(harness.kind)[0], *signals.probes(harness.kind)]
    results = [np.atleast_2d(harness.run([recording])[0]) for recording in recordings]
    require(len({rows.shape[1:] for rows in results}) == 1, "the width depends on the recording")
    for rows in results:
        require(rows.ndim == 2 and rows.dtype.kind == "f", "give a row of floats, or several rows")
        require(np.isfinite(rows).any(), "gave no feature for a clean recording")


def _comparable(given: Recording, got: Recording) -> tuple[Floats, Floats]:
    """The first channel of both at 1,000 Hz, in the band of the beats, without the ends."""
    lengths = f"it made {got.duration:.3f} s of {given.duration:.3f} s; keep the whole length"
    require(abs(got.duration - given.duration) <= 1 / got.fs + 1 / given.fs, lengths)
    middle = slice(round(COMMON_RATE * EDGE), round(COMMON_RATE * (given.duration - EDGE)))
    return _beat_band(given)[middle], _beat_band(got)[middle]


def _beat_band(recording: Recording) -> Floats:
    first = np.nan_to_num(first_channel(recording.samples))
    return butterworth(resample(first, recording.fs, COMMON_RATE), COMMON_RATE, 1.0, 25.0, order=4)


def _unmatched(times: Floats, others: Floats, duration: float) -> int:
    inner = times[(times > EDGE) & (times < duration - EDGE)]
    return int((np.abs(inner[:, None] - others).min(axis=1, initial=np.inf) > R_TOLERANCE).sum())


CHECKS: dict[str, list[HarnessCheck]] = {
    "demodulator": [passes_an_ecg_through, recovers_the_ecg, finds_nothing_in_silence],
    "filter": [shifts_no_time],
    "detector": [finds_the_beats, keeps_the_waves_in_order, finds_nothing_in_silence],
    "quality": [turns_down_noise],
    "normalizer": [gives_plain_beats],
    "extractor": [gives_rows_of_one_width],
}
