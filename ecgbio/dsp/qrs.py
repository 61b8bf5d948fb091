"""The robust QRS detector, which works on a stack of signals of one length.

1. Take the envelope of the QRS band: the magnitude of a complex Morlet wavelet's output. It is
   blind to polarity, drift and mains hum.
2. Take its peaks as candidates. A peak's *strength* is its height over that of the usual beat on
   both sides of it, so an artefact doesn't raise the threshold for the beats that follow.
3. Blank the steps in the baseline, and take the peaks again.
4. Keep the strong peaks that are no P or T wave.
5. Where the rhythm is uneven, drop the weak beats that it has no room for, and search back in
   each pause for a faint one.
6. Place R within each complex, on the same wave whichever way up the lead is.

The tuned numbers were chosen on every second record of mitdb and of qtdb.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal
from scipy.linalg import convolution_matrix

from ecgbio.dsp import TINY, Floats, Indices, Mask, Singles
from ecgbio.dsp.arrays import around, in_groups, median, sliding, subsample
from ecgbio.dsp.filters import HUM_WINDOW, MAINS, margins

CENTRE = 16.0  # Hz; P and T waves lie below, muscle noise and hum above
WIDTH = 0.022  # seconds; the standard deviation of the wavelet's bell, which is cut off at four
LOWEST_RATE = 80.0  # Hz, of the envelope
OUTPUTS_PER_BLOCK, BLOCKS_AT_ONCE = 32, 512  # so that the work stays in the processor's cache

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
# An extra beat or a pause makes the shortest interval less than this share of the longest.
# Any rhythm that is more even can skip step 5. The 1% is a margin for rounding.
EVEN_RHYTHM = 1.01 * max(LEAST_ROOM / 2, LEAST_ROOM - EDGE_ROOM, 1 / SHORTEST_PAUSE)

R_REACH, BASELINE = 0.07, 0.03  # seconds: from the complex's centre to R; of baseline beyond that
CUTOFF, KERNEL_REACH = 38.0, 0.06  # Hz and seconds, of the low-pass
SMALL_WAVE, LARGE_WAVE = 0.2, 0.6  # of the largest deflection: a Q is smaller, and an R larger
LOWEST_R = 0.12  # of the opposite deflection; a beat with less points the other way
ST_T = (0.08, 0.44)  # seconds after the complex, whose middle half holds the T wave
BEATS_FOR_POLARITY, BEATS_AT_ONCE = 64, 512  # bound the time, and the memory

# A high-pass with an edge above this gives R side lobes, which pass for waves of the complex. The
# limit was chosen on ECG-ID, where R lands on one in 2% of the probes at 3 Hz, and 29 to 70% at 5.
HIGHEST_LOW_EDGE = 3.0  # Hz
AROUND_EDGE, QRS_BAND = (2.0, 4.0), (8.0, 16.0)  # Hz, whose gains are compared to find that edge
SPECTRUM_SECONDS = 10.0


def find_r_peaks(x: Floats, fs: float, polarities: Sequence[float]) -> list[Indices]:
    """Find the R peaks in each row of finite samples, whichever way up it is.

    ``polarities`` has 1 for a row whose R points up, -1 for down, and 0 if that isn't known.
    """
    envelope, hop = _envelope(x, fs)
    rate = fs / hop
    level = _usual_beat_height(envelope, rate)
    peaks = _Peaks(envelope, level, rate)
    tall = (peaks.strength > WEAKEST_STEP).nonzero()[0]
    if len(tall) and len(steps := tall[_is_step(x, fs, peaks.row[tall], peaks.at[tall] * hop)]):
        reach = round(BLANKING * rate)
        blanked = around(peaks.at[steps], -reach, reach, envelope.shape[1])
        envelope[peaks.row[steps, None], blanked] = 0
        peaks = _Peaks(envelope, level, rate)

    beats = _strong_peaks(peaks)
    borders = peaks.row[beats].searchsorted(np.arange(len(x) + 1)).tolist()
    centres = peaks.at * hop
    found = [centres[_fit_rhythm(peaks, beats[first:stop])] for first, stop in pairwise(borders)]
    return _locate_r(x, fs, found, polarities)


def has_high_edge(before: Floats, before_fs: float, after: Floats, fs: float) -> bool:
    """Whether an unknown filter's lower edge is over the limit, by its finite input and output."""

    def slow_share(x: Floats, rate: float) -> float:
        hertz, power = signal.periodogram(x[: round(SPECTRUM_SECONDS * rate)], rate, "hann")
        slow, qrs = (power[(hertz >= a) & (hertz <= b)].sum() for a, b in (AROUND_EDGE, QRS_BAND))
        return float(slow / (qrs + TINY))

    return slow_share(after, fs) < slow_share(before, before_fs) / 4  # half of the amplitude


