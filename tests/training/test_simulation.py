import numpy as np
import pytest
from scipy import signal

from ecgbio.datasets import SimulatedPerson
from ecgbio.training import simulation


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
