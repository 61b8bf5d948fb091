import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.stages import RobustDetector

PEOPLE, DAYS = np.repeat(range(5), 2), [0, 1] * 5
X = [SimulatedPerson(seed).record(6, day=day) for seed, day in zip(PEOPLE, DAYS, strict=True)]


@pytest.fixture
def detected(monkeypatch):
    """Every recording in which the robust detector has looked for beats."""
    recordings, original = [], RobustDetector.process_batch

    def counting(self, items):
        recordings.extend(items)
        return original(self, items)

    monkeypatch.setattr(RobustDetector, "process_batch", counting)
    return recordings


@pytest.mark.parametrize(
    ("grid", "scoring"),
    [
        ({"verifier__rsa": [0.001, 0.1, 0.2]}, ecgbio.scorer()),
        ({"verifier__rsa": [0.001, 0.2]}, None),
        ({"verifier__rsa": [0.001, 0.2]}, "accuracy"),
        ({"quality": ["passthrough", "standard"]}, ecgbio.scorer()),
    ],
)
def test_a_grid_finds_the_beats_once_and_scores_the_same(grid, scoring, detected, tmp_path):
    def search(memory):
        model = ecgbio.make_pipeline("arteaga2016", detector="robust", memory=memory)
        found = GridSearchCV(model, grid, scoring=scoring, cv=ecgbio.CrossSession(), refit=False)
        return found.fit(X, PEOPLE, groups=DAYS).cv_results_["mean_test_score"].tolist()

    remembered = search(tmp_path)
    assert len(detected) == len(X)
    assert remembered == search(None)
    assert max(remembered) > 0.5


def test_other_samples_rates_or_parameters_are_not_taken_for_the_same(tmp_path):
    model, plain = (ecgbio.make_pipeline("acdct", memory=m) for m in (str(tmp_path), None))
    probe = ecgbio.Recording(X[1].samples.copy(), X[1].fs)

    def scores():
        found = [ecgbio.match_scores(m.fit(X, PEOPLE), [probe]) for m in (model, plain)]
        np.testing.assert_array_equal(*found)
        return found[0].tobytes()

    seen = [scores()]
    probe.samples[:] = X[3].samples
    seen.append(scores())
    probe.fs = 280.0
    seen.append(scores())
    for pipeline in (model, plain):
        pipeline.set_params(extractor__lags=10)
    assert len({*seen, scores()}) == 4


def test_what_another_release_made_is_not_recalled(detected, monkeypatch, tmp_path):
    model = ecgbio.make_pipeline(memory=tmp_path).fit(X[:2], PEOPLE[:2])
    monkeypatch.setattr("ecgbio.stages.runner._release", lambda: "99.0")
    model.fit(X[:2], PEOPLE[:2])
    assert len(detected) == 4


def test_a_step_that_learns_is_still_fitted_and_names_its_features(tmp_path):
    model = ecgbio.make_pipeline("lourenco2011", transformer=PCA(3), memory=tmp_path)
    for people in (PEOPLE, PEOPLE[::-1]):
        assert ecgbio.match_scores(model.fit(X, people), X).argmax(axis=1)[0] == people[0]
    assert model[:-1].get_feature_names_out().tolist() == ["pca0", "pca1", "pca2"]
