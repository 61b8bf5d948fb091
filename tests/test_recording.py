import pickle

import numpy as np
import pytest

from ecgbio import Delineation, InputError, Recording


@pytest.mark.parametrize(
    "samples", [[1, 2, 3], np.array([1, 2, 3], np.int16), [[1.0], [2.0], [3.0]], [[1, 2, 3]]]
)
def test_lists_integers_and_vectors_become_one_lead_of_floats(samples):
    recording = Recording(samples, 250)
    assert recording.samples.tolist() == [1.0, 2.0, 3.0]
    assert recording.samples.dtype == np.float64
    assert isinstance(recording.fs, float)


@pytest.mark.parametrize(
    ("unit", "millivolts"), [("mV", 2), ("uV", 0.002), ("µV", 0.002), ("V", 2000), (None, 2)]
)
def test_amplitudes_become_millivolts(unit, millivolts):
    recording = Recording([2], 250, unit=unit)
    assert recording.samples[0] == pytest.approx(millivolts)
    assert recording.unit == (unit and "mV")


def test_masked_samples_are_missing():
    recording = Recording(np.ma.array([1, 2, 3], mask=[0, 1, 0]), 250)
    assert np.isnan(recording.samples).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], 0), "above zero"),
        (([1, 2], np.nan), "above zero"),
        (([1, 2], "250"), "as a number"),
        (("ecg.csv", 250), "ecgbio.read"),
        (([1j, 2], 250), "real numbers"),
        ((np.zeros((2, 1000)), 250), r"\(n, channels\)"),
        (([1, 2], 250, "emg"), "unknown kind"),
        (([1, 2], 250, "ecg", "counts"), "None for uncalibrated"),
        (([1, 2], 250, "ecg", "mV", ["I", "II"]), "one for each"),
    ],
)
def test_bad_arguments_name_their_remedy(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Recording(*arguments)


def test_crop_counts_seconds_also_in_the_unfiltered_recording():
    raw = Recording(np.arange(1000), 100)
    part = pickle.loads(pickle.dumps(raw.filtered(np.arange(500), 50).crop(2, 5)))
    assert (part.duration, part.samples[0]) == (3, 100)
    assert (part.unfiltered.duration, part.unfiltered.samples[0]) == (3, 200)


def test_delineation_fills_absent_points_and_checks_their_length():
    recording = Recording(np.zeros(500), 100)
    found = Delineation(recording, [1, 2], t=[1.3, 2.3])
    assert found.heart_rate == 60
    assert np.isfinite(found.points[0]).tolist() == [0, 0, 0, 1, 0, 1, 0]
    with pytest.raises(InputError, match="one time per beat"):
        Delineation(recording, [1, 2], t=[1.3])


@pytest.mark.parametrize(("channels", "samples"), [(2, 1), (19, 1), (19, 5)])
def test_a_tiny_crop_keeps_its_channels(channels, samples):
    whole = Recording(np.arange(100.0 * channels).reshape(100, -1), 100)
    part = whole.crop(1 - samples / 100).crop(0, 1)
    np.testing.assert_array_equal(part.samples, whole.samples[-samples:])
