import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyeer.eer_stats import calculate_roc, calculate_roc_auc, get_eer_values
from sklearn.metrics import roc_auc_score, roc_curve

import ecgbio
from ecgbio.evaluation import error_curve
from ecgbio.evaluation.scores import best_tar, outline_curve

NAN = np.nan
tied = st.lists(st.integers(0, 6).map(float), min_size=1, max_size=25)
quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)


@quick
@given(tied, tied)
def test_the_curve_is_scikit_learns_also_with_ties(genuine, impostor):
    truth, scores = [1] * len(genuine) + [0] * len(impostor), genuine + impostor
    curve = error_curve(genuine, impostor)
    expected = roc_curve(truth, scores, drop_intermediate=False)
    np.testing.assert_allclose([curve.far, curve.tar, curve.thresholds], expected)
    assert curve.auc == pytest.approx(roc_auc_score(truth, scores))


@quick
@given(tied, tied, st.integers(0, 3))
def test_the_outline_gives_the_same_figures(genuine, impostor, unscored):
    sides = np.array(genuine + [NAN] * unscored), np.array(impostor)
    full, coarse = (
        [curve.eer, curve.auc, best_tar(curve, 0.1), best_tar(curve, 0.5)]
        for curve in (error_curve(*sides), outline_curve(*sides))
    )
    assert coarse == pytest.approx(full)


@pytest.mark.parametrize("separation", [0.5, 2, 4])
def test_eer_and_auc_agree_with_pyeer(separation):
    random = np.random.default_rng(0)
    genuine, impostor = random.normal(separation, 1, 1000), random.normal(0, 1, 5000)
    _, fmr, fnmr = calculate_roc(genuine, impostor)
    _, low, high, eer = get_eer_values(fmr, fnmr)
    curve = error_curve(genuine, impostor)
    assert low - 1e-3 <= curve.eer <= high + 1e-3
    assert curve.eer == pytest.approx(eer, abs=1e-3)
    assert curve.auc == pytest.approx(calculate_roc_auc(fmr, fnmr), abs=1e-3)


@pytest.mark.parametrize(
    ("genuine", "impostor", "eer", "auc", "tar_at_0"),
    [
        ([2, 3], [0, 1], 0, 1, 1),
        ([0, 1], [2, 3], 1, 0, 0),
        ([1, 1, 1], [1, 1], 0.5, 0.5, 0),
        ([1, 2], [0, 1], 0.25, 0.875, 0.5),
        ([2, 3, 4, NAN], [0, 1], 0.25, 0.75, 0.75),
        ([2, 3], [0, 2.5, NAN, NAN], 0.5, 0.75, 0.5),
        ([np.inf], [-np.inf], 0, 1, 1),
        ([NAN], [0, 1], 1, 0, 0),
        ([], [0, 1], NAN, NAN, NAN),
        ([0, 1], [], NAN, NAN, NAN),
        ([], [], NAN, NAN, NAN),
    ],
)
def test_ties_separation_failures_and_empty_sides(genuine, impostor, eer, auc, tar_at_0):
    curve = error_curve(genuine, impostor)
    np.testing.assert_allclose([curve.eer, curve.auc, best_tar(curve, 0)], [eer, auc, tar_at_0])


@pytest.mark.filterwarnings("error")
def test_tar_at_far_never_passes_that_far():
    curve = error_curve([950.5, 970.5, 990.5, 2000], np.arange(1000))
    assert [curve.tar_at_far(far) for far in (0.028, 0.029, 0.049)] == [0.5, 0.75, 1]


def test_a_far_too_small_for_the_tries_is_flagged():
    with pytest.warns(ecgbio.EcgbioWarning, match="too small for 100 impostors' tries"):
        assert error_curve([200], np.arange(100)).tar_at_far(0.001) == 1


def test_a_far_in_per_cent_is_refused():
    with pytest.raises(ecgbio.InputError, match="fraction"):
        error_curve([1], [0]).tar_at_far(1.29)
