"""The TAR and the true FAR of the default method by sensor, at the default threshold.

Example:
    ecgbio train ptbxl ecgid cinc2017 --data DIR -o results/no-heartprint.npz
    python pipelines/embedding_sensors.py --data DIR --no-heartprint results/no-heartprint.npz

Beside the public sets, DIR holds these, of which any may be missing:
    bitalino/manifest.csv  each person's sessions "sitting" and "standing"
    athletes/manifest.csv  each person's sessions, numbered in the order of time
    strap/rest/, strap/exercise/  a file for each person, with a Polar H10's Bluetooth frames,
                                  one a line, in hexadecimal

Nothing is calibrated, and a person's score is the same as if they were enrolled alone. A search is
among all the people of a set.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ecgbio
from ecgbio import Recording
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import Trial, make_trial
from ecgbio.evaluation.trials import load_for_trials
from ecgbio.stages.verifiers.score import FLAGGED

STRAP_RATE, FRAME_HEADER = 130.0, 10  # Hz, bytes
ENROLMENT, PROBE = 30, 4  # seconds
CLIPPED_AT = 0.6  # of each recording's tallest wave


def read_strap(path: Path, placement: str | None = None) -> Recording:
    data = b"".join(bytes.fromhex(line)[FRAME_HEADER:] for line in path.read_text().split())
    samples = [
        int.from_bytes(data[i : i + 3], "little", signed=True) for i in range(0, len(data), 3)
    ]
    return Recording(samples, STRAP_RATE, unit="uV", placement=placement)


def strap_trials(data: Path, placement: str | None = None) -> Iterator[tuple[Dataset, Dataset]]:
    """Give the enrolment with the probes at rest, and then with those around exercise."""
    files = sorted(data.glob("strap/rest/*.txt"))
    people = [path.stem for path in files]
    rest = [read_strap(path, placement) for path in files]
    exercise = [read_strap(data / "strap/exercise" / path.name, placement) for path in files]
    enrolment = Dataset([recording.crop(0, ENROLMENT) for recording in rest], people)
    for probes in ([recording.crop(ENROLMENT) for recording in rest], exercise):
        yield enrolment, Dataset(probes, people).windows(PROBE)


def later_sessions(dataset: Dataset) -> tuple[Dataset, Dataset]:
    """Give each person's first session to enrol on, and the windows of the others."""
    first = {who: min(dataset.sessions[dataset.people == who]) for who in set(dataset.people)}
    is_first = np.array([first[who] for who in dataset.people]) == dataset.sessions
    return dataset.select(is_first), dataset.select(~is_first).windows(PROBE)


def sides(trial: Trial) -> tuple[Dataset, Dataset]:
    return trial.enrolment, trial.probes


def changed(dataset: Dataset, change) -> Dataset:
    recordings = [Recording(change(r.samples), r.fs, unit=r.unit) for r in dataset.recordings]
    return Dataset(recordings, dataset.people)


def clipped(samples: np.ndarray, share: float = CLIPPED_AT) -> np.ndarray:
    centred = samples - np.nanmedian(samples)
    rail = share * np.nanmax(np.abs(centred))
    return centred.clip(-rail, rail)


def rates(enrolment: Dataset, probes: Dataset, weights: Path | None = None) -> list[float]:
    """Give the TAR, the FAR, a search's hit rate, and the share of flagged enrolments."""
    model = ecgbio.make_pipeline(weights=weights)
    rows, verifier = model[:-1].transform(enrolment.recordings), model[-1]
    with warnings.catch_warnings(action="ignore", category=ecgbio.EcgbioWarning):
        verifier.fit(rows, enrolment.people)
    tried = model[:-1].transform(probes.recordings)
    scores = verifier.match_scores(tried)
    accepted, is_genuine = verifier.accepts(scores), probes.people[:, None] == verifier.classes_
    chest = rows[:, list(model["extractor"].get_feature_names_out()).index("chest")]
    return [
        accepted[is_genuine].mean(),
        accepted[~is_genuine & ~np.isnan(scores)].mean(),
        np.mean(verifier.predict(tried) == probes.people),
        np.mean(chest[~np.isnan(chest)] > FLAGGED),
    ]


def show(name: str, enrolment: Dataset, probes: Dataset, weights: Path | None) -> None:
    tar, far, found, flagged = 100 * np.array(rates(enrolment, probes, weights))
    people = len(set(enrolment.people))
    print(
        f"| {name} | {people} | {tar:.1f} | {far:.2f} | {found:.1f} | {flagged:.0f} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="holds the data sets' folders")
    parser.add_argument("--weights", type=Path, help="in place of the shipped ones")
    parser.add_argument("--no-heartprint", type=Path, help="weights that never saw Heartprint")
    args = parser.parse_args()
    data, weights = args.data, args.weights

    print("| sensor | people | TAR | FAR | found by a search | flagged |\n" + "|---" * 6 + "|")
    show("ptbxl later", *sides(make_trial(load("ptbxl", data), "later")), weights)
    show("qtdb", *sides(make_trial(load_for_trials("qtdb", data))), weights)
    for name in ("athletes", "bitalino"):
        if (manifest := data / name / "manifest.csv").is_file():
            show(name, *later_sessions(load(manifest)), weights)
    for placement in (None, "chest") if (data / "strap").is_dir() else ():
        for name, trial in zip(("rest", "exercise"), strap_trials(data, placement), strict=True):
            show(f"strap, {name}{', marked' if placement else ''}", *trial, weights)
    if unseen := args.no_heartprint:
        enrolment, probes = sides(make_trial(load("heartprint", data), "2"))
        show("heartprint 2", enrolment, probes, unseen)
        show("  all clipped", changed(enrolment, clipped), changed(probes, clipped), unseen)


if __name__ == "__main__":
    main()
