"""Weights are given once, and no verifier uses the calibration of others."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.stages import EmbeddingExtractor
from ecgbio.stages.weights import SHIPPED, SHIPPED_TWO_LEAD, load_weights

ENROLMENT, PROBE = [SimulatedPerson(1).record(10)], [SimulatedPerson(1).record(4, day=1)]


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    """Another network of the same size, with a stricter calibration."""
    shipped, path = load_weights(None), tmp_path_factory.mktemp("weights") / "mine.npz"
    *layers, last = shipped.network.layers
    network = shipped.network._replace(layers=(*layers, 2 * last))
    replace(shipped, network=network, thresholds=shipped.thresholds + 0.05).save(path)
    return path


@pytest.fixture(scope="module")
def format_1(tmp_path_factory):
    """A file with the arrays that the first release wrote, and three members as it had."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("weights") / "old.npz"
    shapes = {"layer0": (3, 185, 16), "layer1": (3, 17, 16), "layer2": (3, 17, 64)}
    np.savez_compressed(
        path,
        format=1,
        upright=np.eye(92)[34],
        fars=[0.5, 0.1, 0.01, 0.001],
        thresholds=[0.1, 0.4, 0.6, 0.7],
        shape_only_penalty=0.03,
        trained_on=["lab"],
        **{name: random.normal(0, 0.3, shape).astype(np.float16) for name, shape in shapes.items()},
    )
    return path


def by_attribute(path):
    model = ecgbio.make_pipeline()
    model["extractor"].weights = path
    return model


WAYS = {
    "method": lambda path: ecgbio.make_pipeline(weights=path),
    "clone": lambda path: clone(ecgbio.make_pipeline(weights=str(path))),
    "step": lambda path: ecgbio.make_pipeline(extractor=EmbeddingExtractor(path)),
    "extractor": lambda path: ecgbio.make_pipeline().set_params(extractor__weights=path),
    "verifier": lambda path: ecgbio.make_pipeline().set_params(verifier__weights=path),
    "both": lambda p: ecgbio.make_pipeline().set_params(extractor__weights=p, verifier__weights=p),
    "changed": lambda p: ecgbio.make_pipeline(weights=SHIPPED).set_params(extractor__weights=p),
    "attribute": by_attribute,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("file", ["mine", "format_1"])
def test_however_they_are_given_both_steps_use_them(way, file, request):
    path = request.getfixturevalue(file)
    model = WAYS[way](path).fit(ENROLMENT, ["ann"])
    assert model["extractor"].fingerprint() == load_weights(path).fingerprint
    explained = ecgbio.explain(model, PROBE[0], "ann")
    assert explained.threshold == pytest.approx(load_weights(path).threshold(0.01))


@pytest.mark.parametrize("file", ["mine", "format_1"])
def test_features_of_other_weights_are_refused(file, request):
    path = request.getfixturevalue(file)
    plain = Pipeline(ecgbio.make_pipeline().steps).set_params(extractor__weights=path)
    with pytest.raises(ecgbio.InputError, match=r"make_pipeline\(weights="):
        plain.fit(ENROLMENT, ["ann"])
    changed_since = ecgbio.make_pipeline().fit(ENROLMENT, ["ann"])
    with pytest.raises(ecgbio.InputError):
        ecgbio.verify(changed_since.set_params(extractor__weights=path), PROBE, "ann")
    two = ecgbio.make_pipeline().set_params(extractor__weights=path, verifier__weights=SHIPPED)
    with pytest.raises(ecgbio.InputError, match="give one file"):
        two.fit(ENROLMENT, ["ann"])


def test_format_1_scores_as_in_the_first_release(format_1):
    model = ecgbio.make_pipeline(weights=format_1).fit(ENROLMENT, ["ann"])
    assert model[:-1].transform(PROBE).shape == (1, 196)
    assert model["extractor"].seen is None
    scores = ecgbio.match_scores(model, [*PROBE, SimulatedPerson(2).record(4)])
    assert scores[:, 0] == pytest.approx([0.9956481, 0.8664448], abs=1e-6)


def test_a_method_without_weights_says_so(mine):
    with pytest.raises(ecgbio.InputError, match="svm has no weights"):
        ecgbio.make_pipeline("svm", weights=mine)


@pytest.mark.parametrize("path", [SHIPPED, SHIPPED_TWO_LEAD])
def test_the_shipped_files_are_small_and_calibrated_on_real_strangers(path):
    assert path.stat().st_size <= 4_000_000
    assert load_weights(path).fars[-1] <= 1e-4


@pytest.mark.parametrize("name", ["upright", "layer1", "fars", "shape_only_penalty", "chest_gain"])
def test_a_file_with_a_missing_number_is_refused(name, tmp_path):
    arrays = dict(np.load(SHIPPED))
    arrays[name].flat[0] = np.nan
    np.savez(tmp_path / "damaged.npz", **arrays)
    with pytest.raises(ecgbio.ReadError, match="numbers are missing"):
        load_weights(tmp_path / "damaged.npz")
