"""Pretraining: the steps that learn, and the threshold for each FAR, from background people.

1. Cut the background's recordings into windows as long as a probe.
2. If any step learns, split the people into folds. For each fold, fit those steps on the other
   people, and score the fold's people as each other's impostors. Otherwise score everybody.
3. Fit the steps on everybody, and turn the impostors' scores into thresholds.
"""

import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import sklearn.pipeline
from sklearn.base import clone

from ecgbio.datasets.dataset import (
    ENROL_SECONDS,
    PROBE_SECONDS,
    UNNAMED,
    Dataset,
    entries_of,
    natural_order,
)
from ecgbio.decisions import steps_of
from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.dsp.arrays import subsample
from ecgbio.errors import EcgbioWarning, InputError, InputTypeError
from ecgbio.pipeline import Pipeline, share_weights
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.adapters import TransformerAdapter
from ecgbio.stages.inputs import ArrayInput
from ecgbio.stages.pretrained import (
    DEFAULT_FAR,
    Background,
    PretrainedStep,
    PretrainedVerifier,
    Thresholds,
    baseline,
    enrolled_quietly,
)
from ecgbio.stages.rows import stack_rows
from ecgbio.stages.runner import active, count_stateless, is_extractor, learns, run, trained_copy
from ecgbio.stages.seen import Seen, hashes_to_record, seen_by
from ecgbio.stages.verifiers.base import FEWEST_PEOPLE, Verifier

FOLDS = 3
MOST_WINDOWS = 100  # of a person, evenly spread, so that a long recording can't drown the others
MOST_PROBES = 16  # of a person, as an impostor
MOST_CALIBRATED = 1000  # people of a set who are scored against each other at once
FARS = np.array([0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 1e-5])
FEWEST_FARS = 3  # from which a tail is drawn, however few the people
FEWEST_PASSING = 3  # pairs of people who pass at a rate, for it to count as shown
ENOUGH_PAIRS = 1000  # a set with so many pairs of people has its full share in the thresholds
HEADROOM = 0.01  # the ceiling lies this share of the scores' range over the best score


class Windows(NamedTuple):
    """The background in pieces. Each field has one entry per piece."""

    items: list[Any]  # recordings, or what the first steps made of them
    labels: Any  # of their people
    sets: Indices
    folds: Indices  # which hold whole people
    is_enrolment: Mask  # a piece to enrol on, which is longer than a window


class Impostors(NamedTuple):
    """Some people's scores as each other's impostors."""

    scores: Floats
    pairs: int  # of people
    genuine: float  # the median score of a person's own probes
    best: float  # the highest score of all, with those of the enrolment against itself
    verifier: Verifier  # that gave them, without its templates


def pretrain(
    model: Any,
    background: Dataset | Sequence[Dataset],
    *,
    probe_seconds: float | None = None,
    progress: Callable[[str], object] | None = None,
) -> sklearn.pipeline.Pipeline:
    """Train a method on background people, and find its threshold for each false accept rate.

    The steps that have a ``fit`` of their own learn from the usable windows of all the people. The
    thresholds come from three rounds in which those steps learn from two thirds of the people,
    and the others try to pass for each other. So a step is fitted four times. A step that comes
    trained, as the default method's extractor does, stays as it is.

    Parameters
    ----------
    model : Pipeline
        As from ``make_pipeline``. It is not changed.
    background : Dataset, or list of them
        People who will never be tested. Give each sensor's as a set of its own, since impostors
        are drawn from within a set. Sets of one name count as one.
    probe_seconds : float, optional
        The length of the probes that it will judge: by default 4 s, and 30 s of EEG.
    progress : callable, optional
        Is told each step in words; ``print`` will do.

    Returns
    -------
    sklearn.pipeline.Pipeline
        Its ``fit`` only enrols, and it keeps its training through ``clone``. It takes
        ``verifier__far``, by default 0.01, and refuses any change that would make that false.
        ``lowest_far_`` of its verifier is the lowest rate that the background could show.

    Raises
    ------
    InputError
        If the verifier's scores depend on who else is enrolled, or the people are too few.

    Examples
    --------
    >>> import ecgbio
    >>> from ecgbio.datasets import Dataset, SimulatedPerson
    >>> others = Dataset([SimulatedPerson(seed).record(24) for seed in range(10, 60)], range(50))
    >>> model = ecgbio.pretrain(ecgbio.make_pipeline("pca-lda"), others)
    >>> ada, bo = SimulatedPerson(1), SimulatedPerson(2)
    >>> model = model.set_params(verifier__far=0.02).fit([ada.record(30)], ["ada"])
    >>> ecgbio.verify(model, [ada.record(4, take=1), bo.record(4)], "ada").tolist()
    [True, False]
    """
    trained = pretrain_quietly(model, background, probe_seconds, progress)
    trained[-1].warn_if_too_strict()
    return trained


