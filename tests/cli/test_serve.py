import io
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import segno

from ecgbio.cli import main, serve
from ecgbio.lock import Lock
from ecgbio.web.network import bind
from ecgbio.web.server import Server
from ecgbio.web.settings import Settings


def heed_hangups():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests themselves may run under nohup.


@pytest.mark.posix("signals")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGHUP"])
def test_the_demo_prints_its_link_and_leaves_nothing_behind(tmp_path, ending):
    command = [sys.executable, "-m", "ecgbio", "serve", "--demo", "--port", "0"]
    environment = os.environ | {"TMPDIR": str(tmp_path), "ECGBIO_TOKEN": ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, preexec_fn=heed_hangups, **pipes) as server:
        try:
            link, token = re.search(
                r"(http://127.0.0.1:\d+)/#token=(\S+)", server.stdout.readline()
            ).groups()
            bearer = {"Authorization": f"Bearer {token}"}
            people = httpx.get(f"{link}/api/people", headers=bearer, trust_env=False, timeout=60)
            assert [person["name"] for person in people.json()] == ["Alex"]
        finally:
            server.send_signal(getattr(signal, ending))
        assert "simulated" in server.communicate(timeout=60)[1] and server.returncode == 0
    assert not [*tmp_path.iterdir(), *Path(os.environ["ECGBIO_HOME"]).parent.iterdir()]


@pytest.mark.parametrize("show_token", [True, False])
def test_off_loopback_it_prints_a_qr_code_and_the_fingerprint(capsys, show_token):
    settings = Settings(host="192.0.2.1")
    with bind("127.0.0.1", 0) as listener:
        server = Server(Lock(), settings, listener)
    serve.announce(server, settings, show_token)
    printed = capsys.readouterr().out
    managing = f"{server.link}/people" + show_token * f"#token={settings.token}"
    segno.make(managing, error="L").terminal(compact=True, border=2)
    assert capsys.readouterr().out in printed and f"{server.link}/\n" in printed
    assert (settings.token in printed) == show_token
    assert re.search(r"([0-9A-F]{2}:){31}", printed)


def test_a_code_page_without_blocks_gets_the_links_and_no_qr_code(monkeypatch):
    settings = Settings(host="192.0.2.1")
    with bind("127.0.0.1", 0) as listener:
        server = Server(Lock(), settings, listener)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", "backslashreplace"))
    serve.announce(server, settings, show_token=True)
    printed = sys.stdout.buffer.getvalue().decode()
    assert f"{server.link}/people" in printed and "\\u" not in printed and "scan" not in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--demo", "--on-accept", "true"], "drop --on-accept"),
        (["--demo", "--sensor", "mic"], "not both"),
        (["--demo", "--on-event", "true"], "runs no command"),
        (["--listen"], "give --sensor"),
        (["--far", "1"], "between 0 and 1"),
        (["--fs", "250"], "give --sensor"),
        (["--key", __file__], "give that with --cert"),
        ([], "give another --port"),
    ],
)
def test_a_wrong_call_gets_a_message(capsys, monkeypatch, options, message):
    monkeypatch.setattr(serve.signal, "signal", lambda *_: None)
    with bind("127.0.0.1", 0) as taken:
        assert main(["serve", "--port", str(taken.getsockname()[1]), *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["missing key", "other key", "fixed threshold"])
def test_what_would_fail_the_first_visitor_stops_the_start(capsys, monkeypatch, alice, fault):
    monkeypatch.setattr(serve.signal, "signal", lambda *_: None)
    monkeypatch.setattr(Server, "serve_forever", lambda _: None)
    Lock().enroll("alice", alice.record(30), method="arteaga2016")
    assert main(["serve", "--port", "0"]) == 0
    key, options = Path(os.environ["ECGBIO_KEY_FILE"]), []
    if fault == "missing key":
        key.unlink()
    elif fault == "other key":
        key.write_text("0" * 64)
    else:
        options = ["--far", "0.001"]
    capsys.readouterr()
    assert main(["serve", "--port", "0", *options]) == 2
    printed = capsys.readouterr()
    assert fault.split()[1] in printed.err and not printed.out


def test_without_the_extra_it_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setattr(serve, "find_spec", lambda name: name != "uvicorn")
    assert main(["serve"]) == 2
    assert "ecgbio[web]: pip install uvicorn" in capsys.readouterr().err
