"""The network and its training: plain PyTorch, which knows nothing of ecgbio."""

import math
from itertools import pairwise
from typing import Any

import torch
from numpy.typing import NDArray
from torch import nn
from torch.nn import functional as F

CHANNELS = (1, 16, 32, 32, 32)  # each layer also halves the length
POSITIONS = 13  # along the beat, that the last layer sees
BATCH = 64  # beats
MOST_EPOCHS = 30  # a small set gets fewer steps, or the network would learn it by heart
LEARNING_RATE = 0.005
SCALE, MARGIN = 10.0, 0.1  # of the additive margin softmax, on cosines
STRETCH = 0.05  # the spread of the factor by which a training beat is stretched in time
NOISE = 0.1  # added to a training beat, as a share of the beat's standard deviation


def build(n_features: int) -> nn.Module:
    layers: list[nn.Module] = []
    for narrow, wide in pairwise(CHANNELS):
        layers += [nn.Conv1d(narrow, wide, 7, stride=2, padding=3), nn.BatchNorm1d(wide), nn.ReLU()]
    head = [nn.AdaptiveAvgPool1d(POSITIONS), nn.Flatten()]
    return nn.Sequential(*layers, *head, nn.Linear(CHANNELS[-1] * POSITIONS, n_features))


def train(
    beats: NDArray[Any], people: NDArray[Any], n_features: int, steps: int, seed: int
) -> nn.Module:
    """Learn to tell people apart. ``people`` numbers the person of each beat, from 0."""
    x, y = _as_input(beats), torch.tensor(people)
    steps = min(steps, MOST_EPOCHS * math.ceil(len(x) / BATCH))
    with torch.random.fork_rng(devices=[]):  # leaves the caller's random numbers as they are
        torch.manual_seed(seed)
        network, centres = (
            build(n_features),
            nn.Parameter(torch.randn(int(y.max()) + 1, n_features)),
        )
        optimiser = torch.optim.AdamW([*network.parameters(), centres], weight_decay=0.05)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps)
        for batch in torch.randint(len(x), (steps, BATCH)):
            cosines = F.normalize(network(_augment(x[batch]))) @ F.normalize(centres).T
            logits = SCALE * (cosines - MARGIN * F.one_hot(y[batch], len(centres)))
            optimiser.zero_grad()
            F.cross_entropy(logits, y[batch]).backward()
            optimiser.step()
            schedule.step()
    return network.eval()


def embed(network: nn.Module, beats: NDArray[Any]) -> NDArray[Any]:
    with torch.no_grad():
        return F.normalize(network(_as_input(beats))).numpy()


def to_arrays(network: nn.Module) -> dict[str, NDArray[Any]]:
    return {name: tensor.numpy() for name, tensor in network.state_dict().items()}


def from_arrays(arrays: dict[str, NDArray[Any]], n_features: int) -> nn.Module:
    network = build(n_features)
    network.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    return network.eval()


def _as_input(beats: NDArray[Any]) -> torch.Tensor:
    """Scale each beat to a standard deviation of 1, so that a sensor's gain doesn't matter."""
    scaled = (beats - beats.mean(axis=1, keepdims=True)) / beats.std(axis=1, keepdims=True)
    return torch.tensor(scaled[:, None], dtype=torch.float32)


def _augment(x: torch.Tensor) -> torch.Tensor:
    """Imitate another day: stretch each beat about R, as the heart rate does, and add noise."""
    length, r = x.shape[-1], int(x.mean(dim=0).argmax())
    places = r + (torch.arange(length) - r) * (1 + STRETCH * torch.randn(len(x), 1, 1))
    return x.gather(2, places.round().long().clamp(0, length - 1)) + NOISE * torch.randn_like(x)
