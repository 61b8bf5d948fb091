"""Runs a model through a trial, whole or in folds of people, in parallel through joblib."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ecgbio.datasets.dataset import N_FOLDS, Dataset, tested_people
from ecgbio.errors import InputError, InputTypeError
from ecgbio.evaluation import leakage
from ecgbio.evaluation.figures import Progress, summarise
from ecgbio.evaluation.groups import rates_by
from ecgbio.evaluation.model_selection import score_probes
from ecgbio.evaluation.protocols import without_test_people
from ecgbio.evaluation.scores import Scores
from ecgbio.evaluation.trials import Trial
from ecgbio.pipeline import share_weights
from ecgbio.pretraining import is_pretrained, pretrain_quietly, why_not
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.runner import active, count_stateless, is_extractor, run

if TYPE_CHECKING:
    from pandas import DataFrame

BATCH = 64  # recordings; fixed, so that the scores can't depend on the number of workers

CROSS_VALIDATED = (
    "The people form three folds: every third of the set's sorted people. Each is tested alone, "
    "with the method pretrained on the others where it can be, and the attempts are pooled."
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What came of one model on one trial.

    Attributes
    ----------
    method : str
    model : Pipeline
        As it was given, not fitted.
    trial : Trial
    scores : Scores
    reasons : dict of str to int
        Why probes had no score, and how many for each cause.
    trained_on : tuple of str
        The data sets that the model's steps were trained on.
    seen : tuple
        The trial's people whom that training saw, by its record.
    fitted_on_enrolment : tuple of str
        The steps that learnt from the enrolment of the tested people, beyond their templates.
    folds : tuple of Result
        With ``cross_validate``, each fold's own result and pretrained model. ``scores`` then joins
        theirs, and is NaN between people of different folds.
    """

    method: str
    model: Any
    trial: Trial
    scores: Scores
    reasons: dict[str, int]
    trained_on: tuple[str, ...]
    seen: tuple[Any, ...] = ()
    fitted_on_enrolment: tuple[str, ...] = ()
    folds: tuple["Result", ...] = ()

    @property
    def training_caution(self) -> str | None:
        """Says so if the model may have seen the trial's people in training."""
        if self.folds and not self.seen:
            # Each fold's model was trained on the people of the other folds, which is no leak.
            return next(filter(None, (fold.training_caution for fold in self.folds)), None)
        return leakage.caution(self.method, self.model, self.trial, self.seen)

    def to_frame(self, by: str | None = None) -> "DataFrame":
        """Give the figures as a pandas table. ``pandas.concat`` joins those of several results.

        Parameters
        ----------
        by : str, optional
            A key of the probes' ``metadata``, such as "sex", or "time since enrolment". The table
            then has the TAR, FAR and EER of each group, and otherwise one row of all figures.

        Returns
        -------
        pandas.DataFrame
            Indexed by trial, method and group. Beside a figure such as ``eer`` stand the ends of
            its interval, ``eer_low`` and ``eer_high``.
        """
        from pandas import DataFrame

        index = {"trial": self.trial.name, "method": self.method}
        seen = {
            "seen_in_training": self.training_caution is not None,
            "fitted_on_enrolment": ", ".join(self.fitted_on_enrolment),
        }
        if by is None:
            return DataFrame([index | _flatten(summarise(self.scores)) | seen]).set_index([*index])
        groups = rates_by(by, self.trial, self.scores)
        rows = [index | {by: group} | _flatten(rates) | seen for group, rates in groups.items()]
        return DataFrame(rows).set_index([*index, by])

    def __repr__(self) -> str:
        seen = " (seen in training)" if self.training_caution else ""
        if self.fitted_on_enrolment:
            seen += f" ({' and '.join(self.fitted_on_enrolment)} fitted on the enrolment)"
        return f"<Result of {self.method}{seen} on {self.trial.name}: {self.scores!r}>"


