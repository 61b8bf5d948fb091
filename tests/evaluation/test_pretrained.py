"""Methods that learn: what they are trained on, and what the results say of it."""

import warnings

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score

import ecgbio
from ecgbio.datasets import Dataset, SimulatedPerson, load
from ecgbio.evaluation import Trial, difference, evaluate, make_trial, run, summarise
from ecgbio.evaluation.report import describe

pytestmark = pytest.mark.filterwarnings(
    "error::ecgbio.EcgbioWarning", "ignore:far is .* extrapolated", "ignore:this split probes only"
)


class Centred(ecgbio.Extractor):
    """The beats, less the mean beat of its training. It notes whom it was fitted on."""

    several_rows = True

    def __init__(self):
        self.mean = None

    def fit(self, X, y=None):
        self.mean = np.concatenate([beats.waveforms for beats in X]).mean(axis=0)
        self.people = set(np.ravel(y).tolist())
        return self

    def process(self, item):
        return item.waveforms - self.mean


def people(seeds, name):
    keys = [(seed, day) for seed in seeds for day in range(2)]
    recordings = [SimulatedPerson(seed).record(12, day=day, fs=250) for seed, day in keys]
    return Dataset(recordings, [f"p{seed}" for seed, _ in keys], [d for _, d in keys], name=name)


def learner():
    nearest = ecgbio.stage("verifier", "nearest-neighbour", metric="cosine", threshold=0.1)
    return ecgbio.make_pipeline(extractor=Centred(), verifier=nearest)


@pytest.fixture(scope="module")
def background():
    return people(range(10, 22), "others")


@pytest.fixture(scope="module")
def trained(background):
    with warnings.catch_warnings(action="ignore"):
        return ecgbio.pretrain(learner(), background).set_params(verifier__far=0.1)


@pytest.mark.parametrize(
    ("model", "steps", "remedy"),
    [
        (learner(), ("extractor",), "ecgbio.pretrain"),
        (ecgbio.make_pipeline("acdct", transformer=PCA(3)), ("transformer",), "ecgbio.pretrain"),
        (ecgbio.make_pipeline("svm"), ("verifier",), "can't be pretrained"),
    ],
)
def test_a_step_that_is_fitted_on_the_enrolment_is_named(model, steps, remedy, trial):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no threshold")
        result = evaluate(model, trial)
    assert result.fitted_on_enrolment == steps
    assert f"{steps[0]} fitted on the enrolment" in repr(result)
    description = describe(result)
    assert description["fitted_on_enrolment"] == [*steps]
    assert f"fits its {steps[0]}" in description["cautions"][0]
    assert remedy in description["cautions"][0]


def test_training_that_would_be_discarded_warns(background, trial):
    X, y = background.recordings, background.people
    with pytest.warns(ecgbio.EcgbioWarning, match="extractor is discarded.*ecgbio.pretrain"):
        evaluate(learner().fit(X, y), trial)
    plain = ecgbio.make_pipeline("carreiras2014").fit(X, y)
    assert evaluate(plain, trial).fitted_on_enrolment == ()  # templates are no training
    pca = PCA(3).fit(np.concatenate(plain[:-1].transform(X)))
    with pytest.warns(ecgbio.EcgbioWarning, match="transformer is discarded"):
        evaluate(ecgbio.make_pipeline("carreiras2014", transformer=pca), trial)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_pretrained_method_keeps_its_training_also_in_workers(trained, trial, n_jobs):
    probes = Dataset(
        [ecgbio.Recording(np.zeros(1000), 250), *trial.probes.recordings],
        ["p0", *trial.probes.people],
    )
    result = evaluate(trained, Trial(trial.enrolment, probes), n_jobs=n_jobs)
    assert (result.fitted_on_enrolment, result.trained_on, result.seen) == ((), ("others",), ())
    assert sum(result.reasons.values()) == 1 and "no score" not in result.reasons
    by_hand = learner()
    by_hand["extractor"].mean = trained["extractor"].mean
    by_hand[-1].fit(by_hand[:-1].transform(trial.enrolment.recordings), trial.enrolment.people)
    expected = ecgbio.match_scores(by_hand, probes.recordings)
    np.testing.assert_allclose(result.scores.matrix, expected, atol=1e-9)


def test_a_pretrained_methods_own_people_are_flagged(trained, background):
    with pytest.warns(ecgbio.EcgbioWarning, match="trained on all these 12 people"):
        evaluate(trained, trial := make_trial(background))
    with pytest.warns(ecgbio.EcgbioWarning, match="trained on 12 of the 12 people"):
        scored(trained, trial, "eer")


