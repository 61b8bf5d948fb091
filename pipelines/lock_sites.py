"""Calibration to a sensor, with guests and on the enrolled people: what it gains and costs.

Example: python pipelines/lock_sites.py --data DIR --no-heartprint results/no-heartprint.npz

embedding_sensors.py says what DIR holds, and how to train weights that never saw Heartprint.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from embedding_sensors import later_sessions, sides, strap_trials
from sklearn.base import clone

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import make_trial
from ecgbio.lock import Lock
from ecgbio.lock.guests import Guest, find_margin, hosts
from ecgbio.lock.profiles import Scorer

FAR = 0.01
VISIT = 12  # seconds of each guest, from the recording that they would enrol with
GUESTS = (0, 2, 4, 9)
DRAWS = 600  # of an owner and guests; everybody is the owner equally often


class Site:
    """Everybody's enrolment, visit and probes on one sensor, as a lock analyses them."""

    def __init__(self, enrolment: Dataset, probes: Dataset, weights: Path | None = None) -> None:
        self.people, self.guests, self.probes, who = {}, {}, [], []
        for number, name in enumerate(np.unique(enrolment.people).tolist()):
            recordings = list(enrolment.select(enrolment.people == name).recordings)
            with (
                tempfile.TemporaryDirectory() as home,
                warnings.catch_warnings(action="ignore"),
                suppress(ecgbio.UnusableSignalError),
            ):
                lock = Lock(home, Path(home, "key"))
                lock.enroll(name, recordings, weights=weights)
                [profile] = hosts(lock._gallery)
                self.people[name], method = profile, profile.method
                visit = [recordings[0].crop(0, VISIT)]
                self.guests[name] = Guest.of(number, visit, method, profile.chest)
        for name, recording in zip(probes.people, probes.recordings, strict=True):
            with suppress(ecgbio.UnusableSignalError):
                self.probes.append(method.analyse(recording).features)
                who.append(name)
        self.who, self.everybody = np.array(who), probes.people
        self.scores = {
            name: Scorer([one], None).scores(self.probes)[:, 0] for name, one in self.people.items()
        }

    def rates(self, guests: int, draws: int = DRAWS) -> tuple[float, float]:
        """Give the TAR of a lone owner, and the FAR of people who were neither owner nor guest."""
        random, counts = np.random.default_rng(0), np.zeros(4)
        for name in list(self.people) * (-(-draws // len(self.people)) if guests else 1):
            others = [other for other in self.guests if other != name]
            invited = random.choice(others, guests, replace=False).tolist()
            owner = [self.people[name]]
            margin, _ = find_margin(owner, [self.guests[other] for other in invited])
            accepted = self.scores[name] >= Scorer(owner, None, margin).thresholds(FAR)
            impostors = accepted[~np.isin(self.who, [name, *invited])]
            # An owner's unusable probe counts as a rejection.
            genuine = accepted[self.who == name].sum(), np.sum(self.everybody == name)
            counts += *genuine, impostors.sum(), len(impostors)
        return counts[0] / counts[1], counts[2] / counts[3]


def among_the_enrolled(
    enrolment: Dataset, probes: Dataset, weights: Path | None = None, size: int = 9, draws: int = 30
) -> tuple[float, float]:
    """Calibrate on so many enrolled people. Give their TAR, and the FAR of the others."""
    model = ecgbio.make_pipeline(weights=weights).set_params(verifier__calibrate=True)
    enrolled, tried = (model[:-1].transform(side.recordings) for side in (enrolment, probes))
    random, outcomes = np.random.default_rng(0), [[], []]
    for _ in range(draws):
        members = random.choice(np.unique(enrolment.people), size, replace=False)
        inside = np.isin(enrolment.people, members)
        with warnings.catch_warnings(action="ignore"):
            verifier = clone(model[-1]).fit(enrolled[inside], enrolment.people[inside])
        scores = verifier.match_scores(tried)
        own, known = probes.people[:, None] == verifier.classes_, np.isin(probes.people, members)
        kinds = own, ~known[:, None] & ~np.isnan(scores)
        for found, kind in zip(outcomes, kinds, strict=True):
            found.extend(verifier.accepts(scores)[kind])
    return tuple(map(np.mean, outcomes))


def sensors(data: Path, unseen: Path | None) -> Iterator[tuple[str, Dataset, Dataset, Any]]:
    """Give each set's name, enrolment and probes, and the weights for it."""
    if unseen:
        yield "heartprint 2", *sides(make_trial(load("heartprint", data), "2")), unseen
    if (manifest := data / "bitalino/manifest.csv").is_file():
        yield "bitalino", *later_sessions(load(manifest)), None
    if (data / "strap").is_dir():
        for name, trial in zip(("at rest", "around exercise"), strap_trials(data), strict=True):
            yield f"strap, {name}", *trial, None


def cell(rates: Any) -> str:
    tar, far = rates
    return f"{100 * tar:.0f} / {100 * far:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds the data sets' folders")
    parser.add_argument("--no-heartprint", type=Path, help="weights that never saw Heartprint")
    args = parser.parse_args()
    columns = [f"{guests} guests" for guests in GUESTS] + ["9 enrolled people"]
    print(f"| TAR / FAR in % | {' | '.join(columns)} |")
    for name, enrolment, probes, weights in sensors(args.data, args.no_heartprint):
        site = Site(enrolment, probes, weights)
        # Somebody must be left to try, who is neither the owner nor a guest.
        cells = [cell(site.rates(min(guests, len(site.guests) - 2))) for guests in GUESTS]
        cells.append(cell(among_the_enrolled(enrolment, probes, weights)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
