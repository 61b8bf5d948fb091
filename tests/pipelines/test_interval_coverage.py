"""A quick, seeded part of pipelines/interval_coverage.py."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from ecgbio.evaluation.figures import Figures

SCRIPT = Path(__file__).parents[2] / "pipelines" / "interval_coverage.py"


@pytest.mark.parametrize(("people", "rate"), [("varied", 0.012), ("goats and wolves", 0.2)])
def test_the_intervals_hold_for_20_unlike_people_and_are_not_vacuous(people, rate):
    script = runpy.run_path(str(SCRIPT))
    cells = script["coverage"](script["POPULATIONS"][people], 20, rate, runs=100, resamples=200)
    assert min(held for held, _ in cells.values()) >= 0.9
    assert max(cells[name][1] for name in ("frr", "far", "eer")) < (2 if rate > 0.1 else 4.5)


def test_the_interval_identification_allows_for_enrolled_people_who_attract_strangers():
    script = runpy.run_path(str(SCRIPT))
    people = script["POPULATIONS"]["goats and wolves"]
    searches = (script["study"](people, 100, 0.012, seed)[2] for seed in range(200))
    draws = [Figures(scores, 300, 0).identification([])["fpir"] for scores in searches]
    truth = np.mean([one.value for one in draws])
    low, high = np.transpose([one.interval() for one in draws])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92
    assert np.median(high - low) < 0.6
