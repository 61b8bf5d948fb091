"""Finds what a model knows of the tested people that it shouldn't, which biases the figures.

The same samples may be on both sides of a split, also in copies and in overlapping windows. To find
them, every run of consecutive samples is hashed, and a share of the hashes is kept.

The tested people may have been seen in training. A step tells this by ``seen``, the record of its
training people and recordings, or only by ``trained_on``, the names of the data sets.

A step that learns, and wasn't pretrained, is fitted on the enrolment of the tested people.
"""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.datasets.dataset import UNNAMED
from ecgbio.datasets.public import sets_sharing_people
from ecgbio.decisions import is_search, steps_of
from ecgbio.dsp.arrays import rolling_hashes
from ecgbio.errors import EcgbioError, EcgbioWarning, InputError
from ecgbio.evaluation.trials import Trial
from ecgbio.pretraining import why_not
from ecgbio.recording import Recording
from ecgbio.stages.base import read_for
from ecgbio.stages.runner import holds_training, learns

RUN = 128  # samples; two different recordings don't share so long a run by chance
MIN_CHANGES = 48  # a run whose value changes less often is nearly flat, and may be shared by chance
KEPT_SHARE = 16  # one hash in 16 is kept, chosen by its value so that a copy keeps the same ones
BLOCK = 2**20  # samples hashed at a time, to bound the memory

WORSE_ON_OTHERS = "not unseen, so expect worse figures on other people"


def fingerprints(item: Any) -> set[int]:
    """Give hashes that two items of an ``X`` share only if they share samples, or features."""
    with suppress(EcgbioError):  # The model will say what is wrong with a file.
        [item] = read_for(None, [item])
    values = item.samples if isinstance(item, Recording) else np.asarray(item)
    if values.dtype.kind not in "fiu" or not values.size or not values.ndim:
        return set()
    lead = values.reshape(len(values), -1)[:, 0]
    blocks = (lead[i : i + BLOCK + RUN] for i in range(0, len(lead), BLOCK))
    hashes = {int(value) for block in blocks for value in _hash_runs(block)}
    if isinstance(item, Recording):
        if len(lead) >= 4 * RUN:
            return hashes
        values = lead
    # Features, and a recording so short that none of its runs may be kept, are also hashed whole.
    varies = values.dtype.kind == "f" and np.isfinite(values).all() and np.ptp(values) > 0
    return hashes | {hash(values.tobytes())} if varies else hashes


def warn_of_leakage(enrolment: Iterable[set[int]], probes: Iterable[set[int]]) -> None:
    """Warn if the ``fingerprints`` of any probe are among those of the enrolment."""
    enrolled: set[int] = set().union(*enrolment)
    if leaks := sum(not enrolled.isdisjoint(probe) for probe in probes):
        warnings.warn(
            f"the same samples are on both sides of the split, in {leaks} of the probes, so the "
            "figures will be too good: remove duplicate files and overlapping windows",
            EcgbioWarning,
            stacklevel=3,
        )


