import getpass
import json
import os
import queue
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from ecgbio.cli import cli
from ecgbio.lock import Lock
from ecgbio.web.network import bind

EXAMPLES = Path(__file__).parents[2] / "examples"
PROGRAM = EXAMPLES / "guard_a_note.py"


def test_the_note_is_shown_to_its_owner_only(serve, lock, alice, stranger, wav, tmp_path):
    site = serve(lock, host="192.0.2.1")
    (tmp_path / "note").write_text("the key is under the mat")
    environment = {"ECGBIO_URL": site.url, "SSL_CERT_FILE": str(site.server.certificate)}
    for person, token, said in [
        (alice, site.token, "under the mat"),
        (stranger, site.token, "Stays shut: not recognised"),
        (alice, "", "Stays shut: a try from a file needs the token"),
    ]:
        (tmp_path / "try.wav").write_bytes(wav(person.record(4, take=1)))
        done = subprocess.run(
            [sys.executable, PROGRAM, "alice", tmp_path / "try.wav", tmp_path / "note"],
            env=os.environ | environment | {"ECGBIO_TOKEN": token, "no_proxy": "*"},
            capture_output=True,
            text=True,
        )
        assert said in done.stdout + done.stderr
        assert (done.returncode == 0) == ("mat" in done.stdout) == ("mat" in said)


def program(name):
    if not (found := shutil.which(name) or shutil.which(name, path="/usr/sbin")):
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(f"needs {name}")
    return found


@pytest.mark.posix("systemd")
def test_systemd_takes_the_pis_unit_and_serve_takes_its_options(tmp_path):
    unit = (EXAMPLES / "raspberry-pi/ecgbio-door.service").read_text()
    _, command, *options = re.search("^ExecStart=(.*)", unit, re.M)[1].split()
    assert cli.commands[command].make_context(command, options).params["listen"]

    # It checks that the programs exist, and only warns of a key that it doesn't know.
    here = re.sub(r"^(Exec\w+=)\S+", rf"\1{program('true')}", unit, flags=re.M)
    for text, is_valid in [(here, True), (here.replace("Restart=", "Restrat="), False)]:
        (file := tmp_path / "ecgbio-door.service").write_text(text)
        checked = subprocess.run([program("systemd-analyze"), "verify", file], capture_output=True)
        assert (checked.returncode == 0 and b"ecgbio-door" not in checked.stderr) == is_valid


@pytest.mark.parametrize("sleep", ["true", "kill $PPID"])
@pytest.mark.posix("its shell")
def test_the_pis_script_shuts_the_door_even_if_it_is_stopped(tmp_path, sleep):
    for name, text in {"pinctrl": 'echo "$@"', "sleep": sleep}.items():
        (tmp_path / name).write_text(f"#!{program('sh')}\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = EXAMPLES / "raspberry-pi/open-door"
    done = subprocess.run([script], env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.stdout == "set 17 op dh\nset 17 op dl\n"


@pytest.fixture
def broker(tmp_path, monkeypatch, eventually):
    """Mosquitto on loopback, with a configuration and a password of its own. It gives its port."""
    with bind("127.0.0.1", 0) as free:
        port = free.getsockname()[1]
    passwords, settings = tmp_path / "passwords", tmp_path / "mosquitto.conf"
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", passwords, "door", "secret"], check=True
    )
    settings.write_text(
        f"listener {port} 127.0.0.1\npassword_file {passwords}\nuser {getpass.getuser()}\n"
        f"log_dest file {tmp_path / 'log'}\n"
    )
    (tmp_path / "log").touch()
    for name, value in {"HOST": "127.0.0.1", "PORT": port, "USER": "door"}.items():
        monkeypatch.setenv(f"MQTT_{name}", str(value))
    monkeypatch.setenv("MQTT_PASSWORD", "secret")
    with subprocess.Popen([program("mosquitto"), "-c", settings]) as mosquitto:
        try:
            eventually(lambda: " running" in (tmp_path / "log").read_text())
            yield port
        finally:
            mosquitto.terminate()


@contextmanager
def subscribed(port):
    """Give a queue of all messages, from the moment that the broker has the subscription."""
    client, messages = Client(CallbackAPIVersion.VERSION2), queue.Queue()
    client.username_pw_set("door", "secret")
    client.on_subscribe = lambda *_: messages.put("subscribed")
    client.on_message = lambda _, __, said: messages.put((said.topic, json.loads(said.payload)))
    client.connect("127.0.0.1", port)
    client.subscribe("#")
    client.loop_start()
    try:
        assert messages.get(timeout=60) == "subscribed"
        yield client, lambda: messages.get(timeout=60)
    finally:
        client.disconnect()
        client.loop_stop()


def test_each_event_reaches_mosquitto_as_home_assistant_wants_it(
    broker, serve, board, alice, stranger
):
    name = 'Zoë "Z" \\'
    Lock().enroll(name, alice.record(30))
    command = f'"{sys.executable}" "{EXAMPLES / "home-assistant/publish.py"}"'
    serve(sensor="board", listen=True, on_event=command)
    with subscribed(broker) as (_, receive):
        for happen, kind, person in [
            (lambda: board.hold(alice, 5), "accepted", name),
            (lambda: board.hold(stranger, 5), "rejected", None),
            (board.unplug, "fault", None),
        ]:
            happen()
            (_, entity), (topic, event) = discovery = receive(), receive()
            assert topic == entity["state_topic"] and kind in entity["event_types"]
            assert event == {"event_type": kind, "person": person, "by": "sensor", "blocked_for": 0}
    with subscribed(broker) as (client, receive):  # Only the entity is retained.
        client.publish("end", "null")
        assert [receive(), receive()] == [discovery[0], ("end", None)]
