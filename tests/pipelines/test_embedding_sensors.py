"""Floors under the model card's table by sensor, from its own code, on untrained people."""

import runpy
from pathlib import Path

import pytest

from ecgbio.datasets import load
from ecgbio.evaluation import make_trial

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "pipelines" / "embedding_sensors.py"))
rates = SCRIPT["rates"]


def test_a_chest_strap_that_doesnt_say_so(data):
    at_rest, around_exercise = (rates(*trial) for trial in SCRIPT["strap_trials"](data))
    for (tar, far, flagged), floor in ((at_rest, 0.95), (around_exercise, 0.55)):
        assert tar > floor and far < 0.03
        assert flagged >= 0.5


@pytest.mark.parametrize(
    ("name", "least_tar", "most_far"), [("bitalino", 0.81, 0.02), ("athletes", 0.88, 0.025)]
)
def test_an_unknown_board_and_people_who_are_alike(data, name, least_tar, most_far):
    tar, far, _ = rates(*SCRIPT["later_sessions"](load(data / name / "manifest.csv")))
    assert tar > least_tar and far < most_far


def test_far_holds_where_everybody_clips(data):
    trial = make_trial(load("ptbxl", data), "later")
    clipped = (SCRIPT["changed"](side, SCRIPT["clipped"]) for side in SCRIPT["sides"](trial))
    tar, far, _ = rates(*clipped)
    assert tar > 0.5 and far < 0.016
