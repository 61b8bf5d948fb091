"""What fine-tuning gains on a device that the weights never saw (needs the `train` extra).

Example:
    ecgbio train ptbxl ecgid cinc2017 --data DIR -o results/no-heartprint.npz
    python pipelines/fine_tuning.py --data DIR results/no-heartprint.npz

Each fold fine-tunes on two thirds of Heartprint's people, and is tested on the last third.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import ecgbio
from ecgbio.datasets import load
from ecgbio.datasets.dataset import N_FOLDS
from ecgbio.evaluation import Trial, evaluate, make_trial
from ecgbio.training import train


def figures(trial: Trial, weights: Path) -> list[float]:
    scores = evaluate(ecgbio.make_pipeline(weights=weights), trial).scores
    return [scores.curve.tar_at_far(0.0129), scores.curve.tar_at_far(0.001), scores.tar, scores.far]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds heartprint")
    parser.add_argument("weights", type=Path, help="trained without heartprint")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # of people whom the figures count
    trained_on = ecgbio.stage("extractor", "embedding", weights=args.weights).trained_on
    if any(name.startswith("heartprint") for name in trained_on):
        parser.error(f"{args.weights} has seen Heartprint: train it on the other sets")

    heartprint = load("heartprint", args.data)
    with tempfile.TemporaryDirectory() as folder:
        tuned = [
            train(heartprint, init=args.weights, fold=k).save(Path(folder, f"fold{k}.npz"))
            for k in range(N_FOLDS)
        ]
        print("| trial, in % | TAR at FAR 1.29 | TAR at FAR 0.1 | TAR | FAR |\n" + "|---" * 5 + "|")
        for trial in (make_trial(heartprint, session) for session in ("2", "3R")):
            for label, files in (("before", [args.weights] * N_FOLDS), ("fine-tuned", tuned)):
                folds = [figures(trial.fold(k)[1], path) for k, path in enumerate(files)]
                means = " | ".join(f"{100 * value:.2f}" for value in np.mean(folds, axis=0))
                print(f"| {trial.name}, {label} | {means} |", flush=True)


if __name__ == "__main__":
    main()
