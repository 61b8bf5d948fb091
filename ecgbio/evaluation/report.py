"""Results as plain data, as tables for a terminal, as one HTML page, and as CSV."""

import base64
import csv
import io
import math
import platform
import re
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.pipeline import Pipeline

from ecgbio.datasets.public import PUBLIC
from ecgbio.errors import InputError
from ecgbio.evaluation.bootstrap import ROUNDING
from ecgbio.evaluation.figures import FARS, RESAMPLES, Progress, difference, summarise
from ecgbio.evaluation.groups import groupings, rates_by
from ecgbio.evaluation.leakage import enrolment_caution
from ecgbio.evaluation.run import Result
from ecgbio.evaluation.scores import Scores, best_tar

LIBRARIES = ("ecgbio", "numpy", "scipy", "scikit-learn", "wfdb")
TAR_AT_FAR = "tar_at_far_"  # the start of the name of each such figure
# Each section of figures, with the papers' names and those of ISO/IEC 19795.
SECTIONS = {
    "At the method's own threshold": {
        "tar": "TAR (recall)",
        "far": "FAR (FMR)",
        "frr": "FRR",
        "fnmr": "FNMR (FRR of scored tries)",
        "precision": "Precision",
        "specificity": "Specificity",
    },
    "Over all thresholds": {
        "eer": "EER",
        "eer_per_person": "EER, a threshold per person",
        TAR_AT_FAR: "TAR at FAR",
        "auc": "AUC",
    },
    "Searching all enrolled people": {
        "rank1": "Rank 1",
        "rank5": "Rank 5",
        "dir": "Named rightly (DIR, 1 - FNIR)",
        "fpir": "Intruders named (FPIR)",
        "search_precision": "Names that are right",
    },
    "Failures": {"failure_to_acquire": "To acquire (FTA)", "failure_to_enrol": "To enrol (FTE)"},
}
# The figures whose difference between methods a table shows.
COMPARED = ("tar", "far", "eer", TAR_AT_FAR, "rank1")

Description = dict[str, Any]
Row = tuple[str, list[tuple[str, str]]]  # a label, then each method's figure and its interval

SIDE_BY_SIDE = 3  # methods in one table; more would be too wide for a terminal or a page
HARDEST = 8  # people in the table of the hardest
MOST_NAMES = 20  # in a list of people

# Where a formula could start. A spreadsheet that splits on semicolons or tabs ignores our quotes,
# so those and line ends start a cell too.
FORMULA = re.compile(r"""^(?=[\t\r\n])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])""")


def describe(
    result: Result, fars: Sequence[float] = FARS, seed: int = 0, progress: Progress | None = None
) -> Description:
    """Give a result's protocol, figures and cautions as plain data."""
    trial, summary = result.trial, summarise(result.scores, fars=fars, seed=seed, progress=progress)
    groups = {}
    for key in groupings(trial):
        if progress:
            progress(f"rates by {key}")
        groups[key] = rates_by(key, trial, result.scores, seed)
    enrolled: dict[Any, float] = defaultdict(float)
    for person, recording in zip(trial.enrolment.people, trial.enrolment.recordings, strict=True):
        enrolled[person] += recording.duration
    training = result.training_caution
    fitting = enrolment_caution(result.method, result.fitted_on_enrolment, result.model)
    return {
        "dataset": trial.probes.name,
        "trial": trial.name,
        "method": result.method,
        "enrol_seconds": round(float(np.median(list(enrolled.values()))), 1),
        "probe_seconds": round(max(probe.duration for probe in trial.probes.recordings), 1),
        **summary,
        "cautions": [
            *filter(None, [training, fitting]),
            *trial.cautions,
            *summary["cautions"],
        ],
        "failure_reasons": result.reasons,
        "protocol": list(trial.protocol),
        "trained_on": list(result.trained_on),
        "seen_in_training": training is not None,
        "people_seen_in_training": len(result.seen),
        "fitted_on_enrolment": list(result.fitted_on_enrolment),
        "folds": [_fold_figures(fold, fars) for fold in result.folds],
        "groups": groups,
    }


