"""What a release saved opens in every later one."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import SimulatedPerson

MAKER = runpy.run_path(str(Path(__file__).with_name("make_fixtures.py")))
RESULTS = json.loads((MAKER["FIXTURES"] / "results.json").read_text())


@pytest.mark.filterwarnings("ignore:.* was saved with", "ignore:Trying to unpickle")
@pytest.mark.parametrize("name", RESULTS)
def test_a_file_of_format_1_gives_its_scores_and_still_enrols(name):
    model = ecgbio.load(MAKER["FIXTURES"] / f"{name}.ecgbio")
    found = MAKER["results_of"](model)
    np.testing.assert_allclose(found["scores"], RESULTS[name]["scores"], atol=1e-6)
    assert found["named"] == RESULTS[name]["named"]
    assert np.argmax(found["scores"][:2], axis=1).tolist() == [0, 1]

    others = [SimulatedPerson(seed).record(12, take=t) for t in (0, 1) for seed in (5, 6, 7)]
    scores = ecgbio.match_scores(model.fit(others, [5, 6, 7] * 2), others)
    assert scores.argmax(axis=1).tolist() == [0, 1, 2] * 2
