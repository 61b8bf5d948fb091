"""The verifier of the default method."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.dsp.arrays import subsample
from ecgbio.errors import InputError
from ecgbio.stages.embedding import (
    column_names,
    is_marked,
    own_rows,
    weights_behind,
    with_all_columns,
)
from ecgbio.stages.parameters import check_far, require_flag
from ecgbio.stages.rows import Rows, is_matrices
from ecgbio.stages.verifiers.base import FEWEST_PEOPLE, MOST_PAIRED, Verifier, off_diagonal
from ecgbio.stages.verifiers.explanation import Explanation
from ecgbio.stages.verifiers.score import FLAGGED, MARK_MARGIN, Embeddings, parts, score
from ecgbio.stages.verifiers.site import Site, find_axes, fit_site
from ecgbio.stages.weights import WeightsPath, load_weights

CROWD = 5000  # people from whom single precision pays: half the memory, twice the speed
AT_ONCE = 256  # people, whose rows then stay in the processor's cache
SITE_FOLDS = 10
MOST_NAMED = 5  # people in a caution

# The nearest of several recordings is nearer to impostors too. This much is taken off for each
# unit by which the recordings' mean vector is shorter than 1, which keeps ``far`` true on
# Heartprint's sessions 2 and 3L.
SPREAD_ALLOWANCE = 0.2
# Weights without a gate allow for a marked strap in the threshold alone. Until the site is
# calibrated, a score may fall short of the best possible one by only this share of the usual. It
# was chosen on ten wearers of one strap.
CHEST_TOLERANCE = 1 / 4


class CalibratedVerifier(Verifier):
    """Compares learned vectors, with a threshold that was calibrated on unseen people.

    The score is the cosine, lowered for a difference in size where both sides are in mV. It is
    also lowered for a heartbeat that is like many people's, and raised for a rare one, so that
    ``far`` is about the same for both. On the chest or behind a harsh filter people look far more
    alike, so beats that look so, or are marked so, lose much more. ``explain`` gives these parts.

    For a person with several recordings, half of the score is that against their mean and half
    that against the nearest, less an allowance for how much they differ.

    Parameters
    ----------
    far : float, default 0.01
        The share of impostors' attempts to accept. ``verify`` holds it for each claim. ``predict``
        holds it for the whole search, so with many people enrolled it is stricter. From 1e-9 for
        each person down, nobody is accepted.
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
        Uncalibrated, and in mV; NaN where a person has no size to compare.
    crowding_ : ndarray of shape (people,)
        What cohort normalisation takes off each template's scores.
    site_ : object or None
        What ``calibrate`` found.
    """

    site_: Site | None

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
            Which recordings are from a chest strap, for rows whose column ``chest`` doesn't say.
            Their people get a lower score, and a stricter threshold unless the verifier is
            calibrated on such people alone.
        """
        if chest is not None and np.shape(chest) != np.shape(y)[:1]:
            raise InputError(f"chest has shape {np.shape(chest)}: give one bool per recording")
        super().fit(X, y)
        if not len(self._enrolled):
            return self
        if chest is not None:
            wearers = np.ravel(y)[np.asarray(chest, dtype=bool)]
            self._mark(np.isin(self.classes_[self._enrolled], wearers))
        if self.calibrate and len(self._enrolled) >= FEWEST_PEOPLE:
            self.use_site(self._find_site())
        if not self.quiet:
            remedy = "set verifier__calibrate=True"
            if len(self._enrolled) < FEWEST_PEOPLE:
                remedy = f"enrol at least {FEWEST_PEOPLE} people, and {remedy}"
            for caution in self.cautions(remedy):
                self._warn(caution)
        return self

    def enrol(self, people: list[Floats]) -> None:
        self._calibration = weights = weights_behind(people[0], self.weights)
        precision = np.float32 if len(people) >= CROWD else np.float64
        counts = np.array([len(rows) for rows in people])
        means = []
        for part in (slice(i, i + AT_ONCE) for i in range(0, len(people), AT_ONCE)):
            rows, starts = own_rows(np.concatenate(people[part]), weights), _starts(counts[part])
            means.append(Embeddings.of(rows, weights, starts, precision)[:-1])
        self._means = Embeddings(*map(np.concatenate, zip(*means, strict=True)))
        self._means = self._means._replace(log_sizes=np.asfortranarray(self._means.log_sizes))
        self.templates_, self.crowding_ = self._means.vectors, self._means.cohort_penalties
        self.log_sizes_ = self._means.log_sizes.T
        self._chest: Mask = np.zeros(len(people), bool)
        self.site_ = None

        self._several = np.flatnonzero(counts > 1)
        if len(self._several):
            rows = own_rows(np.concatenate([people[i] for i in self._several]), weights)
            self._singles = Embeddings.of(rows, weights, np.arange(len(rows)), precision)
            self._starts = _starts(counts := counts[self._several])
            centres = np.add.reduceat(self._singles.vectors, self._starts) / counts[:, None]
            self._allowance = SPREAD_ALLOWANCE * (1 - np.linalg.norm(centres, axis=1))
        self._mark(is_marked(self._means.chest))

    def compare(self, rows: Floats) -> Floats:
        probes = self._probes(rows)
        scores = self._score(probes, self._means)
        if len(self._several):
            nearest = np.maximum.reduceat(self._score(probes, self._singles), self._starts, axis=1)
            scores[:, self._several] = (scores[:, self._several] + nearest) / 2 - self._allowance
        return np.asarray(scores, dtype=np.float64)

    def thresholds_at(self, far: float) -> float | Floats:
        trained = self._calibration.threshold(check_far(far))
        usual = trained if self.site_ is None else max(trained, self.site_.threshold(far))
        if usual >= 1 or not self._has_uncalibrated_straps():
            return usual
        if self._calibration.has_gate:
            strict = np.tanh(np.arctanh(trained) + MARK_MARGIN)
        else:  # There an ordinary heartbeat scores under 1 even against itself.
            best = np.minimum(1 - 2 * self.crowding_.astype(np.float64), 1)
            strict = best - CHEST_TOLERANCE * (best - trained)
        return np.where(self._chest, np.maximum(strict, usual), usual)

    def explain(self, X: Any, claimed: object) -> Explanation:
        outcome = super().explain(X, claimed)
        if math.isnan(outcome.score):
            return outcome
        place = np.flatnonzero(self._enrolled == self._places([claimed], 1))
        probes = self._probes(self._probe_rows(X).values)
        each = parts(probes, self._means.some(place), self._calibration)
        found = {name: float(part.sum()) / part.size for name, part in each.items()}
        if place[0] in self._several:
            found["nearest recording"] = outcome.score - sum(found.values())
        return replace(outcome, parts=found)

    def use_site(self, found: Any) -> None:
        """Take on the calibration of another fit, which may have had other people.

        Parameters
        ----------
        found : object or None
            That verifier's ``site_``, or an object with the same attributes.
        """
        # A store of format 2 has axes that start with a zero for the column "model_id".
        axes = None if found is None else found.axes[:, -self.templates_.shape[1] :]
        self.site_ = None if found is None else Site(**vars(found) | {"axes": axes})
        self._means = self._means.at(axes)
        if len(self._several):
            self._singles = self._singles.at(axes)

    def cautions(self, remedy: str) -> list[str]:
        found = []
        if self._has_uncalibrated_straps():
            found.append(
                "people look alike on a chest strap, so whoever enrols from one is matched more "
                f"strictly: to check the FAR on yours, {remedy}"
            )
        elif self.calibrate and self.site_ is None:
            found.append(f"not calibrated: that takes at least {FEWEST_PEOPLE} people")
        odd = self.classes_[self._enrolled[(self._means.chest > FLAGGED) & ~self._chest]].tolist()
        if odd and self.site_ is None:
            others = f" and {len(odd) - MOST_NAMED} others" if len(odd) > MOST_NAMED else ""
            found.append(
                f"the enrolment of {', '.join(map(str, odd[:MOST_NAMED]))}{others} doesn't look "
                "like lead I between the hands, so it is matched more strictly: if it was taken "
                f"elsewhere or through a harsh filter, {remedy}"
            )
        return found + super().cautions(remedy)

    def for_new_people(self) -> Verifier:
        # Which of the shipped weights are meant shows only in the rows that were enrolled.
        return super().for_new_people().set_params(weights=self.saved_state()["weights"])  # type: ignore[no-any-return]

    def weights_id(self) -> float:
        """The model id of the weights. A pipeline's steps that have one share one file."""
        return load_weights(self.weights).model_id

    def saved_state(self) -> dict[str, Any]:
        """What ``ecgbio.save`` keeps: the weights themselves, since a release may ship others."""
        weights = getattr(self, "_calibration", None)
        if weights is None and self.weights is not None:
            weights = load_weights(self.weights)
        return vars(self) | {"weights": weights and weights.file}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        require_flag(self, "calibrate")

    def _columns(self) -> Sequence[str]:
        return column_names(load_weights(self.weights))

    def _rows(self, X: Any, *, reset: bool) -> Rows:
        weights = (
            load_weights(self.weights) if reset or not len(self._enrolled) else self._calibration
        )
        if is_matrices(X):
            return super()._rows([with_all_columns(rows, weights) for rows in X], reset=reset)
        return super()._rows(with_all_columns(X, weights), reset=reset)

    def _mark(self, wearers: Mask) -> None:
        """Take all the recordings of these people to be from a chest strap."""
        self._chest |= wearers
        self._means.mark(wearers)
        if len(self._several):
            counts = np.diff(self._starts, append=len(self._singles.chest))
            self._singles.mark(np.repeat(wearers[self._several], counts))

    def _probes(self, rows: Floats) -> Embeddings:
        weights, precision = self._calibration, self.templates_.dtype
        probes = Embeddings.of(own_rows(rows, weights), weights, precision=precision)
        return probes if self.site_ is None else probes.at(self.site_.axes)

    def _has_uncalibrated_straps(self) -> bool:
        return bool(np.count_nonzero(self._chest)) and not (self.site_ and self.site_.chest)

    def _score(self, probes: Embeddings, templates: Embeddings) -> NDArray[Any]:
        return score(probes, templates, self._calibration)

    def _scores_between(self, some: slice) -> Floats:
        people = self._means.some(some)
        return self._score(people, people)

    def _find_site(self) -> Site:
        """Fit a site to the enrolled people, and to their scores as each other's impostors.

        A real impostor had no part in finding the axes, and scores higher for that. So each fold
        of the people is scored with the axes of the others.
        """
        people = self._means.some(subsample(len(self._enrolled), MOST_PAIRED))
        folds = np.arange(len(people.vectors)) % SITE_FOLDS
        scores = np.empty((len(folds), len(folds)))
        for fold in np.unique(folds):
            at_site = people.at(find_axes(people.vectors[folds != fold].astype(np.float64)))
            scores[folds == fold] = self._score(at_site.some(folds == fold), at_site)
        vectors = self.templates_.astype(np.float64)
        return fit_site(vectors, off_diagonal(scores), bool(self._chest.all()))


def _starts(counts: Indices) -> Indices:
    """Where each of some runs of rows starts."""
    return np.cumsum(counts) - counts
