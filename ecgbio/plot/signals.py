"""Recordings with their waves, and people's beats."""

import math
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgbio.delineation import examine
from ecgbio.dsp import Floats
from ecgbio.dsp.arrays import first_channel
from ecgbio.errors import InputTypeError, UnusableSignalError
from ecgbio.inspection import Inspection
from ecgbio.io.writing import replacing
from ecgbio.plot.style import COLOURS, drawing
from ecgbio.recording import POINTS, Beats, Delineation, Recording

LONGEST_MARKED = 30.0  # seconds; on more, the marks would hide the trace
BEAT_TIMES = np.linspace(-0.3, 0.5, 321)  # seconds from R: from before P to after T
MOST_BEATS = 40  # thin lines of one person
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


def recording(signal: Recording | Delineation, ax: Axes | None = None) -> Axes:
    """Draw a recording. An ECG of up to 30 s gets marks on its waves.

    Those lie on the filtered signal, with the signal as it came in grey behind it. The title says
    whether the default method can use the ECG, and if not, why.

    Parameters
    ----------
    signal : Recording or Delineation
        Of a sensor's sound, the ECG in it is drawn. Several channels stand one above the other.
        A ``Delineation`` is drawn with its own points.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import ecgbio
    >>> ecg = ecgbio.datasets.SimulatedPerson(1).record(6, heart_rate=60)
    >>> ecgbio.plot.recording(ecg, ax=Figure().add_subplot()).get_title("left")
    '6 beats, 60 a minute: usable'
    """
    if not isinstance(signal, Recording | Delineation):
        raise InputTypeError(
            f"can't draw a {type(signal).__name__}: give ecgbio.Recording(samples, fs)"
        )
    waves: Delineation | None
    if isinstance(signal, Delineation):
        ecg, waves, title = signal.recording, signal, f"{len(signal.r)} beats"
    elif signal.kind == "eeg" or (signal.kind == "ecg" and signal.n_channels > 1):
        with drawing(ax, 10, 1.8 + 0.35 * signal.n_channels) as ax:
            _stack(ax, signal)
        return ax
    else:
        found = Inspection(signal)
        if found.ecg is None:
            raise UnusableSignalError(found.reason)
        ecg, waves, title = found.ecg, found.beats, _verdict(found)
    with drawing(ax, 10, 3) as ax:
        lead = first_channel(ecg.samples)
        if not waves or not len(waves.r) or ecg.duration > LONGEST_MARKED:
            _trace(ax, lead, ecg.fs)
        else:
            # Hum would hide the waves, so the marks are on the filtered signal, at the same level.
            clean = first_channel(waves.recording.samples)
            clean = clean + np.nanmedian(lead) - np.nanmedian(clean)
            if waves.recording is not ecg:
                _trace(ax, lead, ecg.fs, "0.78")
            _trace(ax, clean, waves.recording.fs, "0.15")
            _mark(ax, Recording(clean, waves.recording.fs), waves, 0, ecg.duration)
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0)
        ax.set_title(title, loc="left")
        ax.set(xlabel="seconds", ylabel=ecg.unit or "uncalibrated")
    return ax


def beats(*people: Any, ax: Axes | None = None) -> Axes:
    """Draw the beats of some people over each other, aligned on R, with each one's median beat.

    Parameters
    ----------
    *people : Recording, Delineation or Beats
        One for each person; or one list of them, or a dict by name. A recording is filtered as by
        the default method.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import ecgbio
    >>> ann, bob = (ecgbio.datasets.SimulatedPerson(seed).record(10) for seed in (1, 2))
    >>> axes = ecgbio.plot.beats({"ann": ann, "bob": bob}, ax=Figure().add_subplot())
    >>> axes.get_legend_handles_labels()[1]
    ['ann', 'bob']
    """
    given = (
        people[0] if len(people) == 1 and isinstance(people[0], Mapping | list | tuple) else people
    )
    named = given if isinstance(given, Mapping) else dict(enumerate(given, start=1))
    aligned = {str(name): _aligned(name, signal) for name, signal in named.items()}
    with drawing(ax, 6, 3.8) as ax:
        for i, (name, (times, waveforms, _)) in enumerate(aligned.items()):
            colour = COLOURS[i % len(COLOURS)]
            some = waveforms[:: math.ceil(len(waveforms) / MOST_BEATS)]
            ax.plot(times, some.T, color=colour, linewidth=0.6, alpha=0.2)
            ax.plot(times, np.median(waveforms, axis=0), color=colour, linewidth=2, label=name)
        units = dict.fromkeys(unit or "uncalibrated" for *_, unit in aligned.values())
        ax.set(xlabel="seconds from R", ylabel=" or ".join(units))
        ax.legend(loc="upper right")
    return ax


