"""The model card's figures on PTB-XL's folds 9 and 10, which no training ever uses.

Example: python pipelines/ptbxl_figures.py --data DIR
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import error_curve, make_trial
from ecgbio.evaluation.trials import PTBXL_TEST_FOLDS
from ecgbio.pipeline import leads_of

STATED_FARS = (0.01, 0.001, 0.0001)
AGE_GROUPS = {"under 50": (0, 50), "50 to 69": (50, 70), "70 and over": (70, 200)}


def groups(recordings: Dataset) -> dict[str, np.ndarray]:
    """Say of each recording whether it is in each group."""
    sex, age, finding = (recordings.metadata[name] for name in ("sex", "age", "finding"))
    return {
        "all": np.ones(len(recordings), bool),
        **{name: sex == name for name in ("female", "male")},
        **{name: (low <= age) & (age < high) for name, (low, high) in AGE_GROUPS.items()},
        **{f"{name} ECG": finding == name for name in ("normal", "abnormal")},
    }


def tries(model, enrolment: Dataset, probes: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Give each probe's scores against each person's one enrolment, and where it is their own."""
    model.fit(enrolment.recordings, enrolment.people)
    columns = np.searchsorted(model.classes_, enrolment.people)
    scores = ecgbio.match_scores(model, probes.recordings)[:, columns]
    return scores, probes.people[:, None] == enrolment.people


def threshold(model, far: float) -> float:
    return float(np.median(model.set_params(verifier__far=far)[-1].thresholds()))


def owners(model, patients: Dataset) -> None:
    trial = make_trial(patients, "later")
    scores, is_owner = tries(model, trial.enrolment, trial.probes)
    genuine, impostor = scores[is_owner], scores[~is_owner]
    curve = error_curve(genuine, impostor)
    unusable = np.isnan(scores).all(axis=1)
    print(
        f"{trial}\nEER {curve.eer:.2%}; TAR {curve.tar_at_far(0.0129):.1%} at a FAR of 1.29%, "
        f"and {curve.tar_at_far(0.001):.1%} at 0.1%.\n"
        f"{unusable.mean():.2%} of the probes have no score, and "
        f"{len(model[-1].failed_to_enrol_)} people fail to enrol."
    )
    for far in STATED_FARS:
        passing = impostor[~np.isnan(impostor)] >= threshold(model, far)
        print(f"In this trial far={far} is truly {passing.mean() / far:.2f} times that.")

    # An owner is in the group of their enrolment.
    print("\n| owners | people | TAR at far=0.01 | at far=0.001 |\n|---|---|---|---|")
    for name, members in groups(trial.enrolment).items():
        own = scores[is_owner & members]
        rates = [f"{100 * np.mean(own >= threshold(model, far)):.1f}" for far in STATED_FARS[:2]]
        print(f"| {name} | {members.sum()} | {' | '.join(rates)} |")


def strangers(model, patients: Dataset) -> None:
    """Everybody's first record, against the windows of everybody else's."""
    firsts = patients.select(np.unique(patients.people, return_index=True)[1])
    probes = firsts.windows(4)
    scores, is_owner = tries(model, firsts, probes)
    print("\n| true FAR over stated, within | people | at 1% | 0.1% | 0.01% |\n" + "|---" * 5 + "|")
    for (name, enrolled), probed in zip(
        groups(firsts).items(), groups(probes).values(), strict=True
    ):
        among = scores[~is_owner & enrolled & probed[:, None] & ~np.isnan(scores)]
        ratios = [f"{np.mean(among >= threshold(model, far)) / far:.2f}" for far in STATED_FARS]
        print(f"| {name} | {enrolled.sum()} | {' | '.join(ratios)} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="holds ptbxl; without it, it downloads")
    parser.add_argument("--method", action="append", help="by default embedding and two-lead")
    parser.add_argument("--weights", type=Path, help="in place of the shipped ones")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # of people whom the figures count
    for method in args.method or ["embedding", "two-lead"]:
        print(f"\n## {method}\n")
        model = ecgbio.make_pipeline(method, weights=args.weights)
        everybody = load("ptbxl", args.data, channel=leads_of(model))
        patients = everybody.select(np.isin(everybody.metadata["strat_fold"], PTBXL_TEST_FOLDS))
        owners(model, patients)
        strangers(model, patients)


if __name__ == "__main__":
    main()