def _fold_figures(fold: Result, fars: Sequence[float]) -> Description:
    scores = fold.scores
    at_fars = {f"{TAR_AT_FAR}{far:g}": best_tar(scores.curve, far) for far in fars}
    rates = {"tar": scores.tar, "far": scores.far, "eer": scores.curve.eer, "rank1": scores.rank(1)}
    return {"people": len(scores.people), **rates, **at_fars}


def _flags(description: Description) -> list[str]:
    """Say in a few words how a method learnt from the tested people, if it did."""
    flags = {"seen_in_training": "seen in training", "fitted_on_enrolment": "fitted on enrolment"}
    return [words for key, words in flags.items() if description[key]]


def _heading(description: Description) -> str:
    return " ".join([description["method"], *(f"({flag})" for flag in _flags(description))])


def _headline(description: Description) -> dict[str, str]:
    """Label the figures of an overview. Of the TARs at a FAR it takes the first."""
    key = next(key for key in description if key.startswith(TAR_AT_FAR))
    return {"eer": "EER", key: _label_at_far(key), "tar": "TAR", "far": "FAR", "rank1": "Rank 1"}


def _label_at_far(key: str) -> str:
    return f"TAR at FAR {100 * float(key.removeprefix(TAR_AT_FAR)):g}%"


def versions() -> dict[str, str]:
    """Give the versions that the figures depend on."""
    return {name: version(name) for name in LIBRARIES} | {"python": platform.python_version()}


@dataclass(frozen=True)
class Comparison:
    """The methods that ran on one trial, side by side."""

    results: list[Result]
    descriptions: list[Description]
    fars: Sequence[float] = FARS
    seed: int = 0

    @property
    def title(self) -> str:
        return self.results[0].trial.name

    @property
    def size(self) -> str:
        first = self.descriptions[0]
        counts = first["counts"]
        intruders = f", and {counts['intruders']} intruders" if counts["intruders"] else ""
        folds = f", in {len(first['folds'])} folds" if len(first["folds"]) > 1 else ""
        return (
            f"{counts['people']:,} people enrolled on {first['enrol_seconds']:g} s{intruders}"
            f"{folds}; {counts['probes']:,} probes of {first['probe_seconds']:g} s"
        )

    @property
    def cautions(self) -> list[str]:
        """Each once; one that doesn't hold for all methods names those for which it does."""
        methods = defaultdict(list)
        for description in self.descriptions:
            for caution in description["cautions"]:
                methods[caution].append(description["method"])
        return [
            caution
            if len(names) == len(self.results) or caution.startswith(names[0])
            else f"{', '.join(names)}: {caution}"
            for caution, names in methods.items()
        ]

    @cached_property
    def differences(self) -> list[Description]:
        """Each later method's figures less the first's, with paired intervals."""
        first, *others = self.results
        return [
            {key: description[key] for key in ("trial", "method", "enrol_seconds", "probe_seconds")}
            | {"less": first.method}
            | difference(other.scores, first.scores, fars=self.fars, seed=self.seed)
            for other, description in zip(others, self.descriptions[1:], strict=True)
        ]

    @property
    def sections(self) -> dict[str, list[Row]]:
        """The table of figures, by its headings."""
        sections = {
            heading: [
                (
                    label,
                    [
                        (percent(d[key]), interval_text(*d["intervals"][key]))
                        for d in self.descriptions
                    ],
                )
                for key, label in self._figures(labels)
            ]
            for heading, labels in SECTIONS.items()
        }
        if self.differences:
            every = {key: label for labels in SECTIONS.values() for key, label in labels.items()}
            sections["Paired difference from the first"] = [
                (label, [("", ""), *(_points(d, key) for d in self.differences)])
                for key, label in self._figures({key: every[key] for key in COMPARED})
            ]
        return sections

    @property
    def tables(self) -> Iterator[tuple[list[Description], dict[str, list[Row]]]]:
        """The same table, cut into as many as keep it narrow. Each comes with its methods."""
        sections = self.sections
        for start in range(0, len(self.results), SIDE_BY_SIDE):
            some = slice(start, start + SIDE_BY_SIDE)
            yield (
                self.descriptions[some],
                {
                    name: [(label, cells[some]) for label, cells in rows]
                    for name, rows in sections.items()
                },
            )

    def _figures(self, labels: dict[str, str]) -> Iterator[tuple[str, str]]:
        for key, label in labels.items():
            if key == TAR_AT_FAR:
                for name in (name for name in self.descriptions[0] if name.startswith(key)):
                    yield name, _label_at_far(name)
            elif key != "fpir" or self.descriptions[0]["counts"]["intruders"]:
                yield key, label


