"""Fits the network to tell which two rows of a batch are one person, and fits the gate.

This is the only module that imports PyTorch.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch.nn import functional

from ecgbio.dsp import Floats, Singles
from ecgbio.dsp.encoder import DOUBT, Network, encode, network_input
from ecgbio.stages.verifiers.score import FLAGGED
from ecgbio.training.pairs import PairMaker

Loss = Callable[[list[torch.Tensor]], torch.Tensor]  # of a perceptron's layers

# These were chosen on the same people as the numbers in pairs.py. A narrower network loses about a
# point of TAR at the hands, since it must learn the chest too.
HIDDEN, OUTPUTS = (512, 512, 512), 64
PAIRS, NON_BEATS = 512, 16  # in a batch
SHARPNESS = 30.0  # from cosines to logits
MARGIN = 0.1  # of cosine, by which the genuine pair must beat every impostor pair
OUTLIER_LOSS = 2.0  # above it a pair counts less and less, since its heart or its label has changed
# The weight of the impostors' mean cosine in the loss. Keeping that mean low on every device lets
# one threshold serve them all.
MEAN_COSINE_WEIGHT = 1.5
WEIGHT_DECAY, WARM_UP = 0.1, 0.08  # the latter is a share of the steps

GATE_HIDDEN = (96, 96)  # One layer of 32 flagged three times as many people at the hands.
GATE_STEPS, GATE_RATE, GATE_BATCH = 4000, 0.004, 512
GATE_EXAMPLES_PER_STEP, GATE_EXAMPLES_PER_SENSOR = 96, 64
# In fine-tuning. More steps gain nothing at the hands, and make the gate forget the chest.
ADAPTING_STEPS, ADAPTING_RATE, ADAPTING_EXAMPLES = 30, 0.001, 100 * GATE_EXAMPLES_PER_SENSOR

SHAPES_FOR_STATISTICS = 20_000
# Each of these is added to the shapes' variances. The gate's floor is the higher, since the finest
# details would tell it the data set, and it would flag the users of any new finger sensor.
UPRIGHT_RIDGE, WHITENING_FLOOR, GATE_WHITENING_FLOOR = 0.3, 0.0005, 0.004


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
    whitening, in_half_precision = _whitening(_some_shapes(maker)), _has_bfloat16()

    def loss(layers: list[torch.Tensor]) -> torch.Tensor:
        shapes = [maker.batch(PAIRS), maker.random.choice(non_beats, NON_BEATS)]
        x = _inputs(np.vstack(shapes, dtype=np.float32), network.upright, whitening, maker.random)
        with torch.autocast("cpu", torch.bfloat16, enabled=in_half_precision):
            outputs = _run(layers, x)
        members = functional.normalize(outputs.float(), dim=2)
        splits = (torch.split(rows, [PAIRS, PAIRS, NON_BEATS]) for rows in members)
        return torch.stack([_loss(*split) for split in splits]).sum()

    first = np.asarray(np.linalg.solve(whitening, network.layers[0]), np.float64)
    layers = _descend((first, *network.layers[1:]), whitening, loss, steps, learning_rate, report)
    return Network(network.upright, layers)


def fit_gate(
    upright: Floats, maker: PairMaker, simulated: Floats, most_steps: int
) -> tuple[Floats, ...]:
    """Give the layers of a gate, for shapes that ``upright`` has turned the right way up."""
    steps, whitening = min(GATE_STEPS, most_steps), _gate_whitening(maker)
    sensors = range(steps * GATE_EXAMPLES_PER_STEP // GATE_EXAMPLES_PER_SENSOR)
    drawn = [maker.for_gate(GATE_EXAMPLES_PER_SENSOR, simulated) for _ in sensors]
    x = _inputs(np.concatenate([shapes for shapes, _ in drawn]), upright, whitening, maker.random)
    targets = np.repeat([target for _, target in drawn], GATE_EXAMPLES_PER_SENSOR)
    start = _random_layers([x.shape[1], *GATE_HIDDEN, 1], maker.random)
    loss = _gate_loss(x, targets, maker.random)
    return tuple(layer[0] for layer in _descend(start, whitening, loss, steps, GATE_RATE))


def adapt_gate(network: Network, maker: PairMaker, most_steps: int) -> tuple[Floats, ...]:
    """Teach a gate that the maker's people are at the hands, unless most of a set look otherwise.

    A gate flags some users of a finger sensor that it has never met. Lacking chest leads to hold
    on to, it is made to answer as before for those people with the looks of the chest.
    """
    sets = [maker.recombined(pool, ADAPTING_EXAMPLES) for pool in maker.pools]
    at_hands = [x for x in sets if np.median(encode(network, x.astype(float))[1]) < FLAGGED]
    if not at_hands:
        return network.gate
    own, whitening = np.concatenate(at_hands), _gate_whitening(maker)
    parts = np.split(own, len(own) // GATE_EXAMPLES_PER_SENSOR)
    others = np.concatenate([maker.as_if_on_the_chest(part) for part in parts])
    targets = np.append(np.zeros(len(own)), encode(network, others.astype(float))[1])
    x = _inputs(np.concatenate([own, others]), network.upright, whitening, maker.random)
    first, *rest = (layer[None] for layer in network.gate)
    start = np.asarray(np.linalg.solve(whitening, first), np.float64), *rest
    loss, steps = _gate_loss(x, targets, maker.random), min(ADAPTING_STEPS, most_steps)
    return tuple(layer[0] for layer in _descend(start, whitening, loss, steps, ADAPTING_RATE))


def _gate_loss(x: torch.Tensor, targets: Floats, random: np.random.Generator) -> Loss:
    wanted = torch.tensor(targets, dtype=torch.float32)

    def loss(layers: list[torch.Tensor]) -> torch.Tensor:
        some = torch.from_numpy(random.integers(len(x), size=GATE_BATCH))
        logits = _run(layers, x[some])[0, :, 0]
        return functional.binary_cross_entropy_with_logits(logits, wanted[some])

    return loss


def _gate_whitening(maker: PairMaker) -> Floats:
    return _whitening(_some_shapes(maker), GATE_WHITENING_FLOOR)


def _has_bfloat16() -> bool:
    """Whether the processor multiplies in half precision, which about halves the time to train."""
    can_say = hasattr(torch.cpu, "get_capabilities")  # Older PyTorch can't.
    return can_say and bool(torch.cpu.get_capabilities().get("avx512_bf16"))


def _random_layers(widths: Sequence[int], random: np.random.Generator) -> list[Floats]:
    return [
        random.uniform(-1, 1, (1, inputs + 1, outputs)) / np.sqrt(inputs)
        for inputs, outputs in pairwise(widths)
    ]


def _descend(
    start: Sequence[Floats],
    whitening: Floats,
    loss: Loss,
    steps: int,
    learning_rate: float,
    report: Callable[[float], None] = lambda share: None,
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


def _whitening(shapes: Floats, floor: float = WHITENING_FLOOR) -> Floats:
    """An affine map of the network's input that brings out the small differences in shape."""
    n = shapes.shape[1]
    variances, axes = np.linalg.eigh(np.cov(shapes.T))
    affine = np.eye(2 * n + 1)
    # Rotating back (ZCA whitening) gives nearly the same map for any sample of the people.
    affine[:n, :n] = axes / np.sqrt(variances + floor) @ axes.T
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
