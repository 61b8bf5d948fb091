"""The carrier's pitch in blocks of sound. Each row is a block, and is measured on its own.

The band of the link is moved down to zero. A short-time spectrum then gives the pitch roughly;
with that taken out, a filter only as wide as the noise allows leaves a clean phase, whose slope is
the rest of the pitch. A fixed narrow filter would cut off a tall R, and a wide one lets noise slip
whole cycles.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from ecgbio.dsp import Floats, Mask
from ecgbio.dsp.filters import butterworth

Singles = NDArray[np.float32]
Phasors = NDArray[np.complex64]

BAND_CENTRE = 18_900.0  # carriers of 18.5 to 19.3 kHz, and 1 kHz on either side
POINTS = 4_800  # of a block's baseband: about 3,840 a second
WINDOW, HOP = 32, 12  # points: spectra of 8 ms, every 3 ms
FRAMES = POINTS // HOP
NARROWEST, WIDEST = 110.0, 900.0  # Hz on either side of the rough pitch
WANTED_SNR = 80.0  # the filter widens as long as the carrier stays this far above the noise
LEAST_PEAK = 5.0  # over the rest of the band; noise alone gives about 2.5
MOST_FLICKER = 0.45  # variance of the power over its squared mean; noise alone gives about 0.8
FAINTEST = 1e-5  # of the loudest sample; rounding leaves tones that faint
PAPER_RATE = 44_100.0


@dataclass(frozen=True)
class Pitch:
    """``hertz`` and ``heard`` (one value a frame) are evenly spread over each block."""

    hertz: Singles
    heard: Mask
    clarity: Singles


def track(blocks: Singles, fs: float) -> Pitch:
    """Measure the pitch by narrow quadrature demodulation. Blocks peak at 1 or are silent."""
    rate = POINTS * fs / blocks.shape[1]
    baseband, centre = _baseband(blocks, fs)
    rough, peak, floor = _ridge(baseband)
    heard = (_smooth(peak, 5) > LEAST_PEAK * _smooth(floor, 5)) & (peak > FAINTEST**2)
    clarity = (peak * heard).sum(axis=1) / ((floor * heard).sum(axis=1) + np.float32(1e-20))

    turns = np.cumsum(rough, axis=1, dtype=np.float64)
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    unwind = np.empty_like(baseband)
    np.cos(angle, out=unwind.real)
    np.sin(-angle, out=unwind.imag)
    noise_width = 1.5 * rate / WINDOW  # of a Hann window
    width = np.clip(clarity * noise_width / (2 * WANTED_SNR), NARROWEST, WIDEST)
    rest = _narrow(baseband * unwind, width / np.float32(rate))

    step = np.zeros_like(rough)
    step[:, 1:] = np.angle(rest[:, 1:] * rest[:, :-1].conj())
    hertz = (rough + step / np.float32(2 * np.pi)) * np.float32(rate)
    # A difference of phases lies half a point early.
    hertz[:, :-1] += hertz[:, 1:]
    hertz = hertz / 2 + np.float32(centre - BAND_CENTRE)
    return Pitch(hertz, heard & _steady(rest, heard), clarity)


def count_crossings(blocks: Singles, fs: float) -> Pitch:
    """Measure the pitch as arteaga2016 does. ``track`` only says where there is a carrier."""
    tracked = track(blocks, fs)
    seconds = blocks.shape[1] / fs
    sound: Floats = blocks.astype(np.float64)
    if fs != PAPER_RATE:
        sound = signal.resample(sound, round(seconds * PAPER_RATE), axis=1)
    rate = sound.shape[1] / seconds / 2
    # Every second sample folds the band down to 2 to 4 kHz, mirrored.
    folded = butterworth(sound, PAPER_RATE, 18_000.0, 20_000.0, 2)[:, ::2]
    hertz = np.zeros((len(blocks), 6 * POINTS), np.float32)
    grid = np.arange(hertz.shape[1]) * (seconds / hertz.shape[1])
    for x, out in zip(folded, hertz, strict=True):
        before = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
        times = (before + x[before] / (x[before] - x[before + 1])) / rate
        if len(times) > 1:
            pitch = np.interp(grid, (times[1:] + times[:-1]) / 2, 1 / np.diff(times))
            out[:] = rate - pitch - BAND_CENTRE
    return Pitch(hertz, tracked.heard, tracked.clarity)


def slope(x: NDArray[np.floating], flat: float, stop: float) -> Singles:
    """A filter's response: 1 up to ``flat``, then half a cosine down to 0 at ``stop``."""
    return (0.5 + 0.5 * np.cos(np.pi * np.clip((x - flat) / (stop - flat), 0, 1))).astype(
        np.float32
    )


