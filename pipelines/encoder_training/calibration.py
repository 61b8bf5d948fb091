"""Finds which scores strangers reach, on people whom the network has not seen."""

from collections.abc import Iterable

import numpy as np

from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import Network, amplitude_penalty, embed, unit

from .examples import Person

FARS = np.array([0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005])
PROBES_PER_SESSION = 6
MOST_PEOPLE = 400


def stranger_scores(network: Network, people: list[Person]) -> Floats:
    """Try windows against every other person's sessions: the scores, and the bare cosines."""
    people = people[:MOST_PEOPLE]
    sessions = [session for person in people for session in person]
    owner = np.repeat(np.arange(len(people)), [len(person) for person in people])
    rows = [np.column_stack([embed(network, s.shapes), s.log_sizes]) for s in sessions]
    templates = np.array([own.mean(axis=0) for own in rows])
    probes = np.concatenate(
        [own[np.linspace(0, len(own) - 1, PROBES_PER_SESSION).astype(int)] for own in rows]
    )
    cosines = probes[:, :-1] @ unit(templates[:, :-1]).T
    scores = cosines - amplitude_penalty(probes[:, -1:] - templates[:, -1])
    strangers = np.repeat(owner, PROBES_PER_SESSION)[:, None] != owner
    return np.array([scores[strangers], cosines[strangers]])


def calibrate(sets: Iterable[Floats]) -> tuple[Floats, float]:
    """Give the thresholds for ``FARS``, and the penalty that keeps them true without amplitude.

    Each data set's ``stranger_scores`` count equally, however many they are.
    """
    sets = list(sets)
    weights = np.concatenate([np.full(scores.shape[1], 1 / scores.shape[1]) for scores in sets])
    thresholds, shape_only = (
        np.quantile(scores, 1 - FARS, weights=weights, method="inverted_cdf")
        for scores in np.hstack(sets)
    )
    return thresholds, float(np.mean((shape_only - thresholds)[FARS <= 0.02]))
