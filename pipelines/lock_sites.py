"""Calibration to a site: what it gains on chest straps, and what it costs elsewhere.

Example: python pipelines/lock_sites.py --data DIR results/fold[012].npz

DIR/strap holds rest/ and exercise/, each with one file a person: a Polar H10's Bluetooth frames,
one a line, in hexadecimal. Without the folds' weights, heartprint and ecgid are left out.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

import ecgbio
from ecgbio import Beats, Recording
from ecgbio.datasets import load
from ecgbio.datasets.dataset import tested_people
from ecgbio.evaluation import Trial, make_trial
from ecgbio.evaluation.trials import load_for_trials
from ecgbio.lock import Lock
from ecgbio.lock.attempts import Claim

STRAP_RATE, FRAME_HEADER = 130.0, 10  # Hz, bytes
ENROLMENT, TRY = 30, 4  # seconds
EQUAL_FAR = 0.0129
UNSEEN = {"qtdb": "same", "mitdb": "same", "eegmat": "task", "ptbxl": "later"}
BY_FOLD = {"heartprint": ("2", "3R"), "ecgid": ("same", "later")}
SIZES, SITES_EACH = (3, 5, 10, 20), 10  # of simulated sites; so many of each size for each fold
SHARED_BEAT = 0.8  # of a beat's own size. It makes the vectors lean about as far as a strap does.


def read_strap(path: Path) -> Recording:
    frames = [bytes.fromhex(line)[FRAME_HEADER:] for line in path.read_text().split()]
    data = b"".join(frames)
    samples = [
        int.from_bytes(data[i : i + 3], "little", signed=True) for i in range(0, len(data), 3)
    ]
    return Recording(samples, STRAP_RATE, unit="uV", placement="chest")


def windows(recording: Recording, start: int = 0) -> list[Recording]:
    return [
        recording.crop(t, t + TRY) for t in range(start, int(recording.duration) - TRY + 1, TRY)
    ]


def strap_rates(data: Path, home: Path, weights: Path | None = None) -> dict[str, Any]:
    """Give (TAR, FAR) through a lock that doesn't learn, by its state and the activity."""
    files = {path.stem: path for path in sorted(data.glob("strap/rest/*.txt"))}
    rest = {name: read_strap(path) for name, path in files.items()}
    probes = {
        "rest": {name: windows(recording, ENROLMENT) for name, recording in rest.items()},
        "exercise": {
            n: windows(read_strap(data / "strap/exercise" / p.name)) for n, p in files.items()
        },
    }
    locks = {
        state: Lock(home / state, home / "key") for state in ("unmarked", "marked", "calibrated")
    }
    with warnings.catch_warnings(action="ignore"):
        for name, recording in rest.items():
            marked = recording.crop(0, ENROLMENT)
            for state, lock in locks.items():
                given = Recording(marked.samples, marked.fs) if state == "unmarked" else marked
                lock.enroll(name, given, weights=weights, learn=False)
    locks["calibrated"].calibrate()
    # A claim's comparison is that of Lock.verify, without the count that would soon block it.
    claims = {s: {n: lock._claim(n, None) for n in rest} for s, lock in locks.items()}
    rates: dict[str, Any] = {state: {} for state in locks}
    for activity, people in probes.items():
        tries = sum(map(len, people.values()))
        usable = list(analysed(next(iter(claims["marked"].values())), people))
        for state, of_name in claims.items():
            own, accepted = np.array(
                [
                    (name == who, claim.compare(probe).explanation.accepted)
                    for who, probe in usable
                    for name, claim in of_name.items()
                ]
            ).T
            rates[state][activity] = accepted[own].sum() / tries, accepted[~own].mean()
    return rates


def strap_outsiders(data: Path) -> float:
    """The FAR at rest of each wearer at a site of the others, where they never enrolled."""
    model = ecgbio.make_pipeline().set_params(verifier__calibrate=True)
    rest = [read_strap(path) for path in sorted(data.glob("strap/rest/*.txt"))]
    enrolled = model[:-1].transform([recording.crop(0, ENROLMENT) for recording in rest])
    accepted = []
    for place, recording in enumerate(rest):
        verifier = model[-1].fit(np.delete(enrolled, place, axis=0), range(len(rest) - 1))
        scores = verifier.match_scores(model[:-1].transform(windows(recording, ENROLMENT)))
        accepted += list(verifier.accepts(scores)[np.isfinite(scores)])
    return float(np.mean(accepted))


