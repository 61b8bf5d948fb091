import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import SimulatedPerson


def without_p(recording):
    return ecgbio.stage("filter", "p-wave-removal").transform([recording])[0]


def verdict(recording):
    return ecgbio.make_pipeline("acdct", quality="p-wave")[:4].transform([recording])[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sign", [1, -1])
def test_the_check_sees_the_p_wave_until_it_is_removed(seed, sign):
    ecg = ecgbio.Recording(sign * SimulatedPerson(seed).record(10).samples, 300)
    assert isinstance(verdict(ecg), ecgbio.Delineation)
    assert verdict(without_p(ecg)).reason.startswith("small wave not found")


def test_removal_leaves_the_qrs_and_t_waves_and_the_gaps_alone():
    person = SimulatedPerson(0)
    ecg = person.record(10)
    ecg.samples[1500:1700] = np.nan
    kept = np.rint((person.beat_times(10)[:-1, None] + np.arange(-0.03, 0.4, 0.003)) * 300)
    flattened = without_p(ecg).samples
    np.testing.assert_array_equal(flattened[kept.astype(int)], ecg.samples[kept.astype(int)])
    assert (np.isnan(flattened) == np.isnan(ecg.samples)).all()


def test_the_reason_says_nothing_of_health():
    reason = verdict(without_p(SimulatedPerson(0).record(10))).reason.lower()
    assert not any(word in reason for word in ("fibrill", "atrial", "rhythm", "health", "doctor"))
