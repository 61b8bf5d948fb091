"""Pictures of scores: error curves, matrices of people, and the grounds of one decision."""

import math
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ecgbio.dsp import Floats
from ecgbio.errors import InputTypeError
from ecgbio.evaluation.scores import NOBODY, Curve, Scores, outline_curve
from ecgbio.plot.style import GENUINE, IMPOSTOR, INK, MUTED, drawing, in_percent
from ecgbio.stages.verifiers.explanation import Check, Explanation

DET_TICKS = np.array([0.01, 0.1, 1, 5, 20, 50, 80])  # per cent
MAX_RANK = 20
MAX_LEGEND = 4  # entries; a longer legend would cover the curves, and goes below them
IMPOSTOR_POINTS = 400  # impostor scores at which a curve is drawn, besides the genuine ones
SCORES_FOR_SPAN = 100_000  # a subsample of this size is enough to find the quartiles

MAX_PEOPLE = 80  # on each side of a matrix; smaller cells can't be read
MAX_TICKS = 25
MAX_NAME_LENGTH = 14
_CELLS: Any = {"aspect": "auto", "interpolation": "none"}

ACCEPTED = "#d9ecf7"
REACH = 3.0  # half-widths of the accepted range; a test further out is drawn at the edge


def det(results: Any, ax: Axes | None = None) -> Axes:
    """Draw FRR against FAR on normal-deviate scales, with a dot at each method's own threshold.

    Parameters
    ----------
    results : Result or Scores; or a list of them, or a dict by name
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> scores = Scores([[0.9, 0.2], [0.6, 0.4]], ["ann", "bob"], ["ann", "bob"])
    >>> det({"mine": scores}, ax=Figure().add_subplot()).get_ylabel()
    'FRR, %'
    """

    def deviate(rate: Any) -> Any:
        return ndtri(np.clip(rate, 1e-9, 1 - 1e-9))

    methods = _by_name(results)
    with drawing(ax, 4.6, 4.2) as ax:
        attempts = 0.0
        for name, scores in methods.items():
            curve = _outline(scores)
            attempts = max(attempts, curve.impostor_tries)
            (line,) = ax.plot(deviate(curve.far), deviate(curve.frr), label=name)
            ax.plot(deviate(scores.far), deviate(1 - scores.tar), "o", color=line.get_color())
        ticks, labels = deviate(DET_TICKS / 100), [f"{tick:g}" for tick in DET_TICKS]
        ax.plot(ticks, ticks, ":", color=MUTED, linewidth=1)
        ax.set_xticks(ticks, labels)
        ax.set_yticks(ticks, labels)
        least_far = 1e-5 if attempts >= 1e6 else 1e-4
        ax.set(xlim=deviate([least_far, 0.85]), ylim=deviate([1e-3, 0.95]))
        ax.set(xlabel="FAR (FMR), %", ylabel="FRR, %")
        _legend(ax, "lower left")
    return ax


def roc(results: Any, ax: Axes | None = None) -> Axes:
    """Draw TAR against FAR, with a dot at each method's own threshold.

    Parameters
    ----------
    results : Result or Scores; or a list of them, or a dict by name
    ax : matplotlib.axes.Axes, optional
    """
    methods = _by_name(results)
    with drawing(ax, 4.6, 4.2) as ax:
        for name, scores in methods.items():
            curve = _outline(scores)
            (line,) = ax.plot(curve.far, curve.tar, label=name)
            ax.plot(scores.far, scores.tar, "o", color=line.get_color())
        ax.plot([0, 1], [0, 1], ":", color=MUTED, linewidth=1)
        ax.set(xlim=(-0.02, 1), ylim=(0, 1.02), xlabel="FAR (FMR)", ylabel="TAR")
        in_percent(ax.xaxis, ax.yaxis)
        _legend(ax, "lower right")
    return ax


