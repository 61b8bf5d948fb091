"""Signals that training makes up: other devices' recordings, fast hearts, and what is no ECG.

Sensors differ most in their analogue filters. A high-pass at 0.5 Hz that isn't run both ways
sinks the S-T segment, and a low-pass at 40 Hz widens the QRS complex. Gain needs no simulating,
since the encoder takes it out.

There are two kinds of simulation. A *device* is mild, and filters one recording before its beats
are found: it teaches that a person stays the same on another device. A *sensor* may be harsh, and
filters the averaged beats of many people alike: it teaches to tell apart the users of one sensor.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from ecgbio.dsp import TINY, Floats, Singles
from ecgbio.dsp.encoder import TIMES, sampling_times
from ecgbio.dsp.filters import fill_gaps
from ecgbio.recording import Recording

# The ranges reach from clinical machines, past watches and Kardia, to hobby boards.
HIGH_PASS_EDGES, LOW_PASS_EDGES = (0.15, 1.0), (25.0, 80.0)  # Hz
RATES = (100.0, 130.0, math.inf, math.inf)  # Hz; half of the devices keep the recording's own
ZERO_PHASE_SHARE = 0.15  # of devices, which filter in software
SETTLING = 3.0  # seconds of mirrored signal at either end

# The denominators of low-passes with their edge at 1 rad/s, as polynomials in s.
ONE_POLE, TWO_EQUAL_POLES = (1.0, 1.0), (1.0, 2.0, 1.0)
BUTTERWORTH_2, BUTTERWORTH_4 = (tuple(signal.butter(n, 1, analog=True)[1]) for n in (2, 4))
HIGH_PASSES = (ONE_POLE, TWO_EQUAL_POLES, BUTTERWORTH_2, BUTTERWORTH_2)
LOW_PASSES = (*HIGH_PASSES, BUTTERWORTH_4)

Poles = tuple[float, ...]

# The harsh high-passes reach as far as straps and boards that were built to count beats, and keep
# little else.
MILD_HIGH_PASS, HARSH_HIGH_PASS, SENSOR_LOW_PASS = (0.3, 3.0), (0.5, 7.0), (18.0, 60.0)  # Hz
RESONANCES = (0.5, 1.2)  # the low-pass's quality factor
PEAKED_SHARE = 0.3  # of the sensors, whose response also has a peak or a dip
PEAK_FREQUENCIES, PEAK_GAINS = (5.0, 30.0), (0.6, 1.6)  # Hz; factors
PERIOD = 108  # samples at the encoder's rate, after which a filtered beat is taken to repeat
FREQUENCIES = fft.rfftfreq(PERIOD, TIMES[1] - TIMES[0])
WAVES_FREQUENCY, QRS_FREQUENCY = 3.5, 12.7  # Hz; where P and T, and the QRS complex, are strong
AROUND_QRS = slice(20, 52)  # of the encoder's times

Response = NDArray[np.complex64]  # a sensor's, at FREQUENCIES

FAST_RRS = np.linspace(0.65, 0.38, 28)  # seconds, from the least effort to the most
TAPERED = 0.2  # the share of a neighbouring beat that fades in and out, so that it adds no step

# Of the signals that are no ECG.
RATE = 250.0  # Hz
PERIODS, WIDTHS = (0.25, 2.0), (0.003, 0.2)  # seconds
RINGING = (4.0, 40.0)  # Hz
NOISE_LEVELS = (0.002, 0.01, 0.03, 0.08)  # RMS, of the signal's span
FILTERED_SHARE = 0.3  # of them, which also pass through a device


def through_random_device(recording: Recording, random: np.random.Generator) -> Recording:
    """Pass a recording through filters and a rate that are drawn from those of real devices."""
    low, high = log_uniform(HIGH_PASS_EDGES, random), log_uniform(LOW_PASS_EDGES, random)
    poles = [kinds[random.integers(len(kinds))] for kinds in (HIGH_PASSES, LOW_PASSES)]
    zero_phase = random.random() < ZERO_PHASE_SHARE
    filtered = _band_pass(recording, (low, poles[0]), (high, poles[1]), zero_phase)
    return _downsampled(filtered, random.choice(RATES))


def random_sensor(high_pass: tuple[float, float], random: np.random.Generator) -> Response:
    """Draw one or two high-pass poles, a resonant low-pass, and sometimes a peak or a dip."""
    s = 1j * FREQUENCIES
    response = (s / (s + log_uniform(high_pass, random))) ** random.integers(1, 3)
    edge = log_uniform(SENSOR_LOW_PASS, random)
    response *= _low_pass(s, edge, (1.0, 1 / random.uniform(*RESONANCES), 1.0))
    if random.random() < PEAKED_SHARE:
        centre, gain = log_uniform(PEAK_FREQUENCIES, random), log_uniform(PEAK_GAINS, random)
        response *= _low_pass(s, centre, (1.0, 1.0, 1.0)) / _low_pass(s, centre, (1.0, gain, 1.0))
    return np.asarray(response, np.complex64)


def harshness(response: Response) -> float:
    """From 0 for a sensor that keeps P and T, to 1 for one that halves them against the QRS."""
    waves, qrs = np.interp([WAVES_FREQUENCY, QRS_FREQUENCY], FREQUENCIES, np.abs(response))
    return float(np.clip(2 * (1 - waves / qrs), 0, 1))


def through_sensor(beats: Singles, response: Response) -> Singles:
    """Filter beats of shape (beats, leads, 92), and centre them again as the normalizer would."""
    ramp = np.linspace(0, 1, PERIOD - len(TIMES) + 2, dtype=np.float32)[1:-1]
    bridge = beats[..., -1:] + ramp * (beats[..., :1] - beats[..., -1:])
    spectra = fft.rfft(np.concatenate([beats, bridge], axis=2)) * response
    energy = (np.diff(fft.irfft(spectra, PERIOD)[..., AROUND_QRS]) ** 2).sum(axis=1)
    midpoints = (TIMES[AROUND_QRS][1:] + TIMES[AROUND_QRS][:-1]) / 2
    delays = energy @ midpoints / (energy.sum(axis=1) + TINY)
    phases = (2 * np.pi * FREQUENCIES * delays[:, None, None]).astype(np.float32)
    centred = fft.irfft(spectra * (np.cos(phases) + 1j * np.sin(phases)), PERIOD)
    return np.asarray(centred[..., : len(TIMES)], np.float32)


def with_neighbours(beats: Singles, effort: Singles) -> Singles:
    """Add the last beat's T wave and the next beat's P wave, which crowd in as the heart speeds up.

    ``effort`` has a number from 0 to under 1 for each beat, and 0 leaves it as it is.
    """
    crowded, fast = beats.copy(), np.flatnonzero(effort)
    crowded[fast] += beats[fast] @ _neighbours()[(effort[fast] * len(FAST_RRS)).astype(np.intp)]
    return crowded


@cache
def _neighbours() -> Singles:
    """For each of ``FAST_RRS``, the matrix from a beat to what its two neighbours add to it."""
    impulses = np.diag(signal.windows.tukey(len(TIMES), TAPERED))
    matrices = [
        [np.interp(t + rr, t, x, 0, 0) + np.interp(t - rr, t, x, 0, 0) for x in impulses]
        for rr, t in zip(FAST_RRS, sampling_times(FAST_RRS), strict=True)
    ]
    return np.array(matrices, np.float32)


def log_uniform(limits: tuple[float, float], random: np.random.Generator) -> float:
    return math.exp(random.uniform(*np.log(limits)))


def _band_pass(
    recording: Recording, low: tuple[float, Poles], high: tuple[float, Poles], zero_phase: bool
) -> Recording:
    """Apply an analogue high-pass and low-pass, each given as its edge in Hz and its poles."""
    x = fill_gaps(np.atleast_2d(recording.samples.T))[0]
    n, padding = x.shape[1], round(SETTLING * recording.fs)
    padded = np.pad(x - x.mean(axis=1, keepdims=True), [(0, 0), (padding, padding)], "reflect")
    size = fft.next_fast_len(padded.shape[1], real=True)
    s = 1j * fft.rfftfreq(size, 1 / recording.fs)
    high_pass = (s / low[0]) ** (len(low[1]) - 1) * _low_pass(s, *low)
    response = high_pass * _low_pass(s, *high)
    y = fft.irfft(fft.rfft(padded, size) * (np.abs(response) if zero_phase else response), size)
    return Recording(y[:, padding : padding + n].T, recording.fs, unit=None)


def _low_pass(s: NDArray[np.complex128], edge: float, poles: Poles) -> NDArray[np.complex128]:
    return np.asarray(1 / np.polyval(poles, s / edge))


def _downsampled(recording: Recording, fs: float) -> Recording:
    if recording.fs <= fs:
        return recording
    n = math.ceil(recording.duration * fs)
    return Recording(signal.resample(recording.samples, n), n / recording.duration, unit=None)


def non_ecg(seconds: float, leads: int, random: np.random.Generator) -> Recording:
    """Give pulses, waves or bursts of noise that repeat as heartbeats do."""
    period = log_uniform(PERIODS, random)
    since = (np.arange(seconds * RATE) / RATE + random.uniform(0, period)) % period
    x = np.column_stack([_pulses(since, period, random) for _ in range(leads)])
    if leads > 1:  # Real leads are correlated.
        x = x @ random.normal(size=(leads, leads))
    noise = random.choice(NOISE_LEVELS) * random.normal(size=x.shape)
    recording = Recording(x / (np.ptp(x) + TINY) + noise, RATE)
    if random.random() < FILTERED_SHARE:
        return through_random_device(recording, random)
    return recording


def _pulses(since: Floats, period: float, random: np.random.Generator) -> Floats:
    """One kind of signal, given the seconds ``since`` its last period began."""
    width, frequency = log_uniform(WIDTHS, random), log_uniform(RINGING, random)
    bell, decay = np.exp(-0.5 * ((since - period / 2) / width) ** 2), np.exp(-since / width)
    smoothing = np.hanning(max(3, round(width * RATE)))
    bursts = np.convolve(random.standard_t(2, len(since)), smoothing, "same")
    kinds = {
        "pulse": since < width,
        "square": since < period / 2,
        "saw": since,
        "triangle": np.maximum(1 - np.abs(since - period / 2) / width, 0),
        "bell": bell,
        "biphasic": np.gradient(bell),
        "decay": decay,
        "ringing": decay * np.sin(2 * np.pi * frequency * since),
        "muscle": bursts,
        "motion": bursts + np.roll(bursts, len(smoothing)),
        "drift": np.cumsum(bursts),
    }
    x = kinds[random.choice(list(kinds))].astype(float)
    return np.asarray(x / (np.ptp(x) + TINY))
