import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score

import ecgbio
from ecgbio.datasets import Dataset
from ecgbio.evaluation import evaluate, make_trial
from ecgbio.stages import QualityCheck
from ecgbio.stages.seen import Seen, hashes_to_record

pytestmark = pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")


class Trained(QualityCheck):
    trained_on = ("ecgid",)

    def __init__(self, seen=None):
        super().__init__()
        self.seen = seen


def model_that_saw(labels=(), recordings=()):
    hashes = np.unique(np.concatenate([np.empty(0, np.uint64), *map(hashes_to_record, recordings)]))
    return ecgbio.make_pipeline("acdct", quality=Trained(Seen({"ecgid": labels}, hashes)))


def called(name, trial):
    sides = (trial.enrolment, trial.probes)
    return type(trial)(*(Dataset(side.recordings, side.people, name=name) for side in sides))


def test_only_the_people_on_record_count_as_seen(trial):
    assert evaluate(model_that_saw(["other"]), called("ecgid", trial)).training_caution is None
    assert evaluate(model_that_saw(["p1"]), called("mine/", trial)).training_caution is None
    with pytest.warns(ecgbio.EcgbioWarning, match="trained on 2 of these 6 people"):
        assert evaluate(model_that_saw(["p1", "p4"]), called("ecgid", trial)).seen == ("p1", "p4")


def test_a_copy_under_other_names_is_known_by_its_recordings(visits):
    in_counts = [ecgbio.Recording(200 * r.samples, r.fs, unit=None) for r in visits.recordings]
    copy = make_trial(Dataset(in_counts, np.repeat(range(6), 3), visits.sessions, name="mine/"))
    model = model_that_saw(["p0", "p1"], [visits.recordings[0], visits.recordings[5]])
    with pytest.warns(ecgbio.EcgbioWarning, match="not unseen, .* on other people"):
        assert evaluate(model, copy).seen == (0, 1)
    unseen = evaluate(model, copy, unseen=True)
    assert (unseen.scores.people.tolist(), unseen.training_caution) == ([2, 3, 4, 5], None)
    assert "2 were seen in training" in unseen.trial.protocol[-1]


def test_nobody_can_be_left_out_if_all_were_seen_or_no_record_says_who(trial):
    with pytest.raises(ecgbio.InputError, match="everybody who has probes"):
        evaluate(model_that_saw(trial.people), called("ecgid", trial), unseen=True)
    for record in (None, Seen({"mine": ("ann",)}, np.empty(0, np.uint64))):
        unrecorded = ecgbio.make_pipeline("acdct", quality=Trained(record))
        with pytest.raises(ecgbio.InputError, match="doesn't record on which people"):
            evaluate(unrecorded, called("ecgid", trial), unseen=True)


@pytest.mark.parametrize("seen_day", [0, 1])
def test_cross_validation_warns_of_people_whose_enrolment_or_probes_were_seen(visits, seen_day):
    def run(model):
        options = {"cv": ecgbio.CrossSession(), "scoring": ecgbio.scorer("eer")}
        cross_val_score(model, visits.recordings, visits.people, groups=visits.sessions, **options)

    run(model_that_saw())
    with pytest.warns(ecgbio.EcgbioWarning, match="trained on 1 of the 6 people"):
        run(model_that_saw(recordings=[visits.recordings[seen_day]]))


@pytest.mark.parametrize("form", ["floats", "counts", "paths"])
def test_a_splitter_finds_shared_samples_in_any_form_of_x(form, alice, tmp_path):
    samples = alice.record(12, fs=250).samples
    X = np.array([samples[:1000], samples[500:1500], samples[2000:]])
    if form == "counts":
        X = (1000 * X).astype(np.int16)
    if form == "paths":
        for i, row in enumerate(X):
            table = np.column_stack([np.arange(1000) / 250, row])
            np.savetxt(tmp_path / f"{i}.csv", table, "%.4f", ",", header="time,mV", comments="")
        X = sorted(tmp_path.glob("*.csv"))
    with pytest.warns(ecgbio.EcgbioWarning, match="both sides of the split, in 1 of the probes"):
        list(ecgbio.CrossSession().split(X, ["ada"] * 3, [1, 2, 2]))


def test_a_search_is_named_as_fitted_on_the_enrolment(trial):
    everybody = np.arange(len(trial.enrolment))
    model, grid = ecgbio.make_pipeline("acdct", transformer=PCA(3)), {"verifier__k": [1]}
    search = GridSearchCV(model, grid, cv=[(everybody, everybody)])
    assert evaluate(search, trial).fitted_on_enrolment == ("transformer", "search")
