import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import Dataset
from ecgbio.evaluation import Result, Scores, Trial
from ecgbio.evaluation.groups import groupings, rates_by

ECG = ecgbio.Recording(np.zeros(10), 100)
PEOPLE = [*"abcd"]
ABOUT = {"sex": [*"ffmm"], "age": ["39", "40", "", "80.5"], "room": [*"1111"]}
TRIAL = Trial(
    Dataset([ECG] * 4, PEOPLE, ["2025-01-31"] * 4, metadata=ABOUT | {"posture": ["sits"] * 4}),
    Dataset(
        [ECG] * 4,
        PEOPLE,
        ["2025-01-31", "2025-02-07", "2025-02-08", "2026-02-01"],
        metadata=ABOUT | {"posture": ["sits", "stands", "stands", "stands"]},
    ),
)
# b is rejected, and taken for a; c is also taken for a.
ACCEPTED = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]])
SCORES = Scores(ACCEPTED, PEOPLE, PEOPLE, ACCEPTED)


def rates(key):
    return {name: (r["tar"], r["far"]) for name, r in rates_by(key, TRIAL, SCORES).items()}


def test_impostors_meet_their_own_group_or_else_everybody():
    assert rates("sex") == {"f": (0.5, 0.5), "m": (1, 0)}
    assert rates("posture")["stands"] == pytest.approx((2 / 3, 2 / 9))


def test_ages_and_times_come_in_bands_in_their_order():
    assert groupings(TRIAL) == ["time since enrolment", "sex", "age", "posture"]
    assert [*rates("age")] == ["under 40", "40 to 59", "75 and over"]
    times = rates("time since enrolment")
    assert [*times] == ["the same day", "1 to 7 days", "8 to 31 days", "over a year"]
    assert times["1 to 7 days"] == pytest.approx((0, 1 / 3))


def test_a_result_gives_pandas_tables():
    result = Result("m", ecgbio.make_pipeline("acdct"), TRIAL, SCORES, {}, ())
    row = result.to_frame().loc["trial", "m"]
    assert row.tar_low < row.tar == 0.75 < row.tar_high
    assert result.to_frame("sex").tar.to_dict() == {
        ("trial", "m", "f"): 0.5,
        ("trial", "m", "m"): 1,
    }
    assert TRIAL.probes.to_frame().loc[1, ["person", "posture"]].tolist() == ["b", "stands"]
    assert len(repr(result)) < 100
    with pytest.raises(ecgbio.InputError, match="can be grouped by time since enrolment, sex"):
        result.to_frame("height")
