"""Detectors: each finds a recording's beats and their fiducial points."""

import dis
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.dsp.filters import butterworth, fill_gaps
from ecgbio.dsp.published_detectors import (
    find_peaks_and_valleys,
    find_sharpest_peaks,
    find_spikes,
    find_waves_by_latency,
    highest_near,
)
from ecgbio.dsp.qrs import HIGHEST_LOW_EDGE, find_r_peaks, has_high_edge
from ecgbio.dsp.waves import find_waves
from ecgbio.errors import InputError, InputTypeError, UnusableSignalError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import POINTS, Delineation, Recording, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.filters import Filter, Filtered, finite_samples, in_stacks, refuse_shape
from ecgbio.stages.parameters import require_amount

# These come from a detector's code, parameters or installation, never from a bad signal.
PROGRAMMING_ERRORS = (AttributeError, ImportError, InputError, NameError, NotImplementedError)
# The P, Q, R, S and T waves of a clean beat: seconds into the beat, width in seconds, and mV.
CLEAN_BEAT = (
    (0.24, 0.37, 0.4, 0.435, 0.66),
    (0.02, 0.008, 0.01, 0.012, 0.04),
    (0.12, -0.1, 1, -0.25, 0.3),
)
CLEAN_RR, CLEAN_SECONDS, USUAL_RATE = 0.85, 30.0, 250.0  # seconds, seconds, and Hz

WIDEST_PAPER_BAND = 35.0  # Hz: the upper edge of arteaga2016's filter
SMOOTHING_EDGE = 25.0  # Hz, between the upper edges of the other two papers' filters
SMOOTHING_ORDER = 5  # as in arteaga2016's filter
PEAK_REACH = 0.02  # seconds; smoothing moves a peak by less


class BeatDetector(Stage):
    """Base of detectors. A subclass writes ``find_beats``.

    The base bridges gaps, turns down flat recordings, and finds the other waves when a later stage
    asks for them. To turn down a signal, ``find_beats`` raises ``UnusableSignalError``, or a
    ``ValueError`` or ``RuntimeError`` of its own. Since libraries raise all kinds of errors on hard
    signals, those become an ``Unusable`` too, but only if the detector works on a clean ECG. An
    error of a name, an attribute or an import always raises.

    Examples
    --------
    >>> from scipy.signal import find_peaks
    >>> import ecgbio
    >>> class TallPeaks(ecgbio.BeatDetector):
    ...     def find_beats(self, samples, fs):
    ...         return find_peaks(samples, height=0.6 * samples.max(), distance=0.4 * fs)[0]
    >>> model = ecgbio.make_pipeline(detector=TallPeaks())
    >>> person = ecgbio.datasets.SimulatedPerson(1)
    >>> model.fit([person.record(30)], ["ada"]).predict([person.record(4, take=1)]).tolist()
    ['ada']
    """

    def find_beats(self, samples: Floats, fs: float) -> ArrayLike:
        """Find the R peaks.

        Parameters
        ----------
        samples : ndarray of shape (n,)
            float64, finite and not flat.
        fs : float
            Rate in Hz.

        Returns
        -------
        array-like of shape (beats,)
            Indices into ``samples``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define find_beats(samples, fs)")

    def find_waves(self, samples: Floats, fs: float, r: Indices) -> Floats:
        """Find the other points of the beats at the indices ``r``. Overriding it is optional.

        Parameters
        ----------
        samples : ndarray of shape (n,)
        fs : float
            Rate in Hz.
        r : ndarray of int, shape (beats,)

        Returns
        -------
        ndarray of shape (beats, 7)
            LP, P, Q, R, S, T and TP as positions in ``samples``; NaN where absent.
        """
        return find_waves(samples, fs, r)

    def process(self, item: Recording) -> Delineation | Unusable:
        if refusal := refuse_shape(item):
            return refusal
        [samples], gaps, [refusal] = finite_samples([item])
        if refusal:
            return refusal
        try:
            found = self._locate(samples, item)
        except UnusableSignalError as error:
            return Unusable(str(error))
        except Exception as error:
            if not self._is_caused_by_signal(error, item.fs):
                raise
            return Unusable(
                f"no beats: {type(self).__name__} failed on this signal "
                f"({type(error).__name__}: {error}); record again, or use another detector"
            )
        return self._delineation(item, self._as_indices(found, len(samples)), gaps, 0)

    def _locate(self, samples: Floats, item: Recording) -> ArrayLike:
        # A plugin's find_beats may write to the samples, which are the caller's.
        return self.find_beats(samples.copy(), item.fs)

    def _is_caused_by_signal(self, error: Exception, fs: float) -> bool:
        """Whether ``find_beats`` itself turned the signal down, or works on a clean ECG."""
        if isinstance(error, PROGRAMMING_ERRORS):
            return False
        if isinstance(error, ValueError | RuntimeError) and _is_raised_in(error, self.find_beats):
            return True
        for rate in {fs, USUAL_RATE}:
            with suppress(Exception):
                self.find_beats(_clean_ecg(rate), rate)
                return True
        return False

    def _delineation(self, item: Recording, r: Indices, gaps: Mask | None, row: int) -> Delineation:
        return LazyDelineation(item, r if gaps is None else r[~gaps[row, r]], self)

    def _as_indices(self, found: ArrayLike, n: int) -> Indices:
        r = np.asarray(found)
        if r.ndim != 1 or r.dtype.kind not in "iuf":
            raise InputTypeError(
                f"{type(self).__name__}.find_beats gave {type(found).__name__} of shape {r.shape}: "
                "return a one-dimensional array of sample indices"
            )
        r = np.rint(r)
        inside: Indices = r[(r >= 0) & (r < n)].astype(np.intp)
        return inside if (inside[1:] > inside[:-1]).all() else np.unique(inside)


def _is_raised_in(error: Exception, function: Any) -> bool:
    """Whether the error comes from a ``raise`` statement in the function's own module."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next:
        last = last.tb_next
    frame = last.tb_frame
    is_own = frame.f_globals is getattr(function, "__globals__", None)
    return is_own and frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]


