"""Demodulators: each turns FM sound into an ECG, and passes an ECG through untouched."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ecgbio.dsp import Floats, Singles, fm
from ecgbio.dsp.filters import resampled_length
from ecgbio.dsp.fm import ECG_RATE, FmStream
from ecgbio.dsp.pitch import CARRIERS, Pitch, count_crossings, track
from ecgbio.errors import EcgbioWarning, InputError, InputTypeError, UnusableSignalError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.base import Stage

SHORTEST = 0.5  # seconds, of sound and of carrier in it
MOST_SAMPLES = 10**9  # as many as are read back
MOST_CLIPPED = 0.05  # of an ECG's samples; more beyond the link's range suggests a wrong unit
HIGHEST_RATE = 768_000.0  # Hz, of any sound card
HOW_TO_RECORD = "record uncompressed (WAV or FLAC) at 44.1 or 48 kHz"
NO_CARRIER = Unusable(
    "no carrier: no tone near 19 kHz; hold both electrodes close to the microphone, "
    f"and {HOW_TO_RECORD}, with noise reduction off"
)


class QuadratureDemodulator(Stage):
    """Finds the carrier and follows it through noise; see ``ecgbio.demodulate``."""

    kinds = ("audio", "ecg")

    def process(self, item: Recording) -> Recording | Unusable:
        return _demodulate(item, track)


class ZeroCrossingDemodulator(Stage):
    """The demodulator of arteaga2016: a band-pass, every second sample, and upward crossings.

    Beyond the paper, other rates are resampled to 44.1 kHz, crossings are placed between samples,
    and the carrier, its channel and its absences are found as ``QuadratureDemodulator`` finds them.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    kinds = ("audio", "ecg")

    def process(self, item: Recording) -> Recording | Unusable:
        return _demodulate(item, count_crossings)


class DemodulatorStream:
    """``ecgbio.demodulate`` for sound that arrives in chunks, in constant memory.

    Joined, the results equal those for the whole sound. They come a second at a time, 0.15 s after
    it ends, except that the first three seconds with a carrier come together.

    Parameters
    ----------
    fs : float
        Rate of the sound in Hz, at least 40,000.

    Attributes
    ----------
    fs : float
        Rate of the ECG in Hz. Its sample k lies k / fs after the start of the sound.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgbio
    >>> sound = ecgbio.modulate(ecgbio.datasets.SimulatedPerson(1).record(5))
    >>> stream = ecgbio.DemodulatorStream(sound.fs)
    >>> parts = [stream.feed(chunk) for chunk in np.array_split(sound.samples, 50)]
    >>> len(np.concatenate([*parts, stream.finish()])) / stream.fs
    5.0
    """

    fs = float(ECG_RATE)

    def __init__(self, fs: float) -> None:
        self._audio_fs = Recording([], fs, "audio").fs
        if refusal := _refuse_rate(self._audio_fs):
            raise UnusableSignalError(refusal.reason)
        self._stream = FmStream(self._audio_fs)
        self._channels: int | None = None
        self._finished = False

    @property
    def carrier(self) -> float | None:
        """The carrier in Hz, once it is known."""
        return self._stream.carrier

    def feed(self, chunk: ArrayLike) -> Floats:
        """Take the next sound.

        Parameters
        ----------
        chunk : array-like of shape (n,) or (n, channels)

        Returns
        -------
        ndarray
            The next samples of the ECG in mV, often none; NaN where there is no carrier.
        """
        sound = np.asarray(chunk)
        if sound.dtype.kind not in "iuf" or sound.ndim not in (1, 2):
            raise InputTypeError("a chunk must be real numbers of shape (n,) or (n, channels)")
        sound = sound[:, None] if sound.ndim == 1 else sound
        if self._finished or self._channels not in (None, sound.shape[1]):
            raise InputError("the stream is finished, or had other channels: start a new one")
        self._channels = sound.shape[1]
        return self._stream.feed(sound)

    def finish(self) -> Floats:
        """Give the rest, up to the end of the sound."""
        if self._finished:
            return np.empty(0)
        self._finished = True
        return self._stream.feed(np.empty((0, self._channels or 1), np.float32), last=True)