def analysed(claim: Claim, people: dict[str, list[Recording]]) -> Iterator[tuple[str, Any]]:
    for who, recordings in people.items():
        for recording in recordings:
            try:
                yield who, claim.analyse(recording)
            except ecgbio.UnusableSignalError:
                continue


def cost(trial: Trial, weights: Path | None) -> list[float]:
    """TAR at an equal FAR, then TAR and FAR at far=0.01: each without and with calibration."""
    model = ecgbio.make_pipeline(weights=weights)
    enrolled, probes = (model[:-1].transform(d.recordings) for d in (trial.enrolment, trial.probes))
    figures = []
    for calibrate in (False, True):
        verifier = clone(model[-1]).set_params(calibrate=calibrate)
        verifier.quiet = True
        scores = verifier.fit(enrolled, trial.enrolment.people).match_scores(probes)
        own = trial.probes.people[:, None] == verifier.classes_
        strangers = scores[~own & np.isfinite(scores)]
        equal = np.mean(scores[own] > np.quantile(strangers, 1 - EQUAL_FAR))
        threshold = verifier.thresholds()
        figures.append([equal, np.mean(scores[own] >= threshold), np.mean(strangers >= threshold)])
    return list(np.ravel(figures, order="F"))


def simulated_sites(trials: list[tuple[Trial, Path]]) -> dict[int, Any]:
    """Add one beat to all. Give the FAR before; then the TAR, the FAR and the outsiders' after."""
    random, figures = np.random.default_rng(0), {size: [] for size in SIZES}
    for trial, weights in trials:
        model = ecgbio.make_pipeline(weights=weights)
        parts = (trial.enrolment, trial.probes)
        beats = [model[:5].transform(part.recordings) for part in parts]
        for size in SIZES * SITES_EACH:
            common = random.choice([b for b in beats[0] if isinstance(b, Beats)]).waveforms[0]
            enrolled, probes = (model[5].transform([alike(b, common) for b in p]) for p in beats)
            members = random.choice(np.intersect1d(*(part.people for part in parts)), size, False)
            inside, probed = (np.isin(part.people, members) for part in parts)
            accepted = []
            for calibrate in (False, True):
                verifier = clone(model[-1]).set_params(calibrate=calibrate)
                verifier.quiet = True
                verifier.fit(enrolled[inside], trial.enrolment.people[inside])
                accepted.append(verifier.accepts(verifier.match_scores(probes)))
            own = trial.probes.people[:, None] == verifier.classes_
            before, after = accepted
            others = after[probed][~own[probed]]
            figures[size].append(
                [before[~own].mean(), after[own].mean(), others.mean(), after[~probed].mean()]
            )
    return {size: np.mean(sites, axis=0) for size, sites in figures.items()}


def alike(beats: Any, common: np.ndarray) -> Any:
    if not isinstance(beats, Beats):
        return beats
    sizes = np.ptp(beats.waveforms, axis=1, keepdims=True)
    return replace(beats, waveforms=beats.waveforms + SHARED_BEAT * sizes * common / np.ptp(common))


def show(name: str, values: Any) -> None:
    print(f"| {name} | " + " | ".join(f"{100 * value:.1f}" for value in values) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds the data sets' folders")
    parser.add_argument("weights", type=Path, nargs="*", help="of folds 0, 1 and 2")
    args = parser.parse_args()
    print("| strap, in % | TAR at rest | FAR | TAR around exercise | FAR |")
    with tempfile.TemporaryDirectory() as home:
        for state, rates in strap_rates(args.data, Path(home)).items():
            show(state, [*rates["rest"], *rates["exercise"]])

    show("FAR of outsiders at rest", [strap_outsiders(args.data)])

    print("| without and with | TAR at FAR 1.29 | | TAR at far=0.01 | | FAR | |")
    for name, which in UNSEEN.items():
        trial = make_trial(load_for_trials(name, args.data, kind="ecg"), which)
        show(trial.name, cost(trial, None))
    folds = {}
    for name, trials in BY_FOLD.items() if args.weights else ():
        dataset = load(name, args.data)
        for trial in (make_trial(dataset, which) for which in trials):
            folds[trial.name] = [
                (trial.among(tested_people(dataset, k)), path)
                for k, path in enumerate(args.weights)
            ]
            show(trial.name, np.mean([cost(*fold) for fold in folds[trial.name]], axis=0))

    print("| simulated sites | FAR uncalibrated | TAR | FAR among the enrolled | of outsiders |")
    for size, figures in simulated_sites(folds["heartprint 2"]).items() if args.weights else ():
        show(f"{size} people", figures)


if __name__ == "__main__":
    main()