def pretrain_quietly(
    model: Any,
    background: Dataset | Sequence[Dataset],
    probe_seconds: float | None,
    progress: Callable[[str], object] | None,
) -> sklearn.pipeline.Pipeline:
    """``pretrain`` without its warning of too low a ``far``, for a caller who sets that next."""
    if refusal := why_not(model):
        raise InputError(refusal)
    sets = _as_sets(background)
    tell = progress or (lambda step: None)
    share_weights(model := _flat_copy(model))
    *before, (last, given) = model.steps
    verifier = given.verifier if isinstance(given, PretrainedVerifier) else given
    stages = active(step for _, step in before)

    windows = _cut(sets, probe_seconds)
    is_new = _new_people(stages, windows)
    tell(f"finding the beats of {len(windows.items):,} windows")
    count = count_stateless(stages)
    windows = windows._replace(items=_as_list(run(stages[:count], windows.items)))
    thresholds, (*trained, verifier) = _calibrate(stages[count:], verifier, windows, is_new, tell)

    record = _record(sets)
    fitted = iter([*stages[:count], *trained])
    steps = [(name, _frozen(next(fitted), record) if active([s]) else s) for name, s in before]
    ids = tuple((name, s.model_id) for name, s in steps if isinstance(s, PretrainedStep))
    far = getattr(given, "far", None) if given.knows_far else None
    calibrated = PretrainedVerifier(
        verifier, thresholds, ids, record, far or DEFAULT_FAR, given.reject_label
    )
    return Pipeline([*steps, (last, calibrated)], memory=model.memory)


def why_not(model: Any) -> str | None:
    """Give the reason that a model can't be pretrained, if there is one."""
    verifier = steps_of(model)[-1][1]
    if not isinstance(model, sklearn.pipeline.Pipeline) or not isinstance(verifier, Verifier):
        return (
            f"{type(model).__name__} is no pipeline that ends in an ecgbio.Verifier: "
            "make it with ecgbio.make_pipeline"
        )
    return None if verifier.independent else _dependent(verifier)


def is_pretrained(model: Any) -> bool:
    """Whether a model came from ``pretrain``."""
    return isinstance(steps_of(model)[-1][1], PretrainedVerifier)


def usable_only(batch: Any, labels: Any) -> tuple[Any, Any]:
    """Give the items that a step can learn from, and their labels."""
    items = _as_list(batch)
    is_usable = _usable(items)
    return _as_batch(list(compress(items, is_usable))), labels[is_usable]


def _dependent(verifier: Verifier) -> str:
    return (
        f"the scores of {type(verifier).__name__} depend on who else is enrolled, so no threshold "
        "from other people would hold: to pretrain, choose a verifier such as 'nearest-neighbour'"
    )


