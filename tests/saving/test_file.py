import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import sklearn
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import FunctionTransformer

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.saving import codec
from ecgbio.stages import weights

PEOPLE = ["ada", "bo", "cy"]
X = [SimulatedPerson(seed).record(12, take=take) for take in range(2) for seed in range(3)]
y = PEOPLE * 2
PROBES = [SimulatedPerson(seed).record(4, day=1) for seed in range(4)]

pytestmark = pytest.mark.filterwarnings("ignore:far is")


class Holder(ecgbio.Extractor):
    scale = 1

    def process(self, item):
        return self.scale * item.waveforms.mean(axis=0)


class Gain:
    def __init__(self, factor):
        self.factor = factor


class SaysHow(ecgbio.Extractor):
    def fit(self, X, y=None):
        self.gain_ = Gain(len(X))
        return self

    def process(self, item):
        return self.gain_.factor * item.waveforms.mean(axis=0)

    def __getstate__(self):
        return {"factor": np.array(self.gain_.factor)}

    def __setstate__(self, state):
        self.gain_ = Gain(state["factor"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mine.ecgbio"


def with_extractor(extractor):
    return ecgbio.make_pipeline("lourenco2011", extractor=extractor).fit(X, y)


def assert_same(model, loaded, probes=PROBES):
    np.testing.assert_array_equal(*(ecgbio.match_scores(m, probes) for m in (model, loaded)))
    assert loaded.predict(probes).tolist() == model.predict(probes).tolist()


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    contents = json.loads(members["pipeline.json"])
    change(contents, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"pipeline.json": json.dumps(contents)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "model",
    [
        *map(ecgbio.make_pipeline, ["embedding", "arteaga2016", "acdct", "svm", "pca-lda"]),
        ecgbio.make_pipeline(fs=250).set_params(verifier__calibrate=True),
        ecgbio.make_pipeline("arteaga2016", verifier="tolerance-search"),
        ecgbio.make_pipeline("carreiras2014", transformer=PCA(5)).set_output(transform="pandas"),
        ecgbio.make_pipeline(
            "svm", verifier=RandomForestClassifier(3), transformer=SelectKBest(k=4)
        ),
        ecgbio.make_pipeline("svm", verifier=KNeighborsClassifier(2)),
    ],
)
def test_a_fitted_pipeline_comes_back_with_the_same_scores(model, path):
    ecgbio.save(model.fit(X, y), path)
    assert_same(model, ecgbio.load(path))
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0


def test_two_leads_an_eeg_a_search_and_an_unfitted_pipeline_are_saved_too(path):
    two = [SimulatedPerson(seed).record(8, leads=2) for seed in range(3)]
    noise = np.random.default_rng(0).normal(size=(3, 4000, 3))
    eeg = [ecgbio.Recording(x, 200, "eeg", "uV", ["O1", "O2", "Cz"]) for x in noise]
    for method, recordings in {"two-lead": two, "eeg-spectrum": eeg}.items():
        ecgbio.save(model := ecgbio.make_pipeline(method), path)
        unfitted = ecgbio.load(path)
        ecgbio.save(model.fit(recordings, PEOPLE), path)
        for loaded in (ecgbio.load(path), unfitted.fit(recordings, PEOPLE)):
            assert_same(model, loaded, recordings)
    search = GridSearchCV(ecgbio.make_pipeline(), {"verifier__far": [0.2]}, cv=2).fit(X, y)
    ecgbio.save(search, path)
    assert ecgbio.load(path)["verifier"].far == 0.2


def test_a_pretrained_pipeline_gives_the_same_scores_in_a_new_process(pretrained, path):
    ecgbio.save(pretrained(), path)
    script = """
import sys, ecgbio
people = [ecgbio.datasets.SimulatedPerson(seed) for seed in (1, 2)]
model = ecgbio.load(sys.argv[1]).set_params(verifier__far=0.05).fit([people[0].record(20)], ["a"])
print(*ecgbio.match_scores(model, [p.record(4) for p in people]).ravel(), model[-1].thresholds())
assert "skops" not in sys.modules
"""
    printed = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    model = pretrained().set_params(verifier__far=0.05).fit([SimulatedPerson(1).record(20)], ["a"])
    scores = ecgbio.match_scores(model, [SimulatedPerson(seed).record(4) for seed in (1, 2)])
    assert list(map(float, printed)) == pytest.approx([*scores.ravel(), model[-1].thresholds()])
    assert ecgbio.load(path)["verifier"].trained_on == ("background",)


def test_the_default_keeps_its_weights_when_a_release_ships_others(background, path, monkeypatch):
    models = [ecgbio.make_pipeline(), ecgbio.pretrain(ecgbio.make_pipeline(), background)]
    for model in models:
        ecgbio.save(model, path)
        wanted = ecgbio.match_scores(model.fit(X, y), PROBES)
        with monkeypatch.context() as patch:
            patch.setattr(weights, "SHIPPED", path.with_name("gone.npz"))
            np.testing.assert_allclose(
                ecgbio.match_scores(ecgbio.load(path).fit(X, y), PROBES), wanted
            )


def test_plain_values_inside_a_stage_keep_their_types(path):
    model = with_extractor(Holder())
    model["extractor"].kept_ = kept = {
        (1, "a"): [np.float32(2), -np.inf, None, b"\0", {3}, slice(2, None), range(4)],
        "labels": np.array(["x", 1], dtype=object),
        7: np.arange(6, dtype=np.int8).reshape(2, 3),
    }
    ecgbio.save(model, path)
    assert repr(ecgbio.load(path)["extractor"].kept_) == repr(kept)


def test_a_stage_says_how_to_keep_anything_else(path):
    ecgbio.save(model := with_extractor(SaysHow()), path)
    assert_same(model, ecgbio.load(path))


@pytest.mark.parametrize("thing", [Gain(1), print, FunctionTransformer(os.system)])
def test_what_would_need_code_is_refused_and_the_old_file_stays(thing, path):
    ecgbio.save(model := with_extractor(Holder()), path)
    before = path.read_bytes()
    model["extractor"].thing_ = thing
    with pytest.raises(ecgbio.InputError, match=r"extractor\.thing_ is .*__getstate__"):
        ecgbio.save(model, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_stage_that_loses_its_state_is_refused_at_once(path, monkeypatch):
    monkeypatch.setattr(SaysHow, "__getstate__", lambda self: {"factor": 1})
    with pytest.raises(ecgbio.InputError, match="can't be saved as it is"):
        ecgbio.save(with_extractor(SaysHow()), path)
    assert not path.exists()


def test_a_stage_that_has_changed_since_is_noticed(path, monkeypatch):
    ecgbio.save(with_extractor(Holder()), path)
    monkeypatch.setattr(Holder, "scale", 1.01)
    with pytest.raises(ecgbio.ReadError, match="other scores here"):
        ecgbio.load(path)


def test_another_scikit_learn_is_named(pretrained, path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sklearn, "__version__", "1.0.2")
        ecgbio.save(pretrained(), path)
    with pytest.warns(ecgbio.EcgbioWarning, match=r"scikit-learn 1\.0\.2.*gives the same"):
        ecgbio.load(path)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"stage": "Net", "module": "ecgbio_net", "plugin": "ecgbio-net"}, "install the plugin"),
        ({"stage": "Zen", "module": "this", "plugin": None}, "import this first"),
        ({"stage": "Mine", "module": "__main__", "plugin": None}, "define it in this script"),
        ({"stage": "Popen", "module": "subprocess", "plugin": None}, "Popen is missing"),
        ({"stage": "Future"}, "upgrade ecgbio"),
    ],
)
def test_a_file_can_name_only_stages_that_are_here(stage, message, path):
    ecgbio.save(ecgbio.make_pipeline("acdct"), path)
    rewrite(path, lambda contents, _: contents["steps"].append(["x", stage | {"state": None}]))
    with pytest.raises(ecgbio.ReadError, match=message):
        ecgbio.load(path)
    assert "this" not in sys.modules


