"""carreiras2014's experiments: leave-one-out over four beats a person, and the population's size.

Example: python pipelines/carreiras2014.py --data DIR
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, signal

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.dsp.filters import resample
from ecgbio.evaluation import Scores, make_trial
from ecgbio.stages import FIRFilter

BEATS, RUNS, GROUPS = 4, 10, 150
PAPERS_PEOPLE = 618
SIZES = (5, 10, 20, 30, 40, 50)


class OnePass(FIRFilter):
    """The same filter, applied once and not forwards and backwards. Its delay is taken out."""

    def apply(self, x: np.ndarray, fs: float) -> np.ndarray:
        taps = signal.firwin(self.order + 1, [self.low, self.high], pass_zero=False, fs=self.fs)
        x = resample(x, fs, self.fs)
        return ndimage.convolve1d(x - x.mean(axis=-1, keepdims=True), taps, mode="mirror")


def leave_one_out(dataset: Dataset, **steps: object) -> Scores:
    """Try each of four beats of a person's first recording against everybody's other three."""
    model = ecgbio.make_pipeline("carreiras2014", **steps)
    people, first = np.unique(dataset.people, return_index=True)
    beats = model[:-1].transform([dataset.recordings[i] for i in first])
    taking_part = np.flatnonzero([len(own) >= BEATS for own in beats])
    print(f"{len(taking_part)} of {len(people)} people have {BEATS} beats")
    if len(taking_part) > PAPERS_PEOPLE:
        taking_part = np.sort(np.random.default_rng(0).permutation(taking_part)[:PAPERS_PEOPLE])
    people = people[taking_part]
    random, matrices = np.random.default_rng(0), []
    for _ in range(RUNS):
        drawn = np.array([random.permutation(beats[i])[:BEATS] for i in taking_part])
        for left_out in range(BEATS):
            verifier = model[-1].fit(list(np.delete(drawn, left_out, axis=1)), people)
            matrices.append(verifier.match_scores(drawn[:, left_out]))
    return Scores(np.vstack(matrices), np.tile(people, len(matrices)), people)


def populations(data: str) -> Iterator[tuple[str, Dataset]]:
    """The sets of one session, and hospital patients as the paper had, if ptbxl is there."""
    for name in ("qtdb", "ecgid", "heartprint"):
        yield name, make_trial(load(name, data)).enrolment
    try:
        hospital = load("ptbxl", data)
    except ecgbio.ReadError as error:
        print(f"without ptbxl: {error}", file=sys.stderr)
        return
    # The folds on which nothing was chosen, not even the quality check's limits.
    hospital = hospital.select(hospital.metadata["strat_fold"] >= 9)
    yield "ptbxl", hospital
    yield "ptbxl, normal ECGs", hospital.select(hospital.metadata["finding"] == "normal")


def among(scores: Scores, columns: np.ndarray) -> Scores:
    """Give the attempts of some people against each other."""
    rows = np.isin(scores.owners, scores.people[columns])
    return Scores(scores.matrix[np.ix_(rows, columns)], scores.owners[rows], scores.people[columns])


def in_groups(scores: Scores, size: int) -> tuple[float, float]:
    """Give the mean EER and identification error of random groups of people."""
    random, rates = np.random.default_rng(size), []
    for _ in range(GROUPS):
        group = among(scores, random.choice(len(scores.people), size, replace=False))
        rates.append((group.curve.eer, 1 - group.rank(1)))
    eer, error = np.mean(rates, axis=0)
    return eer, error


def print_gap(data: str) -> None:
    """Change one thing at a time, to find why hospital patients do worse here than in the paper."""

    def show(what: str, s: Scores) -> None:
        print(f"{what}: EER {s.curve.eer:.1%}, identification error {1 - s.rank(1):.1%}")

    def normal(lead: str) -> Dataset:
        every = load("ptbxl", data, channel=lead)
        facts = every.metadata
        return every.select((facts["strat_fold"] >= 9) & (facts["finding"] == "normal"))

    patients = normal("I")
    show("normal ECGs", scores := leave_one_out(patients))
    firsts = [patients.recordings[np.argmax(patients.people == p)] for p in scores.people]
    beats = ecgbio.make_pipeline("carreiras2014")[:-1].transform(firsts)
    ratios = [np.mean(own.mean(axis=0) ** 2) / own.var(axis=0, ddof=1).mean() for own in beats]
    for k, quarter in enumerate(np.array_split(np.argsort(ratios)[::-1], 4), start=1):
        show(f"  quarter {k} by signal to noise", among(scores, quarter))
    show("one pass of the filter", leave_one_out(patients, filter=OnePass()))
    show("lead II", leave_one_out(normal("II")))

    ecgid = make_trial(load("ecgid", data)).enrolment
    slow = [ecgbio.Recording(resample(r.samples, r.fs, 100), 100) for r in ecgid.recordings]
    show("ecgid at 500 Hz", leave_one_out(ecgid))
    show("ecgid at 100 Hz", leave_one_out(Dataset(slow, ecgid.people)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="holds qtdb/, ecgid/, heartprint/, ptbxl/")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--gap", action="store_true", help="look for the gap to the paper instead")
    args = parser.parse_args()
    if args.gap:
        print_gap(args.data)
        return

    figure = Figure((9, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="People", ylabel="Error, %")
    for i, (name, population) in enumerate(populations(args.data)):
        s = leave_one_out(population)
        print(
            f"{name}, {len(s.people)} people: EER {s.curve.eer:.2%}, "
            f"identification error {1 - s.rank(1):.2%}, AUC {s.curve.auc:.2%}"
        )
        sizes = [size for size in SIZES if size <= len(s.people)]
        rates = np.array([in_groups(s, size) for size in sizes]).reshape(-1, 2)
        for size, (eer, error) in zip(sizes, rates, strict=True):
            print(f"  groups of {size:>2}: EER {eer:.1%}, identification error {error:.1%}")
        axes.plot(sizes, 100 * rates[:, 0], f"C{i}o-", label=f"{name}: EER")
        axes.plot(sizes, 100 * rates[:, 1], f"C{i}s--", label=f"{name}: identification")
    figure.legend(loc="outside right upper")
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "carreiras2014.png")


if __name__ == "__main__":
    main()
