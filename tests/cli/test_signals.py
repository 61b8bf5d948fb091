import io
import json
import sys

import numpy as np
import pytest

import ecgbio
from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson
from ecgbio.io import writing

PERSON = SimulatedPerson(1)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writing.write_ecg(PERSON.record(8), "ecg.csv")

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_inspect(run):
    code, out, err = run("inspect ecg.csv --json")
    facts = json.loads(out)
    assert (code, err) == (0, "")
    assert [facts[key] for key in ("fs", "duration", "usable", "reason")] == [300, 8, True, None]
    assert facts["beats"] == len(facts["r"])
    np.testing.assert_allclose(facts["r"], PERSON.beat_times(8), atol=0.01)
    assert f"heart rate  {facts['heart_rate']:.0f} a minute" in run("inspect ecg.csv")[1]


@pytest.mark.parametrize("samples", [np.zeros(1500), np.full(1500, np.nan), np.arange(3.0)])
def test_inspect_says_why_not_and_still_draws(run, tmp_path, samples):
    writing.write_ecg(ecgbio.Recording(samples, 300), "bad.csv")
    code, out, err = run("inspect bad.csv --json --plot bad.svg")
    facts = json.loads(out)
    assert (code, facts["usable"], facts["beats"], facts["heart_rate"]) == (3, False, 0, None)
    assert err == f"error: {facts['reason']}\n"
    assert facts["reason"][:20] in (tmp_path / "bad.svg").read_text("utf-8")


def test_the_plot_marks_the_points(run, tmp_path):
    from matplotlib import colors, image

    from ecgbio.plot.signals import MARKS

    assert run("inspect ecg.csv --plot ecg.png")[0] == 0
    above_legend = image.imread(tmp_path / "ecg.png")[:-80, :, :3]
    for colour, _ in MARKS.values():
        assert np.isclose(above_legend, colors.to_rgb(colour), atol=0.01).all(axis=2).sum() > 100


@pytest.mark.parametrize("sound", ["sound.wav", "sound.flac --rate 48000 --carrier 18600"])
def test_encode_then_decode_keeps_the_ecg_and_its_gap(run, sound):
    ecg = PERSON.record(8, noise=0).samples
    ecg[900:1200] = np.nan
    writing.write_ecg(ecgbio.Recording(ecg, 300), "gap.csv")
    assert run(f"encode gap.csv -o {sound}")[:2] == (0, "")
    assert run(f"decode {sound.split()[0]} -o back.csv")[:2] == (0, "")
    back = ecgbio.read("back.csv")
    assert (back.fs, back.unit) == (300, "mV")
    assert np.isnan(back.samples[900:1200]).all()
    assert np.isnan(back.samples).sum() < 320
    assert np.nanstd(back.samples - ecg) < 0.005


def test_pipes(capsysbinary, monkeypatch, tmp_path):
    writing.write_ecg(PERSON.record(8), str(tmp_path / "ecg.csv"))
    content = (tmp_path / "ecg.csv").read_bytes()
    for line in ("encode - -o -", "decode - -o -", "inspect - --json"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert main(line.split()) == 0
        content = capsysbinary.readouterr().out
    assert json.loads(content)["beats"] == len(PERSON.beat_times(8))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("encode ecg.csv -o ecg.csv", "never overwritten"),
        pytest.param(
            "encode ecg.csv -o link.wav",
            "never overwritten",
            marks=pytest.mark.posix("symbolic links"),
        ),
        ("inspect ecg.csv --plot hard.png", "never overwritten"),
        ("encode rec -o rec.wav", "never overwritten"),
        ("encode ecg.csv -o nowhere/a.wav", "folder that exists"),
        ("encode ecg.csv -o a.mp3", "end its name with .wav or .flac"),
        ("encode ecg.csv -o a.wav --rate 8000", "can't hold the carrier"),
        ("decode ecg.csv -o a.csv", "no sound"),
        ("inspect gone.csv", "check the path"),
    ],
)
def test_a_wrong_call_is_one_line_and_changes_nothing(run, tmp_path, line, cause):
    if "link.wav" in line:
        (tmp_path / "link.wav").symlink_to("ecg.csv")
    (tmp_path / "hard.png").hardlink_to("ecg.csv")
    (tmp_path / "rec.hea").write_text("rec 1 250 500\nrec.wav 16+44 200/mV\n")
    (tmp_path / "rec.wav").write_bytes(bytes(1044))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch, failure):
    def fail(*_):
        raise failure

    (tmp_path / "old.wav").write_text("precious")
    monkeypatch.setattr("soundfile.SoundFile.write", fail)
    assert run("encode ecg.csv -o old.wav")[0] in (2, 130)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ecg.csv", "old.wav"]
    assert (tmp_path / "old.wav").read_text() == "precious"
