"""The waves around known R peaks: their fiducial points, and the height and removal of P.

The points are found on median beats, which hold little noise:

1. Band-limit the signal, and take the median of each dozen neighbouring beats.
2. Q and S are the feet of R's flanks.
3. T is the most prominent wave after S, and TP is its end.
4. P is the most prominent wave between the last beat's T and Q, and LP is its onset.

Positions are samples at ``RATE``, of 4 ms. The tuned numbers were chosen on every second record of
qtdb, against its cardiologist's marks.

Measuring and removing P waves follows the study of Adjerid and Boukerma (2016).
"""

import math

import numpy as np
from scipy import ndimage, signal
from scipy.spatial.distance import cdist

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.arrays import cut, median, vertex_offset
from ecgbio.dsp.beats import BEFORE_P
from ecgbio.dsp.filters import band_limit

BAND, RATE = (0.5, 40.0), 250.0  # Hz
R, LENGTH = 110, 301  # samples: where R lies in a beat, and the whole beat
QRS, P_TO_T = slice(R - 15, R + 16), slice(R - 60, R + 100)
BEATS_PER_MEDIAN = 12
LIKE_THE_MEDIAN = 0.7  # correlation over the QRS

Q_REACH, S_REACH, R_FLANK = 20, 30, 5  # samples from R
PQ_GAP, ST_GAP = 3, 8  # samples between the complex and the search for a wave
P_RANGE, T_RANGE = (R - 90, R - 12), (R + 22, R + 165)  # the widest searches
LATEST_P_START = R - 55  # the search for P starts by here, however late the last T wave ends
P_SHARE, T_SHARE = 0.48, 0.75  # of the RR interval, before and after R
LONGEST_QT = 9.0  # times the root of the RR interval, as in Bazett's formula: a QTc of 0.57 s
P_SMOOTHING, T_SMOOTHING = 2.0, 3.0  # samples; the standard deviation of a Gaussian
SHORTEST_SEARCH, FLANK_REACH = 5, 12  # samples; and how many of those deviations a flank lasts
FAINTEST_WAVE = 0.012  # of the beat's span
TROUGH_WEIGHT = 0.6  # the valley beside an upright wave stands out too, so a trough counts less
LEVELLED = 0.1  # of a flank's steepest slope

EARLIEST_P, LATEST_P = 0.28, 0.05  # seconds before R; a P wave lies between them
QRS_REACH = 0.06  # seconds on either side of R
RIPPLE = 0.008  # seconds of smoothing, so that noise is no wave


