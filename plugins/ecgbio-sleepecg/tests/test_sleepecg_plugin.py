import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.testing import check_plugin

pytestmark = pytest.mark.skipif(
    not (find_spec("ecgbio_sleepecg") or os.environ.get("ECGBIO_REQUIRE_DATA")),
    reason="the plugin isn't installed",
)


def test_it_conforms():
    assert check_plugin("ecgbio-sleepecg") == ["detector sleepecg"]


def test_sleepecg_is_imported_on_use_and_does_not_hang_on_noise():
    # In a process of its own, since a loop in C can't be interrupted.
    program = """
import sys, numpy as np, ecgbio
model = ecgbio.make_pipeline("arteaga2016", detector="sleepecg")
assert "sleepecg" not in sys.modules
noise = np.random.default_rng(0).normal(0, 1e-6, 250 * 600)
noise[100] = 1e3  # no later peak reaches the threshold, so every sample starts a search back
print(model[:4].transform([ecgbio.Recording(noise, 250)]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=300)
    assert b"Unusable" in done.stdout, done.stderr


@pytest.mark.parametrize("flat_seconds", [1, 600])
def test_a_step_cannot_overrun_sleepecgs_table(flat_seconds):
    step = np.r_[np.zeros(250 * flat_seconds + 1), np.ones(749)]
    (result,) = ecgbio.stage("detector", "sleepecg").transform([ecgbio.Recording(step, 250)])
    assert (
        "IndexError" in result.reason if isinstance(result, ecgbio.Unusable) else len(result.r) < 14
    )


def test_a_long_recording_gives_the_true_beats():
    person = SimulatedPerson(1)
    (found,) = ecgbio.stage("detector", "sleepecg").transform([person.record(120)])
    np.testing.assert_allclose(found.r, person.beat_times(120), atol=0.01)
