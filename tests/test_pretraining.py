import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import ecgbio
from ecgbio.datasets import Dataset, SimulatedPerson
from ecgbio.evaluation import evaluate, make_trial
from ecgbio.stages.weights import SHIPPED, load_weights
from ecgbio.testing import check_stage

PEOPLE = ["ada", "bo", "cy"]
X = [SimulatedPerson(seed).record(20) for seed in range(3)]
PROBES = [SimulatedPerson(seed).record(4, take=1) for seed in range(3)]

pytestmark = pytest.mark.filterwarnings("ignore:far is 0")


@pytest.fixture(scope="module")
def strangers():
    people = [SimulatedPerson(seed) for seed in range(200, 260)]
    return [p.record(12) for p in people], [p.record(4, day=1) for p in people]


def true_far(model, strangers):
    enrolment, probes = strangers
    scores = ecgbio.match_scores(model.fit(enrolment, range(len(enrolment))), probes)
    impostors = ~np.eye(len(scores), dtype=bool) & np.isfinite(scores)
    return model[-1].accepts(scores)[impostors].mean()


class Shrinking(ecgbio.Extractor):
    """Gives features whose size depends on how many people it was trained on."""

    def fit(self, X, y):
        assert all(isinstance(beats, ecgbio.Beats) for beats in X)
        self.people_ = set(y)
        return self

    def process(self, item):
        return item.waveforms.mean(axis=0) / len(self.people_) ** 2


class Sneaky(ecgbio.Verifier):
    """Claims to be independent, but centres its scores on whoever is enrolled."""

    def enrol(self, people):
        self.means_ = np.array([rows.mean(axis=0) for rows in people])

    def compare(self, rows):
        scores = -np.linalg.norm(rows[:, None] - self.means_, axis=2)
        return scores - scores.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "method", ["pca-lda", "embedding", "arteaga2016", "lourenco2011", "carreiras2014", "acdct"]
)
def test_the_stated_far_is_true_of_other_people(method, background, strangers):
    model = ecgbio.pretrain(ecgbio.make_pipeline(method), background)
    assert model["verifier"].far == 0.01
    assert 0.01 < true_far(model.set_params(verifier__far=0.05), strangers) < 0.09


def test_far_holds_where_the_scale_of_the_scores_depends_on_the_training(background, strangers):
    model = ecgbio.make_pipeline(extractor=Shrinking(), verifier="nearest-neighbour")
    trained = ecgbio.pretrain(model, background).set_params(verifier__far=0.05)
    assert 0.02 < true_far(trained, strangers) < 0.09
    assert trained["extractor"].people_ == set(background.people)
    assert not hasattr(model["extractor"], "people_")


def test_the_training_outlasts_fit_clone_pickling_memory_and_a_plain_pipeline(pretrained, tmp_path):
    model = pretrained()
    learnt = model["extractor"].projection_.copy()
    wanted = ecgbio.match_scores(model.fit(X, PEOPLE), PROBES)
    assert model.predict(PROBES).tolist() == PEOPLE
    np.testing.assert_array_equal(model["extractor"].projection_, learnt)
    copies = [
        clone(model),
        pickle.loads(pickle.dumps(model)),
        Pipeline(clone(model).steps),
        clone(model).set_params(memory=str(tmp_path)),
        clone(model).set_output(transform="pandas"),
        clone(model).set_params(**model.get_params()),
    ]
    for copy in copies:
        np.testing.assert_allclose(ecgbio.match_scores(copy.fit(X, PEOPLE), PROBES), wanted)
    assert isinstance(pretrained()[:-1].transform(PROBES)[0], np.ndarray)
    alone = ecgbio.match_scores(pretrained().fit(X[:1], PEOPLE[:1]), PROBES)
    np.testing.assert_allclose(alone, wanted[:, :1])


