"""The FM sound link between an ECG sensor and a microphone: sending, and receiving in chunks.

The link's numbers are those published for AliveCor's sensors. The receiver needs constant memory:

1. Cut the sound into blocks of a second, each with a margin of its neighbours. They start at fixed
   times, so the result doesn't depend on where the chunks end.
2. Measure each channel's pitch, bridge its short dropouts, and mark the long ones as missing.
3. Low-pass the pitch, and read it at the ECG's rate from the channel with the best SNR.
4. Subtract the pitch at rest, which is known once the sensor has settled, and scale to mV.

The receiver's tuned numbers were set on simulated sound.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.ndimage import maximum_filter1d as dilate
from scipy.ndimage import minimum_filter1d as erode

from ecgbio.dsp import TINY_SINGLE, Floats, Indices, Mask, Singles
from ecgbio.dsp.arrays import median
from ecgbio.dsp.filters import cosine_roll_off, fill_gaps, resampled_length
from ecgbio.dsp.pitch import BAND_CENTRE, FRAMES, Pitch, track

CARRIER = 19_000.0  # Hz
HZ_PER_MV = 200.0
RANGE_MV = 5.0
LOWEST_RATE = 40_000.0  # Hz; twice the top of the link's band
LOUDNESS = 0.5  # of full scale
SAMPLES_AT_ONCE = 1 << 16

ECG_RATE = 300  # Hz; the sensor's own
MARGIN = 0.12  # seconds on either side of a block
RINGING = 0.001  # seconds at either end of a recording, whose pitch isn't used
BLOCKS_AT_ONCE = 8  # bounds the memory
FLAT_TO, GONE_AT = 45.0, 90.0  # Hz; the sensor passes 40, and noise grows with frequency
LOW_PASSED_POINTS = 2_400  # of a block; enough to interpolate linearly between them
SETTLING_BLOCKS = 3  # the carrier is fixed after these, since the sensor may settle for two seconds
LONGEST_BRIDGED = 7  # frames of 3 ms; a dropout that long is a loss
SHORTEST_HEARD = 33  # frames; a shorter stretch between two losses counts as lost too
GUARD = 4  # frames on either side of a loss, which are lost with it


def modulate(ecg: Floats, fs: float, audio_fs: float, carrier: float) -> Iterator[Floats]:
    """Give, in chunks, sound whose pitch follows the mV of ``ecg``; silence where it is missing."""
    ecg, missing = fill_gaps(ecg)
    spline = ndimage.spline_filter1d(np.clip(ecg, -RANGE_MV, RANGE_MV), mode="mirror")
    length, turns = resampled_length(len(ecg), fs, audio_fs), 0.0
    for start in range(0, length, SAMPLES_AT_ONCE):
        places = np.arange(start, min(start + SAMPLES_AT_ONCE, length)) * (fs / audio_fs)
        level = ndimage.map_coordinates(spline, [places], mode="mirror", prefilter=False)
        steps = (carrier + HZ_PER_MV * level) / audio_fs
        phase = turns + np.cumsum(steps)
        turns = phase[-1] % 1
        # The running sum less half a step is the pitch's integral up to the sample itself.
        sound = LOUDNESS * np.sin(2 * np.pi * (phase - steps / 2))
        if missing is not None:
            sound[missing[np.minimum(np.rint(places).astype(np.intp), len(ecg) - 1)]] = 0
        yield sound


class FmStream:
    """Turns chunks of sound into mV at ``ECG_RATE``, with NaN where there is no carrier."""

    def __init__(self, fs: float, measure: Callable[[Singles, float], Pitch] = track) -> None:
        self.carrier: float | None = None
        self._fs = fs
        self._measure = measure
        self._block_size = int(fft.next_fast_len(math.ceil((1 + 2 * MARGIN) * fs), real=True))
        self._next_block = 0
        self._samples_fed = 0
        self._sound: list[NDArray[Any]] = []  # the last samples fed, which blocks still need
        self._unsettled: list[Floats] = []  # blocks of pitch, while the carrier isn't yet known

    def feed(self, sound: NDArray[Any], last: bool = False) -> Floats:
        """Take sound of shape (n, channels); give the next samples, or all the rest if ``last``."""
        self._sound.append(sound)
        self._samples_fed += len(sound)
        ecg_length = round(self._samples_fed * ECG_RATE / self._fs)
        stop = math.ceil(ecg_length / ECG_RATE) if last else self._whole_blocks()
        if stop == self._next_block and not last:
            self._sound[-1] = sound.copy()  # the caller may fill its buffer again
            return np.empty(0)

        sound = sound if len(self._sound) == 1 else np.concatenate(self._sound)
        offset = self._samples_fed - len(sound)
        ecg_given = (self._next_block - len(self._unsettled)) * ECG_RATE
        ecg = [np.empty(0)]
        for first in range(self._next_block, stop, BLOCKS_AT_ONCE):
            blocks = np.arange(first, min(first + BLOCKS_AT_ONCE, stop))
            ecg += map(self._millivolts, self._pitch(sound, offset, blocks))
        if last and self._unsettled:
            ecg.append(self._settle())
        self._next_block = stop
        self._sound = [sound[max(self._start(stop) - offset, 0) :].copy()]
        return np.concatenate(ecg)[: ecg_length - ecg_given]

    def _start(self, block: int) -> int:
        return round((block - MARGIN) * self._fs)

    def _whole_blocks(self) -> int:
        """How many blocks have been fed up to the end of their margin."""
        count = self._next_block
        while self._start(count) + self._block_size <= self._samples_fed:
            count += 1
        return count

    def _pitch(self, sound: NDArray[Any], offset: int, blocks: Indices) -> Floats:
        """Hz from the band's centre, shape (blocks, ECG_RATE); ``sound`` starts at ``offset``."""
        starts, size = np.array([self._start(block) for block in blocks]), self._block_size
        times = (blocks - starts / self._fs)[:, None] + np.arange(ECG_RATE) / ECG_RATE
        places = times * (self._fs / size)
        ends = np.column_stack([-starts, self._samples_fed - starts]) / size
        best, best_snr = np.full(places.shape, np.nan), np.full(places.shape, -1.0)
        for channel in sound.T:
            pitch = self._measure(_cut_blocks(channel, starts - offset, size), self._fs)
            hertz = _resample(pitch, ends, places, size / self._fs)
            better = (pitch.snr[:, None] > best_snr) & ~np.isnan(hertz)
            best = np.where(better, hertz, best)
            best_snr = np.where(better, pitch.snr[:, None], best_snr)
        return best

    def _millivolts(self, pitch: Floats) -> Floats:
        """Convert a block, or hold it back and give nothing while the sensor settles."""
        if self.carrier is not None:
            return (pitch - (self.carrier - BAND_CENTRE)) / HZ_PER_MV
        if not self._unsettled and np.isnan(pitch).all():
            return pitch
        self._unsettled.append(pitch)
        return self._settle() if len(self._unsettled) == SETTLING_BLOCKS else np.empty(0)

    def _settle(self) -> Floats:
        """Take the resting level of the last second heard for zero; give what was held back."""
        pitch, self._unsettled = np.concatenate(self._unsettled), []
        self.carrier = BAND_CENTRE + float(median(pitch[~np.isnan(pitch)][-ECG_RATE:]))
        return self._millivolts(pitch)


