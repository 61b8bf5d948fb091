"""Why arteaga2016 accepts fewer owners on qtdb than its paper does.

Example: python pipelines/arteaga2016_gap.py --data DIR
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import Trial, evaluate, make_trial

PAPERS_FAR = 0.0129
ENROLMENT_END = 90  # seconds into a record


def straight_after(qtdb: Dataset) -> Trial:
    """The same enrolment, with five probes of 4 s that follow it at once."""
    following = [record.crop(ENROLMENT_END, ENROLMENT_END + 20) for record in qtdb.recordings]
    return Trial(make_trial(qtdb).enrolment, Dataset(following, qtdb.people).windows(4))


def pass_rates(trial: Trial) -> dict[str, float]:
    """Give the share of owners' scored probes that pass each feature's test."""
    model = ecgbio.make_pipeline("arteaga2016")
    model.fit(trial.enrolment.recordings, trial.enrolment.people)
    passed = defaultdict(list)
    for probe, owner in zip(trial.probes.recordings, trial.probes.people, strict=True):
        for test in ecgbio.explain(model, probe, owner).tests:
            passed[test.name].append(test.passed)
    return {name: float(np.mean(outcomes)) for name, outcomes in passed.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder that holds qtdb/; without it, it downloads")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # a failed enrolment counts as errors

    qtdb = load("qtdb", args.data)
    trials = {
        "4 s, minutes later": make_trial(qtdb),
        "20 s, minutes later": make_trial(qtdb, probe_seconds=20),
        "4 s, straight after": straight_after(qtdb),
    }
    for detector in ("threshold-free", "robust"):
        for name, trial in trials.items():
            s = evaluate(ecgbio.make_pipeline("arteaga2016", detector=detector), trial).scores
            print(
                f"{detector}, {name}: TAR {s.tar:.1%} at FAR {s.far:.2%}; "
                f"{s.curve.tar_at_far(PAPERS_FAR):.1%} at the paper's FAR"
            )
    rates = pass_rates(make_trial(qtdb))
    print("owners pass", ", ".join(f"{name} {rate:.0%}" for name, rate in rates.items()))


if __name__ == "__main__":
    main()
