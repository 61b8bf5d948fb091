import os
import socket

import numpy as np
import pytest
from distributed import LocalCluster
from joblib import Parallel, delayed
from sklearn.preprocessing import StandardScaler

import ecgbio
from ecgbio.datasets import Dataset
from ecgbio.evaluation import Trial, evaluate, run, study
from ecgbio.stages.weights import SHIPPED

FLAT = ecgbio.Recording(np.zeros(1200), 300)


@pytest.fixture
def model():
    return ecgbio.make_pipeline("arteaga2016")


@pytest.fixture(autouse=True)
def _several_batches(monkeypatch):
    monkeypatch.setattr(run, "BATCH", 4)


def plain_scores(model, trial):
    model.fit(trial.enrolment.recordings, trial.enrolment.people)
    return ecgbio.match_scores(model, trial.probes.recordings)


@pytest.mark.parametrize("method", ["arteaga2016", "carreiras2014", "acdct", "svm"])
def test_the_scores_are_the_pipelines_own_also_after_a_batch_of_failures(trial, method):
    probes = Dataset([FLAT] * 4 + trial.probes.recordings[::6], ["p0"] * 4 + [*trial.people])
    trial, model = Trial(trial.enrolment, probes), ecgbio.make_pipeline(method)
    result = evaluate(model, trial)
    assert not hasattr(model, "classes_")
    np.testing.assert_allclose(result.scores.matrix, plain_scores(model, trial), atol=1e-6)
    assert result.scores.tar <= 0.6
    assert sum(result.reasons.values()) == 4
    assert "no score" not in result.reasons


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")
def test_the_decisions_are_the_pipelines_own_on_a_chest_strap(trial):
    worn = [
        ecgbio.Recording(r.samples, r.fs, placement="chest") for r in trial.enrolment.recordings
    ]
    model = ecgbio.make_pipeline().set_params(verifier__far=0.3)
    scores = evaluate(model, Trial(Dataset(worn, trial.people), trial.probes)).scores
    np.testing.assert_array_equal(
        scores.accepted, model.fit(worn, trial.people)[-1].accepts(scores.matrix)
    )
    assert scores.far < evaluate(model, trial).scores.far


def test_a_step_that_learns_is_fitted_on_the_enrolment_alone(model, trial):
    model.steps.insert(-1, ("scale", StandardScaler()))
    np.testing.assert_array_equal(evaluate(model, trial).scores.matrix, plain_scores(model, trial))


def test_a_failure_to_enrol_is_counted(model, trial):
    enrolment = Dataset([FLAT, *trial.enrolment.recordings[1:]], trial.people)
    with pytest.warns(ecgbio.EcgbioWarning, match="p0"):
        scores = evaluate(model, Trial(enrolment, trial.probes)).scores
    assert scores.failed_to_enrol.tolist() == ["p0"]
    assert scores.tar <= 5 / 6


def test_a_leaking_trial_warns(model, trial):
    with pytest.warns(ecgbio.EcgbioWarning, match="same samples"):
        evaluate(model, Trial(trial.enrolment, trial.enrolment.windows(4)))


def test_processes_give_the_serial_scores(model, trial):
    with study.workers(2, None):
        assert os.getpid() not in Parallel()(delayed(os.getpid)() for _ in range(2))
        parallel = evaluate(model, trial).scores.matrix
    np.testing.assert_array_equal(parallel, evaluate(model, trial).scores.matrix)


def test_a_dask_cluster_gives_the_serial_scores(model, trial):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        with study.workers(None, cluster.scheduler_address):
            parallel = evaluate(model, trial).scores.matrix
        assert any("transform_batch" in name for name in cluster.scheduler.task_prefixes)
    np.testing.assert_array_equal(parallel, evaluate(model, trial).scores.matrix)


def test_no_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(study, "DASK_TIMEOUT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with (
            pytest.raises(ecgbio.InputError, match="no Dask"),
            study.workers(None, address),
        ):
            pass


def test_the_callers_steps_stay_as_they_were_and_their_parameters_are_checked(trial):
    model = ecgbio.make_pipeline().set_params(extractor__weights=SHIPPED)
    model["verifier"].weights = None
    before = [dict(vars(step)) for _, step in model.steps]
    evaluate(model, trial)
    assert [vars(step) for _, step in model.steps] == before
    with pytest.raises(ecgbio.InputError, match="beats"):
        evaluate(model.set_params(normalizer__beats=0), trial)
