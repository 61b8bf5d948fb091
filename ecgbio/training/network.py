"""Fits the network to tell which two rows of a batch are one person, and fits the gate.

This is the only module that imports PyTorch.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch.nn import functional

from ecgbio.dsp import Floats, Singles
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

GATE_HIDDEN = (96, 96)  # One layer of 32 flagged three times as many people at the hands.
GATE_STEPS, GATE_RATE, GATE_BATCH = 4000, 0.004, 512
GATE_EXAMPLES_PER_STEP, GATE_EXAMPLES_PER_SENSOR = 96, 64

SHAPES_FOR_STATISTICS = 20_000
UPRIGHT_RIDGE, WHITENING_FLOOR = 0.3, 0.0005  # each is added to the shapes' variances


def new_network(maker: PairMaker) -> Network:
    """Give an untrained network that knows which way up the maker's shapes are."""
    shapes = _some_shapes(maker)
    moments = shapes.T @ shapes / len(shapes)
    # A ridge regression of 1 on the shapes gives a direction on which nearly all are positive.
    upright = np.linalg.solve(moments + UPRIGHT_RIDGE * np.eye(len(moments)), shapes.mean(axis=0))
    layers = _random_layers([2 * shapes.shape[1], *HIDDEN, OUTPUTS], maker.random)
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
    whitening = _whitening(_some_shapes(maker))

    def loss(layers: list[torch.Tensor]) -> torch.Tensor:
        shapes = [maker.batch(PAIRS), maker.random.choice(non_beats, NON_BEATS)]
        x = _inputs(np.vstack(shapes, dtype=np.float32), network.upright, whitening, maker.random)
        members = functional.normalize(_run(layers, x), dim=2)
        splits = (torch.split(rows, [PAIRS, PAIRS, NON_BEATS]) for rows in members)
        return torch.stack([_loss(*split) for split in splits]).sum()

    first = np.asarray(np.linalg.solve(whitening, network.layers[0]), np.float64)
    layers = _descend((first, *network.layers[1:]), whitening, loss, steps, learning_rate, report)
    return Network(network.upright, layers)


def fit_gate(
    upright: Floats, maker: PairMaker, simulated: Floats, most_steps: int
) -> tuple[Floats, ...]:
    """Give the layers of a gate, for shapes that ``upright`` has turned the right way up."""
    steps, random = min(GATE_STEPS, most_steps), maker.random
    whitening = _whitening(_some_shapes(maker))
    sensors = range(steps * GATE_EXAMPLES_PER_STEP // GATE_EXAMPLES_PER_SENSOR)
    drawn = [maker.for_gate(GATE_EXAMPLES_PER_SENSOR, simulated) for _ in sensors]
    x = _inputs(np.concatenate([shapes for shapes, _ in drawn]), upright, whitening, random)
    targets = torch.tensor([float(target) for _, target in drawn])
    targets = targets.repeat_interleave(GATE_EXAMPLES_PER_SENSOR)

    def loss(layers: list[torch.Tensor]) -> torch.Tensor:
        some = torch.from_numpy(random.integers(len(x), size=GATE_BATCH))
        logits = _run(layers, x[some])[0, :, 0]
        return functional.binary_cross_entropy_with_logits(logits, targets[some])

    start = _random_layers([x.shape[1], *GATE_HIDDEN, 1], random)
    layers = _descend(start, whitening, loss, steps, GATE_RATE, lambda share: None)
    return tuple(layer[0] for layer in layers)


def _random_layers(widths: Sequence[int], random: np.random.Generator) -> list[Floats]:
    return [
        random.uniform(-1, 1, (1, inputs + 1, outputs)) / np.sqrt(inputs)
        for inputs, outputs in pairwise(widths)
    ]


def _descend(
    start: Sequence[Floats],
    whitening: Floats,
    loss: Callable[[list[torch.Tensor]], torch.Tensor],
    steps: int,
    learning_rate: float,
    report: Callable[[float], None],
) -> tuple[Floats, ...]:
    """Fit layers to whitened input, on which descent is much quicker. The result takes plain input.

    It is rounded as the file will hold it, so that calibration measures what users get.
    """
    layers = [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in start]
    optimiser = torch.optim.AdamW(layers, weight_decay=WEIGHT_DECAY, fused=True)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the same sums on every run; more gain little on matrices this small
    try:
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = learning_rate * _schedule(step, steps)
            optimiser.zero_grad()
            torch.autograd.backward(loss(layers))
            optimiser.step()
            report((step + 1) / steps)
    finally:
        torch.set_num_threads(threads)
    first, *rest = (layer.detach().numpy().astype(np.float64) for layer in layers)
    return tuple(x.astype(np.float16).astype(np.float64) for x in (whitening @ first, *rest))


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


def _inputs(
    shapes: Singles, upright: Floats, whitening: Floats, random: np.random.Generator
) -> torch.Tensor:
    """Turn the shapes the right way up, and doubtful ones either way, as in use. Whiten them."""
    shapes[shapes @ upright < random.uniform(-DOUBT, DOUBT, len(shapes))] *= -1
    affine = torch.tensor(whitening[:, :-1], dtype=torch.float32)
    return torch.from_numpy(network_input(shapes)) @ affine[:-1] + affine[-1]


def _run(layers: list[torch.Tensor], x: torch.Tensor) -> torch.Tensor:
    """The perceptrons of ``dsp.encoder``: outputs of shape (members, rows, outputs)."""
    x = x.expand(len(layers[0]), -1, -1)
    for depth, layer in enumerate(layers):
        weights, bias = torch.split(layer, [layer.shape[1] - 1, 1], dim=1)
        x = torch.baddbmm(bias, functional.silu(x) if depth else x, weights)
    return x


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
