import json
import sys

import numpy as np
import pytest

import ecgbio
from ecgbio.cli import main
from ecgbio.registry import Entry, registry
from ecgbio.sensors.built_in import Microphone


@pytest.fixture
def pipe_in(tmp_path, monkeypatch):
    def pipe(text):
        (tmp_path / "piped").write_text(text)
        opened.append((tmp_path / "piped").open())
        monkeypatch.setattr(sys, "stdin", opened[-1])

    opened = []
    yield pipe
    for file in opened:
        file.close()


def counts(ecg):
    return "".join(f"{4 * n},{512 + 220 * value:.0f}\n" for n, value in enumerate(ecg.samples))


def test_sensors_lists_devices_and_problems(monkeypatch, capsys):
    class Two(ecgbio.Sensor):
        def devices(self):
            return {"a": "first\x1b[2J", "b": "second"}

    class Off(ecgbio.Sensor):
        def devices(self):
            raise ecgbio.ReadError("turn it on")

    Two.__doc__, Off.__doc__ = "Has two.", "Is off."
    entries = {"two": Entry(Two, "x"), "off": Entry(Off, "x")}
    monkeypatch.setattr(registry(), "entries", lambda kind: entries)
    assert main(["sensors"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        *["off     Is off.", "  (turn it on)"],
        *["two     Has two.", "  two:a  first [2J", "  two:b  second"],
    ]
    assert main(["sensors", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[1]["devices"][1]["sensor"] == "two:b"


@pytest.mark.parametrize(("options", "unit"), [([], None), (["--gain", "220"], "mV")])
def test_record_saves_an_ecg_that_reads_back(pipe_in, alice, tmp_path, options, unit):
    ecg = alice.record(15, fs=250)
    pipe_in("!\n" * 100 + counts(ecg))
    file = str(tmp_path / "alice.csv")
    assert main(["record", "--sensor", "stdin", "--seconds", "10", "-o", file, *options]) == 0
    saved = ecgbio.read(file)
    assert (saved.duration, saved.fs, saved.unit) == (10, 250, unit)
    assert np.corrcoef(saved.samples, ecg.crop(2, 12).samples)[0, 1] > 0.999


def test_record_saves_a_microphones_sound_or_its_ecg(monkeypatch, alice, tmp_path):
    sound = ecgbio.modulate(alice.record(7))
    blocks = [sound.crop(start, start + 0.5) for start in np.arange(0, 7, 0.5)]
    monkeypatch.setattr(Microphone, "stream", lambda *_: blocks)
    for name, kind in [("a.flac", "audio"), ("a.csv", "ecg")]:
        assert main(["record", "--seconds", "4", "-o", str(tmp_path / name)]) == 0
        saved = ecgbio.read(tmp_path / name)
        assert (saved.kind, saved.duration) == (kind, pytest.approx(4))


@pytest.mark.parametrize(
    ("name", "code", "message"), [("a.wav", 2, "gives no sound"), ("a.csv", 3, "no contact")]
)
def test_record_writes_nothing_when_it_fails(pipe_in, tmp_path, capsys, name, code, message):
    pipe_in("512\n" * 3000)
    assert main(["record", "--sensor", "stdin", "--fs", "250", "-o", str(tmp_path / name)]) == code
    assert message in capsys.readouterr().err and not (tmp_path / name).exists()


def test_the_locks_commands_take_lines_of_text(pipe_in, alice, stranger, capsys):
    for command, person, take, code, said in [
        (["enroll", "alice"], alice, 0, 0, "enrolled alice"),
        (["verify", "alice"], alice, 1, 0, "accepted as alice"),
        (["identify"], alice, 2, 0, "alice"),
        (["monitor", "alice"], alice, 3, 0, "present"),
        (["verify", "alice"], stranger, 0, 1, "rejected"),
    ]:
        pipe_in(counts(person.record(36, fs=250, take=take)))
        assert main([*command, "--sensor", "stdin"]) == code
        assert said in capsys.readouterr().out


def test_a_lead_that_stays_off_costs_no_try(pipe_in, lock, capsys):
    pipe_in("!\n" * 5000)
    assert main(["verify", "alice", "--sensor", "stdin", "--fs", "250"]) == 3
    assert "lead is off" in capsys.readouterr().err
    assert lock.people()[0].tries_left == 3
