"""How often the 95% intervals hold the truth in simulated studies, and how wide they are.

Example: python pipelines/interval_coverage.py --runs 300

Each cell gives the share of studies whose interval held the true figure, in per cent, and then the
median interval's width over that of the range in which 95% of the studies' figures fell. An
interval that knew the population would have a 1 there.
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ecgbio.evaluation import Scores, difference, error_curve, summarise
from ecgbio.evaluation.figures import Figures

SHOWN = ("frr", "far", "eer", "tar_at_far_0.0129", "auc", "precision", "rank1", "fpir")
TRIES_FOR_TRUTH = 1_000_000
WORSE_BY = 0.3  # how much lower the second method scores owners, in standard deviations


@dataclass(frozen=True)
class Population:
    """Normal scores, of whose variance some shares belong to people and pairs, not to tries."""

    owner: float = 0.0
    stranger: float = 0.0  # once as the impostor and once as the target, with the same sign
    pair: float = 0.0
    goats: float = 0.0  # the share of owners who score 3 standard deviations lower
    wolves: float = 0.0  # the share of people whose impostors' tries score 1.5 higher, both ways
    probes: tuple[int, int] = (6, 6)  # the fewest and most of a person

    def owners(self, random: np.random.Generator, n: int) -> np.ndarray:
        return np.sqrt(self.owner) * random.normal(size=n) - 3 * (random.random(n) < self.goats)

    def strangers(self, random: np.random.Generator, n: int) -> np.ndarray:
        wolf = random.random(n) < self.wolves
        return np.sqrt(self.stranger) * random.normal(size=n) + 1.5 * wolf


POPULATIONS = {
    "alike": Population(),
    "varied": Population(owner=0.7, stranger=0.15, pair=0.4, probes=(30, 30)),
    "goats and wolves": Population(0.5, 0.1, 0.5, goats=0.08, wolves=0.04, probes=(1, 11)),
}


@cache
def truth(people: Population, rate: float) -> tuple[float, float, list[dict[str, float]]]:
    """Give the owners' lead and the threshold that make FAR and FRR equal ``rate``.

    With them come the true figures of that method, and of a worse one.
    """
    random, n = np.random.default_rng(0), TRIES_FOR_TRUTH
    genuine = people.owners(random, n) + np.sqrt(1 - people.owner) * random.normal(size=n)
    impostor = people.strangers(random, n) + people.strangers(random, n)
    impostor += np.sqrt(1 - 2 * people.stranger) * random.normal(size=n)
    threshold = np.quantile(impostor, 1 - rate)
    lead, figures = threshold - np.quantile(genuine, rate), []
    for scores in (genuine + lead, genuine + lead - WORSE_BY):
        curve = error_curve(scores, impostor)
        figures.append(
            {
                "frr": np.mean(scores < threshold),
                "far": rate,
                "eer": curve.eer,
                "auc": curve.auc,
                "tar_at_far_0.0129": curve.tar_at_far(0.0129),
            }
        )
    return lead, threshold, figures


def study(people: Population, n: int, rate: float, seed: int) -> tuple[Scores, Scores, Scores]:
    """Give one study's scores, those of a worse method, and those with half as intruders."""
    random = np.random.default_rng([seed, n])
    lead, threshold, _ = truth(people, rate)
    owners = np.repeat(np.arange(n), random.integers(*people.probes, size=n, endpoint=True))
    own = owners[:, None] == np.arange(n)
    pairs, strangers = np.triu(random.normal(size=(n, n)), 1), people.strangers(random, n)
    lasting = strangers[:, None] + strangers + np.sqrt(people.pair) * (pairs + pairs.T)
    np.fill_diagonal(lasting, lead + people.owners(random, n))
    spread = np.sqrt(np.where(own, 1 - people.owner, 1 - 2 * people.stranger - people.pair))
    first, second = lasting[owners] + spread * random.normal(size=(2, *own.shape))
    second -= WORSE_BY * own
    return tuple(
        Scores(matrix, owners, np.arange(matrix.shape[1]), matrix >= threshold)
        for matrix in (first, second, first[:, : n // 2])
    )


def coverage(
    people: Population, n: int, rate: float, runs: int, resamples: int = 1000, paired: bool = False
) -> dict[str, tuple[float, float]]:
    """Give each figure's share of intervals that hold, and their width over the ideal one."""
    found = defaultdict(list)
    for seed in range(runs):
        first, second, open_set = study(people, n, rate, seed)
        options = {"resamples": resamples, "seed": seed, "fars": [0.0129]}
        summary = difference(first, second, **options) if paired else summarise(first, **options)
        for name in SHOWN[:-1]:
            found[name].append([summary[name], *summary["intervals"][name]])
        if not paired:
            fpir = Figures(open_set, resamples, seed).identification([])["fpir"]
            found["fpir"].append([fpir.value, *fpir.interval()])
    better, worse = truth(people, rate)[2]
    true = {name: better[name] - paired * worse[name] for name in better}
    if not paired:
        true["precision"] = (1 - rate) / (1 - rate + (n - 1) * rate)
    cells = {}
    for name, rows in found.items():
        value, low, high = np.transpose(rows)
        # The figures of a search depend on the number of people: their truth is the studies' mean.
        held = (low <= true.get(name, value.mean())) & (true.get(name, value.mean()) <= high)
        ideal = np.diff(np.quantile(value, [0.025, 0.975]))[0]
        cells[name] = held.mean(), np.median(high - low) / ideal if ideal else np.inf
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=300, help="studies for each row")
    parser.add_argument("--resamples", type=int, default=1000)
    parser.add_argument("--people", type=int, nargs="+", default=[20, 100])
    parser.add_argument("--rates", type=float, nargs="+", default=[0.005, 0.012, 0.05, 0.2])
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=[*POPULATIONS])
    parser.add_argument("--paired", action="store_true", help="of the difference of two methods")
    args = parser.parse_args()
    print("| population | people | rate | " + " | ".join(SHOWN) + " |\n" + "|---" * 11 + "|")
    for name, n, rate in product(args.populations, args.people, args.rates):
        cells = coverage(POPULATIONS[name], n, rate, args.runs, args.resamples, args.paired)
        shown = " | ".join(f"{100 * held:.0f}, {width:.1f}" for held, width in cells.values())
        print(f"| {name} | {n} | {rate:.1%} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
