"""Calibration to a site: one sensor, and the people who enrol on it.

A sensor colours every beat in the same way, so all of a site's vectors lean one way, and differ
along only a few directions. Impostors then look alike. Calibration takes the direction of the mean
out of every vector, and shrinks those few: a mild whitening.
Its form was chosen on simulated sites, and its numbers on ten wearers of one chest strap.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import unit

DIRECTIONS = 16  # that are shrunk; along the others, people differ too little for it to matter
PRIOR_PEOPLE = 2  # imagined ones at the origin, so that a few real ones don't count for too much
RIDGE = 0.3  # added to each direction's variance, of 1 in all: the larger, the milder the whitening
HIGHEST_SCORE = 0.5  # a higher one is of twins or of one heart, and must not set the spread
SHORTEST = 1e-6  # squared length to which a vector can shrink; one along the mean has none left


@dataclass(frozen=True, eq=False)
class Site:
    """What calibration found."""

    axes: Floats  # from ``find_axes``
    people: int
    mean: float  # of Fisher's z of the impostors' scores
    spread: float  # their standard deviation
    chest: bool  # whether all of the people enrolled from a chest strap

    def threshold(self, far: float) -> float:
        """The score for a false accept rate, by a normal fit."""
        return math.tanh(self.mean - float(ndtri(far)) * self.spread)


def find_axes(vectors: Floats) -> Floats:
    """Give orthogonal rows whose squared lengths are the shares of a product to take away."""
    lean = unit(vectors.mean(axis=0))
    rest = unit(vectors - np.outer(vectors @ lean, lean))
    _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    variances = sizes[:DIRECTIONS] ** 2 / (len(vectors) + PRIOR_PEOPLE)
    shares = variances / (variances + RIDGE)
    return np.vstack([lean, np.sqrt(shares)[:, None] * directions[:DIRECTIONS]])


def whitened(cosines: NDArray[Any], first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """Give the cosines between two sets of unit vectors after the whitening.

    ``first`` and ``second`` are their products with the axes, one row for each vector.
    """
    left = [np.maximum(1 - (along * along).sum(axis=1), SHORTEST) for along in (first, second)]
    return np.asarray((cosines - first @ second.T) / np.sqrt(np.outer(*left)))


def fit_site(vectors: Floats, scores: Floats, chest: bool) -> Site:
    """Describe a site, from its people's vectors and their scores as each other's impostors."""
    z = np.arctanh(np.clip(scores, -HIGHEST_SCORE, HIGHEST_SCORE))
    return Site(find_axes(vectors), len(vectors), float(z.mean()), float(z.std()), chest)
