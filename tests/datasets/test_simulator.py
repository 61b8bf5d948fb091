import numpy as np

from ecgbio.datasets import SimulatedPerson


def test_a_seed_repeats_and_a_day_or_take_differs():
    first = SimulatedPerson(4).record(5).samples
    assert np.array_equal(first, SimulatedPerson(4).record(5).samples)
    for other in (SimulatedPerson(5).record(5), SimulatedPerson(4).record(5, day=1)):
        assert np.abs(other.samples - first).max() > 0.1


def test_the_true_beat_times_are_the_r_peaks():
    person = SimulatedPerson(1)
    recording, times = person.record(10, heart_rate=90), person.beat_times(10, heart_rate=90)
    assert 14 <= len(times) <= 16
    assert recording.samples[np.rint(times * 300).astype(int)].min() > 0.7 * recording.samples.max()