def rank_curve(results: Any, ax: Axes | None = None) -> Axes:
    """Draw the share of probes whose owner is among the best k: the CMC curve.

    Parameters
    ----------
    results : Result or Scores; or a list of them, or a dict by name
    ax : matplotlib.axes.Axes, optional
    """
    methods = _by_name(results)
    with drawing(ax, 4.6, 4.2) as ax:
        for name, scores in methods.items():
            ranks = range(1, min(len(scores.people), MAX_RANK) + 1)
            ax.plot(ranks, [scores.rank(k) for k in ranks], ".-", label=name)
        ax.set(ylim=(0, 1.02), xlabel="Rank", ylabel="Owner among the best")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        in_percent(ax.yaxis)
        _legend(ax, "best")
    return ax


def error_rates(result: Any, ax: Axes | None = None) -> Axes:
    """Draw FAR and FRR against the threshold.

    Parameters
    ----------
    result : Result or Scores
    ax : matplotlib.axes.Axes, optional
    """
    scores = _scores_of(result)
    curve = _outline(scores)
    with drawing(ax, 6, 3.4) as ax:
        ax.step(curve.thresholds[1:], curve.frr[1:], where="post", label="FRR", color=GENUINE)
        ax.plot(curve.thresholds[1:], curve.far[1:], label="FAR (FMR)", color=IMPOSTOR)
        ax.set(xlim=_score_range(scores), ylim=(0, 1.02), xlabel="Threshold", ylabel="Error rate")
        in_percent(ax.yaxis)
        _finish_score_axes(ax, scores)
    return ax


def histograms(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the scores of owners and of impostors. The outer bins hold all that lies beyond them.

    Parameters
    ----------
    result : Result or Scores
    ax : matplotlib.axes.Axes, optional
    """
    scores = _scores_of(result)
    limits = _score_range(scores)
    sides = ((scores.is_genuine, "Owners", GENUINE), (scores.is_impostor, "Impostors", IMPOSTOR))
    with drawing(ax, 6, 3.4) as ax:
        for attempts, label, color in sides:
            counts, edges = np.histogram(np.clip(scores.matrix[attempts], *limits), 40, limits)
            shares = counts / max(counts.sum(), 1)
            ax.stairs(shares, edges, fill=True, label=label, color=color, alpha=0.6)
        ax.set(xlim=limits, xlabel="Score", ylabel="Share of tries")
        in_percent(ax.yaxis)
        _finish_score_axes(ax, scores)
    return ax


def _scores_of(result: Any) -> Scores:
    """Give a result's scores, or the scores themselves."""
    scores = getattr(result, "scores", result)
    if not isinstance(scores, Scores):
        raise InputTypeError(
            f"can't draw a {type(result).__name__}: give a Result of evaluate, or its Scores"
        )
    return scores


def _by_name(results: Any) -> dict[str, Scores]:
    """Name the scores for a legend. Two of one name get numbers, so that neither is lost."""
    if isinstance(results, Mapping):
        return {str(name): _scores_of(result) for name, result in results.items()}
    listed = results if isinstance(results, list | tuple) else [results]
    names = [getattr(result, "method", "") for result in listed]
    return {
        f"{name} {i + 1}".strip() if names.count(name) > 1 else name: _scores_of(result)
        for i, (name, result) in enumerate(zip(names, listed, strict=True))
    }


def _score_range(scores: Scores) -> tuple[float, float]:
    """Where the scores lie, without the far tail of impostors that would squeeze the rest."""
    some = scores.matrix[:: scores.matrix.size // SCORES_FOR_SPAN + 1].ravel()
    some = np.concatenate([some, scores.matrix[scores.is_genuine]])
    finite: Floats = some[np.isfinite(some)]
    if not len(finite):
        return 0.0, 1.0
    lower, upper = np.percentile(finite, [25, 75])
    low, high = max(finite.min(), lower - 2 * (upper - lower)), finite.max()
    margin = 0.03 * (high - low) or 0.5
    return float(low - margin), float(high + margin)


def _outline(scores: Scores) -> Curve:
    genuine, impostor = scores.matrix[scores.is_genuine], scores.matrix[scores.is_impostor]
    return outline_curve(genuine, impostor, IMPOSTOR_POINTS)


def _legend(ax: Axes, place: Any) -> None:
    count = len(ax.get_legend_handles_labels()[0])
    if count > MAX_LEGEND:
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.45, -0.2),
            ncols=3,
            columnspacing=0.8,
            handlelength=1,
        )
    elif count:
        ax.legend(loc=place)


