import numpy as np
import pytest

import ecgbio
from ecgbio import Recording, Unusable, UnusableSignalError
from ecgbio.lock import record
from ecgbio.sensors.stream import take


class Playing(ecgbio.Sensor):
    def __init__(self, recording, seconds=0.25):
        starts = np.arange(0, recording.duration, seconds)
        self.blocks = [recording.crop(start, start + seconds) for start in starts]

    def stream(self, address, fs, channel):
        yield from self.blocks


def test_recording_starts_when_the_fingers_are_on(alice):
    samples = np.concatenate([np.zeros(5 * 44_100), ecgbio.modulate(alice.record(16)).samples])
    shown = []
    sensor = Playing(Recording(samples, 44_100, "audio"))
    sound = record(10, sensor=sensor, progress=lambda *report: shown.append(report))
    assert sound.duration == 10
    assert np.abs(sound.samples[:100]).max() > 0.1
    done, rates = np.array(shown).T
    assert done[0] == 0 and np.isnan(rates[0])
    assert done[-1] == 10 and 50 < rates[-1] < 90
    assert (np.diff(done) >= 0).all()


def test_blocks_of_any_length_give_the_samples_after_settling(alice):
    whole = Recording(alice.record(12, fs=130).samples, 130, placement="chest")
    ecg = record(5, sensor=Playing(whole, seconds=73 / 130))
    start = np.flatnonzero(whole.samples == ecg.samples[0])[0]
    assert 2 <= start / 130 < 2.6 and ecg.placement == "chest"
    np.testing.assert_array_equal(ecg.samples, whole.samples[start : start + 5 * 130])


def test_recording_gives_up_without_a_sensor():
    with pytest.raises(UnusableSignalError, match="no carrier"):
        record(4, patience=5, sensor=Playing(Recording(np.zeros(6 * 44_100), 44_100, "audio")))


@pytest.mark.parametrize("patience", [5, None])
def test_a_lead_that_stays_off_ends_the_wait(patience):
    with pytest.raises(UnusableSignalError, match="lead is off"):
        take(iter(lambda: Unusable("no contact: a lead is off"), None), 4, patience)


def test_without_patience_it_records_whatever_comes():
    assert take(Playing(Recording(np.zeros(3000), 250)).blocks, 3, None).duration == 3
