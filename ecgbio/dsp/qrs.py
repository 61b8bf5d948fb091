"""The robust QRS detector.

1. Take the peaks of the QRS band's envelope as candidates. A peak's *strength* is its height over
   that of the usual beat on both sides of it, so no artefact blinds what follows.
2. Blank the steps in the baseline, and take the peaks again.
3. Keep the strong peaks that are no P or T wave.
4. Drop the weak ones that the rhythm has no room for.
5. Search back, in each pause, for a faint beat.
6. Place R within each complex.

The tuned numbers were chosen on every second record of mitdb and of qtdb.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal
from scipy.linalg import convolution_matrix

from ecgbio.dsp import TINY, Floats, Indices, Mask, Singles
from ecgbio.dsp.arrays import around, median, subsample
from ecgbio.dsp.filters import HUM_WINDOW, MAINS, extend

SHORTEST_RR = 0.24  # seconds
LEVEL_SPAN, LEVEL_RANK = 13, 5  # half seconds around a peak, and the usual beat's rank among them
FLAT, LOWEST_LEVEL = 1e-3, 0.25  # of the recording's highest peak, and of its usual beat
NOISE_SPAN, NOISE_HOP = 3.0, 4  # seconds whose median is the noise, read at every fourth point
CLEAR = 2.0  # times the noise

FAINT = 0.08  # strength; enough for a clear peak where the rhythm lacks a beat
STRONG, STRONG_IN_NOISE = 0.27, 0.6  # strength; enough for a clear peak, and for any other

P_WAVE_REACH, T_WAVE_REACH = 0.30, 0.36  # seconds before and after a beat
TALLEST_WAVE, STRONGEST_WAVE = 0.6, 0.7  # of its own beat's height; and as a strength

WEAKEST_STEP = 2.0  # strength
STEP_REACH, BLANKING = 0.1, 0.08  # seconds on either side that show a step, and that it spoils
LEAST_JUMP = 0.6  # of the signal's span there

RHYTHM_SPAN = 9  # intervals, whose median is the usual one
TALLEST_EXTRA = 0.75  # of its lower neighbour's height
LEAST_ROOM, EDGE_ROOM = 1.3, 0.6  # usual intervals: around a beat; assumed beyond the first or last
SHORTEST_PAUSE = 1.55  # usual intervals
DROPPING_PASSES, SEARCHING_PASSES = 2, 3

CENTRE = 16.0  # Hz; P and T waves lie below, muscle noise and hum above
WIDTH = 0.022  # seconds; the standard deviation of the wavelet's bell, which is cut off at four
LOWEST_RATE = 80.0  # Hz, of the envelope
OUTPUTS_PER_BLOCK, BLOCKS_AT_ONCE = 32, 512  # so that the work stays in the processor's cache

R_REACH, BASELINE = 0.07, 0.03  # seconds: from the complex's centre to R; of baseline beyond that
CUTOFF, KERNEL_REACH = 38.0, 0.06  # Hz and seconds, of the low-pass
SMALL_WAVE, LARGE_WAVE = 0.2, 0.6  # of the largest deflection: surely no R, and surely R
LOWEST_R = 0.12  # of the opposite deflection; a beat with less points the other way
ST_T = (0.08, 0.44)  # seconds after the complex, whose middle half holds the T wave
BEATS_FOR_POLARITY, BEATS_AT_ONCE = 64, 512  # bound the time, and the memory


class Peaks(NamedTuple):
    """The envelope's peaks, of which some are beats."""

    time: Floats  # seconds
    gap: Floats  # seconds to the next peak
    height: Singles
    strength: Floats
    clear: Mask  # of the noise around it


