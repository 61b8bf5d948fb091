"""The EEG methods on eegmat: within rest, from rest to arithmetic, and by the number of channels.

Example: python pipelines/eeg_channels.py --data DIR
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ecgbio
from ecgbio.datasets import load
from ecgbio.evaluation import Trial, evaluate, make_trial

METHODS = ("eeg-wavelet", "eeg-spectrum")
COUNTS, DRAWS = (1, 3, 5, 10, 19), 5


def rank_one(method: str, trial: Trial, count: int) -> float:
    """Give the share of people named, over random choices of so many channels."""
    random, available = np.random.default_rng(count), trial.probes.recordings[0].n_channels
    choices = {tuple(np.sort(random.permutation(available)[:count])) for _ in range(DRAWS)}
    models = (ecgbio.make_pipeline(method).set_params(filter__channels=c) for c in choices)
    return float(np.mean([evaluate(model, trial).scores.rank(1) for model in models]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder that holds eegmat/; without it, it downloads")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()

    eegmat = load("eegmat", args.data, seconds=60)
    figure = Figure((6, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="Channels", ylabel="People named, %", xticks=COUNTS)
    for trial in (make_trial(eegmat, "rest"), make_trial(eegmat, "task", probe_seconds=60)):
        others = trial.among(trial.people[1::2])  # the thresholds were set on the rest
        for method in METHODS:
            named = [100 * rank_one(method, trial, count) for count in COUNTS]
            axes.plot(COUNTS, named, "o-", label=f"{method}, {trial.name}")
            print(f"{trial.name}, {method}:", *map("{1:.0f}% with {0};".format, COUNTS, named))
            everybody, s = (
                evaluate(ecgbio.make_pipeline(method), t).scores for t in (trial, others)
            )
            print(
                f"  names {(everybody.ranks == 1).sum()} of {len(everybody.ranks)}, "
                f"EER {everybody.curve.eer:.1%}; on the {len(s.people)} people kept from the "
                f"threshold, TAR {s.tar:.0%} at FAR {s.far:.1%}"
            )
        for part in ("spectrum", "topography", "coherence"):
            model = ecgbio.make_pipeline("eeg-spectrum").set_params(extractor__parts=(part,))
            print(f"  {part} alone names {(evaluate(model, trial).scores.ranks == 1).sum()}")
    axes.legend()
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "eeg_channels.png")


if __name__ == "__main__":
    main()
