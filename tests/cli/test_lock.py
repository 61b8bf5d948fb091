import io
import json
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import soundfile

import ecgbio
from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson
from ecgbio.io.writing import write_ecg
from ecgbio.lock import blocking
from ecgbio.stages import weights

INSTALLED = Path(sysconfig.get_path("scripts"), "ecgbio")
ALICE, STRANGER = SimulatedPerson(1), SimulatedPerson(9)
UNCHECKED = "  FAR not checked on this sensor\n"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs a command in a folder with alice.csv, owner.csv, stranger.csv and flat.csv."""
    monkeypatch.chdir(tmp_path)
    for name, samples in {
        "alice": ALICE.record(30).samples,
        "owner": ALICE.record(4, take=1).samples,
        "stranger": STRANGER.record(4).samples,
        "other": STRANGER.record(12, take=1).samples,
        "faint": ALICE.record(4, take=2).samples / 4,
        "flat": np.zeros(1200),
        "both": np.concatenate([ALICE.record(10, take=1).samples, STRANGER.record(12).samples]),
    }.items():
        table = np.column_stack([np.arange(len(samples)) / 300, samples])
        np.savetxt(f"{name}.csv", table, "%.6f", ",", header="time (s),ecg (mV)", comments="")

    def run(line, typed=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.fixture
def enrolled(run):
    code, out, err = run("enroll alice alice.csv")
    assert (code, out) == (0, "enrolled alice\n") and "guests" in err and "warning" not in err


def test_verify_through_all_its_exit_codes(run, enrolled):
    assert run("verify alice owner.csv") == (0, "accepted as alice\n", "")
    assert run("verify alice stranger.csv") == (1, "rejected as alice\n", "2 tries left\n")
    assert run("verify alice missing.csv")[0] == 2
    code, out, err = run("verify alice flat.csv")
    assert (code, out) == (3, "") and "costs no try: no contact" in err
    assert run("verify alice stranger.csv")[2] == "1 try left\n"
    assert "blocked for 60 s" in run("verify alice stranger.csv")[2]
    for line in ("verify alice owner.csv", "verify alice flat.csv", "identify owner.csv"):
        code, out, err = run(line)
        assert (code, out) == (4, "") and "try again in" in err
    assert run("monitor alice owner.csv")[0] == 4
    assert "blocked for" in run("people")[2]


def test_json_tells_every_outcome(run, enrolled):
    files = ["owner", "flat", "stranger", "stranger", "stranger", "owner"]
    answers = [json.loads(run(f"verify alice {file}.csv --json")[1]) for file in files]
    results = ["accepted", "unusable", "rejected", "rejected", "rejected", "blocked"]
    assert [answer["result"] for answer in answers] == results
    assert [answer["accepted"] for answer in answers] == [True] + [False] * 5
    assert [answer["blocked_for"] > 0 for answer in answers] == [False] * 4 + [True] * 2
    assert answers[2]["explanation"] is None


def test_explain_shows_why_a_try_failed(run):
    run("enroll alice alice.csv --method arteaga2016")
    out = run("verify alice stranger.csv --explain")[1]
    assert "threshold -1.000; stopped at" in out and "RSA" in out
    why = json.loads(run("verify alice stranger.csv --explain --json")[1])["explanation"]
    assert why["score"] < why["threshold"] and len(why["tests"]) == 7


def test_identify_people_and_remove(run, enrolled):
    assert run("identify stranger.csv")[:2] == (1, "unknown\n")
    assert run("enroll ../{0} stranger.csv")[0] == 3
    assert run("enroll ../{0} stranger.csv stranger.csv stranger.csv")[0] == 3
    assert run("enroll ../{0} other.csv --no-learn")[0] == 0
    assert run("identify stranger.csv")[:2] == (0, "../{0}\n")
    assert run("people") == (0, "../{0}\nalice\n", 2 * UNCHECKED)
    assert run("remove ../{0}")[0] == 0
    assert [person["name"] for person in json.loads(run("people --json")[1])] == ["alice"]


def test_the_password_comes_from_standard_input(run):
    assert run("enroll alice alice.csv --password", "open sesame\n")[0] == 0
    assert run("verify alice --password", "")[0] == 2
    assert run("verify alice --password", "open sesame\n")[:2] == (0, "accepted as alice\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("enroll alice alice.csv", "--replace"),
        ("enroll bob", "exactly one of"),
        ("enroll bob alice.csv --method svm", "who else is enrolled"),
        ("verify alice", "exactly one of"),
        ("verify alice owner.csv --mic", "exactly one of"),
        ("verify alice owner.csv --far 5", "give a fraction"),
        ("verify bob owner.csv", "not enrolled"),
        ("monitor alice missing.csv", "missing.csv"),
        ("remove bob", "not enrolled"),
    ],
)
def test_a_wrong_call_exits_with_2(run, enrolled, line, message):
    code, out, err = run(line)
    assert (code, out) == (2, "") and message in err


def test_monitor_prints_an_event_for_each_change(run, enrolled):
    code, out, _ = run("monitor alice both.csv --json")
    events = [json.loads(line) for line in out.splitlines()]
    assert (code, [event["state"] for event in events]) == (1, ["present", "other"])
    assert run("monitor alice owner.csv")[:2] == (0, "    4.0 s  present  alice\n")
    assert run("monitor alice flat.csv")[0] == 3


def test_monitor_ends_a_presence_when_the_person_is_removed(run, enrolled, monkeypatch):
    def blocks(*_, **__):
        yield ALICE.record(6, take=1)
        ecgbio.lock.Lock().remove("alice")
        yield ALICE.record(6, take=2)

    monkeypatch.setattr(ecgbio.io, "read_blocks", blocks)
    code, out, err = run("monitor alice owner.csv --json")
    assert [json.loads(line)["state"] for line in out.splitlines()] == ["present", "lost"]
    assert code == 2 and "not enrolled" in err


def test_monitor_takes_sound_from_a_file_or_raw_from_standard_input(run, enrolled, monkeypatch):
    sound = ecgbio.modulate(ALICE.record(5, take=1), 48_000).samples
    stereo = np.column_stack([np.zeros(len(sound)), sound * 32_767]).astype("<i2")
    soundfile.write("owner.wav", stereo, 48_000)
    assert run("monitor alice owner.wav")[0] == 0
    stereo.tofile("owner.raw")
    for options, code in {"--fs 48000 --channel 0": 3, "--fs 48000": 0, "--fs 0": 2, "": 2}.items():
        with Path("owner.raw").open() as stdin:
            monkeypatch.setattr(sys, "stdin", stdin)
            assert main(f"monitor alice - --channels 2 {options}".split()) == code


def test_real_people_through_the_installed_command(data, monkeypatch):
    def installed(command, record):
        call = [INSTALLED, command, "owner", data / "ecgid" / record]
        return subprocess.run(call, capture_output=True).returncode

    owner, *strangers = sorted(path.name for path in (data / "ecgid").glob("Person_*"))[:4]
    assert installed("enroll", f"{owner}/rec_1") == 0
    assert installed("verify", f"{owner}/rec_2") == 0
    assert [installed("verify", f"{stranger}/rec_2") for stranger in strangers] == [1, 1, 1]
    assert installed("verify", f"{owner}/rec_2") == 4
    # The installed command has no way to shorten the wait, so the last try runs in this process.
    now = blocking.now()
    monkeypatch.setattr(blocking, "now", lambda: replace(now, uptime=now.uptime + 60))
    assert main(["verify", "owner", str(data / "ecgid" / owner / "rec_2")]) == 0


def test_people_shows_what_was_learnt_until_it_is_dropped(run, enrolled):
    assert json.loads(run("verify alice owner.csv --json")[1])["learnt"]
    learnt = f"  learnt from 1 try on 1 day, last on {date.today()}\n"
    assert run("people")[1:] == ("alice\n", UNCHECKED + learnt)
    assert run("learning alice off")[:2] == (0, "learning is off for alice\n")
    assert run("forget alice")[0] == run("verify alice owner.csv")[0] == 0
    [person] = json.loads(run("people --json")[1])
    assert (person["learn"], person["learnt_tries"], person["last_learnt"]) == (False, 0, None)


@pytest.mark.parametrize("command", ["enroll", "verify"])
def test_a_piped_signal_is_never_taken_for_the_password(run, command):
    code, _, message = run(f"{command} alice - --password", Path("alice.csv").read_text())
    assert code == 2 and "both need standard input" in message


def test_one_command_takes_a_near_miss_and_then_the_password(run):
    run("enroll alice alice.csv --password", "open sesame\n")
    assert run("verify alice faint.csv --far 1e-12")[0] == 1
    assert not json.loads(run("verify alice --password --json", "open sesame\n")[1])["learnt"]
    code, out, _ = run("verify alice faint.csv --far 1e-12 --password --json", "open sesame\n")
    answers = [json.loads(line) for line in out.splitlines()]
    assert (code, [(a["accepted"], a["learnt"]) for a in answers]) == (0, [(1, 1)])
    assert run("verify alice owner.csv --password") == (0, "accepted as alice\n", "")
    assert run("verify alice stranger.csv --password", "wrong\n")[0] == 1


@pytest.mark.parametrize(
    "signal",
    [
        "--sensor serial:./no-such-port",
        "--sensor nonesuch",
        "missing.csv",
        "flat.csv",
        "stranger.csv",
    ],
)
def test_whatever_fails_the_signal_the_password_is_offered_for_one_verdict(run, enrolled, signal):
    without = run(f"verify alice {signal} --password", "open sesame\n")
    assert without[0] == run(f"verify alice {signal}")[0] != 0
    assert run("password alice", "open sesame\n")[:2] == (0, "set the password of alice\n")
    code, out, err = run(f"verify alice {signal} --password", "open sesame\n")
    assert (code, out) == (0, "accepted as alice\n") and err and "rejected" not in err
    assert run(f"verify alice {signal} --password", "wrong\n")[:2] == (1, "rejected as alice\n")
    code, _, err = run(f"verify bob {signal} --password")
    assert code == 2 and "not enrolled" in err


def test_the_history_says_what_happened_and_by_which_way(run, enrolled):
    run("password alice", "open sesame\n")
    run("verify alice stranger.csv --password", "open sesame\n")
    run("identify owner.csv")
    assert run("password alice --remove")[:2] == (0, "removed the password of alice\n")
    assert run("verify alice --password", "open sesame\n")[0] == 2
    entries = json.loads(run("history alice --json")[1])
    assert [(entry["action"], entry["result"], entry["way"]) for entry in entries] == [
        ("enroll", "enrolled", "file"),
        ("password", "set", "command"),
        ("verify", "rejected", "file"),
        ("verify", "accepted", "password"),
        ("identify", "accepted", "file"),
        ("password", "removed", "command"),
    ]
    assert run("history")[1].splitlines()[2].split()[2:] == ["verify", "rejected", "file", "alice"]
    run("remove alice")
    assert "alice" not in run("history")[1] and run("history alice --json")[1] == "[]\n"


def test_a_backup_moves_the_lock_to_another_home(run, enrolled, monkeypatch, tmp_path):
    assert run("backup my.backup", "short\n")[0] == run("backup alice.csv", "passphrase\n")[0] == 2
    assert run("backup my.backup", "passphrase\n")[:2] == (0, "wrote 1 person to my.backup\n")
    code, _, err = run("restore my.backup", "passphrase\n")
    assert code == 2 and "--replace" in err
    monkeypatch.setenv("ECGBIO_HOME", str(tmp_path / "other"))
    monkeypatch.setenv("ECGBIO_KEY_FILE", str(tmp_path / "other.key"))
    assert run("restore my.backup", "another one\n")[0] == 2
    assert json.loads(run("restore my.backup --json", "passphrase\n")[1])["names"] == ["alice"]
    assert run("verify alice owner.csv")[0] == 0


@pytest.mark.parametrize("command", ["enroll", "verify"])
def test_a_forgotten_name_is_told_so(run, command):
    code, _, message = run(f"{command} alice.csv")
    assert code == 2 and "alice.csv was taken as the NAME" in message
    assert "exactly one of" in run(f"{command} alice")[2]


def test_a_replay_is_told_so(run):
    run("enroll alice alice.csv --refuse-replays")
    assert run("verify alice owner.csv")[0] == 0
    code, _, err = run("verify alice owner.csv")
    assert code == 1 and "seen this recording before" in err


def test_calibrate_says_whom_it_covers(run, enrolled):
    code, out, err = run("calibrate")
    assert (code, out) == (0, "not calibrated: 1 person with embedding\n") and "at least 3" in err
    for seed in (2, 3):
        ecgbio.lock.Lock().enroll(str(seed), SimulatedPerson(seed).record(30))
    assert run("calibrate") == (0, "calibrated: 3 people with embedding\n", "")


def test_calibrate_takes_a_file_for_each_guest(run, enrolled):
    assert "not checked" in run("people")[2]
    write_ecg(SimulatedPerson(3).record(12), "third.csv")
    code, out, err = run("calibrate --guest other.csv --guest flat.csv")
    assert code == 3 and out.startswith("not calibrated") and "left out guest 2: no contact" in err
    assert run("calibrate --guest other.csv missing.csv third.csv")[0] == 2
    assert not json.loads(run("people --json")[1])[0]["far_checked"]
    done = (0, "calibrated: 1 person with embedding, by 2 guests\n", "")
    assert run("calibrate --guest other.csv --guest third.csv") == done
    assert run("calibrate --guest other.csv third.csv") == done
    assert run("people") == (0, "alice\n", "  FAR checked on this sensor, with guests\n")
    assert json.loads(run("people --json")[1])[0]["far_checked"]


@pytest.mark.parametrize(
    "options",
    ["other.csv", "--guests 2", "--mic", "--guests 1 --mic", "--guest other.csv --mic", "--fs 300"],
)
def test_calibrate_refuses_half_a_call(run, options):
    code, _, err = run(f"calibrate {options}")
    assert code == 2 and "--guest" in err


def test_guests_take_turns_at_a_sensor(run, enrolled, monkeypatch, capsys):
    # The first holds on for long, the second comes late, and the last never comes.
    first, second = SimulatedPerson(3).record(20).samples, STRANGER.record(12).samples
    np.savetxt("lines.txt", np.concatenate([first, np.zeros(25 * 300), second]), "%.4f")
    with Path("lines.txt").open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        options = "--guests 3 --seconds 6 --sensor stdin --fs 300 --unit mV"
        code = main(f"calibrate {options}".split())
    out, err = capsys.readouterr()
    assert code == 0 and "by 2 guests" in out and "left out guest 3: no signal came" in err


def test_the_commands_can_mark_a_recording_as_a_straps(run, monkeypatch):
    code, out, err = run("enroll alice alice.csv --placement chest --json")
    assert code == 0 and json.loads(out)["placement"] == "chest" and "chest" in err
    np.savetxt("lines.txt", STRANGER.record(15).samples, "%.4f")
    with Path("lines.txt").open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        options = "--seconds 10 --sensor stdin --fs 300 --placement chest"
        main(f"enroll bob {options}".split())
    assert ecgbio.lock.Lock().person("bob").placement == "chest"
    with pytest.raises(ecgbio.InputError, match="unknown placement"):
        ecgbio.read("alice.csv", placement="wrist")


def test_enroll_takes_weights(run, monkeypatch):
    shutil.copy(weights.SHIPPED, "mine.npz")
    assert run("enroll alice alice.csv --weights mine.npz")[0] == 0
    assert run("verify alice owner.csv")[0] == 0
    Path("mine.npz").unlink()
    assert "mine.npz" in run("verify alice owner.csv")[2]


def test_every_command_takes_a_sensor(run, monkeypatch, capsys):
    def live(line, signal):
        np.savetxt("lines.txt", signal.samples, "%.4f")
        with Path("lines.txt").open() as stdin:
            monkeypatch.setattr(sys, "stdin", stdin)
            return main(f"{line} --sensor stdin --fs 300 --unit mV".split()), capsys.readouterr()[0]

    assert live("enroll alice --seconds 12", ALICE.record(20)) == (0, "enrolled alice\n")
    assert live("verify alice", ALICE.record(5, take=1)) == (0, "accepted as alice\n")
    assert live("verify alice", STRANGER.record(15))[0] == 1
    assert live("verify alice", ALICE.record(2))[0] == 3
    assert live("identify", ALICE.record(5, take=2)) == (0, "alice\n")
    assert live("monitor alice", ALICE.record(6, take=3))[0] == 0
    assert live("verify alice --password", ALICE.record(5))[0] == 2
