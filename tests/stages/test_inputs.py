"""X as people have it."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock

PEOPLE = ["ada", "bo"]
TWO = [SimulatedPerson(seed).record(12, fs=250, leads=2) for seed in (1, 2)]
X = [ecgbio.Recording(recording.samples[:, 0], 250) for recording in TWO]
ARRAY = np.array([recording.samples for recording in X])


def scores(model, given):
    return ecgbio.match_scores(clone(model).fit(given, PEOPLE), given)


@pytest.fixture
def paths(tmp_path):
    """WFDB records in µV, whose first channel is no ECG."""
    for name, recording in zip(PEOPLE, TWO, strict=True):
        samples = np.column_stack([np.arange(3000), 1000 * recording.samples[:, ::-1]])
        names, units = ["Resp", "II", "I"], ["NU", "uV", "uV"]
        wfdb.wrsamp(name, 250, units, names, samples, fmt=["32"] * 3, write_dir=str(tmp_path))
    return [tmp_path / name for name in PEOPLE]


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, np.ndarray.tolist, list])
@pytest.mark.parametrize("method", ["embedding", "arteaga2016"])
def test_an_array_with_its_rate_scores_as_recordings_do(method, form):
    model, wanted = ecgbio.make_pipeline(method, fs=250), scores(ecgbio.make_pipeline(method), X)
    for pipeline in (model, Pipeline(model.steps)):
        np.testing.assert_allclose(scores(pipeline, form(ARRAY)), wanted)
    np.testing.assert_allclose(scores(model, X), wanted)
    assert ecgbio.explain(model.fit(form(ARRAY), PEOPLE), ARRAY[1], "bo").accepted


def test_arrays_serve_in_cross_validation_with_two_leads_and_after_pretraining(background):
    halves = np.concatenate(np.split(ARRAY, 2, axis=1))
    assert cross_val_score(ecgbio.make_pipeline(fs=250), halves, PEOPLE * 2, cv=2).min() == 1
    both = np.array([recording.samples for recording in TWO])
    wanted = scores(ecgbio.make_pipeline("two-lead"), TWO)
    np.testing.assert_allclose(scores(ecgbio.make_pipeline("two-lead", fs=250), both), wanted)
    trained = ecgbio.pretrain(ecgbio.make_pipeline("acdct", fs=100), background)
    assert trained.set_params(input__fs=250).fit(ARRAY, PEOPLE).predict(ARRAY).shape == (2,)
    assert Lock().enroll("ada", X[0], method=ecgbio.make_pipeline(fs=250)).name == "ada"


@pytest.mark.parametrize(("method", "recordings"), [("embedding", X), ("two-lead", TWO)])
def test_paths_and_wfdb_records_give_the_leads_that_the_method_takes(method, recordings, paths):
    model = ecgbio.make_pipeline(method)
    names = list(map(str, paths))
    records = [wfdb.rdrecord(names[0]), wfdb.rdrecord(names[1], physical=False)]
    for given in (paths, names, np.array(names), pd.Series(names), records):
        for pipeline in (model, Pipeline(model.steps), ecgbio.make_pipeline(method, fs=99)):
            np.testing.assert_allclose(
                scores(pipeline, given), scores(model, recordings), atol=1e-4
            )


@pytest.mark.parametrize(
    ("fs", "given", "message"),
    [
        (None, ARRAY, r"make_pipeline\(fs="),
        (250, ARRAY[0], "one row of samples"),
        (-1, ARRAY, "the rate is -1"),
        (None, ["missing.csv", "gone.csv"], "missing.csv"),
    ],
)
def test_what_cannot_be_taken_is_explained(fs, given, message):
    with pytest.raises(ecgbio.InputError, match=message):
        ecgbio.make_pipeline(fs=fs).fit(given, PEOPLE)
