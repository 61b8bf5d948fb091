import subprocess
import sys

import pytest

import ecgbio
from ecgbio.cli import cli, main


def test_the_demo_accepts_the_owner_alone_and_says_what_is_simulated(capsys):
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert "simulated" in shown
    assert shown.count("The owner is accepted") == shown.count("A stranger is rejected") == 2
    assert shown.count(" is accepted") == 2
    assert "stopped at" in shown


@pytest.mark.parametrize("command", ["", *cli.commands])
def test_every_help_has_an_example(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    assert f"ecgbio {command}" in capsys.readouterr().out.partition("Example")[2]


def test_help_imports_no_numpy():
    code = "import sys, ecgbio.cli; ecgbio.cli.main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("failure", "code"),
    [
        (KeyboardInterrupt(), 130),
        (RuntimeError("two\nlines"), 2),
        (ecgbio.UnusableSignalError("flat"), 3),
    ],
)
def test_a_failure_is_one_line_and_never_exit_code_0(failure, code, monkeypatch, capsys):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr(ecgbio, "modulate", fail)
    assert main(["demo"]) == code
    assert len(capsys.readouterr().err.strip().splitlines()) == 1
