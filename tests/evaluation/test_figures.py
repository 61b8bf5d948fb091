import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn import metrics

import ecgbio
from ecgbio.evaluation import Scores, difference, figures, summarise

NAN = np.nan


def random_scores(seed, people=20, probes=5, personal=0.0):
    random = np.random.default_rng(seed)
    owners = np.repeat(np.arange(people), probes)
    matrix = random.normal(size=(len(owners), people))
    matrix[np.arange(len(owners)), owners] += 1.5 + personal * random.normal(size=people)[owners]
    return Scores(matrix, owners, np.arange(people), matrix >= 1.5)


def test_a_worked_example_with_failures_and_intruders():
    matrix = np.array(
        [
            [9, 1, NAN],  # a: accepted and named
            [6, 7, NAN],  # a: accepted, but named b
            [NAN, NAN, NAN],  # b: not acquired
            [1, 2, NAN],  # b: best, but rejected
            [1, 1, NAN],  # c: never enrolled
            [8, 1, NAN],  # an intruder who gets in
            [1, 1, NAN],  # one who doesn't
            [NAN, NAN, NAN],  # and one not acquired
        ]
    )
    scores = Scores(matrix, [*"aabbcxyz"], [*"abc"], matrix >= 5, failed_to_enrol=["c"])
    expected = {
        "tar": 2 / 5,
        "frr": 3 / 5,
        "fnmr": 1 / 3,
        "far": 2 / 9,
        "fmr": 2 / 9,
        "precision": 2 / 4,
        "rank1": 2 / 5,
        "rank5": 3 / 5,
        "dir": 1 / 5,
        "fnir": 4 / 5,
        "fpir": 1 / 2,
        "search_precision": 1 / 3,
        "failure_to_acquire": 2 / 8,
        "failure_to_enrol": 1 / 3,
    }
    summary = summarise(scores)
    assert {name: summary[name] for name in expected} == pytest.approx(expected)
    assert (scores.tar, scores.far) == pytest.approx((2 / 5, 2 / 9))
    assert (summary["counts"]["intruders"], summary["counts"]["impostor_tries"]) == (3, 9)
    assert any("too small" in caution for caution in summary["cautions"])


def test_the_figures_are_scikit_learns():
    scores = random_scores(0)
    truth, accepted = scores.is_genuine.ravel(), scores.accepted.ravel()
    expected = {
        "precision": metrics.precision_score(truth, accepted),
        "recall": metrics.recall_score(truth, accepted),
        "specificity": metrics.recall_score(~truth, ~accepted),
        "auc": metrics.roc_auc_score(truth, scores.matrix.ravel()),
        "rank1": metrics.top_k_accuracy_score(scores.owners, scores.matrix, k=1),
        "rank5": metrics.top_k_accuracy_score(scores.owners, scores.matrix, k=5),
        "eer": scores.curve.eer,
    }
    summary = summarise(scores, resamples=0)
    assert {name: summary[name] for name in expected} == pytest.approx(expected)


def test_a_threshold_per_person_can_beat_one_for_all():
    summary = summarise(Scores([[2, 11], [1, 12]], ["a", "b"], ["a", "b"]))
    assert (summary["eer"], summary["eer_per_person"]) == (0.5, 0)
    assert np.isnan([summary["tar"], summary["far"], summary["dir"]]).all()


def test_equal_scores_identify_nobody():
    assert Scores(np.ones((3, 3)), [0, 1, 2], [0, 1, 2]).rank(1) == 0


def test_every_figure_lies_in_its_interval_and_repeats():
    summary = summarise(random_scores(1))
    for name, (low, high) in summary["intervals"].items():
        assert name == "fpir" or low <= summary[name] <= high, name
    np.testing.assert_equal(summarise(random_scores(1)), summary)


def rejecting(rejections, people, probes):
    """Perfect scores, but for the first so many probes."""
    owners = np.repeat(np.arange(people), probes)
    matrix = np.eye(people)[owners]
    matrix[:rejections] = 0
    return Scores(matrix, owners, range(people), matrix)


def test_no_errors_is_not_certainty_and_more_errors_never_look_better():
    summaries = [summarise(rejecting(count, 20, 30)) for count in (0, 1, 2, 10, 30, 60)]
    for name in ("frr", "eer", "fnir"):
        lows, highs = np.transpose([summary["intervals"][name] for summary in summaries])
        assert lows[0] == 0 and 0.05 < highs[0] < 0.11 and highs[1] - highs[0] < 0.01
        assert (np.diff(lows) > 0).all() and (np.diff(highs) > 0).all()
    assert summaries[0]["intervals"]["far"][1] == pytest.approx(3 / 190, rel=0.15)
    assert "0 of 11,400" in summaries[0]["cautions"][-1]


@pytest.mark.parametrize("rejections", [0, 1, 7, 30])
def test_one_try_a_person_gives_the_exact_binomial_interval(rejections):
    found = summarise(rejecting(rejections, 30, 1), resamples=10_000)["intervals"]["frr"]
    assert found == pytest.approx(binomtest(rejections, 30).proportion_ci(), abs=0.006)


def test_the_intervals_dont_depend_on_how_the_scores_are_cut_into_blocks(monkeypatch):
    whole = summarise(random_scores(2))
    monkeypatch.setattr(figures, "CELLS_AT_ONCE", 300)
    np.testing.assert_equal(summarise(random_scores(2)), whole)


def test_pairing_shows_a_difference_that_overlapping_intervals_hide():
    better = random_scores(3, people=100, probes=10, personal=2)
    lowered = better.matrix - 0.5 * better.is_genuine
    worse = Scores(lowered, better.owners, better.people, lowered >= 1.5)
    first, second, gain = summarise(better), summarise(worse), difference(better, worse)
    for name in ("tar", "rank5"):
        assert first["intervals"][name][0] < second["intervals"][name][1]
        assert 0 < gain["intervals"][name][0] < gain[name] == first[name] - second[name]
    low, high = difference(better, better)["intervals"]["eer"]
    assert -0.03 < low < 0 < high < 0.03
    with pytest.raises(ecgbio.InputError, match="can't be paired"):
        difference(better, random_scores(3))


def test_progress_is_told_each_step():
    summarise(random_scores(0), progress=(steps := []).append)
    assert len(steps) == 5 and steps[-1].startswith("intervals, 5 of 5")


def test_scores_and_curves_have_short_reprs_and_give_tables():
    scores = rejecting(1, 2, 2)
    assert repr(scores) == "<Scores: 4 probes against 2 people, TAR 75%, FAR 0%>"
    assert repr(scores.curve) == "<Curve: 3 thresholds, EER 20.00%>"
    assert scores.to_frame().iloc[2].tolist() == [1, 0, 0, True, 1.0, True]
    assert scores.curve.to_frame().tar.tolist() == [0, 0.75, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("matrix", [[[1.0]], [[NAN]]])
def test_one_person_has_no_far(matrix):
    summary = summarise(Scores(matrix, ["a"], ["a"], [[True]]))
    assert summary["tar"] == (matrix[0][0] == 1)
    assert np.isnan(summary["far"])
    assert "no FAR" in summary["cautions"][0]


@pytest.mark.parametrize(
    "arguments",
    [([[1, 2]], ["a"], ["a"]), ([[1, 2]], ["a"], ["a", "a"]), ([[1]], ["a"], ["a"], [True])],
)
def test_scores_that_dont_fit_are_refused(arguments):
    with pytest.raises(ecgbio.InputError):
        Scores(*arguments)