def _clean_ecg(fs: float) -> Floats:
    times, widths, heights = np.array(CLEAN_BEAT)
    t = np.arange(0, CLEAN_SECONDS, 1 / fs)[:, None] % CLEAN_RR
    return np.asarray(np.exp(-0.5 * ((t - times) / widths) ** 2) @ heights)


class CurvatureDetector(BeatDetector):
    """Base of the published detectors, which go by the second derivative.

    That magnifies hum and muscle noise, which their papers' filters remove. Behind a wider filter
    they seek the beats in a smoothed copy, and then move each to the signal's own peak.
    """

    def _locate(self, samples: Floats, item: Recording) -> ArrayLike:
        if not isinstance(item, Filtered) or item.high <= WIDEST_PAPER_BAND:
            return super()._locate(samples, item)
        smooth = butterworth(samples, item.fs, None, SMOOTHING_EDGE, SMOOTHING_ORDER)
        r = np.asarray(self.find_beats(smooth, item.fs))
        return highest_near(samples, r, round(PEAK_REACH * item.fs))


class LazyDelineation(Delineation):
    """Finds the waves on first use, since most methods need only R."""

    def __init__(self, recording: Recording, r: Indices, detector: BeatDetector) -> None:
        self.recording = recording
        self.r = r / recording.fs
        self._indices = r
        self._detector = detector

    def __getattr__(self, name: str) -> Any:
        if name not in POINTS or name == "r":
            raise AttributeError(f"a Delineation has no attribute {name!r}")
        samples, gaps = fill_gaps(self.recording.samples)
        points = np.empty((0, len(POINTS)))
        if len(self._indices):
            points = np.array(self._detector.find_waves(samples, self.recording.fs, self._indices))
        points[(points < 0) | (points > len(samples) - 1)] = np.nan
        if gaps is not None:
            points[gaps[np.rint(np.nan_to_num(points)).astype(np.intp)]] = np.nan
        for point, times in zip(POINTS, points.T / self.recording.fs, strict=True):
            vars(self).setdefault(point, times)
        return vars(self)[name]


