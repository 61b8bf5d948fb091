import numpy as np
import pytest
from scipy import signal

from ecgbio import Recording
from ecgbio.datasets import SimulatedPerson
from ecgbio.dsp.encoder import standardise
from ecgbio.training import simulation
from ecgbio.training.data import as_session, front_end
from ecgbio.training.pairs import PQ_SEGMENT


def test_a_simulated_board_is_the_analogue_circuit():
    recording = SimulatedPerson(1).record(12, fs=2000, noise=0)
    poles = simulation.BUTTERWORTH_2
    got = simulation._band_pass(recording, (0.5, poles), (40, poles), zero_phase=False).samples
    edges = [signal.butter(2, *e, fs=2000, output="sos") for e in ((0.5, "high"), (40, "low"))]
    expected = signal.sosfilt(np.vstack(edges), recording.samples)
    assert got[12_000:] == pytest.approx(expected[12_000:], abs=0.002)


def test_devices_keep_the_length_and_never_go_below_100_hz():
    random, recording = np.random.default_rng(0), SimulatedPerson(1).record(4.3, leads=2)
    taken = [simulation.through_random_device(recording, random) for _ in range(20)]
    assert {round(r.fs) for r in taken} == {100, 130, 300}
    assert all(r.fs >= 100 and r.duration == pytest.approx(4.3) for r in taken)
    assert all(r.n_channels == 2 and r.unit is None for r in taken)


def test_a_sensor_on_the_averaged_beat_is_that_filter_on_the_recording():
    recording = SimulatedPerson(1).record(12, fs=1000, noise=0, heart_rate=75)
    high_pass = signal.butter(1, 4, "high", fs=1000, output="sos")
    filtered = Recording(signal.sosfilt(high_pass, recording.samples), 1000)
    plain, expected = as_session(front_end(1).transform([recording, filtered.crop(2)])).shapes
    s = 1j * simulation.FREQUENCIES
    got = standardise(simulation.through_sensor(plain[None, None], s / (s + 4)))[0][0]
    assert np.linalg.norm(got - expected) < 0.2 * np.linalg.norm(plain - expected)


def test_neighbours_crowd_into_a_slow_beat_as_they_do_at_a_fast_rate():
    recordings = [SimulatedPerson(1).record(12, noise=0, heart_rate=rate) for rate in (60, 140)]
    slow, fast = as_session(front_end(1).transform(recordings)).shapes.astype(np.float32)
    rrs = simulation.FAST_RRS
    effort = np.float32([0, np.abs(rrs - 60 / 140).argmin() / len(rrs)])
    levelled = np.tile(slow - slow[PQ_SEGMENT].mean(), (2, 1, 1))
    at_rest, crowded = standardise(simulation.with_neighbours(levelled, effort))[0]
    assert at_rest == pytest.approx(slow, abs=1e-5)
    assert np.linalg.norm(crowded - fast) < 0.7 * np.linalg.norm(slow - fast)
