"""Trials, splitters, metrics, scorers and the report."""

from ecgbio.evaluation.curves import Curve, error_curve
from ecgbio.evaluation.protocols import make_trial
from ecgbio.evaluation.report import write_report
from ecgbio.evaluation.running import Result, evaluate
from ecgbio.evaluation.scorers import score_probes, scorer
from ecgbio.evaluation.scores import Scores
from ecgbio.evaluation.splitters import CrossSession, DisjointPeople, OpenSet, WithinSession
from ecgbio.evaluation.summary import summarise
from ecgbio.evaluation.trial import Trial

__all__ = [
    "CrossSession",
    "Curve",
    "DisjointPeople",
    "OpenSet",
    "Result",
    "Scores",
    "Trial",
    "WithinSession",
    "error_curve",
    "evaluate",
    "make_trial",
    "score_probes",
    "scorer",
    "summarise",
    "write_report",
]
