import pickle

import numpy as np
import pytest
from sklearn.base import clone

import ecgbio
from ecgbio.datasets import load
from ecgbio.evaluation import make_trial, score_probes
from ecgbio.stages.verifiers.tolerance_search import PUBLISHED, CoordinateAscent, ToleranceSearch


def people(count=15, each=4):
    random = np.random.default_rng(0)
    centres = np.tile(random.lognormal(0, 0.15, (count, 8)), (each, 1))
    return centres * random.lognormal(0, 0.05, centres.shape), np.tile(np.arange(count), each)


def rates(parameters, X, y, enrolled):
    verifier = ecgbio.stage("verifier", "tolerance", **parameters).fit(X[:enrolled], y[:enrolled])
    scores = score_probes(verifier, X[enrolled:], y[enrolled:])
    return scores.tar, scores.far


@pytest.mark.parametrize("cap", [None, 0.01, 0])
def test_its_rates_are_those_of_the_plain_verifier_and_hold_the_cap(cap):
    X, y = people()
    X[20], X[21, 0], X[3, 1:3] = np.nan, np.nan, np.nan
    search = ToleranceSearch(cap, n_starts=3).fit(X, y)
    assert (search.tar_, search.far_) == rates(search.best_params_, X, y, 15)
    assert search.far_ <= (1 if cap is None else cap)
    tar, far = rates(PUBLISHED, X, y, 15)
    assert search.tar_ - search.far_ > (tar - far if cap is None else 0.4)


def test_the_fine_pass_finds_a_gap_between_whole_per_cents():
    deviation = np.zeros((3, 7))
    deviation[:, -1] = 0.115, 0.1234, 0.1237
    tries = CoordinateAscent(deviation, np.array([True, True, False]), max_far=0)
    tolerances = tries.search(np.full(7, 0.1), 4)
    assert tries.rates(tolerances, 4) == (1, 0)
    assert tolerances[-1] == 0.1235


def test_it_decides_with_what_it_found_and_repeats():
    X, y = people()
    search = ToleranceSearch(n_starts=2, n_enrol=2).fit(X, y)
    plain = ecgbio.stage("verifier", "tolerance", **search.best_params_).fit(X, y)
    assert (search.tar_, search.far_) == rates(search.best_params_, X, y, 30)
    for other in (plain, clone(search).fit(X, y), pickle.loads(pickle.dumps(search))):
        np.testing.assert_array_equal(other.match_scores(X), search.match_scores(X))


@pytest.mark.parametrize(("count", "each"), [(5, 1), (1, 4)])
def test_with_nothing_to_tune_on_it_keeps_the_published_tolerances(count, each):
    with pytest.warns(ecgbio.EcgbioWarning, match="nothing to tune on"):
        assert ToleranceSearch().fit(*people(count, each)).best_params_ == PUBLISHED


def test_unusable_probes_are_nothing_to_tune_on():
    X, y = people(3, 2)
    X[3:] = np.nan
    with pytest.warns(ecgbio.EcgbioWarning, match="nothing to tune on"):
        assert ToleranceSearch().fit(X, y).best_params_ == PUBLISHED


@pytest.mark.parametrize("parameters", [{"max_far": 1.5}, {"n_enrol": 0}, {"n_starts": 2.5}])
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(ecgbio.InputError, match=next(iter(parameters))):
        ToleranceSearch(**parameters).fit(*people())


def test_real_qtdb_tuned_and_tested_on_the_same_people(data):
    X, y, _ = make_trial(load("qtdb", data)).for_sklearn()
    model = ecgbio.make_pipeline("arteaga2016", verifier="tolerance-search")
    search = model.set_params(verifier__max_far=0.0129).fit(X, y)[-1]
    assert search.tar_ >= 0.75
    assert search.far_ <= 0.0129


def test_saving_and_loading_an_untuned_search_warns_of_nothing(tmp_path, recwarn):
    ecgbio.save(ecgbio.make_pipeline("arteaga2016", verifier="tolerance-search"), tmp_path / "a")
    assert isinstance(ecgbio.load(tmp_path / "a")[-1], ToleranceSearch)
    assert not recwarn.list
