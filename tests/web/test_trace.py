import numpy as np
import pytest

from ecgbio import Recording, modulate
from ecgbio.web.sources import BLOCK
from ecgbio.web.trace import Trace


def drawn(recording):
    trace = Trace()
    reports = [
        trace.add(recording.crop(t, t + BLOCK)) for t in np.arange(0, recording.duration, BLOCK)
    ]
    return np.array([point for r in reports for point in r["points"]], float), reports


@pytest.mark.parametrize("fs", [44_100, 48_000, 130, 1000])
def test_the_trace_is_level_and_prompt_and_has_the_true_beats(alice, fs):
    ecg = alice.record(8, fs=min(fs, 1000))
    hum = 0.3 * np.sin(2 * np.pi * 50 * np.arange(len(ecg.samples)) / ecg.fs)
    counts = Recording(512 + ecg.samples + hum, ecg.fs, unit=None)
    points, reports = drawn(modulate(ecg, fs, carrier=18_700) if fs > 1000 else counts)
    rate = reports[0]["rate"]
    assert np.isfinite(np.array(reports[0]["points"], float)).mean() > 0.5
    assert len(points) / rate == pytest.approx(8, abs=0.06)
    assert abs(np.nanmedian(points)) < 0.1
    true = alice.beat_times(8)
    true, found = true[(true > 4.7) & (true < 7.6)], np.array(reports[-1]["beats"])
    np.testing.assert_allclose(found[(found > 4.7) & (found < 7.6)], true, atol=0.03)
    assert points[np.rint(found[1:-1] * rate).astype(int)].min() > 0.6 * np.nanmax(points[200:])


def test_a_gap_is_left_blank_and_the_trace_goes_on(alice):
    sound = modulate(alice.record(6))
    sound.samples[2 * 44_100 : 4 * 44_100] = 0
    points, _ = drawn(sound)
    assert np.isnan(points[320:580]).all() and np.isfinite(points[700:]).all()


def test_a_click_at_the_start_doesnt_tilt_the_trace(alice):
    ecg = alice.record(2)
    ecg.samples[:6] = 8
    assert np.nanmax(np.abs(drawn(ecg)[0])) < 1.2 * ecg.samples[6:].max()
