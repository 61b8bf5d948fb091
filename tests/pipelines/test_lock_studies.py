"""Floors under the lock's figures, from the studies' own code, on people outside the training."""

import runpy
from collections import defaultdict
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from ecgbio.datasets import load
from ecgbio.evaluation import make_trial
from ecgbio.stages import weights

PIPELINES = Path(__file__).parents[2] / "pipelines"


def study(name):
    return runpy.run_path(str(PIPELINES / f"{name}.py"))


@pytest.fixture
def sites(monkeypatch):
    monkeypatch.syspath_prepend(PIPELINES)
    return study("lock_sites")


def test_calibration_keeps_far_on_chest_straps(data, sites):
    at_rest = next(sites["strap_trials"](data))
    site = sites["Site"](*at_rest)
    (_, alone), (tar, far) = site.rates(0), site.rates(2, draws=100)
    assert tar > 0.85 and far < min(0.02, 0.75 * alone)
    tar, far = sites["among_the_enrolled"](*at_rest, draws=10)
    assert tar > 0.95 and far < 0.02


def test_guests_make_far_true_for_weights_whose_thresholds_are_too_low(data, sites, tmp_path):
    """It stands in for weights that never saw the sensor, which would take a training."""
    with np.load(weights.SHIPPED) as file:
        lax = np.tanh(np.arctanh(file["thresholds"]) * 0.75 - 0.13)
        np.savez(tmp_path / "lax.npz", **dict(file) | {"thresholds": lax})
    trial = make_trial(load("ptbxl", data), "later")
    site = sites["Site"](*sites["sides"](trial.among(trial.people[:80])), tmp_path / "lax.npz")
    (_, alone), (tar, far) = site.rates(0), site.rates(4, draws=160)
    assert alone > 0.035 and far < 0.015 and tar > 0.65


def test_replays_are_refused_and_fresh_tries_are_not(data):
    script = study("lock_replays")
    fingers = script["measure"](islice(script["heartprint"](data), 20), 0, 1)
    after_500 = script["measure"](islice(script["mitdb"](data), 1), 500, 3)
    for refused in (fingers, after_500):
        assert np.mean(refused["fresh"]) < 0.02
        changes = ("gain and sign", "sound", "noise at 30 dB", "noise at 20 dB")
        assert np.mean([refused[change] for change in changes]) >= 0.95
    assert not any(fingers["fresh"])


def test_a_visit_helps_on_a_third_day_and_far_holds_for_every_kind_of_try(data):
    """The shipped weights have seen Heartprint, so these are hospital patients."""
    script, dataset = study("lock_learning"), load("ptbxl", data)
    days = defaultdict(dict)
    for place in np.flatnonzero(dataset.metadata["strat_fold"] >= 9):
        days[dataset.people[place]].setdefault(dataset.sessions[place], dataset.recordings[place])
    people = [
        script["Volunteer"](name, [first], second, [third], [])
        for name, (first, second, third, *_) in (
            (name, own.values()) for name, own in days.items() if len(own) >= 3
        )
    ]
    outcomes, scores = [defaultdict(list), defaultdict(list)], []
    with script["bench"]() as (lock, next_day):
        trial = script["Study"](lock, next_day, people[:40], None)
        for found in outcomes:
            trial.measure(found)
            own = [trial.scorer(one.name).scores(trial.short)[:, 0] for one in trial.people]
            is_own = [trial.who_short == one.name for one in trial.people]
            scores.append(np.nanmean(np.array(own)[np.array(is_own)]))
            trial.visit(live=False) if found is outcomes[0] else None
    before, after = outcomes
    assert scores[1] > scores[0] + 0.01
    assert np.mean(after["TAR 4 s"]) >= max(
        np.mean(before["TAR 4 s"]) - 1 / 80, 0.65
    )  # of 80 tries
    assert max(np.mean(after[f"FAR {kind}"]) for kind in ("4 s", "12 s", "live")) < 0.015