def test_no_pickle_and_no_function_is_taken_from_a_file(path):
    import skops.io

    np.save(pickled := io.BytesIO(), np.array([print], dtype=object))
    hostile = {"array": pickled.getvalue(), "skops": skops.io.dumps(FunctionTransformer(os.system))}
    for tag, content in hostile.items():

        def plant(contents, members, tag=tag, content=content):
            contents["steps"].append(["x", {tag: "planted"}])
            members["planted"] = content

        ecgbio.save(ecgbio.make_pipeline("acdct"), path)
        rewrite(path, plant)
        with pytest.raises(ecgbio.ReadError, match=r"allow_pickle|could run code"):
            ecgbio.load(path)


def test_a_damaged_file_is_refused_or_scores_the_same(path):
    ecgbio.save(model := ecgbio.make_pipeline("arteaga2016").fit(X, y), path)
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for at in random.integers(len(whole), size=40):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                assert_same(model, ecgbio.load(path))
            except ecgbio.ReadError as error:
                assert "damaged" in str(error) or "unpacks" in str(error)
                refused += 1
    assert refused > 70


def test_a_missing_newer_or_huge_file_is_explained(path, monkeypatch):
    with pytest.raises(ecgbio.ReadError, match="can't read"):
        ecgbio.load(path)
    with pytest.raises(ecgbio.InputError, match="can't write"):
        ecgbio.save(ecgbio.make_pipeline("acdct"), path / "below")
    ecgbio.save(ecgbio.make_pipeline("acdct"), path)
    rewrite(path, lambda contents, _: contents.update(format=2))
    with pytest.raises(ecgbio.ReadError, match=r"format 2.*upgrade"):
        ecgbio.load(path)
    monkeypatch.setattr(codec, "MOST_BYTES", 100)
    with pytest.raises(ecgbio.ReadError, match="unpacks to over"):
        ecgbio.load(path)