def _baseband(blocks: Singles, fs: float) -> tuple[Phasors, float]:
    """Move the band down to zero and lower its rate, in one step; give its centre too."""
    n, half = blocks.shape[1], POINTS // 2
    middle = round(BAND_CENTRE * n / fs)
    spectrum = fft.rfft(blocks)
    above = spectrum[:, middle : middle + half]
    band = np.zeros((len(blocks), POINTS), np.complex64)
    band[:, : above.shape[1]] = above
    band[:, half:] = spectrum[:, middle - half : middle]
    band *= _band_edges() * np.float32(2 / n)
    return fft.ifft(band, norm="forward", overwrite_x=True), middle * fs / n


def _ridge(baseband: Phasors) -> tuple[Singles, Singles, Singles]:
    """The rough pitch in turns per point; per frame, the power at it and in the rest of the band."""
    wrapped = np.concatenate([baseband[:, -WINDOW // 2 :], baseband, baseband[:, :WINDOW]], axis=1)
    frames = np.lib.stride_tricks.sliding_window_view(wrapped, WINDOW, axis=1)[:, :POINTS:HOP]
    power = np.abs(fft.fft(frames * _window(), overwrite_x=True))
    power *= power
    blurred = power.copy()
    blurred[:, 1:] += power[:, :-1]
    blurred[:, :-1] += power[:, 1:]
    blurred += power

    best = blurred[..., 2:-2].argmax(axis=2) + 2
    places = best + WINDOW * np.arange(best.size).reshape(best.shape)
    below, peak, above = (blurred.take(places + side) for side in (-1, 0, 1))
    lobe = below + peak + above + np.float32(1e-30)
    # The centre of a Hann window's main lobe; exact enough, since the phase corrects it.
    bins = best.astype(np.float32) + np.float32(1.07) * (above - below) / lobe
    floor = np.maximum(np.einsum("bfk->bf", blurred) - lobe, 0) / np.float32(WINDOW - 7)

    coarse = _smooth(_median_of_three(bins), 3) / WINDOW - np.float32(0.5)
    rise = np.diff(coarse, append=coarse[:, -1:])
    rough = coarse[..., None] + rise[..., None] * (np.arange(HOP, dtype=np.float32) / HOP)
    return rough.reshape(-1, POINTS), peak / 4, floor / 4


def _narrow(x: Phasors, width: Singles) -> Phasors:
    """Low-pass each row at its own width, in turns per point."""
    square = _frequencies() / width[:, None]
    square *= square
    spectrum = fft.fft(x, overwrite_x=True)
    spectrum *= np.exp(np.maximum(square * square * np.float32(-0.5), -30))
    return np.asarray(fft.ifft(spectrum, overwrite_x=True))


def _steady(carrier: Phasors, heard: Mask) -> Mask:
    """A carrier keeps its strength, while a narrow band of noise flickers."""
    power = np.abs(carrier[:, ::HOP]).astype(np.float64) ** 2 * heard
    share, mean, square = _smooth(np.stack([heard, power, power * power]), 65)
    return np.asarray(share * square <= (1 + MOST_FLICKER) * mean * mean)


def _smooth(x: NDArray[np.floating], frames: int) -> Singles:
    return np.asarray(ndimage.uniform_filter1d(x, frames, mode="nearest"))


def _median_of_three(x: Singles) -> Singles:
    a, b, c = x[:, :-2], x[:, 1:-1], x[:, 2:]
    x[:, 1:-1] = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return x


@cache
def _frequencies() -> Singles:
    return np.abs(np.fft.fftfreq(POINTS)).astype(np.float32)


@cache
def _band_edges() -> Singles:
    return slope(_frequencies(), 0.42, 0.5)


@cache
def _window() -> Phasors:
    """A Hann window whose alternating sign puts zero frequency in the middle bin."""
    hann = np.hanning(WINDOW + 1)[:-1]
    return (hann / hann.sum() * (-1.0) ** np.arange(WINDOW)).astype(np.complex64)
