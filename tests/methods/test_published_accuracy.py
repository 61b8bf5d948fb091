"""Floors on real recordings, for the methods of the other papers."""

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import load
from ecgbio.datasets.public import cinc2017
from ecgbio.evaluation import evaluate, make_trial

pytestmark = pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")


@pytest.fixture(scope="module")
def qtdb(data):
    return make_trial(load("qtdb", data, seconds=730))


@pytest.fixture(scope="module")
def eegmat(data):
    return load("eegmat", data, seconds=60)


@pytest.mark.parametrize(
    ("method", "rank_one", "far"),
    [
        ("carreiras2014", 0.85, 0.02),
        ("lourenco2011", 0.75, 0.02),
        ("svm", 0.65, 0.02),
        ("acdct", 0.60, 0.12),
    ],
)
def test_on_qtdb(qtdb, method, rank_one, far):
    scores = evaluate(ecgbio.make_pipeline(method), qtdb).scores
    assert scores.rank(1) >= rank_one
    assert scores.far <= far
    assert scores.tar >= 0.4


@pytest.mark.parametrize(
    ("method", "trial", "seconds", "named"),
    [("eeg-wavelet", "rest", 30, 17), ("eeg-spectrum", "task", 60, 14)],
)
def test_on_eegmat(eegmat, method, trial, seconds, named):
    trial = make_trial(eegmat, trial, probe_seconds=seconds)
    scores = evaluate(ecgbio.make_pipeline(method), trial).scores
    assert scores.rank(1) >= named / 20
    assert scores.far <= 0.05


def test_the_p_wave_check_mostly_agrees_with_the_rhythm_labels(data):
    # The records that didn't set its threshold.
    _, recordings, labels = zip(*list(cinc2017(data))[1::2], strict=True)
    verdicts = ecgbio.make_pipeline("acdct", quality="p-wave")[:4].transform(recordings)
    passed = np.array([isinstance(verdict, ecgbio.Delineation) for verdict in verdicts])
    assert passed[np.array(labels) == "N"].mean() > 0.75
    assert passed[np.array(labels) == "A"].mean() < 0.25
