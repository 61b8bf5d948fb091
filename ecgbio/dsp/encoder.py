"""The learned encoder: from averaged beats to unit vectors, and the terms of their score.

1. Sample the beat at fixed times, undoing the T wave's stretch with heart rate.
2. Take out its offset and size, which leaves its *shape*. Two leads lie end to end.
3. Turn the shape the right way up, and run it through the network.

Training prepares its examples with these same functions.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ecgbio.dsp import TINY, Floats

# Every file of weights was trained with these numbers, so they must stay as they are.
TIMES = np.arange(-34, 58) * 0.008  # seconds from the QRS complex's centre, at the usual RR
QRS, P_TO_T = slice(24, 45), slice(14, 70)  # of those times
QRS_END = 0.048  # seconds; what follows stretches with the RR interval
USUAL_RR, RR_RANGE = 0.8, (0.4, 1.4)  # seconds
QT_EXPONENT = 0.4  # between Fridericia's third and Bazett's half
SHAPE_SIZE = 3  # of the QRS complex, from trough to peak
COMPRESSION = 3  # leaves P and T about linear, and flattens the QRS complex
DOUBT = 0.25  # a shape whose uprightness is nearer zero is read both ways up
AMPLITUDE_WEIGHT = 0.25  # the most that a difference in size takes off a score
AMPLITUDE_SCALE = 0.55  # the log ratio of sizes that takes off half of that

SHAPES_AT_ONCE = 256  # keeps the network's layers in the processor's cache

Precision = TypeVar("Precision", bound=np.floating)  # training works in single precision


class Network(NamedTuple):
    """Small perceptrons side by side: each layer has shape (members, inputs + 1, outputs)."""

    upright: Floats  # a shape's product with it is about 1 the right way up
    layers: tuple[Floats, ...]


class Cohort(NamedTuple):
    """Where the training people's vectors lie: the centres of groups of them."""

    centres: Floats  # shape (groups, dimensions), each times the sharpness of its kernel
    shares: Floats  # of the people, in each group
    # The log density of the least ordinary people and of the median one, and what one unit of it
    # takes off a score.
    floor: Floats
    usual: Floats
    gain: Floats


def sampling_times(rr: Floats) -> Floats:
    """When to sample each beat, shape (beats, 92), so that T lies as it would at the usual rate."""
    stretch = (np.clip(rr, *RR_RANGE)[:, None] / USUAL_RR) ** QT_EXPONENT
    return np.asarray(np.where(TIMES > QRS_END, QRS_END + (TIMES - QRS_END) * stretch, TIMES))


def standardise(beats: NDArray[Precision]) -> tuple[NDArray[Precision], NDArray[Precision]]:
    """Split beats of shape (beats, leads, 92) into their shapes, a row each, and their sizes.

    The leads share one size, since how it divides between them shows the heart's axis.
    """
    size = np.hypot.reduce(np.ptp(beats[..., QRS], axis=2), axis=1) + np.finfo(beats.dtype).tiny
    levelled = beats - beats[..., P_TO_T].mean(axis=2, keepdims=True)
    return np.asarray(SHAPE_SIZE * levelled.reshape(len(beats), -1) / size[:, None]), size


def network_input(shapes: NDArray[Precision]) -> NDArray[Precision]:
    """The shapes, and a compressed copy in which the small waves count as much as the QRS."""
    return np.concatenate([shapes, np.arcsinh(COMPRESSION * shapes)], axis=1)


def embed(network: Network, shapes: Floats) -> Floats:
    """Give a unit vector for each shape: the same one for the shape upside down."""
    parts = range(0, len(shapes), SHAPES_AT_ONCE)
    return np.concatenate([_embed(network, shapes[i : i + SHAPES_AT_ONCE]) for i in parts])


def _embed(network: Network, shapes: Floats) -> Floats:
    # Near the doubtful middle both ways count, so that no small change flips the result.
    upright = np.clip(0.5 + shapes @ network.upright / (2 * DOUBT), 0, 1)
    share = np.concatenate([upright, 1 - upright])
    needed = share > 0
    x = network_input(np.concatenate([shapes, -shapes])[needed])
    for depth, layer in enumerate(network.layers):
        x = (x * expit(x) if depth else x) @ layer[:, :-1] + layer[:, -1:]
    vectors = np.zeros((len(share), x.shape[0] * x.shape[2]))
    vectors[needed] = unit(x).swapaxes(0, 1).reshape(x.shape[1], -1) * share[needed, None]
    return unit(vectors[: len(shapes)] + vectors[len(shapes) :])


def unit(vectors: Floats) -> Floats:
    """Scale to length one along the last axis."""
    return np.asarray(vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True) + TINY))


def amplitude_penalty(log_ratio: NDArray[Any]) -> NDArray[Any]:
    """What a difference in size takes off the cosine. It is bounded, since grip changes size."""
    squared = log_ratio * log_ratio
    return np.asarray(AMPLITUDE_WEIGHT * squared / (squared + AMPLITUDE_SCALE**2))


def log_density(centres: Floats, shares: Floats, vectors: Floats) -> Floats:
    """How many people lie near each unit vector: the log of a von Mises-Fisher kernel density."""
    return np.asarray(np.log(np.exp(vectors @ centres.T) @ shares))


def cohort_penalty(cohort: Cohort, vectors: Floats) -> Floats:
    """What cohort normalisation takes off each vector's cosines; negative for a rare heartbeat.

    Many strangers resemble an ordinary heartbeat, so resembling it proves less. The floor bounds
    what a rare one gains, since an unknown sensor makes everybody look rare.
    """
    density = np.maximum(log_density(cohort.centres, cohort.shares, vectors), cohort.floor)
    return np.asarray(cohort.gain * (density - cohort.usual))
