import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import ecgbio
from ecgbio.cli import main
from ecgbio.datasets import Dataset, SimulatedPerson, load
from ecgbio.datasets.public import cinc2017
from ecgbio.dsp.encoder import Network
from ecgbio.evaluation import evaluate, make_trial
from ecgbio.stages.verifiers.score import FLAGGED
from ecgbio.stages.weights import load_weights
from ecgbio.training import procedure, train
from ecgbio.training.data import YOUNG, load_placements, training_part

SCRIPT = Path(__file__).parents[2] / "pipelines" / "train_encoder.py"

pytestmark = pytest.mark.usefixtures("torch_installed")


def simulated(people, days=2, leads=1):
    rows = [
        (SimulatedPerson(person).record(8, day=day, leads=leads), f"p{person}", day)
        for person, day in np.ndindex(people, days)
    ]
    return Dataset(*zip(*rows, strict=True), name="mine")


def behind_a_harsh_filter(recording):
    sections = signal.butter(2, 7, "highpass", fs=recording.fs, output="sos")
    return ecgbio.Recording(signal.sosfilt(sections, recording.samples), recording.fs)


def test_the_script_and_the_function_give_the_same_working_weights(tmp_path, monkeypatch):
    own, mine = tmp_path / "own", simulated(9)
    for recording, person, day in zip(mine.recordings, mine.people, mine.sessions, strict=True):
        (own / person / str(day)).mkdir(parents=True)
        path = own / person / str(day) / "ecg.txt"
        np.savetxt(path, recording.samples, "%.4f", header="Sampling Rate (Hz):= 300")
    flags = ["--own", own, "--steps", 20, "--jobs", 1, "--out", tmp_path / "first.npz"]
    monkeypatch.setattr(sys, "argv", ["train_encoder.py", *map(str, flags)])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    second = train(own, steps=20).save(tmp_path / "second.npz")
    first = np.load(tmp_path / "first.npz")
    assert all(np.array_equal(first[name], array) for name, array in np.load(second).items())

    result = evaluate(ecgbio.make_pipeline(weights=second), make_trial(load(own)))
    assert result.scores.rank(1) >= 0.9
    assert result.training_caution


def test_the_command_fine_tunes_and_says_that_nothing_was_gained(lab, tmp_path, capsys):
    out = tmp_path / "mine.npz"
    command = ["train", str(lab), "--init", "--fs", "300", "--steps", "5", "--fold", "1"]
    assert main([*command, "-o", str(out), "--json"]) == 0
    printed, messages = capsys.readouterr()
    reply = json.loads(printed)
    assert "validation fold 3 of 3: 100%" in messages
    assert not reply["better"]  # the shipped weights already tell these apart
    assert [(c["dataset"], c["people"], c["old_tar"]) for c in reply["comparisons"]] == [
        ("lab", 6, 1)
    ]

    shipped, mine = load_weights(None), load_weights(out)
    assert mine.trained_on == (*shipped.trained_on, "lab without fold 1")
    assert mine.seen.people["lab/"] == tuple(f"person{i}" for i in (0, 2, 3, 5, 6, 8))
    assert mine.seen.people["ptbxl"] == shipped.seen.people["ptbxl"]
    for far in (0.1, 0.01, 1e-4):  # six people can't justify a looser threshold
        assert mine.threshold(far) >= shipped.threshold(far)
    model = ecgbio.make_pipeline(weights=out).fit([SimulatedPerson(1).record(30)], ["ann"])
    probes = [SimulatedPerson(seed).record(4, day=3) for seed in (1, 4)]
    assert ecgbio.verify(model, probes, "ann").tolist() == [True, False]


def test_two_leads_fine_tune_within_one_session(tmp_path):
    result = train(simulated(6, days=1, leads=2), init="two-lead", steps=3)
    assert "no better" in str(result)
    model = ecgbio.make_pipeline("two-lead", weights=result.save(tmp_path / "two.npz"))
    model.fit([SimulatedPerson(1).record(30, leads=2)], ["ann"])
    assert ecgbio.verify(model, [SimulatedPerson(1).record(4, take=1, leads=2)], "ann")[0]
    with pytest.raises(ecgbio.InputError, match="are for two-lead, not for embedding"):
        ecgbio.make_pipeline(weights=tmp_path / "two.npz").fit(simulated(1).recordings, [1, 1])


def test_nobody_is_tried_by_a_network_that_learnt_from_them(monkeypatch):
    learnt, tried = {}, []
    learn, validate = procedure._Learner.learn, procedure.validate

    def spy_on_learning(self, sets, *rest):
        weights = learn(self, sets, *rest)
        learnt[weights] = {person.name for own in sets for person in own.people}
        return weights

    def spy_on_tries(weights, people):
        if weights in learnt:
            tried.extend(person.name for person in people)
            assert learnt[weights].isdisjoint(person.name for person in people)
        return validate(weights, people)

    monkeypatch.setattr(procedure._Learner, "learn", spy_on_learning)
    monkeypatch.setattr(procedure, "validate", spy_on_tries)
    train(simulated(7), steps=2)
    assert sorted(tried) == sorted([*learnt.values()][-1]) == [f"p{i}" for i in range(7)]


