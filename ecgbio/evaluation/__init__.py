"""Trials, splitters, metrics, scorers and the report."""

from ecgbio.evaluation.figures import difference, summarise
from ecgbio.evaluation.model_selection import (
    CrossSession,
    DisjointPeople,
    OpenSet,
    WithinSession,
    score_probes,
    scorer,
)
from ecgbio.evaluation.report import write_report
from ecgbio.evaluation.run import Result, evaluate
from ecgbio.evaluation.scores import Curve, Scores, error_curve
from ecgbio.evaluation.trials import Trial, make_trial

__all__ = [
    "CrossSession",
    "Curve",
    "DisjointPeople",
    "OpenSet",
    "Result",
    "Scores",
    "Trial",
    "WithinSession",
    "difference",
    "error_curve",
    "evaluate",
    "make_trial",
    "score_probes",
    "scorer",
    "summarise",
    "write_report",
]