def compare(
    results: Sequence[Result],
    descriptions: Sequence[Description],
    fars: Sequence[float] = FARS,
    seed: int = 0,
) -> list[Comparison]:
    """Group results by their trial."""
    comparisons: list[Comparison] = []
    for result, description in zip(results, descriptions, strict=True):
        alike = (c for c in comparisons if c.results[0].trial.has_same_tries(result.trial))
        if (comparison := next(alike, None)) is None:
            comparisons.append(comparison := Comparison([], [], fars, seed))
        comparison.results.append(result)
        comparison.descriptions.append(description)
    return comparisons


def as_text(comparison: Comparison) -> str:
    """Give a comparison as tables for a terminal."""
    lines = [f"{comparison.title}: {comparison.size}"]
    for descriptions, sections in comparison.tables:
        table = [["95% intervals in brackets", *map(_heading, descriptions)]]
        for heading, rows in sections.items():
            table.append([heading, *[""] * len(descriptions)])
            table += [
                [f"  {label}", *(f"{value:>7} {span and f'({span})'}" for value, span in cells)]
                for label, cells in rows
            ]
        lines += [*_aligned(table), ""]
    notes = [textwrap.fill(f"Note: {c}", 100, subsequent_indent="  ") for c in comparison.cautions]
    return "\n".join([*lines[:-1], *notes])


def overview_text(descriptions: Sequence[Description]) -> str:
    """Give the main figures of all results as one table for a terminal."""
    labels = _headline(descriptions[0])
    table = [
        ["Trial", "Enrolment", "Probe", "Method", *(f"{name:>7}" for name in labels.values()), ""]
    ]
    for d in descriptions:
        lengths = (f"{d[key]:g} s" for key in ("enrol_seconds", "probe_seconds"))
        figures = (percent(d[key]).rjust(max(len(label), 7)) for key, label in labels.items())
        table.append([d["trial"], *lengths, d["method"], *figures, ", ".join(_flags(d))])
    return "\n".join(_aligned(table, gap=2))


def _aligned(table: list[list[str]], gap: int = 3) -> list[str]:
    widths = [max(map(len, column)) + gap for column in zip(*table, strict=True)]
    return ["".join(map(str.ljust, row, widths)).rstrip() for row in table]


def percent(share: float) -> str:
    """Write a fraction in per cent; a small one keeps two digits, and never rounds to zero."""
    return "n/a" if math.isnan(share) else f"{_digits(share, 2)}%"


def _points(gap: Description, key: str) -> tuple[str, str]:
    value = "n/a" if math.isnan(gap[key]) else "+" * (gap[key] > 0) + _digits(gap[key], 2)
    return value, interval_text(*gap["intervals"][key])


