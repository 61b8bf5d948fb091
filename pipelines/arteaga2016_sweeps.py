"""arteaga2016's sweeps on qtdb: enrolment from 15 to 45 s, and probes from 2 to 10 s.

Example: python pipelines/arteaga2016_sweeps.py --data DIR
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ecgbio
from ecgbio.datasets import load
from ecgbio.evaluation import evaluate, make_trial, summarise

SWEEPS = {"enrol": range(15, 46, 5), "probe": range(2, 11)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder that holds qtdb/; without it, it downloads")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--detector", default="threshold-free")
    args = parser.parse_args()

    qtdb = load("qtdb", args.data)
    model = ecgbio.make_pipeline("arteaga2016", detector=args.detector)
    figure = Figure((9, 6), layout="constrained")
    figure.suptitle("qtdb at the published tolerances, with 95% intervals")
    columns = figure.subplots(2, 2, sharex="col", sharey="row").T
    for column, (side, lengths) in zip(columns, SWEEPS.items(), strict=True):
        rows = []
        for seconds in lengths:
            trial = make_trial(qtdb, None, **{f"{side}_seconds": seconds})
            rows.append(row := summarise(evaluate(model, trial).scores))
            print(f"{side} {seconds:>2} s  TAR {row['tar']:6.2%}  FAR {row['far']:.2%}")
        for axes, rate in zip(column, ("tar", "far"), strict=True):
            low, high = 100 * np.transpose([row["intervals"][rate] for row in rows])
            axes.fill_between(lengths, low, high, alpha=0.2)
            axes.plot(lengths, [100 * row[rate] for row in rows], "o-")
            axes.set(xlabel=f"{side}, s", ylabel=f"{rate.upper()}, %")
            axes.label_outer()
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "arteaga2016_sweeps.png")


if __name__ == "__main__":
    main()