def scored(model, trial, name):
    X, y, groups = trial.for_sklearn()
    options = {"cv": ecgbio.CrossSession(), "scoring": ecgbio.scorer(name), "error_score": "raise"}
    return cross_val_score(model, X, y, groups=groups, **options).item()


def test_evaluate_and_the_scorers_agree(trained, trial):
    scores = evaluate(trained, trial).scores
    assert scored(trained, trial, "tar_minus_far") == scores.tar - scores.far
    assert scored(trained, trial, "eer") == -scores.curve.eer
    scores = evaluate(learner(), trial).scores
    with pytest.warns(ecgbio.EcgbioWarning, match="fits its extractor on the enrolment.*pretrain"):
        assert scored(learner(), trial, "tar_minus_far") == scores.tar - scores.far


def test_a_scorer_keeps_what_was_fitted_on_other_people_as_pretrain_does(background, trial):
    windows, (X, y, _) = background.windows(4), trial.shuffled().for_sklearn()
    fitted = learner().fit(windows.recordings, windows.people)
    expected = evaluate(ecgbio.pretrain(learner(), background), trial.shuffled()).scores.curve.eer
    # In this order, each person's first run of recordings is their enrolment.
    assert ecgbio.scorer("eer")(fitted, X, y) == pytest.approx(-expected)


def test_each_fold_is_tested_with_a_model_that_learnt_from_the_others(background, visits):
    trial = make_trial(background)
    result = evaluate(learner(), trial, cross_validate=[background, visits])
    assert (result.training_caution, result.fitted_on_enrolment) == (None, ())
    for k, fold in enumerate(result.folds):
        tested = set(trial.fold(k)[1].people.tolist())
        learnt = {label.split("/")[-1] for label in fold.model["extractor"].people}
        assert set(fold.scores.people) == tested
        assert learnt == {*background.people, *visits.people} - tested
    pooled, parts = result.scores, [fold.scores for fold in result.folds]
    assert pooled.owners.tolist() == trial.probes.people.tolist()
    assert pooled.is_impostor.sum() == sum(part.is_impostor.sum() for part in parts) == 36 * 3
    for figure in (lambda s: s.tar, lambda s: s.far, lambda s: s.rank(1)):
        assert figure(pooled) == pytest.approx(np.mean([figure(part) for part in parts]))


def test_the_interval_of_a_far_counts_only_the_pairs_within_folds():
    def upper_end(sizes):
        folds = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        parts = [
            run.Scores(m := np.eye(len(f)).repeat(20, 0), f.repeat(20), f, m > 0) for f in folds
        ]
        return summarise(run._pool(parts, np.arange(sum(sizes)).repeat(20)))["intervals"]["far"][1]

    # With no false accept it is about 3 over the number of pairs: 570 in the folds, 1,770 without.
    assert upper_end([20, 20, 20]) == pytest.approx(3 / 570, rel=0.3)
    assert upper_end([60]) == pytest.approx(3 / 1770, rel=0.3)


def test_a_method_that_is_trained_or_cant_be_runs_on_the_same_folds_as_it_is(trained, visits):
    trial = make_trial(visits)
    kept, svm = (
        evaluate(m, trial, cross_validate=visits) for m in (trained, ecgbio.make_pipeline("svm"))
    )
    assert (kept.trained_on, svm.trained_on, svm.fitted_on_enrolment) == (
        ("others",),
        (),
        ("verifier",),
    )
    assert difference(kept.scores, kept.scores)["eer"] == 0
    assert kept.scores.people.tolist() == svm.scores.people.tolist()


def test_cross_validation_needs_the_trials_own_set(background, trial):
    with pytest.raises(ecgbio.InputError, match="give the Dataset that the trial was made of"):
        evaluate(learner(), trial, cross_validate=True)
    with pytest.raises(ecgbio.InputError, match="p0 of recordings later isn't in others"):
        evaluate(learner(), trial, cross_validate=background)


@pytest.mark.filterwarnings("ignore:no usable recording")
def test_real_pca_lda_on_another_day_with_a_true_far(data):
    heartprint = load("heartprint", data)
    model, trial = ecgbio.make_pipeline("pca-lda"), make_trial(heartprint, "2")
    result = evaluate(model, trial, cross_validate=heartprint)
    assert result.training_caution is None
    assert result.scores.curve.eer < 0.11
    assert result.scores.curve.tar_at_far(0.0129) > 0.6
    assert 0.004 < result.scores.far < 0.02
