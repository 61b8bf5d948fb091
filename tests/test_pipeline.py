import os
import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.pipeline import make_pipeline as chain
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.registry import STEPS, registry
from ecgbio.stages.adapters import ClassifierAdapter

X = [SimulatedPerson(seed).record(10, take=take) for take in range(2) for seed in range(3)]
y = ["ada", "bo", "cy"] * 2
PROBES = [SimulatedPerson(seed).record(4, take=9) for seed in range(3)]


def installed(detector):
    if detector not in registry().entries("detector"):
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(f"no {detector}")
    return ecgbio.stage("detector", detector)


def names_of(model):
    scores = ecgbio.match_scores(model.fit(X, y), PROBES)
    return model.classes_[scores.argmax(axis=1)].tolist()


@pytest.mark.parametrize("method", list(registry().entries("method")))
def test_every_method_has_the_same_steps(method):
    assert tuple(ecgbio.make_pipeline(method).named_steps) == STEPS


@pytest.mark.parametrize("detector", ["sleepecg", "neurokit2"])
def test_a_pipeline_with_a_plugin_clones_pickles_and_cross_validates(detector):
    model = clone(ecgbio.make_pipeline("arteaga2016", detector=installed(detector)))
    model.set_params(verifier__rsa=0.2)
    assert model.get_params()["verifier__rsa"] == 0.2
    restored = pickle.loads(pickle.dumps(model.fit(X[:1], y[:1])))
    assert restored.predict(PROBES).tolist() == ["ada", "unknown", "unknown"]
    parallel = cross_val_score(model, X, y, cv=2, n_jobs=2, error_score="raise")
    assert parallel.tolist() == cross_val_score(model, X, y, cv=2).tolist()
    assert parallel.min() > 0.6


def test_a_grid_search_swaps_plugins_in_two_processes():
    grid = {"detector": [installed("sleepecg"), installed("neurokit2")], "verifier__rsa": [0, 0.17]}
    search = GridSearchCV(
        ecgbio.make_pipeline("arteaga2016"),
        grid,
        scoring=ecgbio.scorer("tar_minus_far"),
        cv=ecgbio.CrossSession(),
        n_jobs=2,
        error_score="raise",
    ).fit(X, y, groups=[0, 0, 0, 1, 1, 1])
    assert search.best_params_["verifier__rsa"] == 0.17
    assert ecgbio.verify(search, PROBES, "ada").tolist() == [True, False, False]


@pytest.mark.parametrize(
    "classifier",
    [
        SVC(C=100),
        chain(StandardScaler(), SVC()),
        LinearDiscriminantAnalysis(),
        KNeighborsClassifier(3),
    ],
)
def test_a_plain_classifier_becomes_a_verifier(classifier):
    model = ecgbio.make_pipeline("svm", verifier=classifier)
    assert model["verifier"].classifier is classifier
    assert names_of(model) == y[:3]


def test_what_already_verifies_is_not_wrapped():
    for verifier in (ClassifierAdapter(SVC()), Pipeline([("v", ClassifierAdapter())])):
        assert ecgbio.make_pipeline("svm", verifier=verifier)["verifier"] is verifier


@pytest.mark.parametrize("method", ["carreiras2014", "lourenco2011"])
def test_a_plain_transformer_goes_before_the_verifier(method):
    model = ecgbio.make_pipeline(method, transformer=PCA(9))
    model.set_params(transformer__transformer__n_components=3)
    assert names_of(model) == y[:3]
    assert model["verifier"].n_features_in_ == 3
    flat = ecgbio.Recording(np.zeros(1200), 300)
    assert ecgbio.explain(model, flat, "ada").reason.startswith("no contact")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"detecter": "robust"}, "has no step 'detecter'"),
        ({"verifier": SVC}, r"pass an instance, SVC\(\)"),
        ({"transformer": PCA}, r"pass an instance, PCA\(\)"),
        ({"transformer": "pca"}, r"give one such as PCA\(\)"),
        ({"extractor": PCA()}, "pass it as transformer="),
    ],
)
def test_a_wrong_step_is_explained(steps, message):
    with pytest.raises(ecgbio.InputError, match=message):
        ecgbio.make_pipeline("svm", **steps).fit(X, y)