def test_ptbxl_teaches_a_gate_from_chest_leads_that_no_validation_person_gave(data, monkeypatch):
    everybody = load_placements(data)
    people = np.unique(everybody[0].people)[:18]
    few = [placed.select(np.isin(placed.people, people)) for placed in everybody]
    patients = load("ptbxl", data)
    assert set(everybody[0].people).isdisjoint(patients.people[patients.metadata["strat_fold"] > 8])
    monkeypatch.setattr(procedure, "load_placements", lambda data: few)
    chosen = patients.select(np.isin(patients.people, people))
    monkeypatch.setattr(procedure, "load_set", lambda *given: chosen)
    sizes, make = [], procedure.PairMaker

    def spy(pools, placed, *rest, **options):
        sizes.append((len(pools[0].days), len(placed["V4"].days)))
        return make(pools, placed, *rest, **options)

    monkeypatch.setattr(procedure, "PairMaker", spy)
    weights = train("ptbxl", data, steps=8)._weights
    assert sizes[::2] == [(12, 12)] * 3 + [(18, 18)]
    young = len(set(chosen.people[chosen.metadata["age"] < YOUNG]))
    assert sizes[-1] == (18, young) and young < 18
    assert not np.array_equal(weights.network.gate[0], load_weights(None).network.gate[0])


def test_older_weights_gain_the_shipped_gate_whichever_way_up_they_are(tmp_path):
    """A harsh sensor's people teach the gate nothing, so it comes over as it is."""
    shipped, old = load_weights(None), tmp_path / "old.npz"
    replace(shipped, network=Network(-shipped.network.upright, shipped.network.layers)).save(old)
    mine = simulated(6)
    harsh = Dataset(list(map(behind_a_harsh_filter, mine.recordings)), mine.people, mine.sessions)
    new = train(harsh, init=old, steps=1).save(tmp_path / "new.npz")
    assert (load_weights(old).format, load_weights(new).format) == (2, 3)
    recordings = mine.recordings + harsh.recordings
    got, expected = (
        ecgbio.make_pipeline(weights=w)[:-1].transform(recordings) for w in (new, None)
    )
    assert got[:, -1] == pytest.approx(expected[:, -1])


def test_fine_tuning_at_the_fingers_flags_less_there_and_still_the_chest(data, tmp_path):
    def chest_column(recordings, weights=None):
        return ecgbio.make_pipeline(weights=weights)[:-1].transform(recordings)[:, -1]

    fingers = [recording for _, recording, label in cinc2017(data) if label == "N"][:30]
    tuned = train(Dataset(fingers, range(30)), init="shipped", steps=30).save(tmp_path / "new.npz")
    assert np.nanmean(chest_column(fingers, tuned)) < 0.7 * np.nanmean(chest_column(fingers))
    on_chest = load_placements(data)[0].recordings[:150]
    assert np.mean(chest_column(on_chest, tuned) > FLAGGED) > 0.6


def test_the_test_folds_of_ptbxl_are_left_out(data):
    kept, _ = training_part(load("ptbxl", data), fold=None)
    assert set(kept.metadata["strat_fold"]) == set(range(1, 9))


@pytest.mark.parametrize(
    ("sets", "choices", "message"),
    [
        (simulated(5), {}, "has 5 people .* give at least 6"),
        (simulated(6, days=1), {}, "nobody has two sessions"),
        (simulated(6), {"method": "two-lead"}, "no lead II"),
        (simulated(6), {"method": "svm"}, "has no weights to train"),
        (simulated(6), {"init": "absent.npz"}, "can't read the weights absent.npz"),
        (simulated(6), {"init": "two-lead", "method": "embedding"}, "weights of two-lead"),
        (simulated(6), {"steps": 0}, "above zero"),
        (simulated(6), {"fs": 300}, "only your own files take fs"),
        (simulated(6).recordings, {}, "can't train on a Recording"),
        ("cinc2017", {}, "doesn't download"),
    ],
)
def test_what_cant_work_is_refused(sets, choices, message):
    with pytest.raises(ecgbio.InputError, match=message):
        train(sets, **choices)


def test_without_pytorch_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(procedure, "find_spec", lambda name: None)
    with pytest.raises(ecgbio.InputError, match="needs PyTorch"):
        train(simulated(6))


def test_the_command_keeps_the_weights_that_it_starts_from(lab, tmp_path, capsys):
    old = str(tmp_path / "old.npz")
    assert main(["train", str(lab), "--init", old, "-o", old]) == 2
    assert "would overwrite" in capsys.readouterr().err
