import json
import subprocess
import sys

import numpy as np
import pytest

import ecgbio
from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets") / "others"
    for seed in range(10, 22):
        (folder / f"p{seed}").mkdir(parents=True)
        np.savetxt(folder / f"p{seed}/a.txt", SimulatedPerson(seed).record(12).samples, "%.4f")
    return str(folder), "--fs", "300"


@pytest.mark.parametrize("method", ["pca-lda", "embedding"])
def test_a_method_is_trained_without_pytorch(others, method, tmp_path):
    program = (
        "import sys, ecgbio.cli; sys.exit(ecgbio.cli.main(sys.argv[1:]) or 'torch' in sys.modules)"
    )
    options = ["--method", method, "--fold", "0", "--set", "verifier__far=0.2", "--json"]
    words = ["train", *others, *options, "-o", tmp_path / "mine.ecgbio"]
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, check=True)
    facts, verifier = json.loads(done.stdout), ecgbio.load(tmp_path / "mine.ecgbio")[-1]
    assert "others without fold 0" in facts["trained_on"]
    assert (facts["far"], facts["lowest_far"]) == (verifier.far, verifier.lowest_far_)
    assert verifier.far == 0.2
    assert len(verifier.seen.people["others without fold 0"]) == 8


@pytest.mark.parametrize("options", [[], ["--init", "shipped"]])
def test_training_from_nothing_is_announced_before_the_work(options, tmp_path, capsys):
    assert main(["train", str(tmp_path / "missing"), *options, "-o", str(tmp_path / "mine")]) == 2
    assert ("from nothing" in capsys.readouterr().err) == (not options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method svm -o a.ecgbio", "depend on who else is enrolled"),
        ("--method pca-lda -o a.npz", "write -o a.ecgbio"),
        ("--set detector=robust -o a.npz", "write -o a.ecgbio"),
        ("--init shipped -o a.ecgbio", "write -o a.npz"),
        ("--method pca-lda --set verifier__far=2 -o a.ecgbio", "between 0 and 1"),
        ("--method pca -o a.ecgbio", "unknown method"),
        ("--method a.ecgbio -o a.ecgbio", "would overwrite"),
    ],
)
def test_a_wrong_call_says_why_and_writes_nothing(
    others, options, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(["train", *others, *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not [*tmp_path.iterdir()]
