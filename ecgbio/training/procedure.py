"""The steps of training.

1. Cut each data set into windows, and keep their averaged beats.
2. Train without a validation fold of the people. Their attempts give the thresholds, and the
   comparison with the old weights. With few people this is done for each of three folds.
3. Train on from the last of these networks, with everybody.

The gate is learnt in step 2, from ptbxl's chest leads. Fine-tuning, and training without those
leads, adapt the gate of the old or the shipped weights: it reads beats, and so suits any network.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ecgbio.datasets import Dataset
from ecgbio.datasets.loading import is_public
from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import Network
from ecgbio.errors import InputError
from ecgbio.stages.embedding import METHODS
from ecgbio.stages.seen import Seen
from ecgbio.stages.weights import Weights, WeightsPath, load_weights
from ecgbio.training.calibration import (
    Attempts,
    calibrated,
    make_chest_cohort,
    make_cohort,
    no_looser_than,
    validate,
    with_simulated_people,
)
from ecgbio.training.data import (
    SHORTEST_SESSION,
    UNNAMED,
    Person,
    Source,
    gather_people,
    load_placements,
    load_set,
    non_beat_shapes,
    simulated_shapes,
    training_part,
    young_people,
)
from ecgbio.training.pairs import PairMaker, Pool
from ecgbio.training.result import Training, compare

Progress = Callable[[str, float], None]

VALIDATION_FOLDS = 3
FEWEST_PEOPLE = 6  # of a set: two in each validation fold, to be each other's impostors
MOST_LEFT_OUT = 1000  # people of a set: half a million pairs, enough for a FAR of 0.005%
ONE_FOLD_FROM = 1000  # people in all, from whom one validation fold is enough
FEWEST_NON_BEATS, MOST_NON_BEATS, NON_BEATS_PER_STEP = 100, 4000, 4

# These were chosen on the same people as the numbers in pairs.py.
STEPS, LEARNING_RATE = 14_000, 0.002
FINE_TUNING_STEPS, FINE_TUNING_RATE = 300, 0.0008
FINISH = 0.4  # the last run's share of the steps, and of the learning rate

SHIPPED_NAMES = ("shipped", "default")


@dataclass(frozen=True)
class _Set:
    """The usable people of one data set."""

    name: str
    title: str  # for trained_on: the name, and which fold it lacks
    people: list[Person]

    def validation(self, k: int) -> list[Person]:
        if self.name == UNNAMED:
            return []
        every = max(VALIDATION_FOLDS, len(self.people) // MOST_LEFT_OUT)
        return self.people[k::every]

    def without_validation(self, k: int) -> "_Set":
        left_out = set(self.validation(k))
        return replace(self, people=[person for person in self.people if person not in left_out])


def train(
    sets: Source | Iterable[Source],
    data: str | Path | None = None,
    *,
    init: WeightsPath = None,
    method: str | None = None,
    fold: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Training:
    """Train new weights, or fine-tune some, and compare them with the old on left-out people.

    Parameters
    ----------
    sets : str, Path or Dataset, or a list of them
        One for each device, with at least six people: a public set's name or "cinc2017", a folder
        laid out as person/session/file, a manifest, or a ``Dataset``. Sessions on other days teach
        the most. Of "ptbxl", folds 9 and 10 are never used.
    data : str or Path, optional
        The folder that holds the public sets, as for ``ecgbio.datasets.load``.
    init : "shipped" or path, optional
        The weights to fine-tune. Without it training starts from nothing, which takes thousands
        of people to match the shipped weights.
    method : {"embedding", "two-lead"}, optional
        By default that of ``init``, or else "embedding".
    fold : {0, 1, 2}, optional
        Leave out the people whom this fold tests, in every set but "ptbxl" and "cinc2017".
    steps : int, optional
        Batches in each run: by default 14,000, and 300 for fine-tuning.
    seed : int, default 0
        The same seed gives the same weights on the same processor and libraries.
    jobs : int, optional
        Processes that cut the recordings into beats; -1 is one per core.
    progress : callable, optional
        Called with what is being done, and the share of that which is done.
    **reading
        ``fs``, ``unit``, ``gain`` or ``channel`` for your own files, as for ``ecgbio.read``.

    Returns
    -------
    Training

    Examples
    --------
    >>> from ecgbio.training import train
    >>> result = train("my-recordings", init="shipped")  # doctest: +SKIP
    >>> if result.is_better:  # doctest: +SKIP
    ...     model = ecgbio.make_pipeline(weights=result.save("mine.npz"))
    >>> train([])
    Traceback (most recent call last):
    ecgbio.errors.InputError: there is nothing to learn from: name a data set, or your own folder
    """
    sources = [sets] if isinstance(sets, str | Path | Dataset) else list(sets)
    _check_options(sources, steps, seed, jobs, reading)
    old = _old_weights(init, method)
    report = progress or (lambda task, share: None)
    datasets = [load_set(source, data, old.leads, reading) for source in sources]
    usable = [_gather(dataset, fold, old.leads, seed, jobs, report) for dataset in datasets]
    is_new_gate = "ptbxl" in sources and init is None
    placed = load_placements(data) if is_new_gate and old.leads == 1 else []
    placements = {
        one.name: gather_people(
            one, 1, seed, jobs, partial(report, f"finding the beats of ptbxl's {one.name}")
        )
        for one in placed
    }
    _check_people(usable, init is not None)
    learner = _Learner(
        old,
        fine_tuning=init is not None,
        learns_gate=is_new_gate and (bool(placements) or old.leads == 2),
        placements=placements,
        young=young_people(placed),
        steps=steps or (STEPS if init is None else FINE_TUNING_STEPS),
        random=np.random.default_rng(seed),
    )
    return _train(usable, learner, report)


@dataclass(frozen=True)
class _Learner:
    """What all runs of one training share."""

    old: Weights
    fine_tuning: bool
    learns_gate: bool
    placements: dict[str, list[Person]]  # ptbxl's people on other leads
    young: set[str]  # the names of some of those
    steps: int
    random: np.random.Generator

    @cached_property
    def non_beats(self) -> Floats:
        count = min(MOST_NON_BEATS, FEWEST_NON_BEATS + NON_BEATS_PER_STEP * self.steps)
        return non_beat_shapes(count, self.old.leads, self.random)

    @cached_property
    def simulated(self) -> Floats:
        return simulated_shapes(self.old.leads)

    def learn(
        self, sets: Sequence[_Set], earlier: Network | None, report: Callable[[float], None]
    ) -> Weights:
        """Train on these people, or finish the ``earlier`` network with them.

        The result still has the old weights' thresholds.
        """
        # PyTorch is slow to import, and may be missing.
        from ecgbio.training.network import adapt_gate, fit_gate, fit_network, new_network

        start = earlier or (self.old.network if self.fine_tuning else None)
        maker, with_young = self._pair_makers(sets)
        share = FINISH if earlier else 1
        steps = max(1, round(share * self.steps))
        rate = share * (FINE_TUNING_RATE if self.fine_tuning else LEARNING_RATE)
        network = fit_network(
            start or new_network(maker), maker, self.non_beats, steps, rate, report
        )
        if earlier:
            gate = earlier.gate
        elif self.learns_gate:
            gate = fit_gate(network.upright, with_young, self.simulated, steps)
        else:
            inherited = network._replace(gate=self._inherited_gate(network.upright))
            gate = adapt_gate(inherited, maker, steps)
        network = network._replace(gate=gate)
        cohort, on_chest = make_cohort(network, maker), make_chest_cohort(network, with_young)
        return replace(self.old, network=network, cohort=cohort, chest_cohort=on_chest, file=None)

    def _pair_makers(self, sets: Sequence[_Set]) -> list[PairMaker]:
        """Give one with all the patients' other placements, and one with only the young ones'."""
        # Most people of the first set are taken to hold the sensor the right way up.
        usual = np.median([person.sessions[0].shapes[0] for person in sets[0].people], axis=0)
        reference = self.old.network.upright if self.fine_tuning else usual
        patients = {person.name for own in sets if own.name == "ptbxl" for person in own.people}
        placed = [
            {
                name: Pool(kept, reference)
                for name, people in self.placements.items()
                if (kept := [person for person in people if person.name in names])
            }
            for names in (patients, patients & self.young)
        ]
        pools, random = [Pool(own.people, reference) for own in sets], self.random.spawn(1)[0]
        # Fine-tuning is for one known sensor, so it simulates no others.
        return [PairMaker(pools, own, random, sensors=not self.fine_tuning) for own in placed]

    def _inherited_gate(self, upright: Floats) -> tuple[Floats, ...]:
        donor = self.old if self.old.has_gate else load_weights(None, self.old.leads)
        first, *rest = donor.network.gate
        if upright @ donor.network.upright < 0:  # This network sees the beats upside down.
            first = np.vstack([-first[:-1], first[-1:]])
        return (first, *rest)


def _train(sets: list[_Set], learner: _Learner, report: Progress) -> Training:
    old, named = learner.old, [own for own in sets if own.name != UNNAMED]
    are_many = sum(len(own.people) for own in named) >= ONE_FOLD_FROM
    folds = range(1 if are_many else VALIDATION_FOLDS)
    old_attempts: list[list[Attempts]] = [[] for _ in named]
    new_attempts: list[list[Attempts]] = [[] for _ in named]
    for k in folds:
        task = partial(report, f"validation fold {k + 1} of {len(folds)}")
        new = learner.learn([own.without_validation(k) for own in sets], None, task)
        for own, olds, news in zip(named, old_attempts, new_attempts, strict=True):
            olds.append(validate(old, own.validation(k)))
            news.append(validate(new, own.validation(k)))

    new = learner.learn(sets, new.network, partial(report, "finishing with everybody"))
    assert new.cohort is not None
    new = replace(new, cohort=with_simulated_people(new.cohort, new.network, learner.simulated))
    new = _with_record(new, sets, old if learner.fine_tuning else None)
    new = calibrated(new, new_attempts, own_users=learner.fine_tuning)
    comparisons = [
        compare(own.name.rstrip("/"), olds, news, _has_seen(old, own))
        for own, olds, news in zip(named, old_attempts, new_attempts, strict=True)
    ]
    final = no_looser_than(new, old) if learner.fine_tuning else new
    return Training(final, [c for c in comparisons if c], float(new.fars[-1]))


def _gather(
    dataset: Dataset, fold: int | None, leads: int, seed: int, jobs: int | None, report: Progress
) -> _Set:
    kept, title = training_part(dataset, fold)
    people = gather_people(
        kept, leads, seed, jobs, partial(report, f"finding the beats of {title}")
    )
    if len(people) < FEWEST_PEOPLE:
        raise InputError(
            f"{title} has {len(people)} people with a usable recording of {SHORTEST_SESSION:g} s "
            f"or more: give at least {FEWEST_PEOPLE}; `ecgbio inspect FILE` says why a recording "
            "is unusable"
        )
    return _Set(dataset.name, title, people)


def _check_people(sets: list[_Set], fine_tuning: bool) -> None:
    if all(own.name == UNNAMED for own in sets):
        raise InputError(f"{UNNAMED} names nobody, so nothing can be calibrated: add another set")
    if not fine_tuning and all(len(p.sessions) == 1 for own in sets for p in own.people):
        raise InputError(
            "nobody has two sessions, so no change between days can be learnt: add some, "
            "or fine-tune the shipped weights with --init"
        )


def _with_record(weights: Weights, sets: list[_Set], init: Weights | None) -> Weights:
    """Give the weights with the record of whom they saw, before the fine-tuning too."""
    seen = init.seen if init and init.seen else Seen({}, np.empty(0, np.uint64))
    for own in sets:
        names, hashes = zip(*((person.name, person.hashes) for person in own.people), strict=True)
        seen = seen.joined(Seen({own.name: names}, np.concatenate(hashes)))
    titles = dict.fromkeys([*(init.trained_on if init else ()), *(own.title for own in sets)])
    return replace(weights, trained_on=tuple(titles), seen=seen, fingerprint="")


def _has_seen(weights: Weights, own: _Set) -> bool:
    if weights.seen is None:
        return own.name.rstrip("/") in weights.trained_on
    hashes = np.concatenate([person.hashes for person in own.people])
    return bool(np.isin(hashes, weights.seen.hashes).any())


def _check_options(
    sources: list[Source], steps: Any, seed: Any, jobs: int | None, reading: dict[str, Any]
) -> None:
    """Raise on an option that can't work."""
    if not sources:
        raise InputError("there is nothing to learn from: name a data set, or your own folder")
    if not find_spec("torch"):
        raise InputError(
            "training needs PyTorch: install its CPU build, as pytorch.org/get-started says, "
            "or run pip install '.[train]' in ecgbio's folder"
        )
    if steps is not None and not (isinstance(steps, Integral) and int(steps) > 0):
        raise InputError(f"steps is {steps!r}: give a whole number above zero")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed is {seed!r}: give a whole number from zero")
    if jobs == 0:
        raise InputError("jobs is 0: give a number of processes, or -1 for one per core")
    has_files = any(
        not isinstance(s, Dataset) and not is_public(s) for s in sources if s != UNNAMED
    )
    if not has_files and (given := [name for name in reading if reading[name] is not None]):
        raise InputError(f"only your own files take {', '.join(given)}: leave that out")


def _old_weights(init: WeightsPath, method: str | None) -> Weights:
    """The weights to start from, or else the shipped ones to compare with."""
    leads_of = {name: leads for leads, name in METHODS.items()}
    if init in leads_of:
        if method not in (None, init):
            raise InputError(f"init names the weights of {init}, not of {method}: give 'shipped'")
        method = str(init)
    if method not in (None, *leads_of):
        raise InputError(f"'{method}' has no weights to train: choose embedding or two-lead")
    is_shipped = init in (None, *SHIPPED_NAMES, *leads_of)
    old = load_weights(None if is_shipped else init, leads_of[method or METHODS[1]])
    if method not in (None, METHODS[old.leads]):
        raise InputError(f"{init} is for {METHODS[old.leads]}, not {method}: give other weights")
    return old
