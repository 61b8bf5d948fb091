"""The detectors of the published methods. Positions are in samples, and NaN where there is none.

The threshold-free detector of Arteaga-Falconi, Al Osman and El Saddik (2016),
"ECG Authentication for Mobile Devices", doi:10.1109/TIM.2015.2503863:

1. R: each run among the samples where the signal bends down most sharply is one peak.
2. Q and S are the nearest valleys.
3. P and T are the highest peaks within half an RR interval, and LP and TP the valleys beyond them.

Our readings, settled on qtdb: the factor counts samples a second; of two close peaks the stronger
stays, and moves to the signal's maximum; and the points lie between samples.

Engelse and Zeelenberg's QRS detector, as Lourenço, Silva and Fred (2011) use it:

1. y2 is a smoothed second difference, in which R is a deep negative lobe between two positive ones.
2. Two thresholds find those lobes, and beats must lie 30 to 150 to the minute.
3. Q and S are the signal's minima under the positive lobes.
4. P and T are its maxima before and after, within the usual latencies.

Our readings, settled on ecgid and on the mitdb records that aren't in qtdb: the thresholds are
relative to the recording, the latencies are those below, and a wave ends at the valley beside it.
"""

import numpy as np
from scipy import ndimage, signal

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.arrays import around, vertex_offset
from ecgbio.dsp.filters import resample

SAMPLES_PER_SECOND = 7.7  # the paper's factor, at its rate
ARTEAGA_RATE = 315.0
ARTEAGA_SHORTEST_RR = 0.27  # seconds
BEND_REACH = 0.05  # the sharpest bend lies within this many seconds of the peak

ENGELSE_RATE = 1000.0  # the lags of the differences are samples at this rate
# y0[n] = x[n] - x[n-1], y1[n] = y0[n] - y0[n-4], and y2 is y1 smoothed.
KERNEL = np.convolve(np.convolve([1.0, -1], [1, 0, 0, 0, -1]), [1, 4, 6, 4, 1])
SHORTEST_RR, LONGEST_RR = 60 / 150, 60 / 30  # seconds
LOBE_REACH, PEAK_REACH = 0.08, 0.02  # seconds from the negative lobe to a positive one, and to R
EARLIEST_P, LATEST_T = 0.25, 0.45  # seconds from R
P_SHARE, T_SHARE = 0.35, 0.6  # of the RR interval: the same at high rates
PQ_GAP, ST_GAP = 0.02, 0.04  # seconds
RIPPLE = 0.015  # seconds of smoothing, so that a ripple on a wave's flank is no valley


def find_sharpest_peaks(x: Floats, fs: float) -> Indices:
    """Find R peaks as the runs of samples where the signal bends down most sharply."""
    bend = np.zeros_like(x)
    bend[1:-1] = -np.diff(x, 2)
    # The factor counts samples, so it grows with the rate if the filter gives another one.
    count = min(len(x), max(1, round(SAMPLES_PER_SECOND * len(x) / ARTEAGA_RATE)))
    chosen = np.sort(np.argpartition(bend, -count)[-count:])
    starts = np.flatnonzero(np.diff(chosen, prepend=-2) > 1)
    centres = np.rint(np.add.reduceat(chosen, starts) / np.diff(starts, append=count))
    sharpness = np.maximum.reduceat(bend[chosen], starts)
    peaks = strongest_apart(centres.astype(np.intp), sharpness, ARTEAGA_SHORTEST_RR * fs)
    return highest_near(x, peaks, round(BEND_REACH * fs))


def find_peaks_and_valleys(x: Floats, r: Indices) -> Floats:
    """Give LP, P, Q, R, S, T and TP as sample positions, shape (beats, 7); NaN where absent."""
    peaks = signal.find_peaks(x)[0]

    def highest_peak(starts: Floats, stops: Floats) -> Floats:
        found = np.full(len(starts), np.nan)
        first, last = np.searchsorted(peaks, starts), np.searchsorted(peaks, stops)
        # Where the recording cuts the search short, the highest peak may be the missing one.
        for beat in np.flatnonzero((last > first) & (starts >= 0) & (stops < len(x))):
            between = peaks[first[beat] : last[beat]]
            found[beat] = between[x[between].argmax()]
        return found

    at = r.astype(np.float64)
    half_rr = np.median(np.diff(at)) / 2 if len(r) > 1 else np.nan
    q, s = valleys_beside(x, at, at)
    p, t = highest_peak(at - half_rr, q), highest_peak(s, at + half_rr)
    lp, tp = valleys_beside(x, p, t)
    points = np.column_stack([lp, p, q, at, s, t, tp])
    # One sample is a tenth of RQ, so place each zero of the derivative between the samples.
    known = ~np.isnan(points)
    points[known] += [vertex_offset(x, int(point)) for point in points[known]]
    return points