@pytest.mark.filterwarnings("ignore:.*probes only|far is")
def test_a_search_in_workers_sets_far_and_keeps_the_training(pretrained):
    search = GridSearchCV(
        pretrained(),
        {"verifier__far": [1e-300, 0.05]},
        cv=[([0, 1, 2], [3, 4, 5])],
        n_jobs=2,
        error_score="raise",
    ).fit(X + PROBES, PEOPLE * 2)
    assert search.cv_results_["mean_test_score"].tolist() == [0, 1]
    best = search.best_estimator_["extractor"]
    np.testing.assert_array_equal(best.projection_, pretrained()["extractor"].projection_)


@pytest.mark.parametrize(
    "change",
    [
        {"extractor__components": 5},
        {"normalizer__beats": 3},
        {"verifier__metric": "euclidean"},
        {"verifier__threshold": 0.3},
        {"detector": "threshold-free"},
        {"quality": "passthrough"},
        {"demodulator": None},
    ],
)
def test_a_change_that_would_make_the_calibration_false_is_refused(change, pretrained):
    model = pretrained()
    with pytest.raises(ecgbio.InputError, match=r"calibration false.*ecgbio.pretrain"):
        model.set_params(**change)
    assert model.fit(X, PEOPLE).predict(PROBES).tolist() == PEOPLE


def test_such_a_change_is_noticed_however_it_is_made(pretrained, background):
    with pytest.raises(ecgbio.InputError, match="calibration false"):
        pretrained()["normalizer"].beats = 3
    with pytest.raises(ecgbio.InputError, match="calibration false"):
        Pipeline(pretrained().steps).set_params(normalizer__beats=3)
    without_quality, swapped = pretrained(), Pipeline(pretrained().steps)
    del without_quality.steps[3]
    with pytest.raises(ecgbio.InputError, match="the step quality"):
        without_quality.fit(X, PEOPLE)
    swapped.set_params(detector=ecgbio.stage("detector", "threshold-free")).fit(X, PEOPLE)
    with pytest.raises(ecgbio.InputError, match="the step detector"):
        ecgbio.verify(swapped, PROBES, "ada")


def test_a_file_of_weights_that_changes_afterwards_is_noticed(background, tmp_path):
    path = shutil.copy(SHIPPED, tmp_path / "mine.npz")
    model = ecgbio.pretrain(ecgbio.make_pipeline(weights=path), background)
    weights = load_weights(path)
    replace(weights, thresholds=weights.thresholds - 0.1).save(path)
    with pytest.raises(ecgbio.InputError, match="another file of weights"):
        model.fit(X, PEOPLE)


@pytest.mark.filterwarnings("ignore:people look alike")
def test_the_default_keeps_its_weights_and_stays_stricter_on_a_strap(background):
    plain = ecgbio.make_pipeline()
    trained = ecgbio.pretrain(plain, background)
    strap = ecgbio.Recording(X[0].samples, X[0].fs, placement="chest")
    for model in (plain, trained):
        model.fit([strap, *X[1:]], PEOPLE)
    np.testing.assert_allclose(*(ecgbio.match_scores(m, PROBES) for m in (plain, trained)))
    shifts = np.ravel(trained[-1].thresholds() - plain[-1].thresholds())
    assert np.ptp(shifts) < 1e-12 < abs(shifts[0])


def test_a_transformer_is_trained_too(background):
    model = ecgbio.make_pipeline("lourenco2011", transformer=PCA(8))
    trained = ecgbio.pretrain(model, background).fit(X[:1], ["ada"])
    flat = ecgbio.Recording(np.zeros(1200), 300)
    assert ecgbio.verify(trained, [X[0], flat], "ada").tolist() == [True, False]
    assert ecgbio.explain(trained, flat, "ada").reason.startswith("no contact")


@pytest.mark.parametrize(
    "model",
    [
        ecgbio.make_pipeline("svm"),
        ecgbio.make_pipeline("arteaga2016", verifier="tolerance-search"),
        ecgbio.make_pipeline().set_params(verifier__calibrate=True),
        ecgbio.make_pipeline("lourenco2011", verifier=Sneaky()),
    ],
)
def test_a_verifier_that_depends_on_the_others_is_refused(model, background):
    with pytest.raises(ecgbio.InputError, match="depend on who else is enrolled"):
        ecgbio.pretrain(model, background.select(range(12)))


