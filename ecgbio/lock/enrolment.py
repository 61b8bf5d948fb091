"""Enrolment: whether recordings are enough for a template, storing it, and what to warn of."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ecgbio.dsp.sketch import STEP, copied_steps, sketch_of
from ecgbio.errors import EcgbioWarning, InputError, InputTypeError, UnusableSignalError
from ecgbio.lock import history
from ecgbio.lock.calibration import calibrate, cautions
from ecgbio.lock.gallery import Gallery, Snapshot
from ecgbio.lock.keys import hash_password
from ecgbio.lock.methods import NO_FEATURES, Analysis, Method, MethodChoice, new_method
from ecgbio.lock.records import Template, describe_person, name_cautions, plain_name, save_person
from ecgbio.lock.replays import ReplayMemory, steps_of
from ecgbio.lock.results import (
    ASK_GUESTS,
    OUTDATED,
    AlreadyEnrolledError,
    CheckedOn,
    Person,
    StoreError,
    with_check,
)
from ecgbio.lock.store import Transaction
from ecgbio.recording import Recording
from ecgbio.stages.weights import WeightsPath

ENOUGH, ADVISED, LONGEST_LIVE = 10, 30, 300  # seconds of usable signal
SLACK = 0.5  # seconds, since a device's "10 s" can be a few samples short

ADVICE = (
    "on a sensor that it has never met, the lock may accept more strangers than it states; "
    f"to check that, {ASK_GUESTS}"
)


class Enrolment:
    """An enrolment whose name and options are checked, before any signal is asked for."""

    def __init__(
        self,
        gallery: Gallery,
        way: str,
        name: str,
        *,
        method: MethodChoice = None,
        weights: WeightsPath = None,
        far: float | None = None,
        password: str | None = None,
        replace: bool = False,
        learn: bool = True,
        refuse_replays: bool = False,
    ) -> None:
        self._gallery, self._store, self._name = gallery, gallery.store, plain_name(name)
        self._replace, self._learn, self._refuse_replays = replace, learn, refuse_replays
        self._origin = history.Origin("enroll", self._name, way)
        self.method = new_method(method, weights, far, self._store.path.parent)
        steps = [entry["step"] for entry in self.method.recipe["steps"]]
        if refuse_replays and "detector" not in steps:
            raise InputError("replays are known by their beats: choose a method with a detector")
        self._password = None if password is None else hash_password(password)
        if self._store.exists():
            with self._store.transaction() as rows:
                self._check_free(rows)

    def check_seconds(self, seconds: float) -> float:
        """Give the length of a live enrolment, or refuse it."""
        if not ENOUGH <= seconds <= LONGEST_LIVE:
            raise InputError(f"can't enrol for {seconds!r} s: give {ENOUGH} to {LONGEST_LIVE}")
        return float(seconds)

    def complete(self, recordings: Sequence[Recording]) -> Person:
        """Store the template. Its notes are also given as warnings."""
        usable, notes = analyse_all(self.method, self._name, recordings)
        # One recording from a chest strap marks the whole person.
        chest = any(recordings[number - 1].placement == "chest" for number in usable)
        analyses = list(usable.values())
        template = self._template(analyses, chest)
        self._store.create()
        self.method.keep_file()
        with self._store.transaction(write=True) as rows:
            self._check_free(rows)
            is_first = not rows.names()
            self._save_sketch(rows, template, analyses)
            save_person(rows, self._name, template, bool(self._learn) and self.method.knows_far)
            history.add(rows, self._origin, "enrolled")
            person = describe_person(rows, self._name)
        try:
            if self.method.calibrates:
                with self._store.transaction(write=True) as rows:
                    calibrate(rows, self._gallery.profiles(rows))
            check, found = self._among_the_others(recordings[min(usable) - 1])
            person, notes = with_check(person, check), notes + found
        except StoreError as fault:  # The person is enrolled all the same.
            notes.append(f"not compared with the others: {fault}")
        for note in notes:
            warnings.warn(note, EcgbioWarning, stacklevel=3)
        # The advice is no warning, since a program may treat those as errors.
        needs_advice = is_first and self.method.knows_far and not person.calibration
        return replace(person, notes=tuple(notes), advice=ADVICE if needs_advice else None)

    def _check_free(self, rows: Transaction) -> None:
        if self._name in rows and not self._replace:
            raise AlreadyEnrolledError(
                f"{self._name!r} is already enrolled: "
                "to replace that person, pass --replace (replace=True)"
            )

    def _template(self, usable: list[Analysis], chest: bool) -> Template:
        features = [analysis.features for analysis in usable]
        beats = [analysis.beats for analysis in usable if analysis.beats]
        if chest and any(one.placement != "chest" for one in beats):
            features = self.method.extract(beats, chest)
        return Template(
            enrolment=secrets.token_hex(16),
            enrolled=datetime.now(UTC).isoformat(timespec="seconds"),
            recipe=self.method.recipe,
            fingerprint=self.method.fingerprint,
            features=features,
            # Beats are close to a recording, so they are kept only where weights can change.
            beats=[] if self.method.fingerprint is None else beats,
            password=self._password,
            chest=chest,
            refuse_replays=bool(self._refuse_replays),
        )

    def _save_sketch(self, rows: Transaction, template: Template, usable: list[Analysis]) -> None:
        if not template.refuse_replays:
            rows.delete("seen", self._name)
            return
        seen = ReplayMemory.of_enrolment(template.enrolment, [steps_of(one) for one in usable])
        if self._name in rows and rows.has("seen", self._name):
            # Enrolling again must not make old recordings good again. But it is also the remedy
            # for a damaged record, so it must work without the old sketch.
            with suppress(StoreError):
                enrolment = Template.load(rows, self._name).enrolment
                seen = seen.with_sketch(ReplayMemory.load(rows, self._name, enrolment).sketch)
        seen.save(rows, self._name)

    def _among_the_others(self, recording: Recording) -> tuple[CheckedOn | None, list[str]]:
        """Say on whom the FAR was checked. Give notes on that, and on alike names and hearts."""
        with self._store.transaction() as rows:
            everybody, snapshot = self._gallery.profiles(rows), self._gallery.snapshot(rows)
        notes = name_cautions(self._name, [*(one.name for one in everybody), *snapshot.faults])
        if snapshot.size > 1:
            notes += self._matches(snapshot, recording)
        new = next((one for one in everybody if one.name == self._name), None)
        if new is None:  # This person was removed meanwhile.
            return None, notes
        check = snapshot.calibrations.check(new)
        notes += cautions(new, everybody, snapshot.calibrations)
        return check, [*notes, OUTDATED] if check == "outdated" else notes

    def _matches(self, snapshot: Snapshot, recording: Recording) -> list[str]:
        try:
            probe = snapshot.analyse(recording)
        except (UnusableSignalError, InputTypeError):  # This person was removed meanwhile.
            return []
        return [
            f"this heart matches {profile.name!r}, who is already enrolled: "
            "each may be taken for the other; if they are one person, remove one of the names"
            for profile, explanation in snapshot.search(probe, [self._name])
            if explanation.accepted
        ]


def analyse_all(
    method: Method, name: str, recordings: Sequence[Recording]
) -> tuple[dict[int, Analysis], list[str]]:
    """Give the usable recordings by their number from 1, and notes; or raise if they won't do."""
    if not recordings:
        raise InputError("no recording was given: enrol with at least one")
    usable, faults = {}, []
    for number, recording in enumerate(recordings, 1):
        try:
            usable[number] = method.analyse(recording)
        except UnusableSignalError as error:
            faults.append(f"recording {number}: {error}" if len(recordings) > 1 else str(error))
    seconds, repeats = _distinct_seconds(usable)
    if seconds < ENOUGH - SLACK:
        short = (
            f"too short: {seconds:.1f} s of usable signal; "
            f"enrolment needs {ENOUGH} s, and {ADVISED} s is advised"
        )
        raise UnusableSignalError(". ".join([short, *repeats, *faults] if usable else faults))
    notes = [f"left out {fault}" for fault in faults] + _self_test(method, name, usable, seconds)
    if seconds < ADVISED - SLACK:
        short = f"only {seconds:.0f} s of usable signal: {ADVISED} s makes a better template"
        notes.append(". ".join([short, *repeats]))
    return usable, notes


