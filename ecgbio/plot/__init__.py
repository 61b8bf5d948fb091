"""Pictures for notebooks, which the commands and the report use too.

Each function draws on the Matplotlib axes ``ax``, or on a new figure, and gives the axes.
"""

from ecgbio.plot.scores import (
    confusion_matrix,
    det,
    error_rates,
    explanation,
    histograms,
    rank_curve,
    roc,
    score_matrix,
)
from ecgbio.plot.signals import beats, recording

__all__ = [
    "beats",
    "confusion_matrix",
    "det",
    "error_rates",
    "explanation",
    "histograms",
    "rank_curve",
    "recording",
    "roc",
    "score_matrix",
]