class RobustDetector(BeatDetector):
    """Finds beats by the envelope of the QRS band, and the other waves on the averaged beat.

    It needs no filter before it, and gives the same R peaks for a lead that is upside down. A
    narrow filter hides which way R points, so behind one it reads that from the unfiltered signal.
    """

    _reads_unfiltered = True  # the first revision didn't, and often put R on a side lobe

    def find_beats(self, samples: Floats, fs: float) -> Indices:
        return find_r_peaks(np.asarray(samples)[None], fs, [0])[0]

    def process_batch(self, items: Sequence[Recording]) -> list[Delineation | Unusable]:
        if type(self) is not RobustDetector:  # a subclass may have its own process or find_beats
            return super().process_batch(items)
        return in_stacks(self._detect_alike, items)

    def _detect_alike(self, items: list[Recording]) -> list[Delineation | Unusable]:
        x, gaps, refusals = finite_samples(items)
        found = find_r_peaks(x, items[0].fs, list(map(self._polarity, x, items)))
        return [
            refusal or self._delineation(item, found[row], gaps, row)
            for row, (item, refusal) in enumerate(zip(items, refusals, strict=True))
        ]

    def _locate(self, samples: Floats, item: Recording) -> ArrayLike:
        if type(self).find_beats is not RobustDetector.find_beats:
            return super()._locate(samples, item)
        return find_r_peaks(samples[None], item.fs, [self._polarity(samples, item)])[0]

    def _polarity(self, samples: Floats, item: Recording) -> float:
        """Behind a narrow filter, give the sign that the R peaks have in ``samples``; else 0."""
        raw = item.unfiltered
        low = getattr(item, "low", None)  # only the built-in filters give it
        is_wide = raw is item or (low is not None and low <= HIGHEST_LOW_EDGE)
        if is_wide or not self._reads_unfiltered:
            return 0.0
        if raw.kind != "ecg" or raw.n_channels > 1 or refuse_shape(raw):
            return 0.0
        [before], _, _ = finite_samples([raw])
        if low is None and not has_high_edge(before, raw.fs, samples, item.fs):
            return 0.0
        r = np.rint(self.find_beats(before, raw.fs) * (item.fs / raw.fs)).astype(np.intp)
        return float(np.sign(np.median(samples.take(r, mode="clip")))) if len(r) else 0.0

    def _first_revision(self, steps: Mapping[str, Any]) -> Self | None:
        """Give this stage as old templates with these steps need it, unless that is the same."""
        for name, stage in steps.items():
            if stage is self:
                return None
            is_wide = isinstance(stage, Filter) and (stage.low or 0) <= HIGHEST_LOW_EDGE
            if name != "demodulator" and not is_wide:
                break
        old = copy(self)
        old._reads_unfiltered = False
        return old


class ThresholdFreeDetector(CurvatureDetector):
    """Takes the sharpest peaks for R, and the peaks and valleys beside them for the other waves.

    It uses no amplitude threshold, because at the fingers T can be taller than R. It expects a
    filtered signal that is the right way up.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    def find_beats(self, samples: Floats, fs: float) -> Indices:
        return find_sharpest_peaks(samples, fs)

    def find_waves(self, samples: Floats, fs: float, r: Indices) -> Floats:
        return find_peaks_and_valleys(samples, r)


class EngelseZeelenbergDetector(CurvatureDetector):
    """Takes for R a deep dip of the second derivative between two rises.

    It finds 30 to 150 beats a minute, and expects a filtered signal that is the right way up.

    Parameters
    ----------
    negative, positive : float, default 0.5 and 0.15
        The depth that the dip, and the height that both rises, must reach, as fractions of the
        recording's usual deepest dip.

    References
    ----------
    .. [1] Lourenço, Silva and Fred, 2011, on ECG biometrics from the fingers.
    """

    def __init__(self, negative: float = 0.5, positive: float = 0.15) -> None:
        self.negative = negative
        self.positive = positive

    def _check_parameters(self) -> None:
        require_amount(self, "negative", "positive")

    def find_beats(self, samples: Floats, fs: float) -> Indices:
        return find_spikes(samples, fs, self.negative, self.positive)

    def find_waves(self, samples: Floats, fs: float, r: Indices) -> Floats:
        return find_waves_by_latency(samples, fs, r)


@hookimpl
def ecgbio_detectors() -> Factories:
    return {
        "robust": RobustDetector,
        "threshold-free": ThresholdFreeDetector,
        "engelse-zeelenberg": EngelseZeelenbergDetector,
    }
