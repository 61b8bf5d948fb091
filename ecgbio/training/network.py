"""Fits the perceptrons, each to tell which two rows of a batch are one person.

This is the only module that imports PyTorch.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from torch.nn import functional

from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import DOUBT, Network, network_input
from ecgbio.training.pairs import PairMaker

# These were chosen on the same people as the numbers in pairs.py. Wider, deeper or several networks
# gained only half a point of TAR.
HIDDEN, OUTPUTS = (320, 320, 320), 64
PAIRS, NON_BEATS = 512, 16  # in a batch
SHARPNESS = 30.0  # from cosines to logits
MARGIN = 0.1  # of cosine, by which the genuine pair must beat every impostor pair
OUTLIER_LOSS = 2.0  # above it a pair counts less and less, since its heart or its label has changed
# The weight of the impostors' mean cosine in the loss. Keeping that mean low on every device lets
# one threshold serve them all.
MEAN_COSINE_WEIGHT = 1.5
WEIGHT_DECAY, WARM_UP = 0.05, 0.08  # the latter is a share of the steps

SHAPES_FOR_STATISTICS = 20_000
UPRIGHT_RIDGE, WHITENING_FLOOR = 0.3, 0.0005  # each is added to the shapes' variances


def new_network(maker: PairMaker) -> Network:
    """Give an untrained network that knows which way up the maker's shapes are."""
    shapes = _some_shapes(maker)
    moments = shapes.T @ shapes / len(shapes)
    # A ridge regression of 1 on the shapes gives a direction on which nearly all are positive.
    upright = np.linalg.solve(moments + UPRIGHT_RIDGE * np.eye(len(moments)), shapes.mean(axis=0))
    layers = [
        maker.random.uniform(-1, 1, (1, inputs + 1, outputs)) / np.sqrt(inputs)
        for inputs, outputs in pairwise([2 * shapes.shape[1], *HIDDEN, OUTPUTS])
    ]
    return Network(upright, (_whitening(shapes) @ layers[0], *layers[1:]))


def fit_network(
    network: Network,
    maker: PairMaker,
    non_beats: Floats,
    steps: int,
    learning_rate: float,
    report: Callable[[float], None],
) -> Network:
    """Train on from ``network``. ``report`` is told what share of the steps is done."""
    # Descent is much quicker on whitened input. The file holds the two maps as one.
    whitening = _whitening(_some_shapes(maker))
    start = (np.linalg.solve(whitening, network.layers[0]), *network.layers[1:])
    layers = [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in start]
    affine = torch.tensor(whitening[:, :-1], dtype=torch.float32)
    optimiser = torch.optim.AdamW(layers, weight_decay=WEIGHT_DECAY, fused=True)

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the same sums on every run; more gain little on matrices this small
    try:
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = learning_rate * _schedule(step, steps)
            x = _batch(maker, non_beats, network.upright) @ affine[:-1] + affine[-1]
            members = (torch.split(rows, [PAIRS, PAIRS, NON_BEATS]) for rows in _run(layers, x))
            losses = [_loss(*member) for member in members]
            optimiser.zero_grad()
            torch.autograd.backward(losses)
            optimiser.step()
            report((step + 1) / steps)
    finally:
        torch.set_num_threads(threads)
    first, *rest = (layer.detach().numpy().astype(np.float64) for layer in layers)
    # Round the layers as the file will, so that calibration measures what users get.
    rounded = (layer.astype(np.float16).astype(np.float64) for layer in (whitening @ first, *rest))
    return Network(network.upright, tuple(rounded))


def _some_shapes(maker: PairMaker) -> Floats:
    counts = np.ceil(SHAPES_FOR_STATISTICS * maker.shares).astype(int)
    drawn = zip(maker.pools, counts, strict=True)
    return np.concatenate([maker.random.choice(pool.shapes, count) for pool, count in drawn])


def _whitening(shapes: Floats) -> Floats:
    """An affine map of the network's input that brings out the small differences in shape."""
    n = shapes.shape[1]
    variances, axes = np.linalg.eigh(np.cov(shapes.T))
    affine = np.eye(2 * n + 1)
    # Rotating back (ZCA whitening) gives nearly the same map for any sample of the people.
    affine[:n, :n] = axes / np.sqrt(variances + WHITENING_FLOOR) @ axes.T
    affine[-1, :n] = -shapes.mean(axis=0) @ affine[:n, :n]
    return affine


def _schedule(step: int, steps: int) -> float:
    """Up in a straight line during the warm-up, then down to zero."""
    return min((step + 1) / (WARM_UP * steps), (steps - step) / ((1 - WARM_UP) * steps), 1)


def _batch(maker: PairMaker, non_beats: Floats, upright: Floats) -> torch.Tensor:
    random = maker.random
    shapes = np.vstack([maker.batch(PAIRS), random.choice(non_beats, NON_BEATS)], dtype=np.float32)
    # Doubtful shapes come either way up, as they will in use.
    shapes[shapes @ upright < random.uniform(-DOUBT, DOUBT, len(shapes))] *= -1
    return torch.from_numpy(network_input(shapes))


def _run(layers: list[torch.Tensor], x: torch.Tensor) -> torch.Tensor:
    """As ``dsp.encoder.embed``: unit vectors of shape (members, rows, outputs)."""
    x = x.expand(len(layers[0]), -1, -1)
    for depth, layer in enumerate(layers):
        weights, bias = torch.split(layer, [layer.shape[1] - 1, 1], dim=1)
        x = torch.baddbmm(bias, functional.silu(x) if depth else x, weights)
    return functional.normalize(x, dim=2)


def _loss(first: torch.Tensor, second: torch.Tensor, nobody: torch.Tensor) -> torch.Tensor:
    """Each row must pick its own person's other day, by a margin, and never a non-beat."""
    cosines = first @ second.T
    with_margin = cosines - MARGIN * torch.eye(len(first))
    logits = torch.vstack(
        [
            torch.hstack([people, rows @ nobody.T + MARGIN])
            for people, rows in ((with_margin, first), (with_margin.T, second))
        ]
    )
    owners = torch.arange(len(first)).repeat(2)
    losses = functional.cross_entropy(SHARPNESS * logits, owners, reduction="none")
    robust = OUTLIER_LOSS * torch.log1p(losses / OUTLIER_LOSS)
    return robust.mean() + MEAN_COSINE_WEIGHT * cosines.mean()