def _distinct_seconds(usable: dict[int, Analysis]) -> tuple[float, list[str]]:
    """Count the signal, as far as is advised, without what is a copy of an earlier recording.

    A copy may overlap only in part, or have another gain or format.
    """
    if len(usable) == 1:
        return next(iter(usable.values())).seconds, []
    seconds, repeats = 0.0, []
    sketch, earlier = np.empty(0, STEP), set()
    for number, analysis in usable.items():
        if seconds >= ADVISED:
            break
        steps, features = steps_of(analysis), analysis.features.tobytes()
        copied = copied_steps(steps, sketch)
        share = 1.0 if features in earlier else float(copied.mean()) if len(copied) else 0.0
        seconds += (1 - share) * analysis.seconds
        if share:
            repeats.append(f"recording {number} repeats an earlier one, which counts once")
        sketch = np.concatenate([sketch, sketch_of(steps)])
        earlier.add(features)
    return seconds, repeats


def _self_test(method: Method, name: str, usable: dict[int, Analysis], seconds: float) -> list[str]:
    """Refuse a template that could accept nobody, and notice a recording of somebody else."""
    everything = [analysis.features for analysis in usable.values()]
    verifier = method.fit({name: everything})
    if np.isnan(verifier.match_scores(everything)).all():
        raise UnusableSignalError(NO_FEATURES)
    if np.isnan(verifier.thresholds()).any():
        for parameter, value in verifier.get_params(deep=False).items():
            if isinstance(value, Mapping) and name not in value:
                raise InputError(
                    f"the verifier has no threshold for {name!r}: "
                    f"add that name to verifier__{parameter}"
                )
        remedy = "give more recordings, or first pretrain the method with `ecgbio train`"
        if seconds < ADVISED - SLACK:
            remedy = f"record {ADVISED} s"
        raise UnusableSignalError(f"too short: too few beats for a threshold; {remedy}")
    odd = []
    for number, rows in zip(usable, everything, strict=True):
        if others := [other for other in everything if other is not rows]:
            outcome = method.fit({name: others}).explain([rows], name)
            if outcome.score < outcome.threshold:
                odd.append(str(number))
    note = (
        f"the recordings don't all match each other (see number {', '.join(odd)}): "
        "if one is of somebody else, enrol again without it"
    )
    return [note] if odd else []
