"""The tolerance search of arteaga2016: coordinate ascent of TAR - FAR.

The paper's grid has 10^14 points, so it is climbed and not listed:

1. Hold six tolerances, and move the seventh to the best point of its grid. Take each in turn,
   until a whole round gains nothing.
2. Under a cap on FAR, repeat that with false accepts ever dearer, until the cap is met.
3. Climb once more on the coarse grid, and then on a fine one around the result.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from ecgbio.dsp import Floats, Mask
from ecgbio.errors import InputError
from ecgbio.stages.extractors import FEATURES, median_features
from ecgbio.stages.parameters import is_amount, require_count
from ecgbio.stages.rows import Rows, stack_rows
from ecgbio.stages.verifiers.tolerance import (
    N_TIMES,
    SMALLEST,
    TOLERANCES,
    ToleranceVerifier,
    deviations,
    passing_factor,
    worst_miss,
)

PUBLISHED = {name: getattr(ToleranceVerifier(), name) for name in (*TOLERANCES, "min_valid")}
FINALISTS = 4  # the best few results, which are improved further
NUDGES = 5  # restarts near each finalist, for each of n_starts
START_SPREAD, NUDGE_SPREAD = 0.5, 0.3  # standard deviations of the random factors' logarithms
COARSE = np.arange(101) / 100  # the paper's grids: 0 to 100% in steps of 1%,
FINE = np.arange(-100, 101) / 10_000  # then within 1% in steps of 0.01%
# What a false accept costs against a false reject, on the way down to a cap on FAR.
PRICES = 2.0 ** np.arange(10)


class CoordinateAscent:
    """Tunes tolerances on some genuine and impostor attempts.

    Parameters
    ----------
    deviation : ndarray of shape (attempts, 7)
        From ``deviations``; infinite for an attempt that can't be scored.
    genuine : ndarray of bool, shape (attempts,)
    max_far : float
    """

    def __init__(self, deviation: Floats, genuine: Mask, max_far: float) -> None:
        self.by_feature = np.ascontiguousarray(deviation.T)
        self.genuine = genuine
        self.max_far = max_far
        self.n_genuine = int(genuine.sum())
        # As in a trial, an impostor without a score doesn't count. That depends on min_valid.
        ones = np.ones(len(self.by_feature))
        self.n_impostor = [
            int(np.isfinite(passing_factor(deviation[~genuine], ones, min_valid)).sum())
            for min_valid in range(N_TIMES + 1)
        ]

    def rates(self, tolerances: Floats, min_valid: int) -> tuple[float, float]:
        """Give TAR and FAR, exactly as the verifier would decide."""
        factors = passing_factor(self.by_feature.T, np.maximum(tolerances, SMALLEST), min_valid)
        true, false = (int((factors[side] <= 1).sum()) for side in (self.genuine, ~self.genuine))
        return true / self.n_genuine, false / max(self.n_impostor[min_valid], 1)

    def merit(self, tolerances: Floats, min_valid: int) -> float:
        """Give TAR - FAR, or less than any such value if FAR is over the cap."""
        tar, far = self.rates(tolerances, min_valid)
        return tar - far if far <= self.max_far else -1 - far

    def search(self, start: Floats, min_valid: int) -> Floats:
        """Give the best tolerances that can be reached from ``start``: coarse, then fine."""
        tolerances = start
        # A hard cap would freeze the search where it first met it, since no tolerance could grow.
        for price in PRICES:
            tolerances = self._ascend(tolerances, min_valid, [COARSE] * len(start), price, cap=1.0)
            if self.rates(tolerances, min_valid)[1] <= self.max_far:
                break
        return self._coarse_then_fine(tolerances, min_valid)

    def improve(self, best: Floats, min_valid: int, nudges: Floats) -> Floats:
        """Search again after each row of factors in ``nudges``, and keep what is no worse.

        Under a cap, one tolerance can grow only if another shrinks, which no single move finds.
        """
        merit = self.merit(best, min_valid)
        for nudge in nudges:
            found = self._coarse_then_fine(np.minimum(best * nudge, 1), min_valid)
            if (new := self.merit(found, min_valid)) >= merit:
                best, merit = found, new
        return best

    def _coarse_then_fine(self, start: Floats, min_valid: int) -> Floats:
        tolerances = self._ascend(start, min_valid, [COARSE] * len(start), 1.0, self.max_far)
        fine = [np.unique(np.clip(value + FINE, 0, 1).round(4)) for value in tolerances]
        return self._ascend(tolerances, min_valid, fine, 1.0, self.max_far)

    def _ascend(
        self, start: Floats, min_valid: int, grids: list[Floats], price: float, cap: float
    ) -> Floats:
        """Maximise TAR - ``price`` × FAR with FAR up to ``cap``; above it, only lower the FAR."""
        tolerances, best = start.copy(), -np.inf
        passed = self.by_feature <= tolerances[:, None]
        while True:
            before = best
            for feature, grid in enumerate(grids):
                tar, far = self._rates_along(feature, grid, passed, min_valid)
                merits = np.where(far <= cap, tar - price * far, -price - far)
                best = merits.max()
                # The middle of a plateau is the farthest from the attempts that bound it.
                plateau = np.flatnonzero(merits == best)
                tolerances[feature] = grid[plateau[len(plateau) // 2]]
                passed[feature] = self.by_feature[feature] <= tolerances[feature]
            if best <= before:
                return tolerances

    def _rates_along(
        self, feature: int, grid: Floats, passed: Mask, min_valid: int
    ) -> tuple[Floats, Floats]:
        """TAR and FAR at each value in ``grid`` of one tolerance, with the others held."""

        def accepted_if(outcome: bool) -> Mask:
            failed = ~passed
            failed[feature] = not outcome
            return ~worst_miss(failed, min_valid)

        # The tolerance that each attempt needs, of the attempts that this feature can let through.
        possible = np.flatnonzero(accepted_if(True))
        needed = np.where(accepted_if(False)[possible], 0, self.by_feature[feature, possible])
        genuine = self.genuine[possible]
        true, false = (
            np.sort(needed[side]).searchsorted(grid, "right") for side in (genuine, ~genuine)
        )
        return true / self.n_genuine, false / max(self.n_impostor[min_valid], 1)


class ToleranceSearch(ToleranceVerifier):
    """A tolerance verifier that first tunes its tolerances on the recordings given to ``fit``.

    For the search, each person's first ``n_enrol`` recordings are their enrolment, and their others
    are probes. It maximises TAR - FAR over 0 to 100% in steps of 1%, then within 1% in steps of
    0.01%, and over ``min_valid``. It moves one tolerance at a time, from several starts, and again
    from around the best results. Then everybody is enrolled on all their recordings.

    ``tar_`` and ``far_`` are of the people tuned on, and flatter the method. For a fair figure,
    give ``best_params_`` to the verifier "tolerance" and test it on other people.

    Parameters
    ----------
    max_far : float, optional
        A cap on the FAR, as a fraction. The thesis uses 0.015.
    n_enrol : int, default 1
    n_starts : int, default 12
        For each ``min_valid``. The first start is the published tolerances.
    random_state : int, RandomState or None, default 0
    reject_label : object, optional
        See ``Verifier``.

    Attributes
    ----------
    best_params_ : dict
        The seven tolerances as fractions, and ``min_valid``. They are the published ones if there
        was nothing to tune on.
    tar_, far_ : float
        Fractions; NaN if there was nothing to tune on.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    independent = False

    def __init__(
        self,
        max_far: float | None = None,
        n_enrol: int = 1,
        n_starts: int = 12,
        random_state: Any = 0,
        reject_label: Any = None,
    ) -> None:
        self.max_far = max_far
        self.n_enrol = n_enrol
        self.n_starts = n_starts
        self.random_state = random_state
        self.reject_label = reject_label

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Tune the tolerances, and enrol people.

        Parameters
        ----------
        X : ndarray of shape (recordings, 8), or list of matrices
        y : array-like of shape (recordings,)
            Whose each recording is.
        """
        self.best_params_: dict[str, Any] = dict(PUBLISHED)
        self.tar_ = self.far_ = np.nan
        super().fit(X, y)
        ascent = self._ascent(X, np.asarray(y).ravel())
        if not ascent.n_genuine or not any(ascent.n_impostor):
            self._warn(
                "nothing to tune on, so the published tolerances stay: give usable recordings of "
                f"two people or more, and more than {self.n_enrol} of each"
            )
            return self
        tolerances, min_valid = self._search(ascent)
        self.best_params_ = dict(zip(TOLERANCES, tolerances.tolist(), strict=True))
        self.best_params_["min_valid"] = min_valid
        self.tar_, self.far_ = ascent.rates(tolerances, min_valid)
        return self

    def for_new_people(self) -> ToleranceVerifier:
        return ToleranceVerifier(**self.best_params_, reject_label=self.reject_label)

    def _ascent(self, X: Any, people: Any) -> CoordinateAscent:
        """Try each recording after a person's first ``n_enrol`` against everybody's template."""
        rows = stack_rows(X, self, allow_missing=True)
        own = [np.flatnonzero(people == person) for person in self.classes_]
        probes = np.concatenate([recordings[self.n_enrol :] for recordings in own])
        templates = _pooled(rows, [recordings[: self.n_enrol] for recordings in own])
        deviation = deviations(_pooled(rows, probes)[:, None], templates)
        genuine = people[probes, None] == self.classes_
        max_far = 1.0 if self.max_far is None else self.max_far
        return CoordinateAscent(deviation.reshape(-1, len(TOLERANCES)), genuine.ravel(), max_far)

    def _search(self, ascent: CoordinateAscent) -> tuple[Floats, int]:
        """Give the best tolerances and ``min_valid``: from every start, then around the best."""
        random = check_random_state(self.random_state)
        factors = random.lognormal(0, START_SPREAD, (self.n_starts, len(TOLERANCES)))
        factors[0] = 1
        starts = np.minimum([PUBLISHED[name] for name in TOLERANCES] * factors, 1)
        # Strictest first, so that it wins a tie.
        found = [
            (ascent.search(start, min_valid), min_valid)
            for min_valid in range(N_TIMES, -1, -1)
            for start in starts
        ]
        found.sort(key=lambda candidate: -ascent.merit(*candidate))
        finalists = []
        for tolerances, min_valid in found[:FINALISTS]:
            nudges = random.lognormal(0, NUDGE_SPREAD, (NUDGES * self.n_starts, len(TOLERANCES)))
            finalists.append((ascent.improve(tolerances, min_valid, nudges), min_valid))
        return max(finalists, key=lambda candidate: ascent.merit(*candidate))

    def _check_parameters(self) -> None:
        cap = self.max_far
        if cap is not None and not (is_amount(cap) and cap <= 1):
            raise InputError(f"max_far is {cap!r}: give a fraction, such as 0.015 for 1.5%")
        require_count(self, "n_enrol", "n_starts")

    def _tolerances(self) -> Floats:
        return np.maximum([self.best_params_[name] for name in TOLERANCES], SMALLEST)

    def _min_valid(self) -> int:
        return int(self.best_params_["min_valid"])


def _pooled(rows: Rows, groups: Any) -> Floats:
    """The median features of each recording, or group of them; NaN where none is usable."""
    if not len(rows.values) or not len(groups):
        return np.full((len(groups), len(FEATURES)), np.nan)
    return np.array([median_features(rows.values[np.isin(rows.recording, g)]) for g in groups])
