"""The verifier of the default method."""

import math
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import pdtrc

from ecgbio.dsp import Floats, Mask
from ecgbio.dsp.arrays import subsample
from ecgbio.dsp.encoder import amplitude_penalty, unit
from ecgbio.errors import InputError
from ecgbio.stages.parameters import refusal
from ecgbio.stages.verifiers import site
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.weights import Weights, WeightsPath, weights_behind

# The columns of the extractor's rows.
VECTOR, LOG_SIZE, IN_MILLIVOLTS = slice(None, -2), -2, -1

CROWD = 5000  # people from whom single precision pays: half the memory, twice the speed
AT_ONCE = 256  # people, whose rows then stay in the processor's cache
MOST_PAIRED = 128  # people whose scores against each other stand for everybody's

# docs/reference/lock-rules.md says how the next two were chosen.
# The nearest of several recordings is nearer to strangers too. This much is taken off for each
# unit by which the recordings' mean vector is shorter than 1, which keeps ``far`` true.
SPREAD_ALLOWANCE = 0.2
# From an uncalibrated chest strap, a score may fall short of perfect by this share of the usual.
CHEST_TOLERANCE = 1 / 4

# Enrolled people are too alike if, at this rate, so many times too many pairs accept each other,
# and chance would give as many this seldom.
CHECKED_FAR, TOO_MANY_TIMES, BY_CHANCE = 0.01, 4, 0.002


class Templates(NamedTuple):
    """Unit vectors that probes are scored against."""

    vectors: NDArray[Any]
    log_sizes: NDArray[Any]  # (2, vectors): uncalibrated, and in mV; NaN where there is none
    crowding: NDArray[Any]
    along: NDArray[Any] | None = None  # the vectors' products with a site's axes

    def at(self, found: site.Site | None) -> "Templates":
        if found is None:
            return self._replace(along=None)
        return self._replace(along=self.vectors @ found.axes.astype(self.vectors.dtype).T)


