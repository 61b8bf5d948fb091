import numpy as np
import pytest
from scipy import fft

import ecgbio


def extract(name, beats):
    return ecgbio.stage("extractor", name).transform([beats])[0]


@pytest.mark.parametrize(("beats", "sizes"), [(1, [1]), (7, [7]), (8, [4, 4]), (14, [4, 4, 6])])
def test_acdct_takes_windows_of_four_beats_and_all_of_a_short_probe(beats, sizes):
    cycles = np.random.default_rng(0).normal(size=(beats, 60))
    rows = extract("autocorrelation-dct", ecgbio.Beats(np.pad(cycles, [(0, 0), (9, 30)])))
    for row, window in zip(rows, np.split(cycles, np.cumsum(sizes)[:-1]), strict=True):
        x = window.ravel()
        expected = [x[lag:] @ x[: len(x) - lag] / (x @ x) for lag in range(21)]
        np.testing.assert_allclose(fft.idct(row, norm="ortho"), expected, atol=1e-12)


def test_the_eight_features_are_medians_over_each_window():
    offsets = np.outer([1, 1, 1, 9, 2, 2, 2, 2, 0], np.arange(-3.0, 4))
    rows = extract("eight-feature-windows", ecgbio.Beats(offsets=offsets, heights=-abs(offsets)))
    np.testing.assert_allclose(rows, np.outer([1, 2], [3, 2, 1, 1, 2, 3, 1, 1]))


def test_the_mean_beat():
    assert extract("mean-beat", ecgbio.Beats(np.array([[0.0, 1], [0, 1], [3, 4]]))).tolist() == [
        1,
        2,
    ]
