"""The verifier of arteaga2016: a tolerance on each feature, tested in a hierarchy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.dsp import Floats
from ecgbio.errors import InputError, InputTypeError
from ecgbio.stages.extractors import FEATURES, median_features
from ecgbio.stages.parameters import is_amount
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.verifiers.explanation import Check, Explanation

TOLERANCES = ("rlp", "rp", "rq", "rs", "rt", "rqa", "rsa")
N_TIMES = 5  # the first five are times, and the other two heights
RTP = FEATURES.index("RTP")
SMALLEST = 1e-12  # stands for a tolerance of zero, so that the score stays finite
PAIRS_AT_ONCE = 4096  # of a probe and a template, whose deviations stay in the processor's cache


class ToleranceVerifier(Verifier):
    """Accepts when enough of the five times, then RSA, then RQA lie close to the enrolled values.

    Rows hold RLP, RP, RQ, RS, RT, RTP, RQA and RSA. A probe's times are first scaled to the
    enrolled person's RTP. The score is the smallest factor on all tolerances at which the probe
    passes, negated, so the paper's decision is ``score >= -1``.

    Parameters
    ----------
    rlp, rp, rq, rs, rt, rqa, rsa : float
        Each feature's tolerance, as a fraction of its enrolled value. The defaults are the paper's.
    min_valid : int, default 4
        How many of the five times must pass.
    reject_label : object, optional
        See ``Verifier``.

    Attributes
    ----------
    templates_ : ndarray of shape (people, 8)

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    allow_missing = True

    def __init__(
        self,
        rlp: float = 0.10,
        rp: float = 0.188,
        rq: float = 0.1709,
        rs: float = 0.129,
        rt: float = 0.113,
        rqa: float = 0.22,
        rsa: float = 0.17,
        min_valid: int = 4,
        reject_label: Any = None,
    ) -> None:
        self.rlp = rlp
        self.rp = rp
        self.rq = rq
        self.rs = rs
        self.rt = rt
        self.rqa = rqa
        self.rsa = rsa
        self.min_valid = min_valid
        self.reject_label = reject_label

    def enrol(self, people: list[Floats]) -> None:
        if people[0].shape[1] != len(FEATURES):
            raise InputTypeError(
                f"{type(self).__name__} takes the eight features {', '.join(FEATURES)}, "
                f"not {people[0].shape[1]}; use the extractor 'eight-features', or another verifier"
            )
        self.templates_ = np.array([median_features(rows) for rows in people])

    def compare(self, rows: Floats) -> Floats:
        tolerances, min_valid = self._tolerances(), self._min_valid()
        step = max(PAIRS_AT_ONCE // len(self.templates_), 1)
        parts = (
            deviations(rows[i : i + step, None], self.templates_) for i in range(0, len(rows), step)
        )
        factors = np.vstack([passing_factor(part, tolerances, min_valid) for part in parts])
        return np.where(np.isfinite(factors), -factors, np.nan)

    def thresholds(self) -> float:
        return -1.0

    def explain(self, X: Any, claimed: object) -> Explanation:
        outcome = super().explain(X, claimed)
        rows, place = self._probe_rows(X).values, self._places(claimed, 1)[0]
        if len(rows) != 1 or place not in self._enrolled:
            return outcome
        template = self.templates_[np.searchsorted(self._enrolled, place)]
        *times, rqa, rsa = tests = _test_features(rows[0], template, self._tolerances())
        failed = hierarchy(np.array([not test.passed for test in tests]), self._min_valid())
        stopped_at = next((level for level in failed if failed[level]), None)
        return replace(outcome, tests=(*times, rsa, rqa), stopped_at=stopped_at)

    def _check_parameters(self) -> None:
        if not isinstance(self.min_valid, Integral) or not 0 <= self.min_valid <= N_TIMES:
            raise InputError(f"min_valid is {self.min_valid!r}: give a whole number from 0 to 5")
        for name in TOLERANCES:
            if not is_amount(value := getattr(self, name)):
                raise InputError(f"{name} is {value!r}: give a fraction, such as 0.17 for 17%")

    def _columns(self) -> Sequence[str]:
        return FEATURES

    def _tolerances(self) -> Floats:
        return np.maximum([getattr(self, name) for name in TOLERANCES], SMALLEST)

    def _min_valid(self) -> int:
        return int(self.min_valid)


class FlatToleranceVerifier(ToleranceVerifier):
    """The paper's rival without a hierarchy: every feature must pass.

    Parameters
    ----------
    rlp, rp, rq, rs, rt, rqa, rsa : float
        The tolerances, as in ``ToleranceVerifier``.
    reject_label : object, optional
        See ``Verifier``.
    """

    def __init__(
        self,
        rlp: float = 0.10,
        rp: float = 0.188,
        rq: float = 0.1709,
        rs: float = 0.129,
        rt: float = 0.113,
        rqa: float = 0.22,
        rsa: float = 0.17,
        reject_label: Any = None,
    ) -> None:
        super().__init__(rlp, rp, rq, rs, rt, rqa, rsa, N_TIMES, reject_label)


def deviations(probes: Floats, templates: Floats) -> Floats:
    """Give each tested feature's distance from the template's, as a fraction of the latter.

    The arguments broadcast, with the eight features last. The result has the seven of
    ``TOLERANCES`` last, and is infinite where either side lacks the feature.
    """
    enrolled = np.delete(templates, RTP, axis=-1)
    with np.errstate(all="ignore"):
        result = np.abs(_scaled(probes, templates) - enrolled) / np.abs(enrolled)
    return np.where(np.isnan(result), np.inf, result)


def hierarchy(misses: NDArray[Any], min_valid: int) -> dict[str, NDArray[Any]]:
    """The paper's rule: the ``min_valid`` closest times must pass, then RSA, and then RQA.

    ``misses`` says, for each of ``TOLERANCES`` along its first axis, how badly that test goes: as a
    number that grows with the miss, or as True for a failure. The result says so of each level.
    """
    *times, rqa, rsa = misses
    closest: list[NDArray[Any]] = []
    # This insertion sort works on whole arrays, and is far quicker than np.sort on five values.
    for miss in times:
        for place, kept in enumerate(closest):
            closest[place], miss = np.minimum(kept, miss), np.maximum(kept, miss)
        closest = [*closest, miss][:min_valid]
    return {"times": closest[-1] if closest else np.zeros_like(rsa), "RSA": rsa, "RQA": rqa}


def worst_miss(misses: NDArray[Any], min_valid: int) -> NDArray[Any]:
    """Give how badly the worst level of the ``hierarchy`` goes, which decides."""
    return np.asarray(reduce(np.maximum, hierarchy(misses, min_valid).values()))


def passing_factor(deviation: Floats, tolerances: Floats, min_valid: int) -> Floats:
    """Give the smallest factor on all seven tolerances at which ``deviations`` pass."""
    return worst_miss(np.moveaxis(deviation / tolerances, -1, 0), min_valid)


def _test_features(probe: Floats, template: Floats, tolerances: Floats) -> list[Check]:
    """The test of each feature, in the order of ``TOLERANCES``."""
    enrolled = np.delete(template, RTP)
    low, high = enrolled - tolerances * abs(enrolled), enrolled + tolerances * abs(enrolled)
    passed = deviations(probe, template) / tolerances <= 1
    columns = (column.tolist() for column in (_scaled(probe, template), low, high, passed))
    return list(map(Check, map(str.upper, TOLERANCES), *columns))


def _scaled(probes: Floats, templates: Floats) -> Floats:
    """The probe's seven tested features, with its times scaled to the template's RTP."""
    with np.errstate(all="ignore"):
        stretch = templates[..., [RTP]] / probes[..., [RTP]]
        is_time = np.arange(len(TOLERANCES)) < N_TIMES
        return np.asarray(np.delete(probes, RTP, axis=-1) * np.where(is_time, stretch, 1.0))
