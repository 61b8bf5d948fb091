"""The microphone, through real PortAudio, on a null sink of a PulseAudio server of our own."""

import builtins
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from ctypes.util import find_library
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import soundfile

import ecgbio
from ecgbio import ReadError
from ecgbio.lock import listen
from ecgbio.sensors import built_in

COMMAND = [sys.executable, "-m", "ecgbio"]


@pytest.fixture
def portaudio():
    plugins = any(Path("/usr/lib").glob("**/alsa-lib/libasound_module_pcm_pulse.so"))
    if not (shutil.which("pulseaudio") and find_library("portaudio") and plugins):
        missing = "needs the packages pulseaudio, libportaudio2 and libasound2-plugins"
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(missing)


@pytest.fixture
def sound_system(portaudio):
    """An environment whose only device is on a server yet to start, and never the machine's own."""
    with tempfile.TemporaryDirectory(prefix="pulse") as folder:  # a socket's path must be short
        Path(folder, "alsa.conf").write_text("pcm.default { type pulse device sensor.monitor }\n")
        yield os.environ | {
            "HOME": folder,
            "XDG_RUNTIME_DIR": folder,
            "XDG_CONFIG_HOME": folder,
            "PULSE_SERVER": f"unix:{folder}/socket",
            "ALSA_CONFIG_PATH": f"{folder}/alsa.conf",
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/no-bus",
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/no-bus",
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": Path(folder).name,
        }


@contextmanager
def running(*command, env, **options):
    with subprocess.Popen(command, env=env, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def sensor(sound_system, alice):
    """Makes Alice's sound the default input, and gives the environment and the server."""
    folder = Path(sound_system["HOME"])
    sound = ecgbio.modulate(alice.record(60, take=1))
    soundfile.write(folder / "alice.wav", sound.samples, round(sound.fs))
    with running(
        *["pulseaudio", "-n", "--exit-idle-time=-1", "--realtime=no", "--high-priority=no"],
        *["-L", f"module-native-protocol-unix socket={folder}/socket auth-anonymous=1"],
        *["-L", "module-null-sink sink_name=sensor rate=44100"],
        env=sound_system,
    ) as server:
        while not (folder / "socket").exists():
            assert server.poll() is None
            time.sleep(0.02)
        with running("paplay", "--device=sensor", folder / "alice.wav", env=sound_system):
            yield sound_system, server


def test_verify_shows_the_heart_rate_and_accepts_the_owner(lock, alice, sensor):
    terminal, its_end = os.openpty()
    environment = sensor[0] | {"TERM": "xterm", "COLUMNS": "100"}
    with running(
        *COMMAND,
        "verify",
        "alice",
        "--mic",
        env=environment,
        stdout=subprocess.PIPE,
        stderr=its_end,
    ) as command:
        os.close(its_end)
        shown = b""
        with suppress(OSError):  # the command has closed the terminal
            while True:
                shown += os.read(terminal, 4096)
        assert (command.wait(), command.stdout.read()) == (0, b"accepted as alice\n"), shown
    os.close(terminal)
    rate = float(re.findall(rb"(\d+) beats a minute", shown)[-1])
    assert rate == pytest.approx(60 / np.diff(alice.beat_times(60, take=1)).mean(), abs=6)


def test_monitor_hears_the_owner_and_fails_when_the_device_goes(lock, sensor):
    environment, server = sensor
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with running(*COMMAND, "monitor", "alice", "--mic", env=environment, **pipes) as command:
        assert "present  alice" in command.stdout.readline()
        server.kill()
        assert command.wait(60) == 2
        assert "microphone" in command.stderr.read()


def test_no_device_gets_a_message(lock, sound_system):
    done = subprocess.run(
        [*COMMAND, "verify", "alice", "--mic"], env=sound_system, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "found no microphone" in done.stderr
    assert "libasound2-plugins" in done.stderr


@pytest.mark.parametrize(
    ("failure", "remedy"), [(ImportError, r"ecgbio\[mic\]"), (OSError, "libportaudio2")]
)
def test_a_missing_library_says_what_to_install(monkeypatch, failure, remedy):
    true_import = builtins.__import__

    def failing_import(name, *args, **kwargs):
        if name == "sounddevice":
            raise failure
        return true_import(name, *args, **kwargs)

    monkeypatch.setattr(builtins, "__import__", failing_import)
    with pytest.raises(ReadError, match=remedy):
        next(listen())


def test_sound_that_was_lost_is_marked_as_missing(monkeypatch):
    @contextmanager
    def input_stream(callback, blocksize, **_):
        for number, overflow in enumerate([False, True, False, False]):  # the last finds no room
            samples = np.full((blocksize, 2), number, np.float32)
            callback(samples, blocksize, None, SimpleNamespace(input_overflow=overflow))
        later.append(lambda: callback(samples + 1, 0, None, SimpleNamespace(input_overflow=False)))
        yield

    later = []
    device = {"index": 0, "max_input_channels": 2, "default_samplerate": 48_000}
    portaudio = SimpleNamespace(
        InputStream=input_stream,
        PortAudioError=OSError,
        query_devices=lambda *_: device,
        check_input_settings=lambda **_: None,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", portaudio)
    monkeypatch.setattr(built_in, "BACKLOG", 3)
    with listen() as stream:
        blocks = [next(stream) for _ in range(4)]
        later[0]()
        blocks += [next(stream) for _ in range(2)]
    np.testing.assert_equal([b.samples.max() for b in blocks], [0, np.nan, 1, 2, np.nan, 4])


@pytest.mark.parametrize("fault", ["query_devices", "check_input_settings", "InputStream"])
def test_the_advice_names_an_option_that_every_command_has(monkeypatch, fault):
    device = {"index": 3, "name": "USB", "max_input_channels": 1, "default_samplerate": 48_000}
    portaudio = Mock(PortAudioError=OSError)
    portaudio.query_devices.side_effect = lambda *wanted: device if wanted else [device]
    getattr(portaudio, fault).side_effect = [OSError(), [device] if "query" in fault else OSError()]
    monkeypatch.setitem(sys.modules, "sounddevice", portaudio)
    with pytest.raises(ecgbio.ReadError, match=r"--sensor mic:(3 \(USB\)|NUMBER)$"):
        next(built_in.Microphone().stream(None, None, None))
