import numpy as np
import pytest

from ecgbio.dsp.arrays import median, vertex_offset


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("missing", [0, 0.3, 0.9, 1])
@pytest.mark.parametrize("shape", [(1,), (6,), (5, 4), (3, 1, 4), (2, 3, 4, 5)])
def test_the_median_is_numpys_nanmedian_along_any_axis(shape, missing):
    random = np.random.default_rng(0)
    values = np.where(random.random(shape) < missing, np.nan, random.normal(size=shape))
    for axis in range(len(shape)):
        np.testing.assert_array_equal(median(values, axis), np.nanmedian(values, axis), strict=True)


def test_a_vertex_is_the_parabolas_and_stays_within_half_a_sample():
    x = -((np.arange(6) - 2.3) ** 2)
    offsets = [vertex_offset(y, at) for y, at in [(x, 2), (-x, 2), (x, 4), (0 * x, 5)]]
    assert offsets == pytest.approx([0.3, 0.3, -0.5, 0])
