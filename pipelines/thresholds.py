"""Sets the default thresholds of the published methods, on other people than they are reported on.

Example: python pipelines/thresholds.py --data DIR
"""

import argparse
import warnings

import numpy as np
from p_wave_study import heights_by_label

import ecgbio
from ecgbio.datasets import load
from ecgbio.evaluation import Scores, Trial, error_curve, evaluate, make_trial

FAR = 0.01


def threshold(scores: Scores) -> float:
    """Give the score that a share ``FAR`` of the impostors' tries reach."""
    return float(np.quantile(scores.matrix[scores.is_impostor], 1 - FAR))


def report(method: str, trial: Trial) -> None:
    scores = evaluate(ecgbio.make_pipeline(method), trial).scores
    print(f"{method:<14} score {threshold(scores):.3g} on {trial.name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="holds ecgid/, eegmat/ and cinc2017/")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # a failed enrolment has no tries

    print(f"For a FAR of {FAR:.0%}. A threshold on a distance is the score without its sign.")
    ecgid = make_trial(load("ecgid", args.data), "same")
    for method in ("lourenco2011", "carreiras2014", "svm"):
        report(method, ecgid)

    acdct = ecgbio.make_pipeline("acdct").fit(ecgid.enrolment.recordings, ecgid.enrolment.people)
    ratios = ecgbio.match_scores(acdct, ecgid.probes.recordings) / -acdct[-1].thresholds()
    coefficient = -threshold(Scores(ratios, ecgid.probes.people, acdct.classes_))
    print(
        f"{'acdct':<14} coefficient {coefficient:.2g} on {ecgid.name}; the default is the paper's"
    )

    rest = make_trial(load("eegmat", args.data, seconds=60), "rest")
    for method in ("eeg-wavelet", "eeg-spectrum"):
        report(method, rest.among(rest.people[::2]))

    heights = heights_by_label(args.data, slice(0, None, 2))
    curve = error_curve(heights["N"], heights["A"])
    equal = curve.thresholds[np.argmin(np.abs(curve.far - curve.frr))]
    print(f"{'p-wave':<14} min_height {equal:.2g}, at equal errors on every second cinc2017 record")


if __name__ == "__main__":
    main()