def demodulate(audio: Recording) -> Recording:
    """Recover the ECG from the FM sound of an AliveCor-style sensor.

    The carrier may lie from 18.5 to 19.3 kHz, in any channel, and may change channels. Zero is the
    ECG's resting level in the third second of carrier, after the sensor has settled. A loss of
    under 20 ms is bridged by a straight line, which can dent a beat. A steady tone of 18.3 to 19.5
    kHz that is louder than the carrier takes its place, and one further off is mostly ignored.

    Parameters
    ----------
    audio : Recording
        Sound at 40 kHz or more, of shape (n,) or (n, channels). An ECG is returned as it is.

    Returns
    -------
    Recording
        The ECG in mV at 300 Hz, flat up to 45 Hz, as long as the sound and not shifted in time.
        It is NaN where there is no carrier.

    Raises
    ------
    UnusableSignalError
        If the rate is too low, or the sound is too short or holds no carrier.

    Examples
    --------
    >>> import ecgbio
    >>> sound = ecgbio.modulate(ecgbio.datasets.SimulatedPerson(1).record(4))
    >>> sound
    <Recording: audio, 4 s at 44100 Hz>
    >>> ecgbio.demodulate(sound)
    <Recording: ecg, 4 s at 300 Hz, mV>
    """
    [result] = QuadratureDemodulator().transform([audio])
    if isinstance(result, Unusable):
        raise UnusableSignalError(result.reason)
    assert isinstance(result, Recording)
    return result


def modulate(ecg: Recording, fs: float = 44_100.0, carrier: float = fm.CARRIER) -> Recording:
    """Turn an ECG into the sound that the sensor would send: 200 Hz per mV, up to ±5 mV.

    Parameters
    ----------
    ecg : Recording
        One calibrated lead. Where it is missing, the sound is silent.
    fs : float, default 44100
        Rate of the sound in Hz.
    carrier : float, default 19000
        The pitch at 0 mV, from 18,500 to 19,300 Hz.

    Returns
    -------
    Recording
        Sound of shape (n,), in float32, which peaks at 0.5.
    """
    if not isinstance(ecg, Recording) or ecg.kind != "ecg" or ecg.n_channels > 1:
        raise InputTypeError("only one lead of an ECG can be modulated: give such a Recording")
    if ecg.unit is None:
        raise InputError("the ECG is uncalibrated, and the link needs mV: give its unit or gain")
    if not np.isfinite(ecg.samples).any():
        raise UnusableSignalError("no signal: the ECG is empty or all missing; give another")
    low, high = CARRIERS
    if not low <= carrier <= high:
        raise InputError(f"the carrier is {carrier:g} Hz: give {low:g} to {high:g}")
    lowest = 2 * (carrier + fm.RANGE_MV * fm.HZ_PER_MV)
    if not max(lowest, fm.LOWEST_RATE) <= fs <= HIGHEST_RATE:
        raise InputError(f"sound at {fs:g} Hz can't hold the carrier: use 44100 or 48000 Hz")
    if (clipped := np.mean(np.abs(ecg.samples) > fm.RANGE_MV)) > MOST_CLIPPED:
        message = (
            f"{clipped:.0%} of the ECG lies beyond the link's ±5 mV; check its unit and offset"
        )
        warnings.warn(message, EcgbioWarning, stacklevel=2)
    if ecg.duration * fs > MOST_SAMPLES:
        hours = MOST_SAMPLES / fs / 3600
        raise InputError(f"too long: the sound could last {hours:.1f} hours at most; crop the ECG")
    sound = np.empty(resampled_length(len(ecg.samples), ecg.fs, fs), np.float32)
    for i, chunk in enumerate(fm.modulate(ecg.samples, ecg.fs, fs, carrier)):
        sound[i * fm.SAMPLES_AT_ONCE :][: len(chunk)] = chunk
    return Recording(sound, fs, kind="audio")


def _demodulate(
    item: Recording, measure: Callable[[Singles, float], Pitch]
) -> Recording | Unusable:
    if item.kind != "audio":
        return item
    if refusal := _refuse_rate(item.fs):
        return refusal
    if item.duration < SHORTEST:
        return Unusable(f"too short: {item.duration:.2f} s of sound; record for at least 4 s")
    sound = item.samples.reshape(len(item.samples), -1)
    ecg = FmStream(item.fs, measure).feed(sound, last=True)
    if np.isfinite(ecg).sum() < SHORTEST * ECG_RATE:
        return NO_CARRIER
    return Recording(ecg, ECG_RATE)


def _refuse_rate(fs: float) -> Unusable | None:
    if fs < fm.LOWEST_RATE:
        return Unusable(
            f"rate too low: sound at {fs:g} Hz can't hold the 19 kHz carrier; {HOW_TO_RECORD}"
        )
    if fs > HIGHEST_RATE:
        return Unusable(f"rate too high: no recorder runs at {fs:g} Hz; {HOW_TO_RECORD}")
    return None


@hookimpl
def ecgbio_demodulators() -> Factories:
    return {"quadrature": QuadratureDemodulator, "zero-crossing": ZeroCrossingDemodulator}
