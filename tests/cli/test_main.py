import subprocess
import sys
import warnings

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
    shown = capsys.readouterr().out
    assert f"ecgbio {command}" in shown.partition("Example")[2]
    for line in cli.commands.get(command, cli).epilog.splitlines():
        assert line in shown or not line.startswith("Example"), "it can't be copied as one line"


def test_no_summary_is_cut_short_in_80_columns(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["--help"]) == 0
    assert "..." not in capsys.readouterr().out.partition("Commands:")[2]


@pytest.mark.filterwarnings("always")
def test_a_command_gives_each_warning_once(monkeypatch, capsys):
    def warn():
        for message in ("few people", "one session", "few people"):
            warnings.warn(message, ecgbio.EcgbioWarning, stacklevel=1)

    monkeypatch.setattr(cli.commands["demo"], "callback", warn)
    for _ in range(2):
        assert main(["demo"]) == 0
        assert capsys.readouterr().err == "warning: few people\nwarning: one session\n"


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
