"""The default method's figures on people whom neither training nor calibration saw.

Example:
    for k in 0 1 2; do
        python pipelines/train_encoder.py --data DIR --fold $k --out results/fold$k.npz
    done
    python pipelines/embedding_folds.py --data DIR results/fold[012].npz
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

import ecgbio
from ecgbio.datasets import Dataset
from ecgbio.evaluation import Trial, evaluate, make_trial
from ecgbio.evaluation.trials import load_for_trials

TRAINED = {"heartprint": ("2", "3R"), "ecgid": ("same", "later")}
LEFT_OUT = {"qtdb": "same", "mitdb": "same", "eegmat": "task"}
BOARD_EDGES, BOARD_GAIN = ((0.5, "highpass"), (40, "lowpass")), 225  # Hz; counts per mV
COLUMNS = "EER | TAR at FAR 1.29 | TAR at FAR 0.1 | TAR | FAR | found by a search | FAR of a search"


def through_a_board(trial: Trial) -> Trial:
    """Take the probes as a hobby board would: 0.5 to 40 Hz, two poles each, and 10-bit counts."""
    changed = []
    for probe in trial.probes.recordings:
        edges = [signal.butter(2, *edge, fs=probe.fs, output="sos") for edge in BOARD_EDGES]
        # The mirrored start stands for the seconds in which a real board has settled.
        x = np.concatenate([probe.samples[::-1], probe.samples]) - probe.samples.mean()
        y = signal.sosfilt(np.vstack(edges), x)[len(probe.samples) :]
        changed.append(ecgbio.Recording(np.round(512 + BOARD_GAIN * y), probe.fs, unit=None))
    probes = Dataset(changed, trial.probes.people)
    return replace(trial, probes=probes, name=f"{trial.name}, probes through a board")


def figures(trial: Trial, weights: Path | None) -> list[float]:
    model = ecgbio.make_pipeline("embedding", weights=weights)
    scores = evaluate(model, trial).scores
    verifier = model.fit(trial.enrolment.recordings, trial.enrolment.people)[-1]
    wrongly_named = verifier.accepts(scores.matrix, search=True) & scores.is_impostor
    return [
        scores.curve.eer,
        scores.curve.tar_at_far(0.0129),
        scores.curve.tar_at_far(0.001),
        scores.tar,
        scores.far,
        np.mean(model.predict(trial.probes.recordings) == trial.probes.people),
        wrongly_named.any(axis=1).sum() / scores.is_impostor.any(axis=1).sum(),
    ]


def show(name: str, values: list[float]) -> None:
    print(f"| {name} | " + " | ".join(f"{100 * value:.2f}" for value in values) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds the data sets' folders")
    parser.add_argument("weights", type=Path, nargs=3, help="of folds 0, 1 and 2")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # of people whom the figures count
    for k, path in enumerate(args.weights):
        trained_on = ecgbio.stage("extractor", "embedding", weights=path).trained_on
        if not all(f"{name} without fold {k}" in trained_on for name in TRAINED):
            parser.error(f"{path} has seen the people of fold {k}: train it with --fold {k}")
    print(f"| trial, in % | {COLUMNS} |\n" + "|---" * 8 + "|")
    for name, trials in TRAINED.items():
        dataset = load_for_trials(name, args.data)
        made = [make_trial(dataset, which) for which in trials]
        for trial in made + [through_a_board(made[-1])] * (name == "ecgid"):
            folds = [figures(trial.fold(k)[1], path) for k, path in enumerate(args.weights)]
            show(trial.name, np.mean(folds, axis=0))
            for k, fold in enumerate(folds):
                show(f"  fold {k}", fold)
    for name, which in LEFT_OUT.items():
        trial = make_trial(load_for_trials(name, args.data, kind="ecg"), which)
        show(f"{trial.name}, shipped weights", figures(trial, None))


if __name__ == "__main__":
    main()
