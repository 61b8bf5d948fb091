import json
import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import Dataset, SimulatedPerson
from ecgbio.testing import check_plugin

pytestmark = pytest.mark.skipif(
    not ((find_spec("ecgbio_cnn") and find_spec("torch")) or os.environ.get("ECGBIO_REQUIRE_DATA")),
    reason="the plugin isn't installed",
)

ALICE, STRANGER = SimulatedPerson(1), SimulatedPerson(2)


@pytest.fixture
def command(tmp_path):
    """Runs ecgbio in a new process, with a lock of its own, and gives the exit code and JSON."""

    def run(*words):
        store = {"ECGBIO_HOME": str(tmp_path / "store"), "ECGBIO_KEY_FILE": str(tmp_path / "key")}
        arguments = [sys.executable, "-m", "ecgbio", *map(str, words), "--json"]
        done = subprocess.run(arguments, env=os.environ | store, capture_output=True, text=True)
        assert done.returncode in (0, 1), done.stderr
        return json.loads(done.stdout)

    return run


def write(path, recording):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, recording.samples, "%.4f", header="ecg_mV", comments="")
    return path, "--fs", recording.fs


def test_it_conforms():
    assert check_plugin("ecgbio-cnn") == ["extractor cnn", "method cnn"]


def test_pytorch_is_imported_only_on_use():
    program = "import sys, ecgbio; ecgbio.make_pipeline('cnn'); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.filterwarnings("ignore:far is")
def test_a_saved_network_gives_the_same_scores(tmp_path):
    others = Dataset([SimulatedPerson(seed).record(12) for seed in range(10, 22)], range(12))
    model = ecgbio.pretrain(ecgbio.make_pipeline("cnn").set_params(extractor__steps=20), others)
    ecgbio.save(model.fit([ALICE.record(30)], ["alice"]), tmp_path / "cnn.ecgbio")
    probes = [ALICE.record(4, day=1), STRANGER.record(4)]
    scores = ecgbio.match_scores(ecgbio.load(tmp_path / "cnn.ecgbio"), probes)
    np.testing.assert_array_equal(scores, ecgbio.match_scores(model, probes))
    assert scores[0, 0] > scores[1, 0]


def test_it_is_trained_by_the_command_and_then_learns_in_the_lock(command, tmp_path):
    for seed, day in np.ndindex(40, 2):
        recording = SimulatedPerson(10 + seed).record(12, day=day)
        write(tmp_path / f"others/p{seed}/day{day}/ecg.csv", recording)
    saved = tmp_path / "cnn.ecgbio"
    command("train", tmp_path / "others", "--fs", 300, "--method", "cnn", "-o", saved)

    command("enroll", "alice", *write(tmp_path / "a.csv", ALICE.record(30)), "--method", saved)
    stranger = command("verify", "alice", *write(tmp_path / "s.csv", STRANGER.record(4)))
    owner = command("verify", "alice", *write(tmp_path / "o.csv", ALICE.record(4, day=1)))
    assert (stranger["accepted"], stranger["learnt"]) == (False, False)
    assert (owner["accepted"], owner["learnt"]) == (True, True)
