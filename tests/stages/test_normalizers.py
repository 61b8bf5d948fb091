import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import SimulatedPerson

R = np.array([1.0, 2.0, 3.0])
OFFSETS = {"lp": -0.2, "p": -0.15, "q": -0.04, "s": 0.04, "t": 0.25, "tp": 0.4}


def normalize(name, delineation, **params):
    return ecgbio.stage("normalizer", name, **params).transform([delineation])[0]


def triangles(before=0.2, after=0.4, level=0.0, **moved):
    """Beats that rise straight to R, of the heights 1, 2 and 3, and fall straight again."""
    corners = np.ravel(R[:, None] + [-before, 0, after])
    samples = np.interp(np.arange(4000) / 1000, corners, np.ravel(R[:, None] * [0, 1, 0]))
    offsets = {**OFFSETS, "lp": -before, "tp": after, **moved}
    points = {point: R + offset for point, offset in offsets.items()}
    return ecgbio.Delineation(ecgbio.Recording(samples + level, 1000), R, **points)


@pytest.mark.parametrize(("before", "after"), [(0.2, 0.4), (0.3, 0.3)])
def test_two_parts_are_stretched_separately_and_divided_by_the_mean_r(before, after):
    shape = np.interp(np.arange(300), [0, 100, 299], [0, 1, 0])
    beats = normalize("two-part", triangles(before, after))
    np.testing.assert_allclose(beats.waveforms, np.outer(R / 2, shape), atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({"q": -0.169}, 3),
        ({"q": -0.171}, 0),
        ({"level": -0.3}, 2),
        ({"level": -0.1, "t": 0.385}, 1),
        ({"p": np.nan}, 0),
        ({"tp": np.nan}, 0),
    ],
)
def test_a_beat_counts_with_p_and_t_above_zero_and_p_30_ms_before_q(changes, count):
    # The rule alone: where no beat counts, the stage goes on to seek the waves again.
    beats = ecgbio.stage("normalizer", "two-part")._normalize(triangles(**changes))
    assert len(beats.waveforms) == count if count else beats.reason.startswith("too few beats")


def test_dmean_drops_the_odd_beat_and_a_window_must_lie_inside():
    samples = np.tile(np.hanning(500), 8)
    samples[1500:2000] *= np.linspace(-1, 1, 500)
    found = ecgbio.Delineation(ecgbio.Recording(samples, 500), [0.1, *np.arange(1.5, 7), 7.7])
    assert len(normalize("fixed-window", found, dmean=None).waveforms) == 6
    beats = normalize("fixed-window", found)
    np.testing.assert_array_equal(beats.waveforms, [samples[150:451]] * 5)
    assert beats.times[[0, 100, -1]] == pytest.approx([-0.2, 0, 0.4])


def test_whole_beats_join_up_to_the_signal_again():
    found = ecgbio.delineate(SimulatedPerson(0).record(8))
    joined = np.concatenate([np.trim_zeros(b) for b in normalize("whole-beats", found).waveforms])
    (start,) = np.flatnonzero(found.recording.samples == joined[0])
    np.testing.assert_array_equal(joined, found.recording.samples[start:][: len(joined)])
    assert len(joined) > 6 * 300
