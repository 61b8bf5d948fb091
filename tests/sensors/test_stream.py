import itertools
import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import ecgbio
from ecgbio import InputError, ReadError, Recording, Sensor
from ecgbio.lock import listen
from ecgbio.sensors import stream as streams

SECOND = Recording(np.full(250, 400.0), 250, unit=None)


class Scripted(ecgbio.Sensor):
    """Gives its items, with a pause before each, and then None for ever."""

    starts_within = 0.2

    def __init__(self, items, pause=0.0):
        self.items, self.pause = items, pause
        self.started, self.released = threading.Event(), threading.Event()

    def stream(self, address, fs, channel):
        self.started.set()
        try:
            for item in itertools.chain(self.items, itertools.repeat(None)):
                time.sleep(self.pause if item else 0.01)
                if isinstance(item, Exception):
                    raise item
                yield item
        finally:
            self.released.set()


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(streams, "STALL", 0.3)
    monkeypatch.setattr(Scripted, "starts_within", 5)


@pytest.mark.parametrize("closed", [True, False])
def test_it_listens_before_it_is_read_and_until_it_is_closed_or_dropped(closed):
    sensor = Scripted([])
    stream = listen(sensor=sensor)
    assert sensor.started.wait(5) and not sensor.released.is_set()
    if closed:
        stream.close()
        assert list(stream) == []
    del stream
    assert sensor.released.wait(5)


@pytest.mark.parametrize(
    ("items", "pause", "message"),
    [
        ([SECOND], 0, "the sensor has stalled"),
        (itertools.repeat(SECOND.crop(0, 0.004)), 0.1, "the sensor has stalled"),
        ([SECOND, ReadError("it was unplugged")], 0, "^it was unplugged"),
        ([KeyError("bug")], 0, r"the sensor failed \(KeyError: 'bug'\)"),
        ([[1, 2, 3]], 0, "it gave list, not a Recording"),
    ],
)
def test_a_fault_ends_the_stream_with_a_message(items, pause, message):
    sensor = Scripted(items, pause)
    with pytest.raises(ReadError, match=message):
        list(listen(sensor=sensor))
    assert sensor.released.wait(5)


def test_a_sensor_that_never_starts_gets_a_message(monkeypatch):
    monkeypatch.setattr(Scripted, "starts_within", 0.05)
    with pytest.raises(ReadError, match="sends nothing"):
        next(listen(sensor=Scripted([])))


def test_a_block_that_waited_too_long_is_missing(monkeypatch):
    monkeypatch.setattr(streams, "STALE", -1)
    block = next(listen(sensor=Scripted([SECOND])))
    assert block.duration == 1 and np.isnan(block.samples).all()


@pytest.mark.parametrize(
    ("reading", "value", "unit"),
    [({}, 400, None), ({"gain": 200}, 2, "mV"), ({"unit": "uV", "gain": 2}, 0.2, "mV")],
)
def test_counts_are_calibrated(reading, value, unit):
    block = next(listen(sensor=Scripted([SECOND]), **reading))
    assert (block.samples[0], block.unit) == (pytest.approx(value), unit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sensor": "cereal"}, "did you mean 'serial'"),
        ({"sensor": "serial:x", "device": "y"}, "leave out --device"),
        ({"sensor": "stdin", "gain": 0}, "counts per unit"),
        ({"sensor": "stdin", "fs": -1}, "above zero"),
        ({"sensor": "stdin", "unit": "amps"}, "unknown unit"),
    ],
)
def test_a_wrong_call_is_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        listen(**arguments)


def test_each_kind_looks_for_devices_in_a_thread_of_its_own(monkeypatch):
    """On Windows, Bluetooth refuses a thread that PortAudio has used."""
    threads = [threading.current_thread()]

    class Looking(Sensor):
        def devices(self):
            threads.append(threading.current_thread())
            return {}

    entry = SimpleNamespace(factory=Looking, provider="", summary="")
    monkeypatch.setattr(streams.registry(), "entries", lambda kind: dict.fromkeys("abc", entry))
    assert [kind["problem"] for kind in streams.discover()] == [None] * 3
    assert len(set(threads)) == 4


@pytest.mark.parametrize("own", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_listening_leaves_the_programs_signals_as_they_were(own):
    class Quiet(Sensor):
        def stream(self, *_):
            while True:
                yield time.sleep(0.01)

    before = signal.signal(signal.SIGTERM, own)
    try:
        with listen(sensor=Quiet()):
            assert (signal.getsignal(signal.SIGTERM) == own) == (own != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == own
    finally:
        signal.signal(signal.SIGTERM, before)