def find_r_peaks(x: Floats, fs: float) -> Indices:
    """Find the R peaks of a finite signal, whichever way up it is."""
    envelope, hop = qrs_envelope(x, fs)
    rate = fs / hop
    level = _usual_beat_height(envelope, rate)
    at, strength = _candidates(envelope, level, rate)
    tall = at[strength > WEAKEST_STEP]
    if len(tall) and len(steps := tall[is_step(x, fs, tall * hop)]):
        reach = round(BLANKING * rate)
        envelope[around(steps, -reach, reach, len(envelope))] = 0
        at, strength = _candidates(envelope, level, rate)
    if not len(at):
        return at

    noise = ndimage.median_filter(envelope[::NOISE_HOP], int(NOISE_SPAN / NOISE_HOP * rate) | 1)
    time, height = at / rate, envelope[at]
    peaks = Peaks(time, np.diff(time), height, strength, height > CLEAR * noise[at // NOISE_HOP])
    beat = strength > np.where(peaks.clear, STRONG, STRONG_IN_NOISE)
    beat[1:] &= ~is_t_wave(peaks)
    beat[:-1] &= ~is_p_wave(peaks)
    beats = _search_back(peaks, _drop_extra_beats(peaks, np.flatnonzero(beat)))
    return locate_r(x, fs, at[beats] * hop) if len(beats) else beats


def is_step(x: Floats, fs: float, at: Indices) -> Mask:
    """At each of these samples: the signal jumps and stays, as no heartbeat does."""
    reach = round(STEP_REACH * fs)
    windows = x[around(at, -reach, reach, len(x))]
    jump = windows[:, -reach // 2 :].mean(axis=1) - windows[:, : reach // 2].mean(axis=1)
    return np.asarray(np.abs(jump) > LEAST_JUMP * np.ptp(windows, axis=1))


def is_t_wave(peaks: Peaks) -> Mask:
    """For each peak but the first: it comes soon after another, and is much lower than that."""
    lower = peaks.height[1:] <= TALLEST_WAVE * peaks.height[:-1]
    return lower & (peaks.gap <= T_WAVE_REACH) & (peaks.strength[1:] <= STRONGEST_WAVE)


def is_p_wave(peaks: Peaks) -> Mask:
    """For each peak but the last: it comes just before another, and is much lower than that."""
    lower = peaks.height[:-1] <= TALLEST_WAVE * peaks.height[1:]
    return lower & (peaks.gap <= P_WAVE_REACH) & (peaks.strength[:-1] <= STRONGEST_WAVE)


def _usual_beat_height(envelope: Singles, rate: float) -> Floats:
    """For each half second: what the highest peak of 1.5 s, which holds a beat, usually is."""
    halves = np.maximum.reduceat(envelope, np.arange(0, len(envelope), int(rate / 2)))
    highest = ndimage.maximum_filter1d(halves, 3, output=np.float64)
    live = highest[highest > FLAT * highest.max()]
    # The lower tercile ignores artefacts.
    overall = np.sort(live)[len(live) // 3] if len(live) else np.inf
    if len(highest) <= LEVEL_SPAN or not len(live):
        return np.full(len(highest), overall)
    nearby = ndimage.rank_filter(highest, LEVEL_RANK, LEVEL_SPAN, mode="constant", cval=overall)
    # The bound keeps a pause or a flat stretch from setting the level.
    return np.asarray(np.maximum(nearby, LOWEST_LEVEL * overall))


def _candidates(envelope: Singles, level: Floats, rate: float) -> tuple[Indices, Floats]:
    """The places and strengths of the peaks that could be beats."""
    # The zeros let a beat on the first or last sample be a peak.
    at = signal.find_peaks(np.concatenate([[0], envelope, [0]]), distance=SHORTEST_RR * rate)[0] - 1
    strength = envelope[at] / level[at // int(rate / 2)]
    return at[strength > FAINT], strength[strength > FAINT]


def _drop_extra_beats(peaks: Peaks, beats: Indices) -> Indices:
    """Drop each beat that is lower than its neighbours, and splits one usual interval in two."""
    for _ in range(DROPPING_PASSES):
        heights = np.concatenate([[np.inf], peaks.height[beats], [np.inf]])
        lower = heights[1:-1] < TALLEST_EXTRA * np.minimum(heights[:-2], heights[2:])
        if len(beats) < 3 or not lower.any():
            break
        rr = np.diff(peaks.time[beats])
        room = np.concatenate([[EDGE_ROOM], rr / _usual_rr(rr), [EDGE_ROOM]])
        is_extra = lower & (room[:-1] + room[1:] < LEAST_ROOM)
        beats = beats[~is_extra]
    return beats


def _search_back(peaks: Peaks, beats: Indices) -> Indices:
    """Add the highest clear peak of each pause, unless it is close to the beat at either end."""
    for _ in range(SEARCHING_PASSES if len(beats) > 1 else 0):
        rr = np.diff(peaks.time[beats])
        usual, missed = _usual_rr(rr), []
        for pause in np.flatnonzero(rr > SHORTEST_PAUSE * usual):
            first, last, margin = beats[pause], beats[pause + 1], usual[pause] / 2
            inside = np.arange(first + 1, last)
            late_enough = peaks.time[inside] - peaks.time[first] > max(T_WAVE_REACH, margin)
            early_enough = peaks.time[last] - peaks.time[inside] > margin
            if len(fitting := inside[late_enough & early_enough & peaks.clear[inside]]):
                missed.append(fitting[peaks.height[fitting].argmax()])
        if not missed:
            break
        beats = np.sort(np.append(beats, missed))
    return beats


def _usual_rr(rr: Floats) -> Floats:
    """The median of the intervals around each."""
    if len(rr) > RHYTHM_SPAN:
        return np.asarray(ndimage.median_filter(rr, RHYTHM_SPAN))
    return np.full(len(rr), median(rr))


def qrs_envelope(x: Floats, fs: float) -> tuple[Singles, int]:
    """Give the envelope at every hop-th sample, and that hop.

    The convolution is a product of overlapping blocks with a banded matrix, in single precision,
    which skips the unwanted outputs. With ``oaconvolve``, finding beats takes twice as long.
    """
    wavelets, hop, reach = _wavelet_matrix(fs)
    step = hop * OUTPUTS_PER_BLOCK
    count = math.ceil(len(x) / step)
    padded = np.zeros(count * step + 2 * reach, dtype=np.float32)
    # The offset goes before single precision could round a small ECG on it away.
    np.subtract(x, x[0], out=padded[reach : reach + len(x)], casting="same_kind")
    edge = min(len(x), round(HUM_WINDOW * fs))
    head, tail = extend(np.array([x[:edge], x[-edge:]]) - x[0], fs, reach)
    padded[:reach], padded[reach + len(x) :][:reach] = head[:reach], tail[-reach:]

    # A view with strides in bytes. The checks of sliding_window_view cost 2% of a single probe.
    blocks = np.ndarray((count, len(wavelets)), np.float32, padded, strides=(4 * step, 4))
    envelope = np.empty((count, OUTPUTS_PER_BLOCK), dtype=np.float32)
    for start in range(0, count, BLOCKS_AT_ONCE):
        part = slice(start, start + BLOCKS_AT_ONCE)
        np.abs((blocks[part].copy() @ wavelets).view(np.complex64), out=envelope[part])
    return envelope.ravel()[: math.ceil(len(x) / hop)], hop


@lru_cache(maxsize=32)
def _wavelet_matrix(fs: float) -> tuple[Singles, int, int]:
    """A real and an imaginary column for each output of a block; the hop; the wavelet's reach."""
    hop, reach = max(1, int(fs / LOWEST_RATE)), round(4 * WIDTH * fs)
    t = np.arange(-reach, reach + 1) / fs
    bell = np.exp(-0.5 * (t / WIDTH) ** 2)
    wave = np.exp(2j * np.pi * CENTRE * t)
    # Blind to an offset and to a steady drift.
    wave -= wave @ bell / bell.sum() + t * (wave @ (bell * t)) / (bell @ t**2)
    matrix = convolution_matrix(wave * bell / bell.sum(), hop * OUTPUTS_PER_BLOCK)[:, ::hop]
    return np.ascontiguousarray(matrix, np.complex64).view(np.float32), hop, reach


def locate_r(x: Floats, fs: float, centres: Indices) -> Indices:
    """Give the R peak of each complex: the highest point, once it is smoothed and upright."""
    smoother = _smoother(fs)
    window_reach, reach = (size // 2 for size in smoother.shape)
    complexes = np.empty((len(centres), smoother.shape[1]))
    for start in range(0, len(centres), BEATS_AT_ONCE):
        part = slice(start, start + BEATS_AT_ONCE)
        at = centres[part, None] + np.arange(-window_reach, window_reach + 1)
        mirrored = np.minimum(np.abs(at), 2 * (len(x) - 1) - np.abs(at))
        complexes[part] = x.take(mirrored, mode="clip") @ smoother
    some = subsample(len(centres), BEATS_FOR_POLARITY)
    complexes *= _polarity(x, fs, centres[some], median(complexes[some]))
    # An ectopic beat may point the other way.
    complexes[complexes.max(axis=1) < -LOWEST_R * complexes.min(axis=1)] *= -1
    return np.asarray((centres + complexes.argmax(axis=1) - reach).clip(0, len(x) - 1))


def _polarity(x: Floats, fs: float, centres: Indices, usual: Floats) -> float:
    """Say which way R points: as the usual complex's largest deflection, unless that is an S."""
    largest = np.abs(usual).argmax()
    sign = 1.0 if usual[largest] > 0 else -1.0
    wave_before = (-sign * usual[: largest + 1]).max() / max(abs(usual[largest]), TINY)
    if not SMALL_WAVE < wave_before < LARGE_WAVE:
        return -sign if wave_before >= LARGE_WAVE else sign
    # It may be a small R or a deep Q. The T wave mostly points as R does.
    st_t = x[around(centres, round(ST_T[0] * fs), round(ST_T[1] * fs) - 1, len(x))]
    st_t = median(st_t - st_t.mean(axis=1, keepdims=True))
    quarter = len(st_t) // 4
    return 1.0 if st_t[quarter:-quarter].mean() > st_t.mean() else -1.0


@lru_cache(maxsize=32)
def _smoother(fs: float) -> Floats:
    """A matrix that low-passes a window, removes hum, and subtracts the line under the QRS.

    With ``convolve1d`` for the low-pass, finding beats takes half as long again.
    """
    half, reach, ends = (round(seconds * fs) for seconds in (KERNEL_REACH, R_REACH, BASELINE))
    t = np.arange(-half, half + 1) / fs
    taper = np.hanning(len(t) + 2)[1:-1]
    kernel = np.sinc(2 * CUTOFF * t) * taper
    # Take out of the kernel what responds to the mains.
    hum = np.cos(2 * np.pi * np.outer(MAINS, t))
    kernel -= np.linalg.lstsq((hum * taper) @ hum.T, hum @ kernel, rcond=1e-6)[0] @ (hum * taper)
    matrix = convolution_matrix(kernel / kernel.sum(), 2 * (reach + ends) + 1)
    before, after = matrix[:, :ends].mean(axis=1), matrix[:, -ends:].mean(axis=1)
    baseline = np.linspace(before, after, matrix.shape[1], axis=1)
    return np.ascontiguousarray((matrix - baseline)[:, ends:-ends])