def test_it_says_how_low_a_far_its_people_can_show(pretrained):
    model = pretrained()
    assert model["verifier"].lowest_far_ == pytest.approx(3 / (91 + 78 + 78))
    with pytest.warns(ecgbio.EcgbioWarning, match="no rate below 0.012"):
        model.set_params(verifier__far=0.001).fit(X, PEOPLE)
    thresholds = [model["verifier"].thresholds_at(far) for far in np.geomspace(0.9, 1e-30, 99)]
    assert (np.diff(thresholds) >= 0).all()
    assert thresholds[-1] > 0  # which no distance reaches


def test_its_people_are_flagged_when_they_are_tested(pretrained, background):
    few = background.select(range(8))
    renamed = Dataset(few.recordings, [name.upper() for name in few.people], few.sessions)
    with pytest.warns(ecgbio.EcgbioWarning, match="trained on all these 4 people"):
        evaluate(pretrained(), make_trial(renamed))
    assert pretrained().fit([few.recordings[0], X[0]], ["x", "ada"]).seen_in_training_ == {"x"}


def test_a_pretrained_method_is_only_calibrated_anew_and_on_new_people(pretrained, background):
    new = Dataset([SimulatedPerson(s).record(12) for s in range(300, 312)], range(12), name="new")
    with pytest.warns(ecgbio.EcgbioWarning, match="40 of .* left out of the thresholds"):
        again = ecgbio.pretrain(pretrained(), [background, new])
    assert again["verifier"].lowest_far_ == pytest.approx(3 / 66)
    assert again["extractor"].fingerprint() == pretrained()["extractor"].fingerprint()


def test_a_background_that_cannot_serve_is_explained(background):
    model = ecgbio.make_pipeline("pca-lda")
    with pytest.raises(ecgbio.InputError, match="must be a Dataset"):
        ecgbio.pretrain(model, X)
    with pytest.raises(ecgbio.InputError, match=r"has 4 people .* needs 6"):
        ecgbio.pretrain(model, background.select(range(8)))
    with pytest.raises(ecgbio.InputError, match=r"has 0 people .*no contact"):
        ecgbio.pretrain(model, Dataset([ecgbio.Recording(np.zeros(3000), 300)] * 9, range(9)))
    with pytest.raises(ecgbio.InputError, match=r"ecgbio\.pretrain"):
        model.fit(X[:1], ["ada"])


@pytest.mark.filterwarnings("error")
def test_training_by_a_plain_fit_is_not_discarded_in_silence(background):
    few = background.select(range(8))
    model = ecgbio.make_pipeline("pca-lda").fit(few.recordings, few.people)
    model.fit(few.recordings, few.people)  # the same people again lose nothing
    with pytest.warns(ecgbio.EcgbioWarning, match=r"training of the extractor.*ecgbio\.pretrain"):
        model.fit(X, PEOPLE)


def test_pca_lda_scores_alike_at_any_gain(pretrained, alice, stranger):
    def scores(gain):
        enrolment, *probes = (
            ecgbio.Recording(gain * one.samples, one.fs, unit=None)
            for one in (alice.record(30), alice.record(4, day=1), stranger.record(4))
        )
        return ecgbio.match_scores(pretrained().fit([enrolment], ["alice"]), probes)

    np.testing.assert_allclose(scores(1000), scores(1), atol=1e-4)


class Centred(ecgbio.Extractor):
    """Learns only where a pipeline makes it."""

    def fit_transform(self, X, y=None):
        self.mean_ = np.mean([beats.waveforms.mean(axis=0) for beats in X], axis=0)
        return self.transform(X)

    def process(self, item):
        return item.waveforms.mean(axis=0) - self.mean_


FLAT = ecgbio.Recording(np.zeros(3600), 300)