def find_spikes(x: Floats, fs: float, negative: float, positive: float) -> Indices:
    """Find R peaks: each is a deep negative lobe of y2 between two positive ones.

    The thresholds ``negative`` and ``positive`` are fractions of the recording's usual deepest
    lobe: the median, over stretches that must each hold a beat, of the deepest lobe in each.
    """
    y2 = _curvature(resample(x, fs, ENGELSE_RATE))
    stretches = max(1, int(len(y2) / (LONGEST_RR * ENGELSE_RATE)))
    usual = np.median([-stretch.min() for stretch in np.array_split(y2, stretches)])
    lobes = signal.find_peaks(-y2, height=negative * usual)[0]
    reach = round(LOBE_REACH * ENGELSE_RATE)
    left, right = (y2[around(lobes, *side, len(y2))] for side in ((-reach, 0), (0, reach)))
    lobes = lobes[np.minimum(left.max(axis=1), right.max(axis=1)) >= positive * usual]
    # Keep the deeper of two lobes that are too close, and drop one that is too far from all.
    lobes = strongest_apart(lobes, -y2[lobes], SHORTEST_RR * ENGELSE_RATE)
    close = np.diff(lobes, prepend=-np.inf, append=np.inf) <= LONGEST_RR * ENGELSE_RATE
    at = np.rint(lobes[close[:-1] | close[1:]] * fs / ENGELSE_RATE).astype(np.intp)
    return highest_near(x, at, round(PEAK_REACH * fs))


def find_waves_by_latency(x: Floats, fs: float, r: Indices) -> Floats:
    """Give LP, P, Q, R, S, T and TP as sample positions, shape (beats, 7); NaN where absent."""
    at = r.astype(np.float64)
    q, s = (_lowest_under_lobe(x, fs, r, side) for side in (-1, 1))
    # At high rates the usual latencies would reach the neighbour's waves.
    rr = np.median(np.diff(at)) if len(r) > 1 else np.inf
    p = highest_between(x, at - min(EARLIEST_P * fs, P_SHARE * rr), q - PQ_GAP * fs)
    t = highest_between(x, s + ST_GAP * fs, at + min(LATEST_T * fs, T_SHARE * rr))
    lp, tp = valleys_beside(ndimage.gaussian_filter1d(x, RIPPLE * fs), p, t)
    return np.column_stack([lp, p, q, at, s, t, tp])


def _curvature(x: Floats) -> Floats:
    """The paper's y2, moved back by its delay."""
    return np.asarray(ndimage.convolve1d(x, KERNEL, mode="mirror"))


def _lowest_under_lobe(x: Floats, fs: float, r: Indices, side: int) -> Floats:
    """The signal's minimum under the first positive lobe of y2 on one side of each R."""
    path = np.clip(r[:, None] + side * np.arange(1, round(LOBE_REACH * fs) + 1), 0, len(x) - 1)
    positive = (_curvature(x) if fs == ENGELSE_RATE else np.gradient(np.gradient(x)))[path] > 0
    lobe_number = np.cumsum(np.diff(positive.astype(int), prepend=0) == 1, axis=1)
    under = positive & (lobe_number == 1)
    lowest = path[np.arange(len(r)), np.where(under, x[path], np.inf).argmin(axis=1)]
    return np.where(under.any(axis=1), lowest, np.nan)


def strongest_apart(at: Indices, heights: Floats, distance: float) -> Indices:
    """Of peaks that are closer than ``distance``, keep the higher."""
    spikes = np.zeros(at.max(initial=0) + 3)  # with a zero at either end, where no peak can be
    spikes[at + 1] = heights
    return np.asarray(signal.find_peaks(spikes, distance=max(1, distance))[0] - 1)


def highest_near(x: Floats, at: Indices, reach: int) -> Indices:
    """Move each position to the highest sample within ``reach``. Those that meet become one."""
    near = around(at, -reach, reach, len(x))
    return np.unique(near[np.arange(len(at)), x[near].argmax(axis=1)])


def highest_between(x: Floats, starts: Floats, stops: Floats) -> Floats:
    """Give where ``x`` is highest in each stretch; NaN if that is empty, or not wholly inside."""
    found = np.full(len(starts), np.nan)
    for beat in np.flatnonzero((starts >= 0) & (stops < len(x)) & (stops >= starts + 1)):
        first = int(starts[beat])
        found[beat] = first + x[first : int(stops[beat]) + 1].argmax()
    return found


def valleys_beside(x: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Give the nearest valley before each of ``first``, and after each of ``last``."""
    # The last entry answers every search that runs off either end, or starts from NaN.
    valleys = np.append(signal.find_peaks(-x)[0], np.nan)
    before = valleys[np.searchsorted(valleys[:-1], first) - 1]
    after = valleys[np.searchsorted(valleys[:-1], last, side="right")]
    return np.where(np.isnan(first), np.nan, before), after
