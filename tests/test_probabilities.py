"""scikit-learn's other tools: voting, stacking and calibration."""

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.exceptions import NotFittedError

import ecgbio
from ecgbio.datasets import SimulatedPerson

FLAT = ecgbio.Recording(np.zeros(1800), 300)
PEOPLE = ["ada", "bo", "cy", "di"]
X = [SimulatedPerson(seed).record(6, take=take) for take in range(4) for seed in range(4)]
y = PEOPLE * 4
PROBES = [SimulatedPerson(seed).record(4, take=9) for seed in range(4)]
METHODS = ["embedding", "arteaga2016", "carreiras2014"]

pytestmark = pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")


def members():
    return [(name, ecgbio.closed_set(ecgbio.make_pipeline(name))) for name in METHODS]


@pytest.mark.parametrize(
    "ensemble",
    [
        VotingClassifier(members(), voting="hard"),
        VotingClassifier(members(), voting="soft"),
        StackingClassifier(members(), cv=2),
    ],
)
def test_methods_vote_although_some_probes_are_unusable_or_strangers(ensemble):
    named = ensemble.fit(X, y).predict([*PROBES, FLAT, SimulatedPerson(50).record(4)])
    assert named[:4].tolist() == PEOPLE
    assert set(named) == set(PEOPLE)


@pytest.mark.parametrize("people", [1, 2, 4])
@pytest.mark.parametrize("method", METHODS)
def test_probabilities_add_up_and_favour_the_genuine_person(method, people):
    model = ecgbio.make_pipeline(method).fit([FLAT, *X[:people]], ["abe", *PEOPLE[:people]])
    closed = ecgbio.closed_set(model)  # which needs no fit of its own
    probabilities = closed.predict_proba([PROBES[0], FLAT])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities[0, 1] > 0.5
    np.testing.assert_allclose(probabilities[1], [0] + [1 / people] * people)
    assert closed.predict([PROBES[0], FLAT]).tolist() == ["ada", "ada"]


def test_fitting_leaves_the_given_model_alone():
    model = ecgbio.make_pipeline()
    with pytest.raises(NotFittedError):
        ecgbio.closed_set(model).predict(PROBES)
    assert ecgbio.closed_set(model).fit(X, y).score(PROBES, PEOPLE) == 1
    assert not hasattr(model[-1], "classes_")


@pytest.mark.parametrize("people", [1, 2, 4])
@pytest.mark.parametrize("method", METHODS)
def test_the_decision_function_is_finite_where_the_scores_are_not(method, people):
    model = ecgbio.make_pipeline(method).fit(X[:people], PEOPLE[:people])
    decisions = model.decision_function([FLAT, *PROBES])
    assert np.isfinite(decisions).all()
    assert np.isnan(ecgbio.match_scores(model, [FLAT])).all()
    np.testing.assert_allclose(decisions[:1], model.decision_function([FLAT]))
    if people != 2:
        assert np.max(decisions[0]) < np.min(model[-1].thresholds())


def test_somebody_without_a_template_is_never_the_best():
    model = ecgbio.make_pipeline().fit([FLAT, *X[:2]], ["abe", *PEOPLE[:2]])
    assert (model.decision_function(PROBES).argmin(axis=1) == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_unusable_recording_does_not_spoil_a_calibration(method):
    calibrated = CalibratedClassifierCV(ecgbio.make_pipeline(method), cv=2)
    assert calibrated.fit([*X, FLAT], [*y, "ada"]).score(PROBES, PEOPLE) == 1
