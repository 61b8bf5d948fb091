import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.evaluation import evaluate, make_trial

SCRIPT = Path(__file__).parents[2] / "pipelines" / "train_encoder.py"


@pytest.mark.skipif(not find_spec("torch"), reason="training needs the `train` extra")
def test_a_seed_gives_the_same_working_weights_from_your_own_data(tmp_path):
    for person, day in np.ndindex(9, 2):
        path = tmp_path / "lab" / f"person{person}" / f"day{day}" / "ecg.txt"
        path.parent.mkdir(parents=True)
        samples = SimulatedPerson(person).record(8, day=day).samples
        np.savetxt(path, samples, "%.4f", header="Sampling Rate (Hz):= 300")
    outputs = [tmp_path / "first.npz", tmp_path / "second.npz"]
    for out in outputs:
        options = ["--own", tmp_path / "lab", "--steps", "20", "--jobs", "1", "--out", out]
        subprocess.run([sys.executable, SCRIPT, *options], check=True, capture_output=True)
    first, second = map(np.load, outputs)
    assert all(np.array_equal(first[name], second[name]) for name in first)

    model = ecgbio.make_pipeline()
    model.set_params(extractor__weights=outputs[0], verifier__weights=outputs[0])
    result = evaluate(model, make_trial(load(tmp_path / "lab")))
    assert result.scores.rank(1) >= 0.9
    assert "not unseen" in result.training_caution
