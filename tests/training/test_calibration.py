from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import ecgbio
from ecgbio.datasets import Dataset, SimulatedPerson
from ecgbio.stages.weights import load_weights
from ecgbio.training.calibration import YOUNG_FACTOR, Attempts, calibrated, no_looser_than, validate
from ecgbio.training.data import gather_people
from ecgbio.training.result import Training, compare

SPREAD = 0.15


def tries(people, strangers=0.0, owners=0.9, seed=0):
    """Normal scores, one probe a person."""
    scores = np.random.default_rng(seed).normal(strangers, SPREAD, (people, people))
    scores += (owners - strangers) * np.eye(people)
    return Attempts(
        scores,
        np.tanh(np.arctanh(scores.clip(-0.99, 0.99)) + 0.05),
        np.arange(people),
        np.ones(people, bool),
        True,
    )


def true_far(weights, far, strangers=0.0):
    return norm.sf(weights.threshold(far), strangers, SPREAD)


def test_many_strangers_calibrate_down_to_a_hundredth_of_a_percent():
    weights = calibrated(load_weights(None), [[tries(1000)]])
    assert weights.fars[-1] <= 1e-4
    for far in (1e-2, 1e-3, 1e-4):
        assert 0.55 < true_far(weights, far) / far < 0.85
    assert weights.shape_only_penalty == pytest.approx(0.05, abs=0.001)


def test_a_small_set_counts_as_much_as_a_large_one_where_it_can():
    weights = calibrated(load_weights(None), [[tries(600)], [tries(60, strangers=0.1)]])
    mean_far = (true_far(weights, 0.01) + true_far(weights, 0.01, strangers=0.1)) / 2
    assert mean_far == pytest.approx(0.01 / YOUNG_FACTOR, rel=0.25)


def test_few_strangers_claim_no_low_far_and_loosen_nothing():
    shipped = load_weights(None)
    few = calibrated(shipped, [[tries(8, strangers=-0.3, seed=seed) for seed in range(3)]])
    assert few.fars[-1] == 0.05
    assert few.threshold(0.01) < shipped.threshold(0.01)
    assert no_looser_than(few, shipped).threshold(0.01) == pytest.approx(shipped.threshold(0.01))
    alike = no_looser_than(replace(few, thresholds=few.thresholds + 0.8), shipped)
    assert alike.threshold(1e-4) > alike.threshold(0.01) > shipped.threshold(0.01) + 0.1


def test_only_a_gain_beyond_chance_is_better():
    def verdict(old, new):
        comparison = compare("x", [tries(40, owners=old)], [tries(40, 0, new, 1)], False)
        return Training(None, [comparison], 0.01).is_better

    assert [verdict(0.3, 0.6), verdict(0.35, 0.35), verdict(0.6, 0.3), verdict(2, 2)] == [
        True,
        False,
        False,
        False,
    ]


def test_training_scores_as_the_verifier_does():
    """Each first day is one window twice, so that a pipeline enrols on the same beats."""
    firsts, seconds = ([SimulatedPerson(s).record(4, day=d) for s in range(3)] for d in (0, 1))
    # A gain of one part in a million keeps the copy from being dropped as one.
    copies = [ecgbio.Recording(r.samples * (1 + 1e-6), r.fs) for r in firsts + seconds]
    dataset = Dataset(firsts + seconds + copies, [0, 1, 2] * 4, ([0] * 3 + [1] * 3) * 2)
    found = validate(load_weights(None), gather_people(dataset, 1, 0, None, lambda share: None))
    expected = ecgbio.match_scores(ecgbio.make_pipeline().fit(firsts, [0, 1, 2]), seconds)
    assert found.scores[::2] == pytest.approx(expected, abs=1e-4)