def _flat_copy(model: sklearn.pipeline.Pipeline) -> Pipeline:
    """Give an untrained copy without nested pipelines, whose last step is named "verifier".

    scikit-learn's transformers after the extractor get the adapter that keeps unusable rows away.
    """
    *before, (_, verifier) = steps_of(clone(model))
    steps: dict[str, Any] = {}
    for name, step in before:
        takes_rows = any(map(is_extractor, steps.values()))
        needs_adapter = takes_rows and type(step).__module__.startswith("sklearn.") and learns(step)
        unique = f"{name}-{len(steps)}" if name in (*steps, "verifier") else name
        steps[unique] = TransformerAdapter(step) if needs_adapter else step
    return Pipeline([*steps.items(), ("verifier", verifier)], memory=model.memory)


def _as_sets(background: Any) -> list[Dataset]:
    sets = list(background) if isinstance(background, list | tuple) else [background]
    if not sets or not all(isinstance(one, Dataset) for one in sets):
        raise InputTypeError(
            "the background must be a Dataset, or a list of them: use ecgbio.datasets.load, or "
            "ecgbio.datasets.Dataset(recordings, people)"
        )
    if not all(len(one) for one in sets):
        raise InputError("a data set of the background has no recordings: leave it out")
    labels = [str(label) for one in sets if one.name == UNNAMED for label in set(one.people)]
    if len(set(labels)) < len(labels):
        raise InputError(
            "data sets of the background share labels, and have no names: give each its own, as "
            "in Dataset(..., name='lab'), or give one name to those that hold the same people"
        )
    return sets


def _cut(sets: list[Dataset], probe_seconds: float | None) -> Windows:
    """Give each person's windows, and the start of their earliest session to enrol on."""
    # Sets of one name are parts of one set.
    given = [f"{UNNAMED} {i}" if one.name == UNNAMED else one.name for i, one in enumerate(sets)]
    names = list(dict.fromkeys(given))
    people = defaultdict(list)
    for name, one in zip(given, sets, strict=True):
        for entry in entries_of(one):
            people[names.index(name), entry.person].append(entry)
    pieces = []
    in_order = sorted(people, key=lambda key: (key[0], natural_order(str(key[1]))))
    for number, (place, person) in enumerate(in_order):
        entries = sorted(people[place, person], key=lambda entry: natural_order(str(entry.session)))
        if probe_seconds is None:
            probe_seconds = PROBE_SECONDS[entries[0].recording.kind]
        label = person if len(names) == 1 else f"{names[place]}/{person}"
        facts = label, place, number % FOLDS
        windows = [part for entry in entries for part in entry.windows(probe_seconds) or [entry]]
        pieces += [
            (w.recording, *facts, False) for w in windows[subsample(len(windows), MOST_WINDOWS)]
        ]
        left = ENROL_SECONDS
        for entry in entries:
            if entry.session == entries[0].session and left >= min(probe_seconds, ENROL_SECONDS):
                pieces.append((entry.recording.crop(0, left), *facts, True))
                left -= entry.recording.duration
    items, *columns = zip(*pieces, strict=True)
    return Windows(list(items), *map(np.array, columns))


def _new_people(stages: list[Any], windows: Windows) -> Mask:
    """Mark the people whom no step has seen before. The scores of the others would flatter."""
    enrolment = np.flatnonzero(windows.is_enrolment)
    recordings: list[Recording] = [windows.items[i] for i in enrolment]
    known = seen_by(stages, recordings, windows.labels[enrolment])
    is_new = ~np.isin(windows.labels, list(known))
    if not known:
        return is_new
    are_enough = len(set(windows.labels[is_new])) >= FOLDS * FEWEST_PEOPLE
    outcome = "they are left out of the thresholds" if are_enough else "the true FAR will be higher"
    warnings.warn(
        f"the method was trained on {len(known)} of the background's people already, so {outcome}: "
        "give people who are new to it",
        EcgbioWarning,
        stacklevel=4,
    )
    return is_new if are_enough else np.ones_like(is_new)


