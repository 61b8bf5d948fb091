import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import ecgbio
from ecgbio import plot
from ecgbio.datasets import SimulatedPerson
from ecgbio.evaluation import Scores

matplotlib.use("agg")  # so that no test needs a window

ANN, BOB = (SimulatedPerson(seed).record(8) for seed in (1, 2))
FLAT = ecgbio.Recording(np.zeros(1200), 300)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.draw_without_rendering()


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def scores_of(people, probes=2):
    owners = np.repeat(np.arange(people), probes)
    matrix = (
        np.random.default_rng(0).normal(size=(len(owners), people)) + 5 * np.eye(people)[owners]
    )
    return Scores(matrix, owners, range(people), matrix > 3)


@pytest.mark.parametrize("signal", [ANN, ecgbio.modulate(ANN), ecgbio.delineate(ANN)])
def test_a_recording_has_its_r_marks_on_its_peaks(ax, signal):
    assert plot.recording(signal, ax=ax) is ax
    times, heights = lines(ax)["R"].T
    np.testing.assert_allclose(times, SimulatedPerson(1).beat_times(8), atol=0.01)
    assert heights.min() > 0.7 * ANN.samples.max()


def test_an_unusable_recording_says_why(ax):
    assert "flat" in plot.recording(FLAT, ax=ax).get_title("left")


def test_channels_stand_one_above_the_other(ax):
    leads = ecgbio.Recording(np.column_stack([ANN.samples, BOB.samples]), 300, channels=["I", "II"])
    assert [label.get_text() for label in plot.recording(leads, ax).get_yticklabels()] == [
        "I",
        "II",
    ]


def test_without_axes_it_makes_a_figure_and_leaves_the_settings():
    before = dict(matplotlib.rcParams)
    figure = plot.recording(ANN).figure
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)
    assert {k: v for k, v in matplotlib.rcParams.items() if v != before[k]}.keys() <= {"backend"}


def test_beats_are_aligned_on_r(ax):
    averaged = ecgbio.make_pipeline()[:5].transform([BOB])[0]
    medians = lines(plot.beats({r"$\bad{$": ANN, "bob": averaged}, ax=ax))
    for name in (r"$\bad{$", "bob"):
        assert abs(medians[name][medians[name][:, 1].argmax(), 0]) < 0.01
    with pytest.raises(ecgbio.UnusableSignalError, match="no beat to draw of 2"):
        plot.beats(ANN, FLAT, ax=ax)


def test_failed_tests_lie_outside_the_accepted_range(ax):
    outcome = ecgbio.explain(ecgbio.make_pipeline("arteaga2016").fit([ANN], ["ann"]), BOB, "ann")
    plot.explanation(outcome, ax)
    inside = [abs(line.get_xdata()[0]) <= 1 for line in ax.lines]
    assert inside == [test.passed for test in outcome.tests]
    assert not all(inside)


@pytest.mark.parametrize(("probe", "words"), [(BOB, "threshold"), (FLAT, "flat")])
def test_a_try_shows_its_score_or_its_reason(ax, probe, words):
    outcome = ecgbio.explain(ecgbio.make_pipeline().fit([ANN], ["ann"]), probe, "ann")
    title = plot.explanation(outcome, ax).get_title("left")
    assert title.startswith("Rejected as ann") and words in title


def test_the_curves_pass_through_the_figures(ax):
    scores = scores_of(30)
    far, tar = lines(plot.roc({"mine": scores}, ax))["mine"].T
    assert np.trapezoid(tar, far) == pytest.approx(scores.curve.auc)
    assert lines(plot.rank_curve([scores, scores], ax))["2"][0].tolist() == [1, scores.rank(1)]


@pytest.mark.parametrize("draw", [plot.score_matrix, plot.confusion_matrix])
def test_a_matrix_of_many_people_shows_some_with_owners_on_the_diagonal(ax, draw):
    cells = draw(scores_of(400), ax).images[0].get_array()
    assert len(cells) == 80 and "80 of 400" in ax.get_ylabel()
    assert np.mean(cells.argmax(axis=1) == np.arange(80)) > 0.8


@pytest.mark.parametrize("name", plot.__all__)
def test_the_wrong_thing_is_refused(name):
    with pytest.raises(ecgbio.InputError, match="give "):
        getattr(plot, name)(np.zeros(9))
