import os
import re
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


def test_the_demo_prints_its_link_and_leaves_nothing_behind(tmp_path):
    command = [sys.executable, "-m", "ecgbio", "serve", "--demo", "--port", "0"]
    environment = os.environ | {"TMPDIR": str(tmp_path), "ECGBIO_TOKEN": ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as server:
        try:
            link, token = re.search(
                r"(http://127.0.0.1:\d+)/#token=(\S+)", server.stdout.readline()
            ).groups()
            bearer = {"Authorization": f"Bearer {token}"}
            people = httpx.get(f"{link}/api/people", headers=bearer, trust_env=False, timeout=60)
            assert [person["name"] for person in people.json()] == ["Alex"]
        finally:
            server.terminate()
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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--demo", "--on-accept", "true"], "drop --on-accept"),
        (["--demo", "--sensor", "mic"], "not both"),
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


def test_without_the_extra_it_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setattr(serve, "find_spec", lambda name: name != "uvicorn")
    assert main(["serve"]) == 2
    assert "ecgbio[web]: pip install uvicorn" in capsys.readouterr().err
