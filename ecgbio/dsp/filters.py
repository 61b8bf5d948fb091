"""Zero-phase filters and resampling along the last axis. None of them shifts time.

The numbers of ``band_limit`` were chosen with the default method. Stored templates depend on them.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from ecgbio.dsp import Floats, Mask, Singles
from ecgbio.dsp.arrays import is_finite

ANTI_ALIAS_EDGE, ANTI_ALIAS_ORDER = 0.4, 8  # of the new rate, as in scipy.signal.decimate

MAINS, NOTCH_REACH = (50.0, 60.0), 3.0  # Hz; and how far each notch reaches on either side
LOW_POWER, HIGH_POWER = 4, 12  # the edges are Butterworth's of order 2 and 6, run both ways
HUM_WINDOW = 0.3  # seconds at either end, from which the hum is continued
LONGEST_PADDING = 2.0  # seconds; up to that, the padding is one period of the lowest frequency
BLOCK = 1 << 17  # samples; longer signals are filtered block by block, which bounds the memory


def fill_gaps(x: Floats) -> tuple[Floats, Mask | None]:
    """Bridge missing samples with straight lines; also give where they were, if anywhere."""
    if is_finite(x) or (present := np.isfinite(x)).all():
        return x, None
    filled = np.where(present, x, 0.0)
    for row, known in zip(np.atleast_2d(filled), np.atleast_2d(present), strict=True):
        if known.any():
            # Only the samples that border a gap matter, which spares memory on long recordings.
            change = np.flatnonzero(known[1:] != known[:-1])
            borders = np.unique(change + known[change + 1])
            gaps = np.flatnonzero(~known)
            if gaps.size:
                row[gaps] = np.interp(gaps, borders, row[borders])
    return filled, ~present


def resampled_length(n: int, fs: float, new_fs: float) -> int:
    """The number of samples at ``new_fs`` that last as long as ``n`` at ``fs``."""
    return max(1, round(n * new_fs / fs))


def resample_mask(mask: Mask, fs: float, new_fs: float) -> Mask:
    """Give the mask at another rate, by the nearest sample."""
    if fs == new_fs:
        return mask
    n = mask.shape[-1]
    nearest = np.rint(np.arange(resampled_length(n, fs, new_fs)) * (fs / new_fs)).astype(np.intp)
    return mask[..., np.minimum(nearest, n - 1)]


def interpolate(x: Floats, fs: float, new_fs: float) -> Floats:
    """Read a band-limited signal at exactly k / new_fs, whatever the ratio of the rates."""
    if fs == new_fs:
        return np.ascontiguousarray(x)
    step = fs / new_fs
    length = resampled_length(x.shape[-1], fs, new_fs)
    if step == int(step):
        return np.ascontiguousarray(x[..., :: int(step)][..., :length])
    result = np.empty((*x.shape[:-1], length))
    for row, out in zip(np.atleast_2d(x), np.atleast_2d(result), strict=True):
        ndimage.affine_transform(row, [[step]], output_shape=(length,), output=out, mode="mirror")
    return result


def resample(x: Floats, fs: float, new_fs: float) -> Floats:
    """Change the rate, first removing what the new rate can't hold."""
    if new_fs < fs:
        x = butterworth(x, fs, None, ANTI_ALIAS_EDGE * new_fs, ANTI_ALIAS_ORDER)
    return interpolate(x, fs, new_fs)


def butterworth(x: Floats, fs: float, low: float | None, high: float | None, order: int) -> Floats:
    """Apply a Butterworth filter forwards and backwards.

    ``low`` alone makes a high-pass, ``high`` alone a low-pass. An edge at or above half the rate
    has nothing to remove, and is left out.
    """
    if high is not None and high >= fs / 2:
        high = None
    if low is None and high is None:
        return x
    # The ends are mirrored, since SciPy's point reflection makes a step where one lies on R.
    padding = min(x.shape[-1] - 1, math.ceil(order * fs / (low or high or 1)))
    sections = _butterworth_sections(fs, low, high, order)
    return np.asarray(signal.sosfiltfilt(sections, x, padtype="even", padlen=padding))


@lru_cache(maxsize=64)
def _butterworth_sections(fs: float, low: float | None, high: float | None, order: int) -> Floats:
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    edges = (low, high) if kind == "bandpass" else low or high
    return np.asarray(signal.butter(order, edges, kind, fs=fs, output="sos"))