def test_a_plain_fit_keeps_unusable_recordings_from_a_step_that_learns():
    model = ecgbio.make_pipeline("pca-lda", extractor=Shrinking())
    with pytest.warns(ecgbio.EcgbioWarning, match="no threshold|no usable recording of abe"):
        model.fit([FLAT, *X], ["abe", *PEOPLE])
    assert model["extractor"].people_ == set(PEOPLE)


def test_a_step_that_learns_in_fit_transform_is_trained(background):
    model = ecgbio.make_pipeline("pca-lda", extractor=Centred())
    trained = ecgbio.pretrain(model, background.select(range(12)))
    learnt = trained["extractor"].mean_
    assert trained.fit(X, PEOPLE)["extractor"].mean_ is learnt


def test_nested_pipelines_and_bare_transformers_train_as_ours_do(background):
    few = Dataset([*background.recordings[:12], FLAT], background.people[[*range(12), 0]])
    ours = ecgbio.make_pipeline("lourenco2011", transformer=PCA(4))
    rest = Pipeline([("extractor", PCA(4)), ("last", ours[-1])])
    nested = Pipeline([("front", ours[:-2]), ("rest", rest)])
    one, other = (
        ecgbio.pretrain(model, few).set_params(verifier__far=0.2).fit(X, PEOPLE)
        for model in (ours, nested)
    )
    np.testing.assert_allclose(*(ecgbio.match_scores(m, [*PROBES, FLAT]) for m in (one, other)))
    assert one[-1].thresholds() == pytest.approx(other[-1].thresholds())


def test_pretrained_steps_may_be_nested_or_renamed_but_not_changed(pretrained):
    model = pretrained().fit(X, PEOPLE)
    renamed = Pipeline([(f"step{i}", step) for i, (_, step) in enumerate(model.steps)])
    for same in (renamed, Pipeline([("front", model[:-1]), ("last", model[-1])])):
        assert ecgbio.verify(same, PROBES, PEOPLE).all()
    extra = ("extra", ecgbio.stages.FIRFilter(low=5, high=20))
    with pytest.raises(ecgbio.InputError, match="the step extra"):
        ecgbio.verify(Pipeline([extra, ("rest", model)]), PROBES, PEOPLE)
    model.steps[1:3] = model.steps[2:0:-1]
    with pytest.raises(ecgbio.InputError, match="the step detector"):
        model.predict(PROBES)


def test_sets_without_names_are_not_taken_for_one(background):
    def sets(*labels):
        return [Dataset(background.recordings[i::2][4 * i :][:4], labels[i]) for i in (0, 1)]

    model = ecgbio.make_pipeline("lourenco2011")
    with pytest.raises(ecgbio.InputError, match="share labels, and have no names"):
        ecgbio.pretrain(model, sets(range(4), range(4)))
    trained = ecgbio.pretrain(model, sets(range(4), range(4, 8)))
    assert trained["verifier"].lowest_far_ == pytest.approx(3 / (6 + 6))


class Timed(ecgbio.Extractor):
    """Learns from a field that only some normalizers give."""

    needs = ("offsets",)

    def fit(self, X, y):
        self.scale_ = np.nanmean([np.nanstd(beats.offsets) for beats in X])
        return self

    def process(self, item):
        return np.nan_to_num(item.offsets).mean(axis=0) / self.scale_


def test_what_a_learning_step_needs_is_checked_before_its_own_fit(background):
    model = ecgbio.make_pipeline("carreiras2014", extractor=Timed())
    with pytest.raises(TypeError, match="needs the beats' offsets"):
        model.fit(X, PEOPLE)
    with pytest.raises(TypeError, match="needs the beats' offsets"):
        ecgbio.pretrain(model, background.select(range(12)))


@pytest.mark.parametrize("extractor", [Timed(), Shrinking()])
def test_a_learning_step_is_checked_on_beats_that_suit_it(extractor):
    assert "keeps_what_it_learnt" in check_stage("extractor", extractor)


def test_pca_lda_without_labels_says_how_to_train_it():
    with pytest.raises(ecgbio.InputError, match="pretrain"):
        ecgbio.make_pipeline("pca-lda")[:-1].fit([SimulatedPerson(1).record(12)])