def _hash_runs(samples: NDArray[Any]) -> NDArray[np.uint64]:
    """Give the kept hashes of the runs that aren't flat."""
    bits = np.ascontiguousarray(samples, dtype=np.float64).view(np.uint64)
    if len(bits) <= RUN:
        return bits[:0]
    hashes = rolling_hashes(bits ^ (bits >> np.uint64(32)), RUN)
    changes = np.cumsum(np.concatenate([[False], bits[1:] != bits[:-1]]))
    varying = changes[RUN:] - changes[:-RUN] >= MIN_CHANGES
    return np.asarray(hashes[varying & (hashes < 2**64 // KEPT_SHARE)])


class SeenInTrainingWarning(EcgbioWarning):
    """The people whom a model is measured on are not new to it."""


def trained_on(model: Any) -> tuple[str, ...]:
    """Name the data sets that any step of a model was trained on."""
    return tuple(
        sorted({name for p in _estimators(model) for name in getattr(p, "trained_on", ())})
    )


def seen_people(model: Any, trial: Trial) -> tuple[Any, ...]:
    """Give those who are on record by their label in this set, or by a recording in any set."""
    seen: set[Any] = set()
    for record in filter(None, (getattr(part, "seen", None) for part in _estimators(model))):
        for side in (trial.enrolment, trial.probes):
            sets = (
                ids
                for name, ids in record.people.items()
                if _base_name(name) == _base_name(side.name)
            )
            labels = set().union(*sets)
            seen.update(person for person in side.people.tolist() if str(person) in labels)
            others = side.select([person not in seen for person in side.people.tolist()])
            seen.update(others.people[record.contains(others.recordings)].tolist())
    return tuple(person for person in trial.people.tolist() if person in seen)


def unrecorded_overlap(model: Any, trial: Trial) -> str | None:
    """Name the training sets that hold some of the trial's people, if no record says which."""
    name = _base_name(trial.probes.name)
    for part in _estimators(model):
        # Weights that were fine-tuned from a file without a record have none of its sets.
        recorded = map(_base_name, getattr(getattr(part, "seen", None), "people", ()))
        own = [
            trained for trained in getattr(part, "trained_on", ()) if _base_name(trained) == name
        ]
        if own and name not in recorded:
            return str(own[0])
    # These sets number the same people differently, so no record can tell.
    everything = [_base_name(trained) for trained in trained_on(model)]
    related = [other for other in sets_sharing_people(name) if other in everything]
    return f"{' and '.join(related)}, whose people are also in {name}" if related else None


def caution(method: str, model: Any, trial: Trial, seen: tuple[Any, ...]) -> str | None:
    """Say so if the model saw, or may have seen, some of the trial's people."""
    if seen:
        everybody = len(trial.people)
        some = "all" if len(seen) == everybody else f"{len(seen):,} of"
        remedy = "" if some == "all" else " --unseen, or unseen=True, leaves them out."
        if trial.probes.name == UNNAMED:
            remedy += " If other people only have the same labels, give each Dataset a name."
        return (
            f"{method} was trained on {some} these {everybody:,} people: they are "
            f"{WORSE_ON_OTHERS}.{remedy}"
        )
    if (overlap := unrecorded_overlap(model, trial)) is None:
        return None
    if " without " in overlap:
        return f"{method} was trained on {overlap}: only that fold's people are unseen."
    return f"{method} was trained on {overlap}: these people are {WORSE_ON_OTHERS}."


def without_seen(models: Iterable[Any], trial: Trial) -> Trial:
    """Give the trial of the people whom none of the models saw."""
    seen: set[Any] = set()
    for model in models:
        if overlap := unrecorded_overlap(model, trial):
            raise InputError(
                f"the model was trained on {overlap}, and doesn't record on which people: "
                "use --fold with weights of that fold, or train them again"
            )
        seen.update(seen_people(model, trial))
    if not seen:
        return trial
    unseen = trial.among(person for person in trial.people.tolist() if person not in seen)
    if not np.isin(unseen.probes.people, unseen.enrolment.people).any():
        raise InputError(
            f"everybody who has probes in {trial.name} was seen in training: use other people, "
            "or weights from `ecgbio train --fold`"
        )
    why = f"The other {len(seen):,} were seen in training."
    return replace(unseen, protocol=(*unseen.protocol, why))


def learning_steps(model: Any) -> tuple[str, ...]:
    """Name the steps before the verifier that ``fit`` trains."""
    return tuple(name for name, step in steps_of(model)[:-1] if learns(step))


def fitted_on_enrolment(model: Any) -> tuple[str, ...]:
    """Name those steps, a verifier whose scores depend on who else is enrolled, and a search."""
    last, verifier = steps_of(model)[-1]
    dependent = () if getattr(verifier, "independent", True) else (last,)
    return learning_steps(model) + dependent + (("search",) if is_search(model) else ())


def enrolment_caution(method: str, steps: Sequence[str], model: Any) -> str | None:
    """Say so if these steps of a model learn from the enrolment."""
    if not steps:
        return None
    remedy = (
        "It can't be pretrained."
        if why_not(model)
        else "Train it on other people with --train-on, --cross-validate or ecgbio.pretrain."
    )
    return (
        f"{method} fits its {' and '.join(steps)} on the enrolment of the tested people, so its "
        f"figures depend on who is enrolled. {remedy}"
    )


def warn_of_discarded_training(model: Any, method: str) -> None:
    """Warn if a step holds training that a fresh copy, fitted on the enrolment, will not have."""
    if lost := [name for name, step in steps_of(model)[:-1] if holds_training(step)]:
        warnings.warn(
            f"the training of {method}'s {' and '.join(lost)} is discarded, since evaluate fits a "
            "fresh copy: to keep it, train with ecgbio.pretrain(model, background), not with fit",
            EcgbioWarning,
            stacklevel=3,
        )


def _base_name(name: str) -> str:
    """A set's name, without a fold, and without the slash of a folder, which may be a copy."""
    return name.split(" without fold ")[0].rstrip("/")


def _estimators(model: Any) -> list[Any]:
    return [model, *model.get_params(deep=True).values()]
