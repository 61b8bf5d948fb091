import numpy as np
import pytest

import ecgbio
from ecgbio.dsp.published_detectors import _curvature

T = np.arange(12_000) / 1000
# Seconds from R, width and height of a dip, P, Q, R, S, a T taller than R, and a dip.
WAVES = {
    "lp": (-0.26, 0.02, -0.05),
    "p": (-0.17, 0.02, 0.15),
    "q": (-0.04, 0.012, -0.2),
    "r": (0, 0.013, 1),
    "s": (0.04, 0.012, -0.3),
    "t": (0.26, 0.04, 1.3),
    "tp": (0.44, 0.025, -0.05),
}


def detect(beats, heights=1.0):
    at, width, height = np.transpose(list(WAVES.values()))
    shapes = np.exp(-0.5 * ((T[:, None, None] - np.c_[beats] - at) / width) ** 2) @ height
    recording = ecgbio.Recording((shapes * heights).sum(axis=1), 1000)
    return ecgbio.make_pipeline("lourenco2011")[:3].transform([recording])[0]


def test_the_curvature_is_the_papers_y2_without_its_delay():
    x = np.random.default_rng(0).normal(size=50)
    y0 = x[1:] - x[:-1]
    y2 = np.convolve(y0[4:] - y0[:-4], [1, 4, 6, 4, 1], "valid")
    np.testing.assert_allclose(_curvature(x)[4:-5], y2)


@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_every_point_is_found_at_any_gain(gain):
    found = detect(np.arange(1, 12), gain)
    for point, (offset, _, _) in WAVES.items():
        np.testing.assert_allclose(getattr(found, point), np.arange(1, 12) + offset, atol=0.008)


def test_of_two_beats_faster_than_150_a_minute_the_stronger_stays():
    found = detect([1, 2, 2.39, 3.3, 3.71, *range(5, 12)], [1, 1, 0.8, 1, 0.8, *[1] * 7])
    np.testing.assert_allclose(found.r, [1, 2, 3.3, 3.71, *range(5, 12)], atol=0.005)


def test_a_beat_more_than_two_seconds_from_any_other_is_dropped():
    np.testing.assert_allclose(
        detect([1, 2.9, 5, 7.1, 9, 10.9]).r, [1, 2.9, 7.1, 9, 10.9], atol=0.005
    )
