"""The picture of ``ecgbio inspect --plot``."""

import math
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgbio.cli.inspection import Inspection
from ecgbio.io.writing import replacing
from ecgbio.recording import POINTS, Delineation, Recording

ROW_SECONDS = 5.0
MOST_ROWS = 6
OVERVIEW_POINTS = 4_000
# Okabe and Ito's colours, with shapes, so that the points differ without colour too.
MARKS = {
    "lp": ("#56B4E9", ">"),
    "p": ("#0072B2", "o"),
    "q": ("#E69F00", "v"),
    "r": ("#D55E00", "^"),
    "s": ("#CC79A7", "D"),
    "t": ("#009E73", "s"),
    "tp": ("#000000", "<"),
}


def draw(found: Inspection, target: str) -> None:
    """Draw the whole trace as it was read, and under it its start, filtered, with the points."""
    ecg, beats = found.ecg, found.beats
    assert ecg is not None
    rows = min(math.ceil(ecg.duration / ROW_SECONDS - 0.02), MOST_ROWS) if beats else 0
    figure = Figure(figsize=(11, 3 + 1.9 * rows), layout="constrained")
    top, *strips = figure.subplots(1 + rows, squeeze=False)[:, 0]
    facts = found.facts()
    rate = f", {facts['heart_rate']:.0f} a minute" if facts["beats"] > 1 else ""
    verdict = textwrap.fill(found.reason or "usable", 100)
    figure.suptitle(f"{facts['beats']} beats{rate}: {verdict}", parse_math=False)
    _overview(top, ecg)
    if beats and strips:
        width = min(ROW_SECONDS, ecg.duration)
        for row, axes in enumerate(strips):
            axes.sharey(strips[0])
            _strip(axes, beats, row * width, (row + 1) * width)
        part = f"The first {rows * width:g} s, filtered" if rows == MOST_ROWS else "Filtered"
        strips[0].set_title(part, loc="left", fontsize=10)
        legend = strips[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=len(POINTS), frameon=False)
    for axes in figure.axes:
        axes.set_ylabel(ecg.unit or "uncalibrated")
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[-1].set_xlabel("seconds")
    with replacing(target) as file:
        figure.savefig(file, format=Path(target).suffix[1:].lower() or "png", dpi=120)


def _overview(axes: Axes, ecg: Recording) -> None:
    """Draw the extremes of each stretch, which keeps every peak of a long recording."""
    starts = np.arange(0, len(ecg.samples), max(1, len(ecg.samples) // OVERVIEW_POINTS))
    extremes = np.column_stack([side.reduceat(ecg.samples, starts) for side in (np.fmin, np.fmax)])
    times = starts / ecg.fs
    axes.plot(times.repeat(2), extremes.ravel(), color="0.35", linewidth=0.7)
    missing, height = np.isnan(extremes[:, 0]), axes.get_xaxis_transform()
    axes.fill_between(times, 0, 1, where=missing.tolist(), color="0.88", transform=height)
    axes.set_xlim(0, ecg.duration)
    axes.set_title("As read" + " (grey: missing)" * bool(missing.any()), loc="left", fontsize=10)


def _strip(axes: Axes, beats: Delineation, start: float, stop: float) -> None:
    samples, fs = beats.recording.samples, beats.recording.fs
    places = np.arange(round(start * fs), min(round(stop * fs) + 1, len(samples)))
    axes.plot(places / fs, samples[places], color="0.2", linewidth=1)
    for name, (colour, shape) in MARKS.items():
        times = getattr(beats, name)
        times = times[(times >= start) & (times < stop)]
        heights = np.interp(times, places / fs, samples[places])
        axes.plot(times, heights, shape, color=colour, markersize=5, label=name.upper())
    axes.set_xlim(start, stop)