def _envelope(x: Floats, fs: float) -> tuple[Singles, int]:
    """Give the envelope at every hop-th sample, and that hop.

    The convolution is a product of overlapping blocks with a banded matrix, in single precision,
    which skips the unwanted outputs. With ``oaconvolve``, finding beats takes twice as long.
    """
    wavelets, hop, reach = _wavelet_matrix(fs)
    (rows, n), step = x.shape, hop * OUTPUTS_PER_BLOCK
    count = math.ceil(n / step)
    padded = np.zeros((rows, count * step + 2 * reach), np.float32)
    # The offset is taken off first, since single precision would round away a small ECG on it.
    np.subtract(x, x[:, :1], out=padded[:, reach : reach + n], casting="same_kind")
    ends, to_margin = _margin_matrix(fs, min(n, round(HUM_WINDOW * fs)), reach)
    outside = (x.take(ends, 1) - x[:, :1]).reshape(2 * rows, -1).dot(to_margin)
    padded[:, :reach], padded[:, reach + n : 2 * reach + n] = outside[::2], outside[1::2, ::-1]

    blocks = sliding(padded, len(wavelets))[:, ::step]
    envelope = np.empty((rows, count, OUTPUTS_PER_BLOCK), np.float32)
    for start in range(0, count, BLOCKS_AT_ONCE):
        part = slice(start, start + BLOCKS_AT_ONCE)
        np.abs((blocks[:, part].copy() @ wavelets).view(np.complex64), out=envelope[:, part])
    return envelope.reshape(rows, -1)[:, : math.ceil(n / hop)], hop


@lru_cache(maxsize=32)
def _margin_matrix(fs: float, edge: int, reach: int) -> tuple[Indices, Floats]:
    """The samples from either end of a row inwards, and the matrix from those to its margin."""
    inwards = np.arange(edge)
    return np.concatenate([inwards, -1 - inwards]), margins(np.eye(edge), fs, reach)[0].copy()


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