def _cut_blocks(sound: NDArray[Any], starts: Indices, size: int) -> Singles:
    """Blocks that peak at 1, with silence beyond the ends and for samples that aren't finite."""
    blocks = np.zeros((len(starts), size), np.float32)
    with np.errstate(over="ignore"):
        for block, start in zip(blocks, starts, strict=True):
            part = sound[max(start, 0) : start + size]
            block[max(-start, 0) :][: len(part)] = part
            # Cleaning only the blocks that need it saves 8%.
            if not math.isfinite(peak := max(block.max(), -block.min())):
                peak = np.abs(np.nan_to_num(block, copy=False, posinf=0, neginf=0)).max()
            block *= 1 / max(peak, TINY_SINGLE)
    return blocks


def _resample(pitch: Pitch, ends: Floats, places: Floats, seconds: float) -> Floats:
    """Low-pass the pitch, and read it at ``places``; NaN where the carrier is lost.

    ``ends`` are the recording's start and end. Like ``places``, they are fractions of each block,
    which lasts ``seconds``.
    """
    from_start, from_end = np.arange(FRAMES) - ends.T[..., None] * FRAMES
    outside = (from_start < GUARD - 1) | (from_end > 1 - GUARD)
    reliable, lost = _classify_frames(pitch.heard | outside)  # the recording's ends are no loss
    points = pitch.hertz.shape[1]
    spans = np.rint((ends + np.array([RINGING, -RINGING]) / seconds).clip(0, 1) * points)
    for hertz, known, (start, stop) in zip(pitch.hertz, reliable, spans.astype(int), strict=True):
        if not known.all():
            _bridge(hertz, known)
        if 0 < stop - start < points:
            _mirror_ends(hertz, start, stop)

    spectrum = fft.rfft(pitch.hertz, norm="forward")[:, : math.ceil(GONE_AT * seconds)]
    spectrum *= cosine_roll_off(np.arange(spectrum.shape[1]) / seconds, FLAT_TO, GONE_AT)
    smooth = fft.irfft(spectrum, LOW_PASSED_POINTS, norm="forward")
    rows = np.arange(len(places))[:, None]
    result = np.interp((places + rows) * LOW_PASSED_POINTS, np.arange(smooth.size), smooth.ravel())
    result[lost[rows, np.rint(places * FRAMES).astype(np.intp)]] = np.nan
    return np.asarray(result)


def _mirror_ends(x: Singles, start: int, stop: int) -> None:
    """Fill what lies outside ``start`` to ``stop`` with its mirror image."""
    if max(start, len(x) - stop) > stop - start:
        x[:] = np.pad(x[start:stop], (start, len(x) - stop), "symmetric")
    else:  # one reflection will do, which saves 2%
        x[:start], x[stop:] = x[start : 2 * start][::-1], x[2 * stop - len(x) : stop][::-1]


def _classify_frames(heard: Mask) -> tuple[Mask, Mask]:
    """The frames whose pitch is reliable, and those that are lost. The others are bridged."""
    closed = erode(dilate(heard, LONGEST_BRIDGED), LONGEST_BRIDGED)
    kept = dilate(erode(closed, SHORTEST_HEARD), SHORTEST_HEARD - 2 * GUARD)
    return kept & erode(heard, 3), ~kept  # a dropout spoils the frame on either side of it


def _bridge(hertz: Singles, known: Mask) -> None:
    """Draw straight lines through the frames that aren't known, so that they can't ring."""
    frame = len(hertz) // FRAMES
    changes = np.flatnonzero(np.diff(known, prepend=True, append=True)) * frame
    for start, stop in changes.reshape(-1, 2):
        # Means over a frame, since single points are noisy.
        sides = (hertz[max(start - frame, 0) : start], hertz[stop : stop + frame])
        ends = [side.mean() for side in sides if len(side)] or [0.0]
        hertz[start:stop] = np.linspace(ends[0], ends[-1], stop - start)
