"""The rates within groups of probes: by sex, age and the like, and by the time since enrolment."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.datasets.dataset import Dataset, natural_order
from ecgbio.dsp import Floats
from ecgbio.errors import InputError
from ecgbio.evaluation.figures import RESAMPLES, Figures
from ecgbio.evaluation.scores import Scores
from ecgbio.evaluation.trials import Trial

TIME = "time since enrolment"
MOST_GROUPS = 12  # a column with more values is a label or a measurement, and no grouping
# Each band is keyed by its lower end: ages in years, and delays in days.
AGES = {0: "under 40", 40: "40 to 59", 60: "60 to 74", 75: "75 and over"}
DELAYS = {
    0: "the same day",
    1: "1 to 7 days",
    8: "8 to 31 days",
    32: "a month to a year",
    366: "over a year",
}
ISO_DAY = re.compile(r"\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])")


def groupings(trial: Trial) -> list[str]:
    """Name what the trial's probes can be grouped by: text and age, where they differ in it."""
    facts = trial.probes.metadata
    keys = [key for key in facts if key == "age" or facts[key].dtype.kind in "USOb"]
    keys = [TIME, *(key for key in keys if key != "date")]
    return [key for key in keys if 1 < len(set(_labels(key, trial)[0]) - {""}) <= MOST_GROUPS]


def rates_by(key: str, trial: Trial, scores: Scores, seed: int = 0) -> dict[str, dict[str, Any]]:
    """Give TAR, FAR and EER for each group of probes, in the form of ``summarise``.

    A group's impostors are tried against the enrolled people of the same group, who resemble them
    most; against everybody if nobody was enrolled in it.
    """
    known = key == TIME or key in trial.probes.metadata
    of_probes, of_enrolment = _labels(key, trial) if known else (np.array([""]),) * 2
    bands = [*DELAYS.values(), *AGES.values()]
    groups = sorted(set(of_probes.tolist()) - {""}, key=natural_order)
    if not groups:
        choices = ", ".join(groupings(trial)) or "nothing, since its data set has no metadata"
        raise InputError(f"{trial.name} doesn't say the {key}: it can be grouped by {choices}")
    rates = {}
    for group in sorted(groups, key=lambda name: bands.index(name) if name in bands else 0):
        alike = np.isin(scores.people, trial.enrolment.people[of_enrolment == group])
        rates[group] = _rates(scores, of_probes == group, alike if alike.any() else ~alike, seed)
    return rates


def _rates(scores: Scores, probes: Any, targets: Any, seed: int) -> dict[str, Any]:
    # Somebody who was enrolled in another group gets their genuine attempts, but no impostor's.
    columns = targets | scores.is_genuine[probes].any(axis=0)
    part = np.ix_(probes, columns)
    matrix = np.where(scores.is_genuine[part] | targets[columns], scores.matrix[part], np.nan)
    accepted = None if scores.accepted is None else scores.accepted[part]
    within = Scores(matrix, scores.owners[probes], scores.people[columns], accepted)
    figures = Figures(within, RESAMPLES, seed)
    draws = figures.at_own_threshold() | figures.over_thresholds(())
    shown = ("tar", "far", "eer")
    return {
        **{name: float(draws[name].value) for name in shown},
        "intervals": {name: draws[name].interval() for name in shown},
        "counts": {"people": len(set(within.owners.tolist())), "probes": len(within.owners)},
    }


def _labels(key: str, trial: Trial) -> tuple[NDArray[Any], NDArray[Any]]:
    """Give the group of each probe and of each enrolled recording; empty where it is unknown."""
    if key == TIME:
        return _in_bands(_days_since_enrolment(trial), DELAYS), np.full(len(trial.enrolment), "")

    def of(side: Dataset) -> NDArray[Any]:
        values = side.metadata.get(key, np.full(len(side), "")).astype(str)
        if key != "age":
            return np.where(np.isin(values, ["nan", "None"]), "", values)
        numbers = [re.fullmatch(r"\d+(\.\d*)?", value) for value in values]
        if not any(numbers):  # bands of the user's own, such as "young"
            return np.where(values == "nan", "", values)
        return _in_bands(np.array([float(n[0]) if n else np.nan for n in numbers]), AGES)

    return of(trial.probes), of(trial.enrolment)


def _in_bands(values: Floats, bands: dict[int, str]) -> NDArray[Any]:
    within = [(low <= values) & (values < high) for low, high in pairwise([*bands, np.inf])]
    return np.select(within, list(bands.values()), "")


def _days_since_enrolment(trial: Trial) -> Floats:
    """From each person's latest enrolled recording; NaN for an intruder, or without dates."""
    latest: dict[Any, float] = {}
    for person, day in zip(trial.enrolment.people.tolist(), _days(trial.enrolment), strict=True):
        latest[person] = np.fmax(latest.get(person, np.nan), day)
    enrolled = [latest.get(person, np.nan) for person in trial.probes.people.tolist()]
    return np.asarray(np.abs(_days(trial.probes) - enrolled))


def _days(side: Dataset) -> Floats:
    """Number each recording's day: by the metadata, its session's name, or its file's own date."""
    dates = side.metadata.get("date", side.sessions)
    days = np.full(len(side), np.nan)
    for i, (date, recording) in enumerate(zip(dates, side.recordings, strict=True)):
        if day := ISO_DAY.match(str(date)) or ISO_DAY.match(str(recording.taken)):
            # The day is added to the month's start, since a session may be called 2025-02-30.
            days[i] = np.datetime64(day[0][:7], "D").astype(int) + int(day[0][8:])
    return days
