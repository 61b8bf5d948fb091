"""Measures the FM carrier's pitch, or instantaneous frequency, and tells it from noise.

Each row is a block of sound. The tracking quadrature demodulator measures each on its own:

1. Move the band of the link down to zero, which gives the complex baseband.
2. Follow the ridge of its spectrogram, less any interfering tone. That is the coarse pitch.
3. Mix the coarse pitch out, and low-pass what is left as narrowly as the noise demands.
4. Add the slope of the remaining phase to the coarse pitch.

A fixed narrow filter would cut off a tall R, and a wide one lets noise slip whole cycles. The
tuned numbers were set on simulated sound, such as the rooms of pipelines/sound_link.py.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from ecgbio.dsp import TINY_SINGLE, Floats, Mask, Singles
from ecgbio.dsp.filters import butterworth, cosine_roll_off

Phasors = NDArray[np.complex64]

BAND_CENTRE = 18_900.0  # Hz; carriers of 18.5 to 19.3 kHz, and 1 kHz on either side
POINTS = 4_800  # of a block's baseband: about 3,840 a second
FREQUENCIES = np.abs(fft.fftfreq(POINTS)).astype(np.float32)  # cycles per point
BAND_EDGES = cosine_roll_off(FREQUENCIES, flat=0.42, stop=0.5)

WINDOW, HOP = 32, 12  # points: the spectrogram has a frame of 8 ms every 3 ms
FRAMES = POINTS // HOP
BINS = np.arange(WINDOW) / WINDOW - 0.5  # cycles per point
# The alternating sign puts zero in the middle bin.
HANN = np.complex64(np.hanning(WINDOW + 1)[:-1] * (-1) ** np.arange(WINDOW) / (WINDOW / 2))
HANN_BANDWIDTH = 1.5  # bins of noise that each bin holds
CENTROID_GAIN = 1.07  # undoes the pull of a Hann lobe's centroid towards its highest bin
EMPTY_BINS = 7  # that hold no noise: the carrier's three, and four at the band's edges
SECTIONS = 10  # of a block; a tone interferes if it sounds in all of them
NOISE_RANK = 10  # among the bins by rising power: above the band's edges, below any signal

NARROWEST, WIDEST = 110.0, 2_400.0  # Hz that the low-pass keeps on either side of the coarse pitch
WANTED_SNR = 1_000.0  # the low-pass widens until the carrier's power is so many times the noise's
ERROR_ROOM = 5.0  # the low-pass is at least so many times the coarse pitch's usual error

CARRIERS = (18_500.0, 19_300.0)  # Hz, as owners report them
AT_REST = (CARRIERS[0] - 150, CARRIERS[1] + 150)  # Hz; where the carrier lies between beats
CARRIER_REACH = 3  # bins on either side that are the carrier's own
NEGLIGIBLE = 1e-3  # of the power: a section that is silent, or a bin that holds no carrier
LEAST_TONE = 3.0  # times the median bin's power
LEAST_INTERFERENCE = 0.05  # of the carrier's power

LEAST_PEAK = 5.0  # times the power of the other bins; noise alone gives about 2.5
MOST_FLICKER = 0.21  # squared contrast of the power 6 ms apart; noise alone gives 1/3
STEADY_FLICKER = MOST_FLICKER / 15  # a tone this steady counts even without a peak
DEEPEST_FADE = 0.05  # of the power around; the phase means nothing in a dropout
FAINTEST = 1e-5  # of the loudest sample; fainter tones come from rounding
PEAK_SPAN, FADE_SPAN, FLICKER_SPAN = 5, 33, 129  # frames over which each is judged
READINGS = 4  # of the carrier's power in each frame, so that no short fade is missed

PAPER_RATE = 44_100.0  # Hz, of the zero-crossing demodulator


class Pitch(NamedTuple):
    """What a demodulator finds in blocks of sound, one row each."""

    hertz: Singles  # from BAND_CENTRE, evenly spread over the block
    heard: Mask  # for each frame, whether it holds a carrier
    snr: Singles  # for the block, the carrier's power over that of the noise in one bin


def track(blocks: Singles, fs: float) -> Pitch:
    """Measure the pitch of blocks that peak at 1, or are silent."""
    rate = POINTS * fs / blocks.shape[1]
    baseband, centre = _baseband(blocks, fs)

    power = _spectrogram(baseband)
    # On such short axes einsum sums twice as fast as sum, which saves 1% here and in _ridge.
    sections = np.einsum("bsfk->bsk", power.reshape(len(power), SECTIONS, -1, WINDOW))
    interference = find_interference(sections, centre + BINS * rate)
    if interference.any():
        power *= ~interference[:, None]
    ridge, peak, floor = _ridge(power)
    coarse = moving_mean(ndimage.median_filter(ridge, (1, 3)), 3)

    snr = peak.sum(axis=1) / (np.sort(sections.sum(axis=1))[:, NOISE_RANK] + TINY_SINGLE)
    width = snr * (HANN_BANDWIDTH * rate / WINDOW) / (2 * WANTED_SNR)
    width = np.clip(width, NARROWEST, np.where(interference.any(axis=1), 2 * NARROWEST, WIDEST))
    # Mains hum swings the pitch faster than the coarse one follows, and needs room too.
    error = (np.abs(ridge - coarse) * peak).sum(axis=1) / (peak.sum(axis=1) + TINY_SINGLE)
    width = np.maximum(width / rate, ERROR_ROOM * error)
    coarse = _per_point(coarse)
    carrier = _low_pass(baseband * _oscillator(-coarse), width.astype(np.float32))

    pitch = coarse
    pitch[:, 1:] += np.angle(carrier[:, 1:] * carrier[:, :-1].conj()) / (2 * np.pi)
    # A difference of phases lies half a point early, so each is averaged with the next.
    pitch[:, :-1] += pitch[:, 1:]
    hertz = pitch * np.float32(rate / 2) + np.float32(centre - BAND_CENTRE)
    return Pitch(hertz, find_carrier(carrier, peak, floor), snr)


def _baseband(blocks: Singles, fs: float) -> tuple[Phasors, float]:
    """Move the band down to zero and lower its rate, in one step; give its centre in Hz too."""
    n, half = blocks.shape[1], POINTS // 2
    middle = round(BAND_CENTRE * n / fs)
    spectrum = fft.rfft(blocks)
    above = spectrum[:, middle : middle + half]  # shorter if the rate is too low for the band
    band = np.zeros((len(blocks), POINTS), np.complex64)
    band[:, : above.shape[1]] = above
    band[:, half:] = spectrum[:, middle - half : middle]
    band *= BAND_EDGES * (2 / n)
    return fft.ifft(band, norm="forward", overwrite_x=True), middle * fs / n


def _spectrogram(baseband: Phasors) -> Singles:
    """Power of shape (blocks, frames, bins), each frame blurred with its neighbours."""
    wrapped = np.hstack([baseband[:, -WINDOW // 2 :], baseband, baseband[:, :WINDOW]])
    frames = sliding_window_view(wrapped, WINDOW, axis=1)[:, :POINTS:HOP]
    power = np.abs(fft.fft(frames * HANN, overwrite_x=True)) ** 2
    # This convolves the frames with [1, 2, 1], which written out saves 5% over SciPy.
    blurred: Singles = 2 * power
    blurred[:, 1:] += power[:, :-1]
    blurred[:, :-1] += power[:, 1:]
    return blurred


def _ridge(power: Singles) -> tuple[Singles, Singles, Singles]:
    """Per frame: the strongest pitch in cycles per point, its power, and that of the other bins."""
    best = power[..., 2:-2].argmax(axis=2) + 2  # within the band's edges
    places = best + WINDOW * np.arange(best.size).reshape(best.shape)
    below, peak, above = (power.take(places + side) for side in (-1, 0, 1))
    lobe = below + peak + above + TINY_SINGLE
    # The centroid is exact enough, since the phase corrects it.
    centroid = best.astype(np.float32) + CENTROID_GAIN * (above - below) / lobe
    floor = np.maximum(np.einsum("bfk->bf", power) - lobe, 0) / (WINDOW - EMPTY_BINS)
    return centroid / WINDOW - 0.5, peak, floor


def _per_point(per_frame: Singles) -> Singles:
    """Interpolate all rows linearly at once, which saves 2% over ``np.interp``."""
    rise = np.diff(per_frame, append=per_frame[:, -1:])
    points = per_frame[..., None] + rise[..., None] * (np.arange(HOP, dtype=np.float32) / HOP)
    return np.asarray(points.reshape(-1, POINTS))


def _oscillator(pitch: Singles) -> Phasors:
    """Phasors of length one that turn at ``pitch``, in cycles per point."""
    cycles = np.cumsum(pitch, axis=1, dtype=np.float64)
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle))  # saves 20% over np.exp


def _low_pass(x: Phasors, width: Singles) -> Phasors:
    """Filter each row with a flat-topped Gaussian of its own width, in cycles per point."""
    exponent = -0.5 * np.square(np.square(FREQUENCIES / width[:, None]))
    spectrum = fft.fft(x, overwrite_x=True)
    spectrum *= np.exp(np.maximum(exponent, -30))  # no denormal numbers, which are slow
    return np.asarray(fft.ifft(spectrum, overwrite_x=True))


def find_interference(sections: Singles, hertz: Floats) -> Mask:
    """Mark the bins of a tone, as from a charger, that sounds all along beside the carrier.

    ``sections`` is power of shape (blocks, sections, bins), and ``hertz`` names the bins.
    """
    totals = sections.sum(axis=2, keepdims=True) + TINY_SINGLE
    silent = totals < NEGLIGIBLE * totals.max(axis=1, keepdims=True)
    lasting = np.where(silent, 1, sections / totals).min(axis=1)  # each bin's least share
    is_tone = lasting > LEAST_TONE * np.sort(lasting)[:, len(hertz) // 2, None]
    at_rest = (hertz > AT_REST[0]) & (hertz < AT_REST[1])
    candidates = lasting * (at_rest & is_tone)
    carrier, place = candidates.max(axis=1)[:, None], candidates.argmax(axis=1)[:, None]
    apart = ~at_rest & (np.abs(np.arange(len(hertz)) - place) > CARRIER_REACH)
    loud = lasting > LEAST_INTERFERENCE * carrier
    return np.asarray((carrier > NEGLIGIBLE) & is_tone & apart & loud)


def find_carrier(narrow: NDArray[np.complex64], peak: Singles, floor: Singles) -> Mask:
    """Mark the frames that hold a carrier.

    It stands out of its band, unless strong hum smears it. And it keeps its strength from one
    moment to the next, even in a room's echoes, while a narrow band of noise flickers.

    ``narrow`` is the baseband around the pitch. ``peak`` and ``floor`` are each frame's power in
    its strongest bin and in the others.
    """
    hop = narrow.shape[1] // peak.shape[1]
    readings = np.abs(narrow[:, :: hop // READINGS]) ** 2 + TINY_SINGLE
    power, weakest = (
        readings[:, ::READINGS],
        ndimage.minimum_filter1d(readings, READINGS + 1)[:, ::READINGS],
    )
    before, after = np.roll(power, 1, axis=1), np.roll(power, -1, axis=1)
    flicker = ((after - before) / (after + before)) ** 2

    stands_out = moving_mean(peak - LEAST_PEAK * floor, PEAK_SPAN) > 0
    is_steady = moving_mean(flicker, PEAK_SPAN) < STEADY_FLICKER
    has_faded = (peak <= FAINTEST**2) | (weakest <= DEEPEST_FADE * moving_mean(power, FADE_SPAN))
    likely = (stands_out | is_steady) & ~has_faded
    # Over a longer span, the likely frames must flicker less than noise does.
    return np.asarray(likely & (moving_mean(likely * (flicker - MOST_FLICKER), FLICKER_SPAN) < 0))


def moving_mean(x: NDArray[np.floating], frames: int) -> Singles:
    """The mean over so many frames around each."""
    return np.asarray(ndimage.uniform_filter1d(x, frames, mode="mirror"))


def count_crossings(blocks: Singles, fs: float) -> Pitch:
    """Measure the pitch of each block by the time between upward zero crossings.

    This is the demodulator of Arteaga-Falconi, Al Osman and El Saddik (2016), with their numbers.
    Departures: other rates are resampled to theirs, crossings are placed between samples, and
    ``track`` says where there is a carrier.
    """
    seconds = blocks.shape[1] / fs
    sound: Floats = blocks.astype(np.float64)
    if fs != PAPER_RATE:
        sound = signal.resample(sound, round(seconds * PAPER_RATE), axis=1)
    rate = sound.shape[1] / seconds / 2
    # Every second sample folds the band down to 2 to 4 kHz, mirrored.
    folded = butterworth(sound, PAPER_RATE, low=18_000.0, high=20_000.0, order=2)[:, ::2]
    hertz = np.zeros((len(blocks), 6 * POINTS), np.float32)  # about as fine as the folded sound
    grid = np.arange(hertz.shape[1]) * (seconds / hertz.shape[1])
    for x, out in zip(folded, hertz, strict=True):
        before = np.flatnonzero((x[:-1] < 0) & (x[1:] >= 0))
        times = (before + x[before] / (x[before] - x[before + 1])) / rate
        if len(times) > 1:
            pitch = np.interp(grid, (times[1:] + times[:-1]) / 2, 1 / np.diff(times))
            out[:] = rate - pitch - BAND_CENTRE
    return track(blocks, fs)._replace(hertz=hertz)
