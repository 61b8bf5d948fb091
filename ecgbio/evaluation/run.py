"""Runs a model through a trial, in parallel through joblib."""

import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ecgbio.errors import InputError
from ecgbio.evaluation import leakage
from ecgbio.evaluation.figures import Progress, summarise
from ecgbio.evaluation.groups import rates_by
from ecgbio.evaluation.model_selection import score_probes
from ecgbio.evaluation.scores import Scores
from ecgbio.evaluation.trials import Trial
from ecgbio.pipeline import share_weights
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.base import Extractor, Stage
from ecgbio.stages.runner import active, count_stateless, run

if TYPE_CHECKING:
    from pandas import DataFrame

BATCH = 64  # recordings; fixed, so that the scores can't depend on the number of workers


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
        The trial's people whom that training saw, by the record in the weights.
    """

    method: str
    model: Any
    trial: Trial
    scores: Scores
    reasons: dict[str, int]
    trained_on: tuple[str, ...]
    seen: tuple[Any, ...] = ()

    @property
    def training_caution(self) -> str | None:
        """Says so if the model may have seen the trial's people in training."""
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
        seen = {"seen_in_training": self.training_caution is not None}
        if by is None:
            return DataFrame([index | _flatten(summarise(self.scores)) | seen]).set_index([*index])
        groups = rates_by(by, self.trial, self.scores)
        rows = [index | {by: group} | _flatten(rates) | seen for group, rates in groups.items()]
        return DataFrame(rows).set_index([*index, by])

    def __repr__(self) -> str:
        seen = " (seen in training)" if self.training_caution else ""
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
    progress: Progress | None = None,
) -> Result:
    """Enrol a copy of a model, and try each probe against every enrolled person.

    Parameters
    ----------
    model : Pipeline
        As from ``ecgbio.make_pipeline``.
    trial : Trial
    name : str, default "model"
        What tables and reports call the model.
    n_jobs : int, optional
        Processes, as in scikit-learn. ``joblib.parallel_config`` can choose a Dask cluster.
    unseen : bool, default False
        Leave out the people whom the model saw in training. Otherwise it warns if there are any.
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
    if unseen:
        trial = leakage.without_seen([model], trial)
    tell = progress or (lambda step: None)
    enrolment, probes = trial.enrolment.recordings, trial.probes.recordings
    if not enrolment or not probes:
        raise InputError(f"{trial.name} has nobody to enrol, or no probes: give it more people")
    tell("looking for leakage")
    seen = leakage.seen_people(model, trial)
    if caution := leakage.caution(name, model, trial, seen):
        warnings.warn(caution, leakage.SeenInTrainingWarning, stacklevel=2)
    leakage.warn_of_leakage(*(map(leakage.fingerprints, side) for side in (enrolment, probes)))
    stateless, rest = _split_at_first_fit(clone(model))
    (enrolled, _), (probed, reasons) = _transform(stateless, [enrolment, probes], n_jobs, tell)
    tell(f"trying {len(probes):,} probes")
    rest.fit(enrolled, trial.enrolment.people)
    scores = score_probes(rest, probed, trial.probes.people)
    unscored = np.flatnonzero(np.isnan(scores.matrix).all(axis=1))
    causes = Counter((reasons[i] or "no score").split(":")[0] for i in unscored)
    trained_on = leakage.trained_on(model)
    return Result(name, model, trial, scores, dict(causes.most_common()), trained_on, seen)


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
    count = next((i for i, s in enumerate(stages) if isinstance(s, Extractor)), len(stages))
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
