import os
import select
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from ecgbio import ReadError
from ecgbio.sensors import built_in
from ecgbio.sensors.built_in import read_pcm


@pytest.fixture
def piped(tmp_path):
    def read(content):
        (tmp_path / "piped").write_bytes(content)
        with (tmp_path / "piped").open("rb") as file:
            return list(read_pcm(file.fileno(), 250))

    return read


@pytest.mark.parametrize(
    "line", [b"512\n", b"-0.076\r\n", b"ECG:512\n", b"1004,512\n", b"0.5 mV\n"]
)
def test_text_in_place_of_raw_samples_points_to_the_sensor(piped, line):
    with pytest.raises(ReadError, match="--sensor stdin"):
        piped(b"booting\n" + line * 50)


@pytest.mark.parametrize("baseline", [0, 0x0A35, 0x0A0D, 0x3135])
def test_raw_samples_whose_bytes_are_digits_or_line_ends_are_no_text(piped, baseline):
    samples = np.random.default_rng(0).integers(-3, 4, 2000) + baseline
    [block] = piped(samples.astype("<i2").tobytes())
    np.testing.assert_array_equal(block.samples, samples)


def test_listening_starts_before_the_slow_imports():
    program = (
        "import sys, ecgbio.cli, ecgbio.sensors.stream as s;"
        "block = next(s.listen(sensor='stdin', fs=250));"
        "print(block.duration, {'scipy', 'sklearn'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], input=b"7\n" * 500, capture_output=True)
    assert done.stdout.strip() == b"0.5 set()", done.stderr


@pytest.mark.posix("select, with which it imitates Windows")
def test_a_pipe_that_stalls_is_noticed_on_windows(monkeypatch):
    def peek(handle):
        if not writers:
            raise BrokenPipeError
        return len(select.select([handle], [], [], 0)[0]), 0

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(PeekNamedPipe=peek))
    monkeypatch.setattr(built_in, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(built_in, "select", None)
    monkeypatch.setattr(built_in, "STALL", 0.03)
    reading, *writers = os.pipe()
    blocks = read_pcm(reading, 250)
    for _ in range(2):
        os.write(writers[0], bytes(20))
        assert len(next(blocks).samples) == 10
        assert next(blocks) is None
    os.close(writers.pop())
    assert list(blocks) == []
    os.close(reading)
