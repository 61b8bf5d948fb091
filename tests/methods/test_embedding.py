import pickle
import subprocess
import sys

import numpy as np
import pytest
import wfdb
from scipy import signal

import ecgbio
from ecgbio import Recording
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.evaluation import evaluate, make_trial
from ecgbio.evaluation.trials import load_for_trials
from ecgbio.stages.verifiers import calibrated
from ecgbio.stages.weights import SHIPPED

OWNER, STRANGER = SimulatedPerson(1), SimulatedPerson(4)
PROBE = OWNER.record(4, day=1)


@pytest.fixture(scope="module")
def model():
    return ecgbio.make_pipeline().fit([OWNER.record(30)], ["owner"])


def score(model, probe):
    return ecgbio.match_scores(model, [probe])[0, 0]


@pytest.mark.parametrize("fs", [125, 130.16, 250, 511.68, 1000])
def test_any_rate_from_125_hz(model, fs):
    probes = [person.record(4, day=1, fs=fs) for person in (OWNER, STRANGER)]
    assert ecgbio.verify(model, probes, "owner").tolist() == [True, False]
    assert score(model, probes[0]) == pytest.approx(score(model, PROBE), abs=0.05)


def test_the_other_way_up_scores_the_same(model):
    assert score(model, Recording(-PROBE.samples, 300)) == pytest.approx(score(model, PROBE))


def test_size_counts_only_between_millivolts(model):
    def scaled(gain, unit):
        return Recording(gain * PROBE.samples + 512 * (unit is None), 300, unit=unit)

    assert np.arctanh(score(model, scaled(2, "mV"))) < np.arctanh(score(model, PROBE)) - 0.2
    assert score(model, scaled(200, None)) == pytest.approx(score(model, scaled(0.1, None)))
    assert ecgbio.verify(model, [scaled(200, None)], "owner")[0]
    counts = Recording(200 * OWNER.record(30).samples, 300, unit=None)
    uncalibrated = ecgbio.make_pipeline().fit([counts], ["owner"])
    assert score(uncalibrated, scaled(50, None)) == pytest.approx(score(model, scaled(200, None)))
    mixed = ecgbio.make_pipeline().fit([counts, OWNER.record(30)], ["owner"] * 2)
    assert score(mixed, PROBE) == pytest.approx(score(model, PROBE))


def test_a_smaller_far_is_stricter_and_so_is_a_search(model):
    rows = np.repeat(model[:-1].transform([PROBE]), 100, axis=0)
    verifiers = [
        ecgbio.stage("verifier", "calibrated", far=far).fit(rows, np.arange(100))
        for far in (0.9, 0.1, 0.01, 1e-4, 1e-9)
    ]
    assert (np.diff([verifier.thresholds() for verifier in verifiers]) > 0).all()
    assert verifiers[2].search_thresholds() == pytest.approx(verifiers[3].thresholds(), abs=1e-3)
    assert model[-1].search_thresholds() == pytest.approx(model[-1].thresholds())


@pytest.mark.parametrize("far", [0, 1, 5, -0.1, np.nan, "1%", None])
def test_far_must_be_a_fraction(far):
    with pytest.raises(ecgbio.InputError, match="between 0 and 1"):
        ecgbio.make_pipeline().set_params(verifier__far=far).fit([PROBE], ["owner"])


def test_a_crowd_scores_as_a_few_do(model, monkeypatch):
    monkeypatch.setattr(calibrated, "CROWD", 1)
    crowded = ecgbio.make_pipeline().fit([OWNER.record(30)], ["owner"])
    assert crowded[-1].templates_.dtype == np.float32
    assert score(crowded, PROBE) == pytest.approx(score(model, PROBE), abs=1e-5)


def test_damaged_weights_are_named(tmp_path):
    (tmp_path / "half.npz").write_bytes(SHIPPED.read_bytes()[:5000])
    for name in ("half.npz", "absent.npz"):
        model = ecgbio.make_pipeline().set_params(extractor__weights=tmp_path / name)
        with pytest.raises(ecgbio.ReadError, match=name):
            model.fit([PROBE], ["owner"])


def test_a_fresh_process_runs_a_pickled_model_without_torch(model):
    code = (
        "import pickle, sys; model, probe = pickle.load(sys.stdin.buffer); "
        "print(*model.predict([probe]), 'torch' in sys.modules)"
    )
    given = pickle.dumps((model, PROBE))
    done = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True)
    assert done.stdout.split() == [b"owner", b"False"]
    assert SHIPPED.stat().st_size <= 2_000_000


def test_recorded_noise_and_noisy_pulses_open_for_no_real_person(data):
    enrolment = make_trial(load("ecgid", data), "same").enrolment
    model = ecgbio.make_pipeline().fit(enrolment.recordings, enrolment.people)
    random, t = np.random.default_rng(1), np.arange(1440) / 360
    signals = []
    for name in ("bw", "em", "ma"):
        signals += [
            *wfdb.rdrecord(str(data / "nstdb" / name)).p_signal[:216_000, 0].reshape(-1, 1440)
        ]
    for _ in range(150):
        phase = 2 * np.pi * random.uniform(0.7, 3) * t + random.uniform(0, 7)
        pulses = signal.square(phase, random.choice([0.01, 0.02, 0.05, 0.1, 0.5])) / 2
        signals.append(pulses + random.choice([0.005, 0.02, 0.05]) * random.normal(size=len(t)))
    scores = ecgbio.match_scores(model, [Recording(samples, 360) for samples in signals])
    assert model[-1].accepts(scores).sum() == 0


def test_floors_on_a_set_that_training_never_saw(data):
    result = evaluate(ecgbio.make_pipeline(), make_trial(load_for_trials("qtdb", data)))
    assert "qtdb" not in result.trained_on
    assert result.scores.tar >= 0.95
    assert 0.002 <= result.scores.far <= 0.02


def test_floors_among_patients_on_another_day(data):
    scores = evaluate(ecgbio.make_pipeline(), make_trial(load("ptbxl", data), "later")).scores
    assert scores.curve.tar_at_far(0.0129) >= 0.81
    assert scores.curve.tar_at_far(0.001) >= 0.6
    assert 0.004 <= scores.far <= 0.016


def test_floors_across_days(data):
    """The shipped weights saw these people, so this guards the stages and measures nothing."""
    result = evaluate(ecgbio.make_pipeline(), make_trial(load("heartprint", data), "2"))
    assert "heartprint" in result.trained_on
    assert result.scores.curve.eer <= 0.045
    assert result.scores.curve.tar_at_far(0.0129) >= 0.9