def _finish_score_axes(ax: Axes, scores: Scores) -> None:
    """Mark the method's threshold if it has one for all, and add the legend."""
    if scores.accepted is not None and scores.accepted.any():
        threshold = scores.matrix[scores.accepted].min()
        if not ((scores.matrix > threshold) & ~scores.accepted).any():
            ax.axvline(threshold, color=INK, linestyle="--", linewidth=1, label="Threshold")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def score_matrix(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the median score of each person's probes against each enrolled person.

    Of more than 80 people, it shows 80 that are evenly spaced in their order.

    Parameters
    ----------
    result : Result or Scores
    ax : matplotlib.axes.Axes, optional
    """
    scores = _scores_of(result)
    owners, columns = _shown(scores)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # pairs without a score
        medians = [np.nanmedian(scores.matrix[scores.owners == o][:, columns], 0) for o in owners]
    colors = colormaps["viridis"].with_extremes(bad="#eceff2")
    low, high = _score_range(scores)
    with drawing(ax, 6, 4.8) as ax:
        image = ax.imshow(medians, colors, vmin=low, vmax=high, **_CELLS)
        _label(ax, image, "Median score; brighter is closer", owners, scores.people[columns])
        ax.set_xlabel("Enrolled person" + _shown_of(len(columns), len(scores.people)))
        ax.set_ylabel("Probes of" + _shown_of(len(owners), len(set(scores.owners.tolist()))))
    return ax


def confusion_matrix(result: Any, ax: Axes | None = None) -> Axes:
    """Draw whom a search names for each person's probes. The last column is nobody.

    Of more than 80 people, it shows 80 that are evenly spaced, and one column for all others.

    Parameters
    ----------
    result : Result or Scores
    ax : matplotlib.axes.Axes, optional
    """
    scores = _scores_of(result)
    owners, columns = _shown(scores)
    choices, names = scores.named[:, None] == columns, scores.people[columns].tolist()
    nobody = scores.named == NOBODY
    if len(columns) < len(scores.people):
        choices = np.column_stack([choices, ~choices.any(axis=1) & ~nobody])
        names.append("others")
    choices = np.column_stack([choices, nobody])
    shares = [choices[scores.owners == owner].mean(axis=0) for owner in owners]
    last = "the last column is nobody" if len(names) == len(columns) else "then others, and nobody"
    with drawing(ax, 6, 4.8) as ax:
        image = ax.imshow(shares, "Blues", vmin=0, vmax=1, **_CELLS)
        _label(ax, image, "Share of the person's probes", owners, [*names, "nobody"])
        ax.set_xlabel(f"Named person{_shown_of(len(columns), len(scores.people))}; {last}")
        ax.set_ylabel("Probes of" + _shown_of(len(owners), len(set(scores.owners.tolist()))))
    return ax


def _shown(scores: Scores) -> tuple[list[Any], Any]:
    """Give owners and columns, in an order that puts each owner's own cell on the diagonal."""
    is_probed = scores.is_genuine.any(axis=0)
    probed = np.flatnonzero(is_probed)
    intruders = np.array(sorted(set(scores.owners.tolist()) - set(scores.people.tolist())))
    share = min(1, MAX_PEOPLE / max(len(probed) + len(intruders), 1))
    probed, intruders = (
        _spaced(some, math.ceil(share * len(some))) for some in (probed, intruders)
    )
    unprobed = _spaced(np.flatnonzero(~is_probed), MAX_PEOPLE - len(probed))
    return [*scores.people[probed], *intruders], np.concatenate([probed, unprobed])


def _spaced(items: Any, most: int) -> Any:
    return items[np.linspace(0, len(items) - 1, np.clip(most, 0, len(items))).round().astype(int)]


def _shown_of(shown: int, everybody: int) -> str:
    return f" ({shown} of {everybody:,})" if shown < everybody else ""


def _label(ax: Axes, image: Any, meaning: str, rows: Any, columns: Any) -> None:
    ax.figure.colorbar(image, ax=ax, label=meaning).outline.set_visible(False)
    ax.grid(visible=False)
    for axis, names, rotation in ((ax.yaxis, rows, 0), (ax.xaxis, columns, 90)):
        places = range(len(names) - 1, -1, -math.ceil(len(names) / MAX_TICKS))
        labels = ["".join(filter(str.isprintable, str(names[i])))[:MAX_NAME_LENGTH] for i in places]
        axis.set_ticks(places, labels, fontsize=7, rotation=rotation, parse_math=False)


def explanation(outcome: Explanation, ax: Axes | None = None) -> Axes:
    """Draw the grounds of one try: each test in its accepted range, or the score and threshold.

    For a probe that gave no score it writes the reason; ``recording`` then shows the signal.

    Parameters
    ----------
    outcome : Explanation
        From ``ecgbio.explain``.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(outcome, Explanation):
        raise InputTypeError(
            f"can't draw a {type(outcome).__name__}: give ecgbio.explain(model, probe, claimed)"
        )
    with drawing(ax, 7, 1.5 + 0.3 * len(outcome.tests)) as ax:
        verdict = str(outcome).splitlines()[0]
        ax.set_title(textwrap.fill(verdict[0].upper() + verdict[1:], 80), loc="left")
        if outcome.tests:
            _draw_tests(ax, outcome.tests)
        elif outcome.reason is None and math.isfinite(outcome.score - outcome.threshold):
            _draw_score(ax, outcome)
        else:
            ax.set_axis_off()
    return ax


def _draw_tests(ax: Axes, tests: tuple[Check, ...]) -> None:
    """Each test has its own unit, so each is scaled to make its accepted range -1 to 1."""
    ax.axvspan(-1, 1, color=ACCEPTED)
    for row, test in enumerate(tests):
        words, colour = "not found", GENUINE if test.passed else IMPOSTOR
        if not math.isnan(test.margin):
            half = (test.high - test.low) / 2 or math.ulp(0)
            place = np.clip((test.value - (test.low + test.high) / 2) / half, -REACH, REACH)
            ax.plot(place, row, "o" if test.passed else "X", color=colour, markersize=8)
            words = f"{test.value:.3g}; accepts {test.low:.3g} to {test.high:.3g}"
        ax.text(1.02, row, words, color=colour, va="center", transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(tests)), [test.name for test in tests])
    ax.set_xticks([-2, 0, 2], ["too low", "accepted", "too high"])
    ax.set(xlim=(-REACH - 0.2, REACH + 0.2), ylim=(len(tests) - 0.5, -0.5))
    ax.grid(visible=False, axis="x")


def _draw_score(ax: Axes, outcome: Explanation) -> None:
    score, threshold = outcome.score, outcome.threshold
    reach = max(1.4 * abs(score - threshold), 0.3 * abs(threshold)) or 1.0
    ax.axvspan(threshold, threshold + reach, color=ACCEPTED, label="accepted")
    ax.axvline(threshold, color=INK, linestyle="--", linewidth=1, label="threshold")
    marker, colour = ("o", GENUINE) if outcome.accepted else ("X", IMPOSTOR)
    ax.plot(score, 0, marker, color=colour, markersize=10, label="this try")
    ax.set(xlim=(threshold - reach, threshold + reach), yticks=[], xlabel="Score; higher is closer")
    ax.spines["left"].set_visible(False)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
