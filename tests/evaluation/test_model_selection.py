import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.evaluation import (
    CrossSession,
    DisjointPeople,
    OpenSet,
    WithinSession,
    evaluate,
    make_trial,
    score_probes,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:this split probes only")

NAMES = ("tar_minus_far", "tar_at_far", "eer", "rank1")
FLAT = ecgbio.Recording(np.zeros(1200), 300)


def splits(splitter, people, sessions=None):
    X, y = np.zeros((len(people), 1)), list(people)
    found = [(train.tolist(), test.tolist()) for train, test in splitter.split(X, y, sessions)]
    assert splitter.get_n_splits(X, y, sessions) == len(found)
    return found


@pytest.mark.parametrize(
    "label",
    [
        int,
        "day{}".format,
        lambda n: np.datetime64("2020-01-01") + np.timedelta64(n, "D"),
        lambda n: n / 4,
    ],
)
def test_cross_session_enrols_each_person_on_their_own_earliest(label):
    sessions = [label(n) for n in (10, 1, 2, 1, 2, 10, 10)]
    assert splits(CrossSession(), "aaaabbc", sessions) == [
        ([1, 3, 4, 6], [2]),
        ([1, 3, 4, 6], [0, 5]),
    ]


def test_within_session_keeps_the_order_and_the_gap():
    assert splits(WithinSession(), "aaaab") == [([0, 1, 4], [2, 3])]
    assert splits(WithinSession(1, gap=1), "aaaaaa", [1, 1, 1, 2, 2, 2]) == [([0], [2]), ([3], [5])]


def test_disjoint_people_tests_every_third():
    assert splits(DisjointPeople(), "dcbaa") == [
        ([1, 2], [0, 3, 4]),
        ([0, 1, 3, 4], [2]),
        ([0, 2, 3, 4], [1]),
    ]


def test_open_set_probes_people_who_are_not_enrolled():
    assert splits(OpenSet(n_splits=2), "aabb", [1, 2, 1, 2]) == [([2], [1, 3]), ([0], [1, 3])]


@pytest.mark.parametrize(
    ("splitter", "sessions", "message"),
    [
        (CrossSession(), None, "groups=sessions"),
        (CrossSession(), [1, 2], "second session"),
        (CrossSession(), [1], "each of the 2"),
        (CrossSession(), [1, np.nan], "each of the 2"),
        (WithinSession(), None, "no recording is left"),
        (DisjointPeople(), None, "3 folds of 2 people"),
    ],
)
def test_an_impossible_split_says_why(splitter, sessions, message):
    with pytest.raises(ecgbio.InputError, match=message):
        splits(splitter, "ab", sessions)


ECG = SimulatedPerson(0).record(20)


def split_two(first, second):
    return list(CrossSession().split([first, second], ["a", "a"], [1, 2]))


@pytest.mark.parametrize(
    "pair",
    [
        (ECG, ECG),
        (ECG, ecgbio.Recording(ECG.crop(7.01, 11).samples.copy(), ECG.fs)),
        (ECG.crop(0, 10), ECG.crop(9, 13)),
        (ECG.crop(0, 0.3), ECG.crop(0, 0.3)),
        (np.array([0.1, 0.2]), np.array([0.1, 0.2])),
    ],
)
def test_the_same_samples_on_both_sides_warn(pair):
    with pytest.warns(ecgbio.EcgbioWarning, match="same samples"):
        split_two(*pair)


@pytest.mark.parametrize(
    "pair",
    [
        (ECG.crop(0, 10), ECG.crop(10, 14)),
        (ecgbio.Recording(np.zeros(999), 250),) * 2,
        (ecgbio.Recording(np.full(999, np.nan), 250),) * 2,
        [ecgbio.Recording(x, 250) for x in np.random.default_rng(0).integers(0, 2, (2, 200_000))],
        (np.full(8, np.nan),) * 2,
    ],
)
def test_neighbours_flat_lines_and_coarse_noise_dont(pair):
    assert len(split_two(*pair)) == 1


@pytest.fixture
def model():
    return ecgbio.make_pipeline("arteaga2016")


@pytest.mark.parametrize(("routing", "n_jobs"), [(False, 2), (True, None)])
def test_grid_search_with_routing_on_and_off(model, visits, routing, n_jobs):
    search = GridSearchCV(
        model,
        {"verifier__rsa": [0.001, 0.17]},
        scoring=ecgbio.scorer("tar_minus_far"),
        cv=ecgbio.CrossSession(),
        n_jobs=n_jobs,
        error_score="raise",
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(visits.recordings, visits.people, groups=visits.sessions)
    assert (search.n_splits_, search.best_params_) == (2, {"verifier__rsa": 0.17})
    assert ecgbio.scorer("rank1")(search, visits.recordings, visits.people) > 0.8


def test_cross_validate_with_intruders_gives_each_figure(model, visits):
    X, y = model[:-1].transform(visits.recordings), visits.people
    found = cross_validate(
        model[-1],
        X,
        y,
        groups=visits.sessions,
        cv=OpenSet(),
        scoring={name: ecgbio.scorer(name, far=0.2) for name in NAMES},
        return_estimator=True,
        return_indices=True,
    )
    test = found["indices"]["test"][0]
    scores = score_probes(found["estimator"][0], X[test], y[test])
    assert scores.matrix.shape == (6, 4)
    assert [found[f"test_{name}"][0] for name in NAMES] == [
        scores.tar - scores.far,
        scores.curve.tar_at_far(0.2),
        -scores.curve.eer,
        scores.rank(1),
    ]


def test_one_enrolled_person_is_enough_and_an_unusable_probe_is_a_rejection(model, visits):
    model.fit(visits.recordings[:1], ["ann"])
    assert ecgbio.scorer()(model, [visits.recordings[0], FLAT], ["ann", "ann"]) == 0.5


def test_a_model_that_scores_nothing_is_the_worst(model, visits):
    model.fit(visits.recordings, visits.people)
    assert [ecgbio.scorer(name)(model, [FLAT], ["p0"]) for name in NAMES] == [0, 0, -1, 0]


def test_a_step_is_chosen_by_its_name_in_a_grid(model, visits):
    grid = {"detector": ["robust", "threshold-free"], "verifier": ["tolerance"]}
    search = GridSearchCV(model, grid, scoring=ecgbio.scorer(), cv=ecgbio.CrossSession())
    search.fit(visits.recordings, visits.people, groups=visits.sessions)
    assert search.cv_results_["mean_test_score"].min() > 0.5
    assert search.best_estimator_["detector"].__class__ is type(
        ecgbio.stage("detector", search.best_params_["detector"])
    )


@pytest.mark.parametrize("method", ["arteaga2016", "acdct"])
def test_disjoint_people_are_enrolled_on_their_earliest_session(method, visits):
    data = visits.windows(6)
    order = np.random.default_rng(0).permutation(len(data))
    data = data.select(order[(data.people != "p5")[order] | (data.sessions == 0)[order]])
    model, options = (
        ecgbio.make_pipeline(method),
        {"scoring": ecgbio.scorer(), "cv": DisjointPeople()},
    )
    found = cross_val_score(model, data.recordings, data.people, groups=data.sessions, **options)
    folds = [make_trial(data, probe_seconds=6).fold(k)[1] for k in range(3)]
    expected = [(scores := evaluate(model, fold).scores).tar - scores.far for fold in folds]
    assert found == pytest.approx(expected)


def test_tolerances_tuned_on_some_people_are_tested_on_the_others(model, visits):
    X, y = model[:-1].transform(visits.recordings), visits.people
    tuner = ecgbio.stage("verifier", "tolerance-search", n_starts=1).fit(X[:9], y[:9])
    tuned = ecgbio.stage("verifier", "tolerance", **tuner.best_params_).fit(X[9::3], y[9::3])
    probes = [i for i in range(9, 18) if i % 3]
    with pytest.warns(ecgbio.EcgbioWarning, match="pass groups=sessions"):
        found = ecgbio.scorer()(tuner, X[9:], y[9:])
    assert found == ecgbio.scorer()(tuned, X[probes], y[probes])


def test_a_split_of_few_people_warns(model, visits):
    model.fit(visits.recordings[::3], visits.people[::3])
    with pytest.warns(ecgbio.EcgbioWarning, match="probes only 3 of the people"):
        ecgbio.scorer("eer")(model, visits.recordings[1:9:3], visits.people[1:9:3])


def test_wrong_uses_are_refused(model, visits):
    with pytest.raises(ecgbio.InputError, match="choose from tar_minus_far"):
        ecgbio.scorer("accuracy")
    with pytest.raises(ecgbio.InputError, match="fraction"):
        ecgbio.scorer("tar_at_far", far=5)
    with pytest.raises(ecgbio.InputError, match="no probe is of an enrolled person"):
        ecgbio.scorer()(model.fit(visits.recordings[:1], ["ann"]), [FLAT], ["bob"])


class Typo(ecgbio.Stage):
    def process(self, item):
        return item.samples.argmxa()


def test_a_plugins_programming_error_raises_in_a_scorer_and_in_evaluate(model, trial):
    model.fit(trial.enrolment.recordings, trial.enrolment.people).set_params(filter=Typo())
    with pytest.raises(AttributeError, match="argmxa"):
        ecgbio.scorer()(model, trial.probes.recordings, trial.probes.people)
    with pytest.raises(AttributeError, match="argmxa"):
        evaluate(model, trial)