def save_inspection(found: Inspection, target: str) -> None:
    """Draw the whole trace as it was read, and under it its start, filtered, with the points."""
    ecg, waves = found.ecg, found.beats
    assert ecg is not None
    rows = min(math.ceil(ecg.duration / ROW_SECONDS - 0.02), MOST_ROWS) if waves else 0
    figure = Figure(figsize=(11, 3 + 1.9 * rows), layout="constrained")
    top, *strips = figure.subplots(1 + rows, squeeze=False)[:, 0]
    figure.suptitle(_verdict(found), parse_math=False)
    gaps = _trace(top, ecg.samples, ecg.fs, "0.35")
    top.set_title("As read" + " (grey: missing)" * gaps, loc="left", fontsize=10)
    if waves and strips:
        width = min(ROW_SECONDS, ecg.duration)
        for row, axes in enumerate(strips):
            axes.sharey(strips[0])
            _strip(axes, waves, row * width, (row + 1) * width)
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


def _verdict(found: Inspection) -> str:
    facts = found.facts()
    rate = f", {facts['heart_rate']:.0f} a minute" if facts["beats"] > 1 else ""
    return textwrap.fill(f"{facts['beats']} beats{rate}: {found.reason or 'usable'}", 110)


def _aligned(name: Any, signal: Any) -> tuple[Floats, Floats, str | None]:
    """Give the times, one row for each whole beat, and the unit."""
    if isinstance(signal, Beats) and signal.waveforms is not None and signal.times is not None:
        return signal.times, np.atleast_3d(signal.waveforms)[..., 0], signal.unit
    if not isinstance(signal, Recording | Delineation):
        raise InputTypeError(
            f"can't align the beats of this {type(signal).__name__}: give a Recording for each"
        )
    found, refusal = (signal, None) if isinstance(signal, Delineation) else examine(signal)
    if found is not None:
        ecg = found.recording
        lead, places = first_channel(ecg.samples), (found.r[:, None] + BEAT_TIMES) * ecg.fs
        rows = np.interp(places, np.arange(len(lead)), lead, left=np.nan, right=np.nan)
        if len(whole := rows[np.isfinite(rows).all(axis=1)]):
            return BEAT_TIMES, whole, ecg.unit
    raise UnusableSignalError(
        f"no beat to draw of {name}: {refusal.reason if refusal else 'give a longer recording'}"
    )


def _trace(ax: Axes, samples: Floats, fs: float, colour: str = "0.25") -> bool:
    """Draw a signal, and say whether some is missing, which is then grey.

    Of a long one it draws the extremes of each stretch, which keeps every peak.
    """
    times, missing = np.arange(len(samples)) / fs, np.isnan(samples)
    if (step := len(samples) // OVERVIEW_POINTS) > 2:
        starts = np.arange(0, len(samples), step)
        extremes = np.column_stack([side.reduceat(samples, starts) for side in (np.fmin, np.fmax)])
        times, samples = times[starts].repeat(2), extremes.ravel()
    ax.plot(times, samples, color=colour, linewidth=0.8)
    if missing.any():
        gaps, height = np.isnan(samples).tolist(), ax.get_xaxis_transform()
        ax.fill_between(times, 0, 1, where=gaps, color="0.88", transform=height)
    ax.set_xlim(0, max(len(missing), 1) / fs)
    return bool(missing.any())


def _stack(ax: Axes, signal: Recording) -> None:
    channels = np.atleast_2d(signal.samples.T)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a missing channel
        centred = channels - np.nanmedian(channels, axis=1, keepdims=True)
        heights = np.nanmax(centred, axis=1, initial=0) - np.nanmin(centred, axis=1, initial=0)
    spacing = float(np.median(heights)) or 1.0
    for row, channel in enumerate(centred):
        _trace(ax, channel - row * spacing, signal.fs)
    rows = np.arange(len(channels))
    ax.set_yticks(-rows * spacing, signal.channels or rows.astype(str), parse_math=False)
    ax.set(xlabel="seconds", ylabel=f"{spacing:.2g} {signal.unit or 'units'} between rows")


def _mark(ax: Axes, ecg: Recording, waves: Delineation, start: float, stop: float) -> None:
    for name, (colour, shape) in MARKS.items():
        times = getattr(waves, name)
        times = times[(times >= start) & (times < stop)]
        heights = np.interp(times * ecg.fs, np.arange(len(ecg.samples)), ecg.samples)
        ax.plot(times, heights, shape, color=colour, markersize=5, label=name.upper())


def _strip(ax: Axes, waves: Delineation, start: float, stop: float) -> None:
    shown = waves.recording.crop(0, stop + 1 / waves.recording.fs)
    places = np.arange(round(start * shown.fs), len(shown.samples))
    ax.plot(places / shown.fs, shown.samples[places], color="0.2", linewidth=1)
    _mark(ax, shown, waves, start, stop)
    ax.set_xlim(start, stop)
