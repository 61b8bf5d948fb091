"""Draws the manual's pictures. The signals in them are simulated; the DET curves are real.

Example: python pipelines/manual_pictures.py --data DIR
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

import ecgbio
from ecgbio import plot
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.evaluation import evaluate, make_trial
from ecgbio.pipeline import leads_of
from ecgbio.plot.signals import MARKS
from ecgbio.plot.style import GENUINE, IMPOSTOR, INK, MUTED, STYLE
from ecgbio.stages.embedding import VECTOR

DET_METHODS = ("embedding", "two-lead", "carreiras2014", "arteaga2016")
LOOK = STYLE | {"font.size": 11, "savefig.dpi": 150}


def pipeline() -> Figure:
    """Follow one probe through the default method, with a row for each step's result."""
    owner, stranger = SimulatedPerson(1), SimulatedPerson(4)
    model = ecgbio.make_pipeline().fit([owner.record(30)], ["owner"])
    sound = ecgbio.modulate(owner.record(4, day=9, noise=0.04))
    ecg, filtered, found, beats, row = (model[:n].transform([sound])[0] for n in (1, 2, 4, 5, 6))
    scores = ecgbio.match_scores(model, [sound, stranger.record(4)])[:, 0]

    steps = {
        "demodulator": "turns a sensor's\nsound into an ECG",
        "filter": "removes drift\nand hum",
        "detector, quality": "find the beats, and\nrefuse a poor signal",
        "normalizer": "aligns and\naverages the beats",
        "extractor": "describes them\nby a row of numbers",
        "verifier": "compares that row\nwith the template",
    }
    figure = Figure(figsize=(6.4, 6.6))
    rows = figure.subplots(len(steps), 2, width_ratios=(1, 2.3))
    for (label, picture), (step, job) in zip(rows, steps.items(), strict=True):
        label.text(0.5, 0.88, step, ha="center", va="top", weight="bold", color=GENUINE, size=12)
        label.text(0.5, 0.64, job, ha="center", va="top", color=INK)
        if step != "verifier":
            label.text(0.5, 0.0, "↓", ha="center", va="center", color=MUTED, size=15)
        label.set_axis_off()
        picture.set_axis_off()

    axes = rows[:, 1]
    for ax, signal in zip(axes, (ecg, filtered, filtered), strict=False):
        ax.plot(np.arange(len(signal.samples)) / signal.fs, signal.samples, color=INK, lw=0.9)
    peaks = filtered.samples[np.rint(found.r * filtered.fs).astype(int)]
    axes[2].plot(found.r, peaks, "o", color=IMPOSTOR)
    axes[3].plot(beats.times, beats.waveforms.T, color=INK)
    axes[4].bar(range(len(row[VECTOR])), row[VECTOR], color=INK, width=0.8)
    threshold = float(np.ravel(model[-1].thresholds())[0])
    axes[5].axhline(0, color=MUTED)
    for score, name, mark, colour in [
        (scores[1], "a stranger:\nrejected", "o", IMPOSTOR),
        (threshold, "threshold", "|", INK),
        (scores[0], "the owner:\naccepted", "o", GENUINE),
    ]:
        axes[5].plot(score, 0, mark, color=colour, markersize=11, markeredgewidth=2)
        axes[5].text(score, -0.3, name, ha="center", va="top", color=colour)
    axes[5].set(xlim=(scores[1] - 0.15, scores[0] + 0.15), ylim=(-1.2, 0.6))
    return figure


def fiducial_points() -> Figure:
    """Mark the seven points that the detector finds on one beat."""
    ecg = SimulatedPerson(1).record(6, fs=1000, heart_rate=60, noise=0)
    found = ecgbio.delineate(ecg)
    beat = len(found.r) // 2
    times = np.arange(len(ecg.samples)) / ecg.fs - found.r[beat]
    figure = Figure(figsize=(6.4, 3.2))
    ax = figure.add_subplot()
    ax.plot(times, ecg.samples, color=INK)
    for name, (colour, _) in MARKS.items():
        time = getattr(found, name)[beat] - found.r[beat]
        height = np.interp(time, times, ecg.samples)
        ax.plot(time, height, "o", color=colour)
        offset = (0, 8 if name in ("p", "r", "t") else -18)  # above a peak, below a valley
        ax.annotate(name.upper(), (time, height), offset, textcoords="offset points", ha="center")
    ax.margins(y=0.16)
    ax.set(xlim=(-0.35, 0.5), xlabel="seconds from R", ylabel="mV")
    return figure


def det_curves(data: Path) -> Figure:
    """Compare our two methods with two published ones, on `ptbxl later`."""
    results = []
    for method in DET_METHODS:
        model = ecgbio.make_pipeline(method)
        trial = make_trial(load("ptbxl", data, channel=leads_of(model)), "later")
        results.append(evaluate(model, trial, name=method))
    figure = Figure(figsize=(6.4, 4.8))
    ax = plot.det(results, ax=figure.add_subplot())
    ax.set(xlabel="strangers accepted (FAR), %", ylabel="owners rejected (FRR), %")
    ax.legend(loc="lower right", ncols=2)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="holds ptbxl; without it, no DET curves")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "no usable recording")  # the curves count those people
    args.out.mkdir(parents=True, exist_ok=True)
    with rc_context(LOOK):
        pipeline().savefig(args.out / "pipeline.png")
        fiducial_points().savefig(args.out / "fiducial-points.png")
        if args.data:
            det_curves(args.data).savefig(args.out / "det.png")


if __name__ == "__main__":
    main()