def find_waves(x: Floats, fs: float, r: Indices) -> Floats:
    """Give LP, P, Q, R, S, T and TP as sample positions, shape (beats, 7); NaN where absent.

    Neighbouring beats share the waves of their median. One that is unlike it, as an ectopic beat
    is, gets its own, and no P wave.
    """
    y = band_limit(x, fs, *BAND, RATE)
    at = np.minimum(np.rint(r * (RATE / fs)).astype(np.intp), len(y) - 1)
    offsets = np.empty((len(r), 7))
    for group in np.array_split(np.arange(len(r)), max(1, len(r) // BEATS_PER_MEDIAN)):
        beats = cut(y, at[group], np.arange(LENGTH) - R)
        beats -= median(beats[:, P_TO_T], axis=1)[:, None]
        rr = float(np.median(np.diff(at[group]))) if len(group) > 1 else RATE
        usual = median(beats)
        offsets[group] = _points_of(usual, rr)
        # A beat that the recording's end cuts off has a likeness of NaN, and keeps those waves.
        likeness = 1 - cdist(beats[:, QRS], usual[None, QRS], "correlation")
        for odd in np.flatnonzero(likeness < LIKE_THE_MEDIAN):
            offsets[group[odd]] = _points_of(beats[odd], rr)
            offsets[group[odd], :2] = np.nan
    return np.asarray(r[:, None] + offsets * (fs / RATE))


def _points_of(beat: Floats, rr: float) -> Floats:
    """The seven points of one beat, in samples from R."""
    known = np.flatnonzero(np.isfinite(beat))
    beat = np.interp(np.arange(LENGTH), known, beat[known])
    if beat[R] < (beat[R - R_FLANK] + beat[R + R_FLANK]) / 2:
        beat = -beat
    q, s = _foot(beat, R, -Q_REACH), _foot(beat, R, S_REACH)

    start = max(T_RANGE[0], round(s) + ST_GAP)
    stop = min(T_RANGE[1], R + round(min(T_SHARE * rr, LONGEST_QT * rr**0.5)))
    _, t, tp = _most_prominent_wave(beat, start, stop, T_SMOOTHING)

    last_t_end = np.minimum(tp - rr, LATEST_P_START)  # NaN without a T wave
    start = round(np.fmax(max(P_RANGE[0], R - P_SHARE * rr), last_t_end))
    stop = min(P_RANGE[1], round(q) - PQ_GAP)
    lp, p, _ = _most_prominent_wave(beat, start, stop, P_SMOOTHING)
    return np.asarray(np.array([lp, p, q, R, s, t, tp]) - R)


def _most_prominent_wave(beat: Floats, start: int, stop: int, smoothing: float) -> list[float]:
    """The onset, peak and end of the wave that stands out most between two samples, either way."""
    if stop - start < SHORTEST_SEARCH:
        return [np.nan] * 3
    # The beat is held level on the QRS's side, so that smoothing spreads no QRS into the search.
    first, last = (0, stop) if stop < R else (start, LENGTH - 1)
    smooth = ndimage.gaussian_filter1d(beat[np.arange(LENGTH).clip(first, last)], smoothing)
    best = (FAINTEST_WAVE * np.ptp(beat), 0, 0.0)
    for sign, weight in ((1.0, 1.0), (-1.0, TROUGH_WEIGHT)):
        peaks, shape = signal.find_peaks(sign * smooth[start : stop + 1], prominence=0)
        for peak, prominence in zip(peaks, shape["prominences"], strict=True):
            best = max(best, (weight * prominence, start + peak, sign))
    _, peak, sign = best
    if not sign:
        return [np.nan] * 3
    wave, reach = sign * smooth, round(FLANK_REACH * smoothing)
    top = peak + vertex_offset(wave, peak)
    return [_foot(wave, peak, -reach), top, _foot(wave, peak, reach)]


def _foot(wave: Floats, peak: int, reach: int) -> float:
    """Where a peak's flank levels out, within ``reach`` samples; else where it is least steep.

    A negative reach follows the flank before the peak.
    """
    step = 1 if reach > 0 else -1
    slope = np.diff(wave[peak::step][: abs(reach) + 1])
    if len(slope) < 2:
        return np.nan
    steepest = int(slope[: max(2, 2 * len(slope) // 3)].argmin())  # in the first two thirds
    level = LEVELLED * slope[steepest]
    flat = np.flatnonzero(slope[steepest:] > level)
    if not len(flat) or not flat[0]:
        return float(peak + step * (steepest + slope[steepest:].argmax()))
    # The foot is placed between samples. Each slope lies half a sample after its index.
    after = steepest + flat[0]
    overshoot = (slope[after] - level) / (slope[after] - slope[after - 1])
    return float(peak + step * (after + 0.5 - overshoot))


def p_wave_height(x: Floats, fs: float, r: Indices) -> float:
    """Give the median beat's P wave as a fraction of its QRS span; NaN without whole beats.

    Only what keeps its distance from R survives the median. The wave may point either way.
    """
    before, reach = round(EARLIEST_P * fs), round(QRS_REACH * fs)
    beats = cut(ndimage.gaussian_filter1d(x, RIPPLE * fs), r, np.arange(-before, reach + 1))
    beats = beats[np.isfinite(beats).all(axis=1)]
    if len(beats) < 2:
        return math.nan
    usual = median(beats - beats.mean(axis=1, keepdims=True))
    stretch = usual[before - _lead_in(r, fs) : before - round(LATEST_P * fs)]
    heights = [signal.find_peaks(way * stretch, prominence=0)[1]["prominences"] for way in (1, -1)]
    span = np.ptp(usual[before - reach :])
    return float(np.concatenate(heights).max(initial=0) / span) if span else math.nan


def flatten_p_waves(x: Floats, fs: float, r: Indices) -> Floats:
    """Replace the stretch that holds each P wave by the resting level, a line from end to end."""
    flattened, level = x.copy(), ndimage.gaussian_filter1d(x, RIPPLE * fs)
    for start, stop in zip(r - _lead_in(r, fs), r - round(LATEST_P * fs), strict=True):
        if stop > (start := max(start, 0)):
            flattened[start:stop] = np.linspace(level[start], level[stop], stop - start)
    return flattened


def _lead_in(r: Indices, fs: float) -> int:
    """How many samples before R a P wave can start; fewer at high rates, to stay clear of T."""
    return round(min(EARLIEST_P * fs, BEFORE_P * np.median(np.diff(r)) if len(r) > 1 else math.inf))
