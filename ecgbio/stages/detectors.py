"""Detectors: each finds a recording's beats and their fiducial points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.filters import butterworth, fill_gaps
from ecgbio.dsp.published_detectors import (
    find_peaks_and_valleys,
    find_sharpest_peaks,
    find_spikes,
    find_waves_by_latency,
    highest_near,
)
from ecgbio.dsp.qrs import find_r_peaks
from ecgbio.dsp.waves import find_waves
from ecgbio.errors import InputTypeError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import POINTS, Delineation, Recording, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.filters import ABSURD, LARGEST_VALUE, NO_SIGNAL, Filtered, refuse_shape
from ecgbio.stages.parameters import require_amount

# These come from a detector's code or installation, never from a bad signal.
PROGRAMMING_ERRORS = (ImportError, NameError, NotImplementedError)

WIDEST_PAPER_BAND = 35.0  # Hz: the upper edge of arteaga2016's filter
SMOOTHING_EDGE, SMOOTHING_ORDER = 25.0, 5  # Hz, between the other two papers' edges; arteaga2016's
PEAK_REACH = 0.02  # seconds; smoothing moves a peak by less


class BeatDetector(Stage):
    """Base of detectors. A subclass writes ``find_beats``.

    The base bridges gaps, turns down flat recordings, turns a failure on one recording into an
    ``Unusable``, and finds the other waves when a later stage asks for them.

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

    _needs_a_copy = True  # a plugin's find_beats may write to the samples, which are the caller's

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
        samples, gaps = fill_gaps(item.samples)
        lowest, highest = samples.min(), samples.max()
        if lowest == highest:
            return NO_SIGNAL
        if max(highest, -lowest) > LARGEST_VALUE:
            return ABSURD
        try:
            found = self._locate(samples, item)
        except PROGRAMMING_ERRORS:
            raise
        except Exception as error:
            return Unusable(
                f"no beats: {type(self).__name__} failed on this signal "
                f"({type(error).__name__}: {error}); record again, or use another detector"
            )
        r = self._as_indices(found, len(samples))
        return LazyDelineation(item, r if gaps is None else r[~gaps[r]], self)

    def _locate(self, samples: Floats, item: Recording) -> ArrayLike:
        return self.find_beats(samples.copy() if self._needs_a_copy else samples, item.fs)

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

    It needs no filter before it, and gives the same R peaks for a lead that is upside down.
    """

    _needs_a_copy = False

    def find_beats(self, samples: Floats, fs: float) -> Indices:
        return find_r_peaks(samples, fs)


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

    def process(self, item: Recording) -> Delineation | Unusable:
        require_amount(self, "negative", "positive")
        return super().process(item)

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
