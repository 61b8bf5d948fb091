"""The learned encoder: from averaged beats to unit vectors, and from two vectors to a score.

Training prepares its examples with these same functions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ecgbio.dsp import TINY, Floats

TIMES = np.arange(-34, 58) * 0.008  # seconds from the QRS complex's centre, at the usual RR
QRS = slice(24, 45)
BEAT = slice(14, 70)  # from P to T
USUAL_RR = 0.8
QRS_END = 0.048
AMPLITUDE_WEIGHT = 0.25  # the most that a difference in size takes off a score
AMPLITUDE_SCALE = 0.55  # the log ratio of sizes that takes off half of that


class Network(NamedTuple):
    """Small perceptrons side by side: each layer has shape (members, inputs + 1, outputs)."""

    upright: Floats  # a shape's product with it is about 1 the right way up
    layers: tuple[Floats, ...]


def sampling_times(rr: Floats) -> Floats:
    """When to sample each beat, shape (beats, 92), so that T lies as it would at the usual rate."""
    stretch = (np.clip(rr, 0.4, 1.4)[:, None] / USUAL_RR) ** 0.4
    return np.asarray(np.where(TIMES > QRS_END, QRS_END + (TIMES - QRS_END) * stretch, TIMES))


def standardise(beats: Floats) -> tuple[Floats, Floats]:
    """Split sampled beats into shapes that are free of offset and scale, and their sizes."""
    size = np.ptp(beats[:, QRS], axis=1, keepdims=True) + np.finfo(beats.dtype).tiny
    return 3 * (beats - beats[:, BEAT].mean(axis=1, keepdims=True)) / size, size[:, 0]


def network_input(shapes: Floats) -> Floats:
    """The shapes, and a compressed copy in which the small waves count as much as the QRS."""
    return np.concatenate([shapes, np.arcsinh(3 * shapes)], axis=1)


def embed(network: Network, shapes: Floats) -> Floats:
    """Give a unit vector for each shape: the same one for the shape upside down."""
    # Near the doubtful middle both ways count, so that no small change flips the result.
    upright = np.clip(0.5 + 2 * shapes @ network.upright, 0, 1)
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
