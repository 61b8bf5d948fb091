"""Floors under the model card's table by sensor, from its own code, on untrained people."""

import runpy
from functools import partial
from pathlib import Path

import pytest
from scipy.signal import resample

from ecgbio import Recording
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import make_trial

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "pipelines" / "embedding_sensors.py"))
rates = SCRIPT["rates"]


def test_a_chest_strap_that_doesnt_say_so(data):
    at_rest, around_exercise = (rates(*trial) for trial in SCRIPT["strap_trials"](data))
    for (tar, far, _, flagged), floor in ((at_rest, 0.95), (around_exercise, 0.64)):
        assert tar > floor and far < 0.03
        assert flagged >= 0.5


@pytest.mark.parametrize(
    ("name", "least_tar", "most_far"), [("bitalino", 0.85, 0.02), ("athletes", 0.88, 0.025)]
)
def test_an_unknown_board_and_people_who_are_alike(data, name, least_tar, most_far):
    tar, far, *_ = rates(*SCRIPT["later_sessions"](load(data / name / "manifest.csv")))
    assert tar > least_tar and far < most_far


@pytest.mark.parametrize(("fs", "mild"), [(100, 0.85), (130, 0.75), (250, 0.55)])
def test_mild_clipping_is_accepted_and_far_holds_at_any(data, fs, mild):
    def at_rate(side):
        resampled = [resample(r.samples, round(r.duration * fs)) for r in side.recordings]
        return Dataset([Recording(x, fs) for x in resampled], side.people)

    whole = [at_rate(side) for side in SCRIPT["sides"](make_trial(load("ptbxl", data), "later"))]
    tars = []
    for share in (mild, mild - 0.2):
        clip = partial(SCRIPT["clipped"], share=share)
        tar, far, *_ = rates(*(SCRIPT["changed"](side, clip) for side in whole))
        assert far < 0.016
        tars.append(tar)
    assert tars[0] > 0.6
