"""Trains the perceptrons, each to tell which two rows of a batch are one person."""

from itertools import pairwise

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import Network, network_input

from .examples import Person
from .pairs import PairMaker, Pool

MEMBERS, HIDDEN, OUTPUTS = 3, 384, 64
PAIRS, NON_BEATS = 192, 12  # in a batch
SHARPNESS = 12.0  # from cosines to logits
MARGIN = 0.12


def train_network(
    sets: list[list[Person]], non_beats: Floats, steps: int, random: np.random.Generator
) -> Network:
    """Train on the people of several data sets, of which the first is mostly the right way up."""
    reference = np.median([person[0].shapes.mean(axis=0) for person in sets[0]], axis=0)
    pools = [Pool(people, reference) for people in sets]
    maker = PairMaker(pools, random)
    shapes = np.concatenate(
        [
            pool.shapes[random.integers(len(pool.shapes), size=int(20_000 * share) + 1)]
            for pool, share in zip(pools, maker.shares, strict=True)
        ]
    )
    upright, whitening = _upright_direction(shapes), _whitening(shapes)
    members = [
        _train_member(maker, non_beats, upright, whitening, steps, random) for _ in range(MEMBERS)
    ]
    return Network(upright, tuple(np.array(layer) for layer in zip(*members, strict=True)))


def _upright_direction(shapes: Floats) -> Floats:
    """Ridge regression of 1 on the shapes: a product that has the same sign for nearly all."""
    moments = shapes.T @ shapes / len(shapes)
    return np.linalg.solve(moments + 0.3 * np.eye(len(moments)), shapes.mean(axis=0))


def _whitening(shapes: Floats) -> Floats:
    """An affine map of the network's input that brings out the small differences in shape."""
    n = shapes.shape[1]
    variances, axes = np.linalg.eigh(np.cov(shapes.T))
    affine = np.eye(2 * n + 1)
    affine[:n, :n] = axes / np.sqrt(variances + 0.003)
    affine[-1, :n] = -shapes.mean(axis=0) @ affine[:n, :n]
    return affine


def _train_member(
    maker: PairMaker,
    non_beats: Floats,
    upright: Floats,
    whitening: Floats,
    steps: int,
    random: np.random.Generator,
) -> list[Floats]:
    torch.set_num_threads(1)  # the same sums on every run; the cores go to whole networks
    torch.set_float32_matmul_precision("medium")  # bfloat16, where the processor has it
    torch.manual_seed(int(random.integers(2**31)))
    affine = torch.tensor(whitening[:, :-1], dtype=torch.float32)
    layers = [nn.Linear(*sizes) for sizes in pairwise([len(affine) - 1, HIDDEN, HIDDEN, OUTPUTS])]
    model = nn.Sequential(layers[0], nn.SiLU(), layers[1], nn.SiLU(), layers[2])
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.01, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.0025, steps, pct_start=0.15)
    for _ in range(steps):
        shapes = np.vstack([maker.batch(PAIRS), random.choice(non_beats, NON_BEATS)])
        # Doubtful shapes come either way up, as they will in use.
        shapes *= np.sign(shapes @ upright + random.uniform(-0.25, 0.25, len(shapes)))[:, None]
        x = torch.from_numpy(network_input(shapes.astype(np.float32))) @ affine[:-1] + affine[-1]
        loss = _loss(*functional.normalize(model(x)).split([PAIRS, PAIRS, NON_BEATS]))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        first, *rest = (torch.vstack([layer.weight.T, layer.bias]).numpy() for layer in layers)
    return [whitening @ first, *rest]


def _loss(first: torch.Tensor, second: torch.Tensor, nobody: torch.Tensor) -> torch.Tensor:
    """Each row must pick its own person's other day, by a margin, and never a non-beat."""
    cosines = first @ second.T - MARGIN * torch.eye(len(first))
    logits = torch.vstack(
        [
            torch.hstack([people, rows @ nobody.T + MARGIN])
            for people, rows in ((cosines, first), (cosines.T, second))
        ]
    )
    return functional.cross_entropy(SHARPNESS * logits, torch.arange(len(first)).repeat(2))