def _flatten(summary: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, (low, high) in summary["intervals"].items():
        row |= {name: summary[name], f"{name}_low": low, f"{name}_high": high}
    return {**row, **summary["counts"]}


def evaluate(
    model: Any,
    trial: Trial,
    *,
    name: str = "model",
    n_jobs: int | None = None,
    unseen: bool = False,
    cross_validate: Dataset | Sequence[Dataset] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Enrol a copy of a model, and try each probe against every enrolled person.

    Parameters
    ----------
    model : Pipeline
        As from ``ecgbio.make_pipeline`` or ``ecgbio.pretrain``. A step that learns and isn't
        pretrained is fitted on the enrolment, and the result says so.
    trial : Trial
    name : str, default "model"
        What tables and reports call the model.
    n_jobs : int, optional
        Processes, as in scikit-learn. ``joblib.parallel_config`` can choose a Dask cluster.
    unseen : bool, default False
        Leave out the people whom the model saw in training. Otherwise it warns if there are any.
    cross_validate : Dataset or list of Dataset, optional
        The set that the trial was made of, and any others to train on. Each of the three folds of
        its people is then tested among themselves, with the model pretrained on everybody else.
        A model that is pretrained already, or can't be, runs on the same folds as it is.
    progress : callable, optional
        Is told each step in words; ``print`` will do.

    Returns
    -------
    Result

    Examples
    --------
    >>> from ecgbio import make_pipeline
    >>> from ecgbio.datasets import Dataset, SimulatedPerson
    >>> from ecgbio.evaluation import make_trial
    >>> data = Dataset([SimulatedPerson(seed).record(24) for seed in range(3)], ["a", "b", "c"])
    >>> evaluate(make_pipeline(), make_trial(data)).scores.rank(1)
    1.0
    """
    tell = progress or (lambda step: None)
    leakage.warn_of_discarded_training(model, name)
    if unseen:
        trial = leakage.without_seen([model], trial)
    if cross_validate is None:
        result = run_trial(model, trial, name, n_jobs, tell)
    else:
        result = CrossValidation(model, cross_validate, n_jobs).run(trial, name, tell)
    if caution := result.training_caution:
        warnings.warn(caution, leakage.SeenInTrainingWarning, stacklevel=2)
    return result


def run_trial(model: Any, trial: Trial, name: str, n_jobs: int | None, tell: Progress) -> Result:
    """Enrol a copy of the model, and score the probes."""
    enrolment, probes = trial.enrolment.recordings, trial.probes.recordings
    if not enrolment or not probes:
        raise InputError(f"{trial.name} has nobody to enrol, or no probes: give it more people")
    tell("looking for leakage")
    seen = leakage.seen_people(model, trial)
    leakage.warn_of_leakage(*(map(leakage.fingerprints, side) for side in (enrolment, probes)))
    stateless, rest = _split_at_first_fit(clone(model))
    (enrolled, _), (probed, reasons) = _transform(stateless, [enrolment, probes], n_jobs, tell)
    tell(f"trying {len(probes):,} probes")
    scores = score_probes(rest.fit(enrolled, trial.enrolment.people), probed, trial.probes.people)
    unscored = np.flatnonzero(np.isnan(scores.matrix).all(axis=1))
    causes = Counter((reasons[i] or "no score").split(":")[0] for i in unscored)
    learnt = leakage.trained_on(model), seen, leakage.fitted_on_enrolment(model)
    return Result(name, model, trial, scores, dict(causes.most_common()), *learnt)


def can_pretrain(model: Any) -> bool:
    """Whether a model is still untrained, and ``pretrain`` would take it."""
    return not is_pretrained(model) and why_not(model) is None


class CrossValidation:
    """One model, pretrained once for each fold of a set's people, for any number of its trials."""

    def __init__(
        self, model: Any, sets: Dataset | Sequence[Dataset], n_jobs: int | None, **params: Any
    ) -> None:
        listed = list(sets) if isinstance(sets, Sequence) else [sets]
        if not listed or not all(isinstance(dataset, Dataset) for dataset in listed):
            raise InputTypeError(
                "cross_validate takes the data to train on: give the Dataset that the trial was "
                "made of, as in evaluate(model, make_trial(data), cross_validate=data)"
            )
        self._dataset, *self._others = listed
        self._model, self._n_jobs = model, n_jobs
        self._params = params  # to set after pretraining
        self._trained: dict[tuple[int, float], Any] = {}  # by fold and length of probe

    def run(self, trial: Trial, name: str, tell: Progress) -> Result:
        """Test each fold that has probes, and pool their attempts."""
        if absent := np.setdiff1d(trial.people, self._dataset.people).tolist():
            raise InputError(
                f"{absent[0]} of {trial.name} isn't in {self._dataset.name}: "
                "give cross_validate the set that the trial was made of, before any other"
            )
        folds = []
        for k in range(N_FOLDS):
            fold = trial.among(np.intersect1d(tested_people(self._dataset, k), trial.people))
            if len(fold.probes):
                told = partial(prefixed, tell, f"fold {k}")
                model = self._for_fold(k, probe_seconds(trial), told)
                folds.append(run_trial(model, fold, name, self._n_jobs, told))
        if not folds:
            raise InputError(f"{trial.name} has no probes: give it more people")
        return Result(
            name,
            self._model,
            replace(trial, protocol=(*trial.protocol, CROSS_VALIDATED)),
            _pool([fold.scores for fold in folds], trial.probes.people),
            dict(sum((Counter(fold.reasons) for fold in folds), Counter()).most_common()),
            tuple(sorted({trained for fold in folds for trained in fold.trained_on})),
            tuple(sorted(person for fold in folds for person in fold.seen)),
            folds[0].fitted_on_enrolment,
            tuple(folds),
        )

    def _for_fold(self, k: int, seconds: float, tell: Progress) -> Any:
        if not can_pretrain(self._model):
            return self._model
        if (k, seconds) not in self._trained:
            background = [without_test_people(self._dataset, k), *self._others]
            trained = pretrain_quietly(self._model, background, seconds, tell)
            self._trained[k, seconds] = trained.set_params(**self._params)
        return self._trained[k, seconds]


def probe_seconds(trial: Trial) -> float:
    """Give the usual length of a trial's probes, for which the thresholds must be found."""
    return round(float(np.median([probe.duration for probe in trial.probes.recordings])), 1)


def prefixed(tell: Progress, part: str, step: str) -> None:
    """Tell a step, and the part of the work that it belongs to."""
    tell(f"{part}: {step}")


def _pool(folds: list[Scores], owners: NDArray[Any]) -> Scores:
    """Join the scores of folds. Nobody is tried against another fold, so those scores are NaN."""
    people = np.concatenate([fold.people for fold in folds])
    matrix = np.full((len(owners), len(people)), np.nan)
    accepted, in_search = np.zeros((2, *matrix.shape), dtype=bool)
    for fold in folds:
        block = np.ix_(np.isin(owners, fold.owners), np.isin(people, fold.people))
        matrix[block] = fold.matrix
        accepted[block], in_search[block] = fold.accepted, fold.accepted_in_search
    failed = np.concatenate([fold.failed_to_enrol for fold in folds])
    return Scores(
        matrix, owners, people, accepted, accepted_in_search=in_search, failed_to_enrol=failed
    )


def _split_at_first_fit(model: Any) -> tuple[list[Stage], Any]:
    """Give the leading stages that learn nothing, which any worker can run, and the rest."""
    if not isinstance(model, Pipeline):
        return [], model
    share_weights(model)
    steps = [step for _, step in model.steps]
    count = count_stateless(steps[:-1])
    return active(steps[:count]), Pipeline(model.steps[count:])


def _transform(
    stages: list[Stage], sides: list[list[Recording]], n_jobs: int | None, tell: Progress
) -> list[tuple[Any, list[str | None]]]:
    """Give what the stages make of each side, and the reason for each unusable recording."""
    batches = [[side[i : i + BATCH] for i in range(0, len(side), BATCH)] for side in sides]
    jobs = (delayed(_transform_batch)(stages, batch) for own in batches for batch in own)
    streams = get_active_backend()[0].supports_return_generator
    done, total = [], sum(map(len, sides))
    for result in Parallel(n_jobs, return_as="generator" if streams else "list")(jobs):
        done.append(result)
        tell(f"features of {min(len(done) * BATCH, total):,} of {total:,} recordings")
    results = iter(done)
    per_side = (zip(*islice(results, len(own)), strict=True) for own in batches)
    return [(_join(items), [*chain(*reasons)]) for items, reasons in per_side]


def _transform_batch(stages: list[Stage], batch: list[Recording]) -> tuple[Any, list[str | None]]:
    # Features don't say why they are missing, so the reasons are read before the extractor.
    count = next((i for i, s in enumerate(stages) if is_extractor(s)), len(stages))
    items = run(stages[:count], batch)
    reasons = [item.reason if isinstance(item, Unusable) else None for item in items]
    return run(stages[count:], items), reasons


def _join(batches: tuple[Any, ...]) -> Any:
    """Put the results of the batches together, in the form that one batch has."""
    items = [_plain(item) for batch in batches for item in _plain(batch)]
    if not isinstance(items[0], np.ndarray):
        return items
    # A batch without a usable recording can't know how wide the others' rows are.
    widths = {item.shape[-1] for item in items if not np.isnan(item).all()}
    if len(widths) > 1:
        raise InputError(
            f"the recordings give {min(widths)} and {max(widths)} features: use the same channels"
        )
    for width in widths:
        items = [
            item if item.shape[-1] == width else np.full((*item.shape[:-1], width), np.nan)
            for item in items
        ]
    return items if items[0].ndim == 2 else np.array(items)


def _plain(rows: Any) -> Any:
    """Undo ``set_output``."""
    return rows.to_numpy() if hasattr(rows, "to_numpy") else rows
