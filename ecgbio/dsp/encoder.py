"""The learned encoder: from averaged beats to unit vectors, and how ordinary those are.

1. Sample the beat at fixed times, undoing the T wave's stretch with heart rate.
2. Take out its offset and size, which leaves its *shape*. Two leads lie end to end.
3. Turn the shape the right way up, and run it through the network. A second, small perceptron, the
   *gate*, says how unlike lead I between the hands the shape is.

Training prepares its examples with these same functions.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ecgbio.dsp import TINY, Floats

# Every file of weights was trained with these numbers, so they must stay as they are.
TIMES = np.arange(-34, 58) * 0.008  # seconds from the QRS complex's centre, at the usual RR
QRS, P_TO_T = slice(24, 45), slice(14, 70)  # of those times
QRS_END = 0.048  # seconds; what follows stretches with the RR interval
AFTER_QRS = np.maximum(TIMES - QRS_END, 0)
USUAL_RR, RR_RANGE = 0.8, (0.4, 1.4)  # seconds
QT_EXPONENT = 0.4  # between Fridericia's third and Bazett's half
SHAPE_SIZE = 3  # of the QRS complex, from trough to peak
COMPRESSION = 3  # leaves P and T about linear, and flattens the QRS complex
DOUBT = 0.25  # a shape whose uprightness is nearer zero is read both ways up

SHAPES_AT_ONCE = 256  # keeps the network's layers in the processor's cache

Precision = TypeVar("Precision", bound=np.floating)  # training works in single precision


class Network(NamedTuple):
    """Small perceptrons side by side: each layer has shape (members, inputs + 1, outputs)."""

    upright: Floats  # a shape's product with it is about 1 the right way up
    layers: tuple[Floats, ...]
    gate: tuple[Floats, ...] = ()  # its layers, each of shape (inputs + 1, outputs)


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
    shortest, longest = RR_RANGE
    stretch = [(min(max(x, shortest), longest) / USUAL_RR) ** QT_EXPONENT - 1 for x in rr.tolist()]
    return np.asarray(TIMES + np.array(stretch)[:, None] * AFTER_QRS)


def standardise(beats: NDArray[Precision]) -> tuple[NDArray[Precision], NDArray[Precision]]:
    """Split beats of shape (beats, leads, 92) into their shapes, a row each, and their sizes.

    The leads share one size, since how it divides between them shows the heart's axis.
    """
    qrs, middle = beats[..., QRS], beats[..., P_TO_T]
    spans = np.maximum.reduce(qrs, 2) - np.minimum.reduce(qrs, 2)
    size = np.hypot.reduce(spans, 1) + np.finfo(beats.dtype).tiny
    levelled = beats - np.add.reduce(middle, 2, keepdims=True) / middle.shape[2]
    return np.asarray(SHAPE_SIZE * levelled.reshape(len(beats), -1) / size[:, None]), size


def network_input(shapes: NDArray[Precision]) -> NDArray[Precision]:
    """The shapes, and a compressed copy in which the small waves count as much as the QRS."""
    return np.concatenate([shapes, np.arcsinh(COMPRESSION * shapes)], axis=1)


def embed(network: Network, shapes: Floats) -> Floats:
    """Give a unit vector for each shape: the same one for the shape upside down."""
    return encode(network._replace(gate=()), shapes)[0]


def encode(network: Network, shapes: Floats) -> tuple[Floats, Floats]:
    """Give each shape's unit vector, and the gate's output from 0 to 1, which is 0 without one."""
    if len(shapes) > SHAPES_AT_ONCE:
        parts = (shapes[i : i + SHAPES_AT_ONCE] for i in range(0, len(shapes), SHAPES_AT_ONCE))
        vectors, gated = zip(*(encode(network, part) for part in parts), strict=True)
        return np.concatenate(vectors), np.concatenate(gated)
    uprightness = shapes.dot(network.upright)
    upright = shapes * np.copysign(1.0, uprightness)[:, None]
    # Near the doubtful middle both ways count, so that no small change flips the result.
    doubtful = [row for row, x in enumerate(uprightness.tolist()) if abs(x) < DOUBT]
    if not doubtful:
        return _run(network, upright)
    both, gate = _run(network, np.concatenate([upright, -upright[doubtful]]))
    n, share = len(shapes), 0.5 + np.abs(uprightness[doubtful]) / (2 * DOUBT)
    both[doubtful] = unit(share[:, None] * both[doubtful] + (1 - share[:, None]) * both[n:])
    gate[doubtful] = share * gate[doubtful] + (1 - share) * gate[n:]
    return both[:n], gate[:n]


def _run(network: Network, shapes: Floats) -> tuple[Floats, Floats]:
    """As ``encode``, for shapes that are the right way up. The members' outputs weigh alike."""
    x = network_input(shapes)
    gate = expit(_perceptron(network.gate, x)[:, 0]) if network.gate else np.zeros(len(x))
    x = _perceptron(network.layers, x)
    return unit(x[0] if len(x) == 1 else unit(x).swapaxes(0, 1).reshape(len(shapes), -1)), gate


def _perceptron(layers: tuple[Floats, ...], x: Floats) -> Floats:
    for depth, layer in enumerate(layers):
        if depth:
            x *= expit(x)
        x = x @ layer[..., :-1, :]
        x += layer[..., -1:, :]
    return x


def unit(vectors: Floats) -> Floats:
    """Scale to length one along the last axis."""
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors) + TINY)[..., None])


def log_density(centres: Floats, shares: Floats, vectors: Floats) -> Floats:
    """How many people lie near each unit vector: the log of a von Mises-Fisher kernel density."""
    if vectors.dtype == np.float32:  # as in a large gallery, whose enrolment this makes quicker
        centres, shares = centres.astype(vectors.dtype), shares.astype(vectors.dtype)
    return np.asarray(np.log(np.exp(vectors.dot(centres.T)).dot(shares)))


def cohort_penalty(cohort: Cohort, vectors: Floats) -> Floats:
    """What cohort normalisation takes off each vector's cosines; negative for a rare heartbeat.

    Many impostors resemble an ordinary heartbeat, so resembling it proves less. The floor bounds
    what a rare one gains, since an unknown sensor makes everybody look rare.
    """
    density = np.maximum(log_density(cohort.centres, cohort.shares, vectors), cohort.floor)
    return np.asarray(cohort.gain * (density - cohort.usual))