def interval_text(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"{_digits(low, 1)} to {_digits(high, 1)}"


def _digits(share: float, decimals: int) -> str:
    if ROUNDING < abs(share) < 0.01:
        decimals = 1 - math.floor(math.log10(100 * abs(share)))
    return f"{100 * share:z.{decimals}f}"


def write_report(results: Sequence[Result], path: str | Path) -> None:
    """Write one HTML page with the figures, curves, matrices, protocol and versions.

    It needs no other file, no script and no network. It names people, and holds no recording.

    Parameters
    ----------
    results : sequence of Result
        Those of the same ``Trial`` stand side by side.
    path : str or Path
    """
    if not results:
        raise InputError("there is nothing to report: give at least one result of evaluate")
    write_page(compare(results, [describe(result) for result in results]), Path(path))


def write_page(comparisons: list[Comparison], path: Path, command: str | None = None) -> None:
    """Write the report of results that are described already."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["percent"] = percent
    environment.filters["interval"] = lambda ends: interval_text(*ends)
    template = files("ecgbio.evaluation").joinpath("report.html").read_text("utf-8")
    names = list(dict.fromkeys(c.results[0].trial.probes.name for c in comparisons))
    page = environment.from_string(template).render(
        comparisons=comparisons,
        names=names,
        credits=[PUBLIC[name].credit for name in names if name in PUBLIC],
        command=command,
        resamples=RESAMPLES,
        versions=versions(),
        methods=list(dict.fromkeys(d["method"] for c in comparisons for d in c.descriptions)),
        headline=_headline(comparisons[0].descriptions[0]),
        flags=_flags,
        plot=_plot,
        hardest=_hardest_people,
        steps=_steps,
        most_names=MOST_NAMES,
        zip=zip,
    )
    path.write_text(page, "utf-8", "backslashreplace")


def _hardest_people(scores: Scores) -> list[dict[str, Any]]:
    """Give the enrolled people with the highest EER of their own, and their closest impostors."""
    assert scores.accepted is not None
    eers = scores.eer_per_person()
    rows = []
    for i in np.argsort(-eers, kind="stable")[:HARDEST]:
        if not eers[i] > 0:
            break
        own, others = scores.is_genuine[:, i], scores.is_impostor[:, i]
        column, accepted = scores.matrix[:, i], scores.accepted[:, i]
        rows.append(
            {
                "person": scores.people[i],
                "eer": eers[i],
                "probes": own.sum(),
                "rejected": (own & ~accepted).sum(),
                "unscored": np.isnan(column[own]).sum(),
                "far": accepted[others].mean() if others.any() else np.nan,
                "rival": scores.owners[others][column[others].argmax()] if others.any() else "",
            }
        )
    return rows


def _steps(model: Any) -> list[tuple[str, str]]:
    """Each step with all its parameters, since the defaults may change between versions."""
    steps = model.steps if isinstance(model, Pipeline) else [("model", model)]
    with config_context(print_changed_only=False):
        # A pretrained step is shown as the stage that it holds.
        return [(name, " ".join(str(getattr(s, "stage", s)).split())) for name, s in steps]


def _plot(name: str, subject: Any, width: float, height: float) -> str:
    """Give a picture of ``ecgbio.plot`` as a data URL."""
    from matplotlib import style
    from matplotlib.figure import Figure

    from ecgbio import plot
    from ecgbio.plot.style import STYLE

    image = io.BytesIO()
    with (
        style.context(["default", STYLE, {"svg.fonttype": "none", "svg.hashsalt": "ecgbio"}]),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((width, height))
        getattr(plot, name)(subject, figure.add_subplot())
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def write_scores(
    results: Sequence[Result], descriptions: Sequence[Description], path: Path
) -> None:
    """Write one row per try. A try without a score has an empty one."""
    about = ("trial", "method", "enrol_seconds", "probe_seconds")
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(
            [*about, "file", "start", "owner", "claimed", "genuine", "score", "accepted"]
        )
        for result, description in zip(results, descriptions, strict=True):
            run = [_escape_formula(description[key]) for key in about]
            for part in result.folds or [result]:
                writer.writerows([*run, *row] for row in _attempts(part))


def _attempts(result: Result) -> Iterator[list[Any]]:
    scores, probes = result.scores, result.trial.probes
    assert scores.accepted is not None
    people = [_escape_formula(person) for person in scores.people.tolist()]
    for i, (source, owner) in enumerate(zip(probes.sources, scores.owners.tolist(), strict=True)):
        probe = [_escape_formula(source), f"{probes.starts[i]:.10g}", _escape_formula(owner)]
        outcomes = (
            part[i].tolist() for part in (scores.is_genuine, scores.matrix, scores.accepted)
        )
        for claimed, genuine, score, accepted in zip(people, *outcomes, strict=True):
            yield [*probe, claimed, int(genuine), "" if math.isnan(score) else score, int(accepted)]


def _escape_formula(cell: Any) -> Any:
    """Keep a spreadsheet from running a name, or a part of it, as a formula."""
    return FORMULA.sub("'", cell) if isinstance(cell, str) else cell