def _calibrate(
    stages: list[Any],
    verifier: Verifier,
    windows: Windows,
    is_new: Mask,
    tell: Callable[[str], object],
) -> tuple[Thresholds, list[Any]]:
    """Give the thresholds, and the stages fitted on everybody with the verifier after them."""
    folds = np.unique(windows.folds) if any(map(learns, stages)) else ()
    fewest = 2 * FOLDS if len(folds) else FEWEST_PEOPLE
    if (count := len(set(windows.labels[_usable(windows.items)]))) < fewest:
        reasons = [item.reason for item in windows.items if isinstance(item, Unusable)]
        raise InputError(
            f"the background has {count} people with usable recordings, and this method needs "
            f"{fewest} at the very least: give more" + (f" ({reasons[0]})" if reasons else "")
        )
    by_set: dict[int, list[Impostors]] = defaultdict(list)

    def score(rows: list[Any], who: Mask) -> dict[int, Impostors]:
        groups = {int(one): who & (windows.sets == one) for one in np.unique(windows.sets)}
        found = {one: _impostors(verifier, rows, windows, group) for one, group in groups.items()}
        return {one: impostors for one, impostors in found.items() if impostors}

    tell("training on everybody")
    trained, rows = _fit(stages, windows, ~windows.is_enrolment)
    final = score(rows, is_new)
    for fold in folds:
        tell(f"training without fold {fold + 1} of {len(folds)}")
        held_out = windows.folds == fold
        _, rows = _fit(stages, windows, ~windows.is_enrolment & ~held_out)
        seen, unseen = score(rows, is_new & ~held_out), score(rows, is_new & held_out)
        for one in unseen.keys() & seen.keys() & final.keys():
            by_set[one].append(_rescaled(unseen[one], seen[one], final[one]))
    sets = list(by_set.values()) if len(folds) else [[found] for found in final.values()]
    if not sets:
        raise InputError(
            "no two people of one data set could be scored against each other: give more people"
        )
    tuned = next(iter(final.values())).verifier
    return _thresholds(sets, from_folds=len(folds) > 0), [*trained, tuned]


def _fit(stages: list[Any], windows: Windows, chosen: Mask) -> tuple[list[Any], list[Any]]:
    """Fit copies of the stages on the chosen windows, and give the features of all the windows."""
    fitted, batch = [], windows.items
    for stage in stages:
        examples = usable_only(list(compress(batch, chosen)), windows.labels[chosen])
        fitted.append(trained_copy(stage, *examples))
        batch = _as_list(run(fitted[-1:], _as_batch(batch)))
    return fitted, batch


def _impostors(
    verifier: Verifier, rows: list[Any], windows: Windows, who: Mask
) -> Impostors | None:
    """Enrol some people, and try the windows of each against them all. None if they are too few."""
    enrolment: dict[Any, list[Floats]] = defaultdict(list)
    probes: dict[Any, list[Floats]] = defaultdict(list)
    for i in np.flatnonzero(who):
        usable = stack_rows(
            [np.atleast_2d(rows[i])], verifier, allow_missing=verifier.allow_missing
        )
        if len(usable.values):
            side = enrolment if windows.is_enrolment[i] else probes
            side[windows.labels[i]].append(usable.values)
    people = [person for person in enrolment if person in probes]
    if len(people) < 2:
        return None
    people = people[subsample(len(people), MOST_CALIBRATED)]
    templates = [np.concatenate(enrolment[person]) for person in people]
    chosen = [probes[person][subsample(len(probes[person]), MOST_PROBES)] for person in people]
    attempts = [*(probe for own in chosen for probe in own), *(own[:1] for own in templates)]
    owners = np.repeat(np.arange(len(people)), list(map(len, chosen)))

    enrolled = enrolled_quietly(verifier, templates)
    scores = enrolled.match_scores(attempts)
    alone = enrolled_quietly(verifier, templates[:1]).match_scores(attempts[:MOST_PROBES])
    if not np.allclose(alone, scores[: len(alone), :1], rtol=1e-4, atol=1e-6, equal_nan=True):
        raise InputError(_dependent(verifier))
    scores = scores - baseline(enrolled)
    probed, is_genuine = scores[: len(owners)], owners[:, None] == np.arange(len(people))
    # As in a trial, an attempt without a score doesn't count.
    genuine, impostors = (probed[side & np.isfinite(probed)] for side in (is_genuine, ~is_genuine))
    if not len(genuine) or not len(impostors):
        return None
    pairs = len(people) * (len(people) - 1) // 2
    best = float(scores[np.isfinite(scores)].max())
    return Impostors(impostors, pairs, float(np.median(genuine)), best, enrolled.for_new_people())


