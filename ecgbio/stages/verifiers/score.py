"""The score of the default method, which the verifier gives and training calibrates.

The tuned numbers were chosen on validation people of ptbxl's folds 1 to 8, with their chest leads
and simulated sensors, and of Heartprint. The model card says how. Every file of weights was
calibrated with them, so they must stay as they are.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.dsp.encoder import unit
from ecgbio.stages.embedding import CHEST, IN_MILLIVOLTS, LOG_SIZE, VECTOR, is_marked
from ecgbio.stages.verifiers.site import whitened
from ecgbio.stages.weights import Weights

Array = NDArray[Any]  # in single precision for a large gallery

SIZE_WEIGHT = 0.45  # the most that a difference in size takes off; bounded, since grip changes size
UNGATED_SIZE_WEIGHT = 0.25  # the same for weights without a gate, where it comes off the cosine
SIZE_SCALE = 0.55  # the log ratio of sizes that takes off half of the most
# This holds the FAR with a margin on the worst simulated sensor, which is young people's chest
# leads behind two high-pass poles at 5 Hz. An unfiltered chest lead would do with half, but a real
# strap looks like one, and its wearers are as alike as on that worst sensor.
PLACEMENT_WEIGHT = 0.65
# For a marked template, this much of that weight is in the threshold instead, where a calibration
# on other wearers of the strap can take its place.
MARK_MARGIN = 0.2
# The gate's value from which the placement term begins, and at which it is whole. Impostors on the
# chest pass so often that an even chance of being there already calls for all of it.
SUSPECT, LIKELY = 0.1, 0.5
FLAGGED = (SUSPECT + LIKELY) / 2  # from where an enrolment is said not to look like lead I
TEMPLATE_SHARE = 2 / 3  # of the gate's value for a pair, since an enrolment is the longer recording

# For each column of log_sizes, the value of "in_millivolts" that it takes. With a gate, none takes
# uncalibrated counts: their scale says more about the sensor than about the person.
SIZE_UNITS, UNGATED_SIZE_UNITS = np.array([np.nan, 1]), np.array([0, 1])


class Embeddings(NamedTuple):
    """Probes or templates, as ``score`` takes them. Each field has one entry for each."""

    vectors: Array  # of length one
    log_sizes: Array  # uncalibrated, and in mV; NaN where there is none to compare
    cohort_penalties: Array
    chest: Array  # as in the extractor's rows
    placement_weights: Array | None = None  # only templates have them
    along: Array | None = None  # the vectors' products with a site's axes

    @classmethod
    def of(
        cls, rows: Floats, weights: Weights, starts: Indices | None = None, precision: Any = float
    ) -> "Embeddings":
        """Take each row as a probe, or each run from ``starts`` as a template."""
        units = SIZE_UNITS if weights.has_gate else UNGATED_SIZE_UNITS
        has_size = (rows[:, IN_MILLIVOLTS, None] > 0.5) == units
        vectors, log_sizes = rows[:, VECTOR], np.where(has_size, rows[:, LOG_SIZE, None], np.nan)
        chest = rows[:, CHEST]
        if starts is not None:
            vectors = np.add.reduceat(vectors, starts)
            counts = np.add.reduceat(has_size, starts, dtype=np.float64)
            sums = np.add.reduceat(np.where(has_size, log_sizes, 0), starts)
            log_sizes = sums / np.where(counts, counts, np.nan)
            means = np.add.reduceat(chest, starts) / np.diff(starts, append=len(rows))
            chest = np.maximum(means, np.maximum.reduceat(is_marked(chest), starts))
        vectors = unit(vectors).astype(precision, copy=False)
        penalties = weights.cohort_penalty(vectors).astype(precision, copy=False)
        found = cls(vectors, log_sizes.astype(precision), penalties, chest.astype(precision))
        if starts is None:
            return found
        own = PLACEMENT_WEIGHT - weights.chest_relief(vectors)
        return found._replace(placement_weights=own.astype(precision))

    def mark(self, which: Mask) -> None:
        """Take these templates to be from a chest strap, whatever they look like."""
        assert self.placement_weights is not None
        self.chest[which], self.placement_weights[which] = 1, PLACEMENT_WEIGHT - MARK_MARGIN

    def at(self, axes: Floats | None) -> "Embeddings":
        """Give them as they are scored at the site with these axes, or at none."""
        along = None if axes is None else self.vectors @ axes.astype(self.vectors.dtype).T
        return Embeddings(*self[:-1], along)

    def some(self, which: Any) -> "Embeddings":
        """Give those at an index, a slice or a mask."""
        return Embeddings._make(None if field is None else field[which] for field in self)


def score(probes: Embeddings, templates: Embeddings, weights: Weights) -> Array:
    """Give the default method's score of each probe against each template.

    For the unit vectors p and t it is their cosine, less three terms on Fisher's scale::

        score = tanh(atanh(p·t) − size − cohort − placement)

        size      = 0.45 r² / (r² + 0.55²)
        cohort    = (1 − g) (c(p) + c(t))
        placement = g (0.65 − relief(t))
        g         = clip(((chest(p) + 2 chest(t)) / 3 − 0.1) / 0.4, 0, 1)

    - r is the log of the ratio of the QRS complexes' sizes. Unless both are in mV, the weights'
      ``shape_only_penalty`` stands for the whole term.
    - c is the cohort normalisation, ``encoder.cohort_penalty``. It gives way as g rises, since
      everybody would pass for rare on a sensor that the cohort doesn't cover.
    - chest is the gate's output, or 1 for a marked recording.
    - relief is up to about 0.35 for a template that is rare among chest leads too, as a patient's
      odd lead I is. For a marked template it is 0.2, which the verifier adds to the threshold.

    So a score lies between -1 and 1, and every recording scores 1 against itself.

    At a site, the score is the lesser of that and tanh(atanh(w) − size), where w is the whitened
    cosine. So calibration never lets in an attempt that would be rejected without it.

    Weights of formats 1 and 2 have no gate, and keep the score that they were calibrated with: g is
    0, the terms come off the cosine itself, size weighs 0.25, and counts are compared in size too.
    """
    cosines = probes.vectors @ templates.vectors.T
    size, cohort, placement = _terms(probes, templates, weights)
    cohort += placement
    cohort += size
    scores = _less(cosines, cohort, weights)
    if probes.along is None or templates.along is None:
        return scores
    at_site = _less(whitened(cosines, probes.along, templates.along), size, weights)
    return np.asarray(np.minimum(scores, at_site))


def parts(probes: Embeddings, templates: Embeddings, weights: Weights) -> dict[str, Array]:
    """Split ``score`` into the cosine, and what each term then adds to it in turn."""
    cosines = probes.vectors @ templates.vectors.T
    found, before, taken = {"cosine": cosines}, cosines, np.zeros_like(cosines)
    terms = _terms(probes, templates, weights)
    for name, term in zip(("size", "cohort", "placement"), terms, strict=True):
        taken = taken + term
        after = _less(cosines, taken, weights)
        found[name], before = after - before, after
    if templates.along is not None:
        found["site"] = score(probes, templates, weights) - before
    return found


def _terms(
    probes: Embeddings, templates: Embeddings, weights: Weights
) -> tuple[Array | float, Array, Array | float]:
    """The terms for size, cohort and placement."""
    size = _size_term(probes, templates, weights)
    cohort = probes.cohort_penalties[:, None] + templates.cohort_penalties
    if not weights.has_gate:
        return size, cohort, 0.0
    slope = 1 / (LIKELY - SUSPECT)
    own = probes.chest * (slope * (1 - TEMPLATE_SHARE)) - slope * SUSPECT
    g = own[:, None] + templates.chest * (slope * TEMPLATE_SHARE)
    g.clip(0, 1, out=g)
    cohort -= g * cohort
    assert templates.placement_weights is not None
    g *= templates.placement_weights
    return size, cohort, g


def _size_term(probes: Embeddings, templates: Embeddings, weights: Weights) -> Array | float:
    squares = [
        np.square(own[:, None] - enrolled)
        for own, enrolled in zip(probes.log_sizes.T, templates.log_sizes.T, strict=True)
        if not all(map(math.isnan, own.tolist()))
    ]
    if not squares:
        return weights.shape_only_penalty
    term: Array = reduce(np.fmin, squares)
    term /= term + SIZE_SCALE**2
    term *= SIZE_WEIGHT if weights.has_gate else UNGATED_SIZE_WEIGHT
    term[np.isnan(term)] = weights.shape_only_penalty
    return term


def _less(cosines: Array, terms: Array | float, weights: Weights) -> Array:
    if not weights.has_gate:
        return np.asarray(cosines - terms)
    # This is tanh(atanh(cosines) - terms), in a form that also holds at a cosine of 1.
    t = np.tanh(terms, dtype=cosines.dtype)
    return np.asarray((cosines - t) / (1 - cosines * t))