def _usual_beat_height(envelope: Singles, rate: float) -> Floats:
    """For each half second: what the highest peak of 1.5 s, which holds a beat, usually is."""
    halves = np.maximum.reduceat(envelope, np.arange(0, envelope.shape[1], int(rate / 2)), axis=1)
    highest = halves.astype(np.float64)
    np.maximum(highest[:, 1:], halves[:, :-1], out=highest[:, 1:])
    np.maximum(highest[:, :-1], halves[:, 1:], out=highest[:, :-1])
    for row in highest:
        rising = sorted(row.tolist())
        flat = bisect(rising, FLAT * rising[-1])
        # The lower tercile of what isn't flat leaves the artefacts out.
        overall = rising[flat + (len(row) - flat) // 3] if flat < len(row) else math.inf
        if len(row) <= LEVEL_SPAN:
            row[:] = overall
        else:
            nearby = ndimage.rank_filter(row, LEVEL_RANK, LEVEL_SPAN, mode="constant", cval=overall)
            # The bound keeps a pause or a flat stretch from setting the level.
            row[:] = np.maximum(nearby, LOWEST_LEVEL * overall)
    return highest


class _Peaks:
    """The peaks of a stack of envelopes, in order of row and then of time."""

    def __init__(self, envelope: Singles, level: Floats, rate: float) -> None:
        self._envelope, self._rate = envelope, rate
        # The rows are laid end to end, with zeros between them. Those keep the rows' peaks apart,
        # and let a beat on the first or last sample be a peak.
        distance, n = math.ceil(SHORTEST_RR * rate), envelope.shape[1]
        spaced = np.zeros((len(envelope), n + distance + 1))
        spaced[:, 1 : n + 1] = envelope
        places = signal.find_peaks(spaced.ravel(), distance=distance)[0]
        self.row, self.at = np.divmod(places - 1, spaced.shape[1])
        self.height = envelope[self.row, self.at]
        self.strength = self.height / level[self.row, self.at // int(rate / 2)]
        self.time = self.at / rate  # seconds

    def intervals(self, which: Indices) -> Floats:
        """Give the seconds from each of these peaks to the next of them."""
        time = self.time[which]
        return np.asarray(time[1:] - time[:-1])

    def is_clear(self, which: Indices) -> Mask:
        """Say of each of these peaks whether it stands clear of the envelope's median around it."""
        noise, reach = self._envelope[:, ::NOISE_HOP], int(NOISE_SPAN / NOISE_HOP * self._rate) // 2
        n = noise.shape[1]
        near = (self.at[which, None] // NOISE_HOP + np.arange(-reach, reach + 1)) % (2 * n)
        around_it = noise[self.row[which, None], np.minimum(near, 2 * n - 1 - near)]  # mirrored
        return np.asarray((CLEAR * around_it < self.height[which, None]).sum(axis=1) > reach)


def _is_step(x: Floats, fs: float, rows: Indices, at: Indices) -> Mask:
    """Say whether the signal jumps and stays at each of these samples, as no heartbeat does."""
    reach = round(STEP_REACH * fs)
    windows = x[rows[:, None], around(at, -reach, reach, x.shape[1])]
    jump = windows[:, -reach // 2 :].mean(axis=1) - windows[:, : reach // 2].mean(axis=1)
    return np.asarray(np.abs(jump) > LEAST_JUMP * np.ptp(windows, axis=1))


def _strong_peaks(peaks: _Peaks) -> Indices:
    """Pick the peaks that are strong, and that are no P or T wave of a higher one beside them."""
    is_beat = peaks.strength > STRONG
    weak = is_beat & (peaks.strength <= STRONGEST_WAVE)
    if np.count_nonzero(weak):
        gap = np.where(peaks.row[1:] == peaks.row[:-1], peaks.time[1:] - peaks.time[:-1], np.inf)
        tallest_wave = TALLEST_WAVE * peaks.height * (peaks.strength > FAINT)
        is_t = weak[1:] & (gap <= T_WAVE_REACH) & (peaks.height[1:] <= tallest_wave[:-1])
        is_p = weak[:-1] & (gap <= P_WAVE_REACH) & (peaks.height[:-1] <= tallest_wave[1:])
        is_beat[1:][is_t] = is_beat[:-1][is_p] = False
        if len(doubtful := (is_beat & (peaks.strength <= STRONG_IN_NOISE)).nonzero()[0]):
            is_beat[doubtful] = peaks.is_clear(doubtful)
    return np.asarray(is_beat.nonzero()[0])


def _fit_rhythm(peaks: _Peaks, beats: Indices) -> Indices:
    """Drop the extra beats of one row, and add the missed ones."""
    rr = peaks.intervals(beats).tolist()
    if not rr or min(rr) > EVEN_RHYTHM * max(rr):
        return beats
    return _search_back(peaks, _drop_extra_beats(peaks, beats))


def _drop_extra_beats(peaks: _Peaks, beats: Indices) -> Indices:
    """Drop each beat that is lower than its neighbours, and splits one usual interval in two."""
    for _ in range(DROPPING_PASSES):
        heights = np.concatenate([[np.inf], peaks.height[beats], [np.inf]])
        lower = heights[1:-1] < TALLEST_EXTRA * np.minimum(heights[:-2], heights[2:])
        if len(beats) < 3 or not lower.any():
            break
        rr = peaks.intervals(beats)
        room = np.concatenate([[EDGE_ROOM], rr / _usual_rr(rr), [EDGE_ROOM]])
        is_extra = lower & (room[:-1] + room[1:] < LEAST_ROOM)
        beats = beats[~is_extra]
    return beats


def _search_back(peaks: _Peaks, beats: Indices) -> Indices:
    """Add the highest clear peak of each pause, unless it is close to the beat at either end."""
    for _ in range(SEARCHING_PASSES if len(beats) > 1 else 0):
        rr = peaks.intervals(beats)
        usual, missed = _usual_rr(rr), []
        for pause in (rr > SHORTEST_PAUSE * usual).nonzero()[0]:
            first, last, margin = beats[pause], beats[pause + 1], usual[pause] / 2
            inside = np.arange(first + 1, last)
            late_enough = peaks.time[inside] - peaks.time[first] > max(T_WAVE_REACH, margin)
            early_enough = peaks.time[last] - peaks.time[inside] > margin
            fitting = inside[late_enough & early_enough & (peaks.strength[inside] > FAINT)]
            if len(fitting) and len(fitting := fitting[peaks.is_clear(fitting)]):
                missed.append(fitting[peaks.height[fitting].argmax()])
        if not missed:
            break
        beats = np.sort(np.append(beats, missed))
    return beats


def _usual_rr(rr: Floats) -> Floats:
    """The median of the intervals around each."""
    if len(rr) > RHYTHM_SPAN:
        return np.asarray(ndimage.median_filter(rr, RHYTHM_SPAN))
    return median(rr).repeat(len(rr))


def _locate_r(
    x: Floats, fs: float, centres: list[Indices], polarities: Sequence[float]
) -> list[Indices]:
    """Give the R peak of each row's complexes: the highest point, once smoothed and upright."""
    smoother, last = _smoother(fs), x.shape[1] - 1
    window_reach, reach = len(smoother) // 2, smoother.shape[1] // 2
    if last >= window_reach:
        before, after = x[:, window_reach:0:-1], x[:, -2 : -2 - window_reach : -1]
        mirrored = np.concatenate([before, x, after], 1)
    else:
        mirrored = np.pad(x, [(0, 0), (window_reach, window_reach)], "reflect")
    windows = sliding(mirrored, len(smoother))

    def locate(rows: list[int]) -> Indices:
        """Work on rows that have the same number of beats."""
        at, column = np.array([centres[row] for row in rows]), np.array(rows)[:, None]
        if not at.size:
            return at
        parts = [
            windows[column, at[:, first : first + BEATS_AT_ONCE]] @ smoother
            for first in range(0, at.shape[1], BEATS_AT_ONCE)
        ]
        complexes = parts[0] if len(parts) == 1 else np.concatenate(parts, 1)

        some = subsample(at.shape[1], BEATS_FOR_POLARITY)
        usual = median(complexes[:, some], axis=1).tolist()
        known = [polarities[row] or _polarity(own) for row, own in zip(rows, usual, strict=True)]
        if min(known) < 1:
            signs = np.array(known)
            if not all(known):
                doubtful = signs == 0
                signs[doubtful] = _t_wave_polarity(x, fs, column[doubtful], at[doubtful, some])
            complexes *= signs[:, None, None]
        # An ectopic beat may point the other way.
        inverted = np.maximum.reduce(complexes, 2) < -LOWEST_R * np.minimum.reduce(complexes, 2)
        if np.count_nonzero(inverted):
            complexes[inverted] *= -1
        return np.asarray(np.minimum(np.maximum(at + (complexes.argmax(2) - reach), 0), last))

    return in_groups(locate, range(len(x)), key=lambda row: len(centres[row]))


def _polarity(usual: list[float]) -> float:
    """Say which way R points: as the usual complex's largest deflection does, unless that is an S.

    The result is 0 where the wave before that deflection may be a small R or a deep Q.
    """
    top, bottom = max(usual), min(usual)
    if top > -bottom:
        sign, size, wave_before = 1.0, top, -min(usual[: usual.index(top) + 1])
    else:
        sign, size, wave_before = -1.0, -bottom, max(usual[: usual.index(bottom) + 1])
    share = wave_before / max(size, TINY)
    return sign if share <= SMALL_WAVE else -sign if share >= LARGE_WAVE else 0.0


def _t_wave_polarity(x: Floats, fs: float, rows: Indices, centres: Indices) -> Floats:
    """Say which way each row's T wave points, which is mostly as its R does."""
    at = around(centres, round(ST_T[0] * fs), round(ST_T[1] * fs) - 1, x.shape[1])
    st_t, n = x.take(rows[..., None] * x.shape[1] + at), at.shape[2]
    usual = median(st_t - st_t.sum(axis=2, keepdims=True) / n, axis=1)
    middle = usual[:, n // 4 : -(n // 4)]
    return np.where(middle.sum(axis=1) / middle.shape[1] > usual.sum(axis=1) / n, 1.0, -1.0)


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
