"""What large studies cost, in CPU time: the intervals, a grid with memory, and all of PTB-XL.

Example: python pipelines/large_studies.py --data DIR
"""

import argparse
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.model_selection import GridSearchCV

import ecgbio
from ecgbio.datasets import load
from ecgbio.evaluation import Scores, evaluate, make_trial, summarise
from ecgbio.evaluation.trials import load_for_trials


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def intervals(data: Path | None) -> str:
    """Simulated scores of 1,500 people, with two probes each."""
    owners = np.repeat(np.arange(1500), 2)
    matrix = np.random.default_rng(0).normal(size=(3000, 1500)) + 3 * np.eye(1500)[owners]
    scores = Scores(matrix, owners, np.arange(1500), matrix > 2.3)
    return f"summarise of 1,500 people: {seconds(lambda: summarise(scores)):.1f} s"


def grid(data: Path | None) -> str:
    """Fifty tolerances of arteaga2016 on qtdb, with the final refit, from an empty memory."""
    trial = make_trial(load_for_trials("qtdb", data))
    X, y, groups = trial.for_sklearn()

    def once() -> None:
        model = ecgbio.make_pipeline("arteaga2016")
        model.fit(trial.enrolment.recordings, trial.enrolment.people)
        ecgbio.scorer()(model, trial.probes.recordings, trial.probes.people)

    def search() -> None:
        with tempfile.TemporaryDirectory() as folder:
            GridSearchCV(
                ecgbio.make_pipeline("arteaga2016", memory=folder),
                {"verifier__rsa": np.linspace(0.05, 0.3, 50)},
                scoring=ecgbio.scorer(),
                cv=ecgbio.CrossSession(),
            ).fit(X, y, groups=groups)

    once()  # imports, and filters' designs
    one, fifty = np.median([(seconds(once), seconds(search)) for _ in range(3)], axis=0)
    return f"one fit and score: {one:.2f} s; a grid of 50: {fifty:.2f} s, {fifty / one:.1f} times"


def everybody(data: Path | None) -> str:
    """The trial `ptbxl all` with the default method, from loading to the intervals."""
    start = time.process_time()
    scores = evaluate(ecgbio.make_pipeline(), make_trial(load("ptbxl", data), "all")).scores
    summarise(scores)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux gives kB
    return f"ptbxl all, {scores!r}: {time.process_time() - start:.0f} s, {peak:.1f} GB at the peak"


STUDIES = {study.__name__: study for study in (intervals, grid, everybody)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds qtdb and ptbxl")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=[*STUDIES])
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)
    for name in args.only:
        print(STUDIES[name](args.data), flush=True)


if __name__ == "__main__":
    main()