class CalibratedVerifier(Verifier):
    """Compares learned vectors, with a threshold that was calibrated on unseen people.

    The score is the cosine, less up to 0.25 for a difference in size. Where only one side is in
    mV, size is left out, and a constant keeps ``far`` true. A heartbeat that is like many
    people's loses a little more, and a rare one gains, so that ``far`` is about the same for both.

    For a person with several recordings, half of the score is that against their mean and half
    that against the nearest, less an allowance for how much they differ.

    Parameters
    ----------
    far : float, default 0.01
        The share of strangers' tries to accept. ``verify`` holds it for each claim. ``predict``
        holds it for the whole search, so with many people enrolled it is stricter.
    weights : path, optional
        The extractor's file of weights, which holds the calibration. A pipeline from
        ``make_pipeline`` hands it over by itself. Rows that other weights made are refused.
    reject_label : object, optional
        See ``Verifier``.
    calibrate : bool, default False
        Adapt to the enrolled people, if there are at least three, for a sensor on which people
        look alike. No score rises by it, and ``far`` is never loosened. Without it, ``fit`` warns
        where the enrolled people accept each other far too often.

    Attributes
    ----------
    templates_ : ndarray of shape (people, dimensions)
    log_sizes_ : ndarray of shape (2, people)
        Uncalibrated, and in mV; NaN where a person has no such recording.
    crowding_ : ndarray of shape (people,)
        What each template's ordinariness takes off its scores.
    site_ : object or None
        What ``calibrate`` found.
    """

    site_: site.Site | None

    def __init__(
        self,
        far: float = 0.01,
        weights: WeightsPath = None,
        reject_label: Any = None,
        calibrate: bool = False,
    ) -> None:
        self.far = far
        self.weights = weights
        self.reject_label = reject_label
        self.calibrate = calibrate

    @property
    def independent(self) -> bool:  # type: ignore[override]
        """Whether a person's score is the same whoever else is enrolled."""
        return not self.calibrate

    def fit(self, X: Any, y: ArrayLike, chest: ArrayLike | None = None) -> Self:
        """Enrol people.

        Parameters
        ----------
        X : ndarray of shape (recordings, features), or list of matrices
        y : array-like of shape (recordings,)
            Whose each recording is.
        chest : array-like of bool, shape (recordings,), optional
            Which recordings are from a chest strap. Their people get a stricter threshold, unless
            the verifier is calibrated on such people alone. A pipeline passes this by itself.
        """
        if not isinstance(self.calibrate, bool | np.bool_):
            raise refusal(self, "calibrate", "True or False")
        if chest is not None and np.shape(chest) != np.shape(y)[:1]:
            raise InputError(f"chest has shape {np.shape(chest)}: give one bool per recording")
        super().fit(X, y)
        if not len(self._enrolled):
            return self
        if chest is not None:
            wearers = np.ravel(y)[np.asarray(chest, dtype=bool)]
            self._chest = np.isin(self.classes_[self._enrolled], wearers)
        if self.calibrate and len(self.templates_) >= site.FEWEST_PEOPLE:
            vectors, scores = (
                self.templates_.astype(np.float64),
                self._between_people(as_newcomers=True),
            )
            self.use_site(site.fit_site(vectors, scores, bool(self._chest.all())))
        if not self.quiet:
            for caution in self.cautions("set verifier__calibrate=True"):
                self._warn(caution)
        return self

    def enrol(self, people: list[Floats]) -> None:
        self._far()
        self._calibration = weights = weights_behind(people[0], self.weights)
        precision = np.float32 if len(people) >= CROWD else np.float64
        self.templates_ = np.empty((len(people), weights.dimensions), precision)
        self.log_sizes_ = np.empty((2, len(people)), precision)
        self.crowding_ = np.empty(len(people), precision)
        counts = np.array([len(rows) for rows in people])
        for part in (slice(i, i + AT_ONCE) for i in range(0, len(people), AT_ONCE)):
            pooled = _pool(np.concatenate(people[part]), counts[part], weights, precision)
            self.templates_[part], self.log_sizes_[:, part], self.crowding_[part], _ = pooled
        self._means = Templates(self.templates_, self.log_sizes_, self.crowding_)
        self.site_ = None
        self._chest = np.zeros(len(people), dtype=bool)

        self._several = np.flatnonzero(counts > 1)
        if len(self._several):
            rows, counts = np.concatenate([people[i] for i in self._several]), counts[self._several]
            self._singles = _pool(rows, np.ones(len(rows), np.intp), weights, precision)
            self._starts = np.cumsum(counts) - counts
            means = np.add.reduceat(self._singles.vectors, self._starts) / counts[:, None]
            self._allowance = SPREAD_ALLOWANCE * (1 - np.linalg.norm(means, axis=1))

    def compare(self, rows: Floats) -> Floats:
        self._calibration.require_own(rows)
        vectors = unit(rows[:, VECTOR]).astype(self.templates_.dtype)
        scores = self._score(vectors, rows, self._means)
        if len(self._several):
            each = self._score(vectors, rows, self._singles)
            nearest = np.maximum.reduceat(each, self._starts, axis=1)
            scores[:, self._several] = (scores[:, self._several] + nearest) / 2 - self._allowance
        return np.asarray(scores, dtype=np.float64)

    def thresholds(self) -> float | Floats:
        return self.thresholds_at(self._far())

    def search_thresholds(self) -> float | Floats:
        # The rate for each person at which a stranger passes none of them with chance 1 - far.
        return self.thresholds_at(-math.expm1(math.log1p(-self._far()) / len(self.templates_)))

    def thresholds_at(self, far: float) -> float | Floats:
        """Give the lowest accepted score at another rate: one for all, or one per person.

        Parameters
        ----------
        far : float
            The share of strangers' tries to accept.
        """
        usual = self._threshold(far)
        if not self._has_uncalibrated_straps():
            return usual
        # An ordinary heartbeat scores under 1 even against itself, and its owner must get in too.
        best = np.minimum(1 - 2 * self.crowding_.astype(np.float64), 1)
        strict = best - CHEST_TOLERANCE * (best - self._calibration.threshold(far))
        return np.where(self._chest, np.maximum(strict, usual), usual)

    def use_site(self, found: site.Site | None) -> None:
        """Take on the calibration of another fit, which may have had other people.

        Parameters
        ----------
        found : object or None
            That verifier's ``site_``.
        """
        self.site_, self._means = found, self._means.at(found)
        if len(self._several):
            self._singles = self._singles.at(found)

    def cautions(self, remedy: str) -> list[str]:
        """Give the reasons, if any, to doubt that ``far`` holds for the enrolled people.

        Parameters
        ----------
        remedy : str
            How to calibrate, for the messages.
        """
        found = []
        if self._has_uncalibrated_straps():
            found.append(
                "people look alike on a chest strap, so whoever enrols from one gets a stricter "
                f"threshold: enrol at least {site.FEWEST_PEOPLE} people on it, and {remedy}"
            )
        elif self.calibrate and self.site_ is None:
            found.append(f"not calibrated: that takes at least {site.FEWEST_PEOPLE} people")
        if len(self.templates_) >= site.FEWEST_PEOPLE:
            scores = self._between_people(as_newcomers=False)
            share = float(np.mean(scores >= self._threshold(CHECKED_FAR)))
            pairs = len(scores) // 2
            unlikely = pdtrc(round(share * pairs) - 1, CHECKED_FAR * pairs) < BY_CHANCE
            if share > TOO_MANY_TIMES * CHECKED_FAR and unlikely:
                found.append(
                    f"the enrolled people accept each other in {share:.0%} of pairs where "
                    f"{CHECKED_FAR:.0%} is expected, and so may strangers: {remedy}"
                )
        return found

    def _threshold(self, far: float) -> float:
        shipped = self._calibration.threshold(far)
        return shipped if self.site_ is None else max(shipped, self.site_.threshold(far))

    def _has_uncalibrated_straps(self) -> bool:
        return bool(self._chest.any()) and not (self.site_ and self.site_.chest)

    def _score(self, probes: Floats, rows: Floats, templates: Templates) -> NDArray[Any]:
        """Score unit vectors, whose sizes are in their ``rows``."""
        cosines = probes @ templates.vectors.T
        crowding = self._calibration.crowding(probes)[:, None].astype(probes.dtype)
        scores = cosines - templates.crowding - crowding
        if self.site_ is not None and templates.along is not None:
            # The site's people take the place of the weights' crowd. No score may rise by that,
            # so calibration can't let in a try that would be rejected without it.
            along = probes @ self.site_.axes.T.astype(probes.dtype)
            scores = np.minimum(scores, site.whitened(cosines, along, templates.along))
        enrolled = templates.log_sizes[_is_in_millivolts(rows).astype(np.intp)]
        log_ratios = rows[:, [LOG_SIZE]].astype(probes.dtype) - enrolled
        return np.asarray(scores - self._size_penalty(log_ratios))

    def _size_penalty(self, log_ratios: NDArray[Any]) -> NDArray[Any]:
        penalty = amplitude_penalty(log_ratios)
        penalty[np.isnan(penalty)] = self._calibration.shape_only_penalty
        return penalty

    def _between_people(self, as_newcomers: bool) -> Floats:
        """Each enrolled person's score as each other one; of a crowd, those of a sample."""
        some = subsample(len(self.templates_), MOST_PAIRED)
        vectors = self.templates_[some].astype(np.float64)
        crowding = self.crowding_[some].astype(np.float64)
        cosines: Floats = vectors @ vectors.T
        scores = cosines - crowding - crowding[:, None]
        if as_newcomers:
            scores = np.minimum(scores, site.cosines_as_newcomers(vectors))
        elif self.site_ is not None:
            along = vectors @ self.site_.axes.T
            scores = np.minimum(scores, site.whitened(cosines, along, along))
        sizes = self.log_sizes_[:, some]
        scores -= self._size_penalty(np.fmin(*np.abs(sizes[:, :, None] - sizes[:, None])))
        return np.asarray(scores[~np.eye(len(scores), dtype=bool)])

    def _far(self) -> float:
        if not isinstance(self.far, Real) or not 0 < float(self.far) < 1:
            raise refusal(self, "far", "a fraction between 0 and 1, such as 0.001 for 0.1%")
        return float(self.far)


def _is_in_millivolts(rows: Floats) -> Mask:
    """The column holds 0 or 1, as a float."""
    return rows[:, IN_MILLIVOLTS] > 0.5


def _pool(rows: Floats, counts: NDArray[Any], weights: Weights, precision: type) -> Templates:
    """Average runs of so many rows: their vectors, and their log sizes in each kind of unit."""
    weights.require_own(rows)
    starts = np.cumsum(counts) - counts
    in_millivolts = _is_in_millivolts(rows)
    kinds = np.array([~in_millivolts, in_millivolts], dtype=np.float64)
    sums = np.add.reduceat(kinds * rows[:, LOG_SIZE], starts, axis=1)
    shares = np.add.reduceat(kinds, starts, axis=1)
    vectors: Floats = unit(np.add.reduceat(rows[:, VECTOR], starts)).astype(precision)
    log_sizes = sums / np.where(shares, shares, np.nan)
    return Templates(
        vectors, log_sizes.astype(precision), weights.crowding(vectors).astype(precision)
    )