def _rescaled(unseen: Impostors, seen: Impostors, final: Impostors) -> Impostors:
    """Move a fold's scores to the scale of the steps that learnt from everybody.

    Each training may give scores of another size. Its own people's median impostor and median
    genuine score show by how much.
    """
    old, new = (float(np.median(one.scores)) for one in (seen, final))
    spans = seen.genuine - old, final.genuine - new
    factor = spans[1] / spans[0] if min(spans) > 0 else 1.0
    return unseen._replace(scores=new + factor * (unseen.scores - old), best=final.best)


def _thresholds(sets: list[list[Impostors]], from_folds: bool) -> Thresholds:
    """Find the score that each share of the impostors reaches.

    The sets count alike, since each is another sensor, unless one has few pairs of people. A rate
    from few pairs is uncertain, so it is aimed one standard error low. Scores from folds need no
    such margin: steps that learnt from fewer people tell impostors apart worse than the final ones.
    """
    pairs = [sum(part.pairs for part in parts) for parts in sets]
    pooled = [np.concatenate([part.scores for part in parts]) for parts in sets]
    shares = [min(count, ENOUGH_PAIRS) / len(x) for count, x in zip(pairs, pooled, strict=True)]
    scores, weights = np.concatenate(pooled), np.repeat(shares, list(map(len, pooled)))
    order = np.argsort(-scores)
    lowest_far = min(FEWEST_PASSING / sum(pairs), float(FARS[0]))
    fars = FARS[: max(FEWEST_FARS, np.sum(FARS >= lowest_far))]
    aims = fars if from_folds else fars / (1 + 1 / np.sqrt(fars * sum(pairs)))
    first_rejected = np.searchsorted(np.cumsum(weights[order]), aims * weights.sum(), "right")
    found = np.nextafter(scores[order][first_rejected], np.inf)  # so that ties are all rejected
    best = max(found[-1], *(part.best for parts in sets for part in parts))
    ceiling = best + HEADROOM * ((best - found[0]) or 1)
    return Thresholds(fars, found, float(ceiling), lowest_far)


def _record(sets: list[Dataset]) -> Background:
    seen = Seen({}, np.empty(0, np.uint64))
    for one in sets:
        hashes = np.concatenate([hashes_to_record(recording) for recording in one.recordings])
        seen = seen.joined(Seen({one.name: tuple(map(str, one.people))}, hashes))
    return Background(tuple(seen.people), seen)


def _frozen(stage: Any, background: Background) -> Any:
    if isinstance(stage, PretrainedStep | ArrayInput):
        return stage
    return PretrainedStep(stage, uuid.uuid4().hex, background if learns(stage) else None)


def _usable(items: list[Any]) -> Mask:
    def is_usable(item: Any) -> bool:
        return bool(np.isfinite(item).any() if isinstance(item, np.ndarray) else True)

    return np.array([not isinstance(item, Unusable) and is_usable(item) for item in items])


def _as_list(batch: Any) -> list[Any]:
    """Give a stage's results one by one, and any tables among them as arrays."""
    items = batch if isinstance(batch, list) else np.asarray(batch)
    return [np.asarray(item) if hasattr(item, "columns") else item for item in items]


def _as_batch(items: list[Any]) -> Any:
    """Give results in the form in which a stage gave them: single rows as one array."""
    return np.array(items) if all(np.ndim(item) == 1 for item in items) else items
