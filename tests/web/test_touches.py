import numpy as np
import pytest

from ecgbio import Recording, modulate
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.web.touches import TouchDetector

FS = 250
RANDOM = np.random.default_rng(0)
GAPS = {
    "a lead off": np.full(3 * FS, np.nan),
    "flat": np.zeros(3 * FS),
    "noise": RANDOM.normal(0, 0.2, 3 * FS),
    "hum": np.sin(2 * np.pi * 50 * np.arange(3 * FS) / FS) + RANDOM.normal(0, 0.01, 3 * FS),
}


def touches_in(signal):
    """Give the start of each touch, and when its end was noticed, in seconds."""
    detector, found = TouchDetector(), []
    for end in np.arange(0.5, signal.duration + 0.01, 0.5):
        was_touched = detector.is_touched
        if (so_far := detector.feed(signal.crop(end - 0.5, end))) and not detector.is_resumed:
            found.append([end - so_far.duration, None])
        elif was_touched and not detector.is_touched:
            found[-1][1] = end
    return found


@pytest.mark.parametrize("gap", GAPS.values(), ids=GAPS)
def test_a_touch_begins_with_its_beats_and_ends_2_s_after_them(alice, gap):
    hold = alice.record(5, fs=FS).samples
    first, second = touches_in(Recording(np.concatenate([gap, hold, gap, hold]), FS))
    assert (first[0], second[0]) == pytest.approx((3, 11), abs=1)
    assert first[1] == pytest.approx(10, abs=0.6) and second[1] is None


def test_it_hears_touches_in_sound(alice):
    hold, silence = modulate(alice.record(4)).samples, np.zeros(3 * 44_100)
    assert len(touches_in(Recording(np.concatenate([hold, silence, hold]), 44_100, "audio"))) == 2


@pytest.mark.parametrize("heart_rate", [42, 70, 160])
def test_a_hand_that_stays_is_one_touch_through_a_jolt_and_a_tremor(heart_rate):
    ecg = SimulatedPerson(3).record(25, fs=FS, heart_rate=heart_rate)
    ecg.samples[5 * FS : 6 * FS] += RANDOM.normal(0, 3, FS)
    ecg.samples[10 * FS : 10 * FS + FS // 2] = np.nan
    ecg.samples[14 * FS : 20 * FS] += RANDOM.normal(0, 0.15, 6 * FS)
    assert touches_in(ecg) == [[pytest.approx(0, abs=1.1), None]]


@pytest.mark.parametrize("sensor", ["a board that reports a lead off", "a strap"])
def test_a_touch_that_noise_hides_is_resumed_where_leaving_would_show(alice, sensor):
    hold, noise = alice.record(5, fs=FS).samples, RANDOM.normal(0, 1, 6 * FS)
    off, placement = (GAPS["flat"], "chest") if sensor == "a strap" else (GAPS["a lead off"], None)
    another_heart = -hold
    parts = [off, hold, noise, hold, off, hold, noise, another_heart]
    found = touches_in(Recording(np.concatenate(parts), FS, placement=placement))
    assert [start for start, _ in found] == pytest.approx([3, 22, 33], abs=1.5)


def test_samples_that_were_lost_long_ago_are_no_report_of_a_lead_off(alice):
    hold, idle = alice.record(5, fs=FS).samples, GAPS["noise"]
    signal = np.concatenate([GAPS["a lead off"], *[idle] * 4, hold, idle, hold])
    assert len(touches_in(Recording(signal, FS))) == 2


def test_real_fingers_that_stay_are_one_touch(data):
    recordings = load("ecgid", data).recordings[::25]
    assert [len(touches_in(ecg)) for ecg in recordings] == [1] * len(recordings)
