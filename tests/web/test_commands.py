import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

import ecgbio
from ecgbio.lock import Lock
from ecgbio.web import commands
from ecgbio.web.commands import Command

NAME = "Zoë'; touch hacked; echo \"$(touch hacked)"


def test_it_opens_for_each_acceptance_and_for_nothing_else(
    serve, door, alice, stranger, wav, eventually, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGBIO_TOKEN", "not for the door")
    command, opened = door
    Lock().enroll(NAME, alice.record(30), password="open sesame")
    site, who = serve(on_accept=command), {"name": NAME}
    for person, password in [(stranger, "wrong one"), (alice, "open sesame")]:
        site.manager.post("/api/verify", params=who, content=wav(person.record(4, take=1)))
        site.visitor.post("/api/password", params=who, json={"password": password})
        site.live(ecgbio.modulate(person.record(16, take=2)))
    eventually(lambda: len(opened()) >= 3)
    assert sorted(opened()) == [[NAME, means, None] for means in ("file", "microphone", "password")]
    assert not (tmp_path / "hacked").exists()


def test_a_command_that_fails_is_logged(caplog, eventually):
    Command("--on-accept", f'"{sys.executable}" -S -c "raise SystemExit(1)"').start({})
    eventually(lambda: "--on-accept failed" in caplog.text)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "names no program"),
        ("./no-such-door", "names no program"),
        ("echo 'unclosed", "check its quotes"),
        (f'"{sys.executable}" $ECGBIO_NAME', "runs no shell"),
        (f'"{sys.executable}" 1 > pin', "runs no shell"),
    ],
)
def test_a_command_that_cant_work_is_refused_at_the_start(command, message):
    with pytest.raises(ecgbio.InputError, match=message):
        Command("--on-accept", command)


def test_a_script_that_names_no_interpreter_is_refused_at_the_start(tmp_path):
    (script := tmp_path / "open-door").write_text("echo open\n")
    script.chmod(0o755)
    with pytest.raises(ecgbio.InputError, match="names no program"):
        Command("--on-accept", f'"{script}"')


@pytest.mark.parametrize("given", ["open-door", "open-door.bat", "./open-door"])
def test_on_windows_the_file_that_was_checked_runs_out_of_reach_of_ctrl_c(
    given, tmp_path, monkeypatch, eventually
):
    for name in ("open-door", "open-door.bat", "other.py"):
        (tmp_path / name).touch(0o755)
    started, process = [], SimpleNamespace(wait=lambda *_: 0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(commands, "WINDOWS", True)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append((*a, k)) or process)
    Command("--on-accept", f'{given} "C:\\my door"').start({})
    eventually(lambda: started)
    [((program, argument), options)] = started
    assert Path(program).samefile(tmp_path / "open-door.bat") and argument == "C:\\my door"
    assert options["creationflags"] == 0x200
    with pytest.raises(ecgbio.InputError, match="its interpreter before it"):
        Command("--on-accept", "other.py")


def test_events_come_in_order_from_every_way_in(serve, events, alice, stranger, wav, eventually):
    Lock().enroll("alice", alice.record(30), password="open sesame")
    site = serve(on_event=events[0])
    for _ in range(4):
        site.manager.post("/api/verify?name=alice", content=wav(stranger.record(4)))
        eventually(lambda: not is_running_a_command())
    site.live(name="alice")
    site.visitor.post("/api/password?name=alice", json={"password": "open sesame"})
    eventually(lambda: len(events[1]()) == 7)
    assert [(event, by) for event, _, by, _ in events[1]()] == [
        *[("rejected", "file")] * 3,
        *[("blocked", "file")] * 2,
        ("blocked", "microphone"),
        ("accepted", "password"),
    ]


def is_running_a_command():
    return any(thread.name == "ecgbio-command" for thread in threading.enumerate())


def test_a_command_that_hangs_holds_up_no_other_and_cant_pile_up(tmp_path, eventually):
    (tmp_path / "wait.py").write_text(
        "import os, pathlib, time\n"
        "here = pathlib.Path(__file__).parent\n"
        "(here / os.environ['N']).touch()\n"
        "while not (here / 'end').exists(): time.sleep(0.02)\n"
    )
    command = Command("--on-event", f'"{sys.executable}" -S "{tmp_path / "wait.py"}"', 0.01)
    try:
        assert [command.start({"N": n}, most_running=2) for n in "abc"] == [True, True, False]
        eventually((tmp_path / "b").exists)
    finally:
        (tmp_path / "end").touch()
    eventually(lambda: command.start({"N": "d"}, most_running=2))
