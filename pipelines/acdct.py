"""acdct's experiments: against PCA of the beats, with intruders, by coefficient and by beats.

It enrols on 40 s. Each window of beats in the next 20 s is one try.

Example: python pipelines/acdct.py --data DIR
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import Scores, score_probes

START, SPLIT, STOP = 60, 100, 120  # seconds
ENROLLED, INTRUDERS, RUNS = 20, 20, 10
SWEEPS = {"coefficient": (0.1, 0.2, 0.5, 1, 2, 5, 10), "beats": range(3, 10)}


def acdct(coefficient: float = 1, beats: float = 7) -> Pipeline:
    model = ecgbio.make_pipeline("acdct")
    return model.set_params(verifier__coefficient=coefficient, extractor__beats=beats)


def pca_of_beats() -> Pipeline:
    return ecgbio.make_pipeline(
        "acdct", normalizer="fixed-window", extractor="beat-samples", transformer=PCA(20)
    )


def try_windows(model: Pipeline, dataset: Dataset, enrolled: int | None = None) -> Scores:
    """Enrol the first ``enrolled`` records, and try each row of every record's last 20 s."""
    recordings, people = dataset.recordings, dataset.people
    model.fit([r.crop(START, SPLIT) for r in recordings[:enrolled]], people[:enrolled])
    rows = model[:-1].transform([r.crop(SPLIT, STOP) for r in recordings])
    return score_probes(model[-1], np.vstack(rows), np.repeat(people, [len(r) for r in rows]))


def with_intruders(model: Pipeline, dataset: Dataset) -> dict[str, float]:
    """Give the thesis's rates, over random splits into owners and intruders."""
    counts = np.zeros(5)
    for seed in range(RUNS):
        drawn = np.random.default_rng(seed).permutation(len(dataset))[: ENROLLED + INTRUDERS]
        group = Dataset([dataset.recordings[i] for i in drawn], dataset.people[drawn])
        s = try_windows(model, group, ENROLLED)
        assert s.accepted_in_search is not None
        owner, named = s.is_genuine.any(axis=1), s.accepted_in_search.any(axis=1)
        right = (s.accepted_in_search & s.is_genuine).any(axis=1)
        counts += np.sum([owner, ~owner, named & owner, named & ~owner, right], axis=1)
    owners, intruders, owners_named, intruders_named, rightly_named = counts
    return {
        "intruders accepted": intruders_named / intruders,
        "owners missed": 1 - owners_named / owners,
        "precision": rightly_named / max(owners_named + intruders_named, 1),
        "recall": rightly_named / owners,
        "specificity": 1 - intruders_named / intruders,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="holds qtdb/ and mitdb/; without it, they download")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", ecgbio.EcgbioWarning)  # a failed enrolment counts as errors

    qtdb, mitdb = (load(name, args.data, seconds=STOP) for name in ("qtdb", "mitdb"))
    european = qtdb.select(np.char.startswith(qtdb.people, "sele"))
    for name, dataset in (("European ST-T records of qtdb", european), ("mitdb", mitdb)):
        ours, rival = (try_windows(m, dataset).rank(1) for m in (acdct(), pca_of_beats()))
        print(f"{name}, {len(set(dataset.people))} people: acdct {ours:.1%}, PCA {rival:.1%}")

    figure = Figure((9, 4), layout="constrained")
    for axes, (name, values) in zip(figure.subplots(1, 2), SWEEPS.items(), strict=True):
        rows = [with_intruders(acdct(**{name: value}), qtdb) for value in values]
        for value, row in zip(values, rows, strict=True):
            print(f"{name} {value:>3}:", ", ".join(f"{k} {rate:.1%}" for k, rate in row.items()))
        for rate in ("intruders accepted", "owners missed"):
            axes.plot(values, [100 * row[rate] for row in rows], "o-", label=rate)
        axes.set(xlabel=name, ylabel="%", xscale="log" if name == "coefficient" else "linear")
        axes.legend()
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "acdct.png")


if __name__ == "__main__":
    main()