def fir_band_pass(x: Floats, fs: float, low: float, high: float, order: int) -> Floats:
    """Apply a Hamming-window FIR filter forwards and backwards, even to a shorter signal."""
    kernel = _fir_both_ways(fs, low, high, order)
    # A short filter leaks some of an offset, which at the fingers can dwarf the beats.
    centred = x - x.mean(axis=-1, keepdims=True)
    # np.pad mirrors as often as it takes, where filtfilt refuses a signal under three kernels.
    padded = np.pad(centred, [*[(0, 0)] * (x.ndim - 1), (order, order)], mode="reflect")
    return np.asarray(signal.oaconvolve(padded, np.array(kernel, ndmin=x.ndim), "valid", axes=-1))


@lru_cache(maxsize=16)
def _fir_both_ways(fs: float, low: float, high: float, order: int) -> Floats:
    taps = signal.firwin(order + 1, [low, high], pass_zero=False, fs=fs)
    return np.convolve(taps, taps)


def cosine_roll_off(frequencies: NDArray[np.floating], flat: float, stop: float) -> Singles:
    """A low-pass's response: 1 up to ``flat``, then half a cosine down to 0 at ``stop``."""
    along = np.clip((frequencies - flat) / (stop - flat), 0, 1)
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * along), np.float32)


def margins(x: Floats, fs: float, padding: int) -> tuple[Floats, Floats]:
    """Give ``padding`` samples to put before each row, and as many to put after it.

    They mirror the row's ends, except that mains hum and drift run on. Mirrored, those would have
    a kink, which no filter removes and which looks like a beat.
    """
    n = x.shape[-1]
    if n <= padding:
        padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(padding, padding)], mode="reflect")
        return padded[..., :padding], padded[..., -padding:]
    window = min(n, max(padding, round(HUM_WINDOW * fs)))
    fit, continuation = _continuation(fs, window, padding)
    backwards = x[..., ::-1]
    before = x[..., padding:0:-1] + x[..., :window] @ fit @ continuation
    after = backwards[..., padding:0:-1] + backwards[..., :window] @ fit @ continuation
    return before, after[..., ::-1]


@lru_cache(maxsize=32)
def _continuation(fs: float, window: int, padding: int) -> tuple[Floats, Floats]:
    """Two matrices: from a signal's start to its hum and drift, and from those to a correction.

    Mirroring is right for the even parts, so the least-squares fit keeps only the odd ones.
    """

    def odd_parts(t: Floats) -> Floats:
        return np.column_stack([np.sin(2 * np.pi * np.outer(t, MAINS)), t])

    t = np.arange(window) / fs
    basis = np.column_stack([odd_parts(t), np.cos(2 * np.pi * np.outer(t, (0, *MAINS)))])
    taper = np.hanning(window + 2)[1:-1, None]
    # At a rate that folds one sine onto another, or onto zero, the basis loses rank.
    fit = np.linalg.pinv(basis * taper, rcond=1e-3).T[:, : len(MAINS) + 1] * taper
    return fit, 2 * odd_parts(np.arange(-padding, 0) / fs).T


def band_limit(x: Floats, fs: float, low: float, high: float, new_fs: float) -> Floats:
    """Keep ``low`` to ``high`` Hz along the last axis, remove mains hum, and give ``new_fs``.

    The spectrum is multiplied by a band-pass with a notch at either mains frequency. That is
    designed in hertz, so the filter is the same at any rate.
    """
    n, padding = x.shape[-1], round(min(1 / low, LONGEST_PADDING) * fs)
    before, after = margins(x, fs, padding)
    extended = np.concatenate([before, x, after], axis=-1)
    y = np.empty(x.shape)
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        block = extended[..., start : stop + 2 * padding]
        length = block.shape[-1]
        size = fft.next_fast_len(length, real=True)
        # Without the line between its ends, the block wraps round with no step.
        first, last = block[..., :1], block[..., -1:]
        spectrum = np.fft.rfft(block - first - (last - first) * _ramp(length), size)
        spectrum *= _response(fs, size, low, high)
        y[..., start:stop] = np.fft.irfft(spectrum, size)[..., padding : padding + stop - start]
    del extended  # before the interpolation needs memory of its own
    return interpolate(y, fs, new_fs)


@lru_cache(maxsize=8)
def _ramp(n: int) -> Floats:
    return np.arange(n) / (n - 1)


@lru_cache(maxsize=32)
def _response(fs: float, size: int, low: float, high: float) -> Floats:
    f = fft.rfftfreq(size, 1 / fs)
    gain = f**LOW_POWER / (f**LOW_POWER + low**LOW_POWER) / (1 + (f / high) ** HIGH_POWER)
    for mains in MAINS:
        gain *= 1 - np.exp(-(((f - mains) / NOTCH_REACH) ** 4))  # a flat-bottomed Gaussian
    return np.asarray(gain)
