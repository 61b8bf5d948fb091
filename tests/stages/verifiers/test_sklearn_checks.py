"""scikit-learn's own checks. It skips the other stages, whose input is no array."""

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.utils import estimator_checks

import ecgbio
from ecgbio.registry import BUILT_IN, registry
from ecgbio.stages.adapters import TransformerAdapter
from ecgbio.stages.embedding import EmbeddingExtractor
from ecgbio.stages.verifiers.calibrated import CalibratedVerifier
from ecgbio.stages.verifiers.tolerance import (
    RTP,
    FlatToleranceVerifier,
    ToleranceVerifier,
)
from ecgbio.stages.verifiers.tolerance_search import ToleranceSearch

pytestmark = pytest.mark.filterwarnings("ignore")

# Why a verifier with its defaults fails each check. A second run takes the cause away.
EXPECTED = {
    "check_classifiers_classes": "it enrols somebody as -1, which is the default reject label",
    "check_classifiers_train": "predict must be the best score, but a verifier may name nobody",
}


def widened(rows):
    """Repeat the checks' columns to eight, away from zero, with one RTP for all."""
    wide = 20 + np.asarray(rows, dtype=float)[:, np.arange(8) % np.shape(rows)[1]]
    wide[:, RTP] = 1
    return wide


class OnAnyWidth:
    """Widens rows after the real validation, so that the checks of bad input still reach it."""

    def enrol(self, people):
        super().enrol([widened(rows) for rows in people])

    def compare(self, rows):
        return super().compare(widened(rows))


class Tolerance(OnAnyWidth, ToleranceVerifier):
    pass


class FlatTolerance(OnAnyWidth, FlatToleranceVerifier):
    pass


class Search(OnAnyWidth, ToleranceSearch):
    def _ascent(self, X, people):
        return super()._ascent(widened(np.asarray(X)), people)


class Calibrated(CalibratedVerifier):
    """Pads rows to the embedding's width. A constant column keeps each row's direction defined."""

    def enrol(self, people):
        super().enrol([self._padded(rows) for rows in people])

    def compare(self, rows):
        return super().compare(self._padded(rows))

    def _padded(self, rows):
        rows = np.column_stack([rows, np.ones(len(rows))])
        return np.pad(rows, [(0, 0), (1, EmbeddingExtractor().width() - rows.shape[1] - 1)])


WIDENED = {
    "calibrated": Calibrated,
    "tolerance": Tolerance,
    "flat-tolerance": FlatTolerance,
    "tolerance-search": lambda: Search(n_starts=1),
}
NAMES = [name for name, e in registry().entries("verifier").items() if e.provider == BUILT_IN]


def make(name):
    return WIDENED[name]() if name in WIDENED else ecgbio.stage("verifier", name)


def failures(estimator):
    results = estimator_checks.check_estimator(estimator, on_fail=None)
    assert sum(result["status"] == "passed" for result in results) >= 40
    return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}


@pytest.mark.parametrize("name", NAMES)
def test_a_verifier_fails_only_the_expected_checks(name):
    failed = failures(make(name))
    assert {check: error for check, error in failed.items() if check not in EXPECTED} == {}
    assert "reject label" in str(failed["check_classifiers_classes"])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("check", EXPECTED)
def test_an_expected_failure_has_no_other_cause(name, check, monkeypatch):
    verifier = make(name).set_params(reject_label=-99)
    monkeypatch.setattr(type(verifier), "search_thresholds", lambda self: -np.inf)
    getattr(estimator_checks, check)(name, verifier)


def test_the_adapter_for_transformers_passes_every_check():
    assert failures(TransformerAdapter(PCA())) == {}
