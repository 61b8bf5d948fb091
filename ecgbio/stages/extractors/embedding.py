"""The extractor of the default method."""

from collections.abc import Sequence

import numpy as np

from ecgbio.dsp.encoder import embed, sampling_times, standardise, unit
from ecgbio.recording import Beats, Floats
from ecgbio.stages.base import Extractor
from ecgbio.stages.weights import WeightsPath, load_weights

SHAPES_AT_ONCE = 256  # keeps the network's layers in the processor's cache


class EmbeddingExtractor(Extractor):
    """Turns beats into a learned vector that changes little from day to day.

    A row holds a unit vector, which is free of scale and polarity, then the log of the QRS
    complex's size, then 1 if that size is in mV and 0 if it is uncalibrated.

    Parameters
    ----------
    weights : path, optional
        A file from ``pipelines/train_encoder.py``; by default the shipped weights. Give the
        verifier the same one.
    """

    needs = ("waveforms", "times", "rr")

    def __init__(self, weights: WeightsPath = None) -> None:
        self.weights = weights

    @property
    def trained_on(self) -> tuple[str, ...]:
        """The data sets whose people the weights have seen."""
        return load_weights(self.weights).trained_on

    def fingerprint(self) -> str:
        """A text that changes with the weights, so that stored features can be made again."""
        return load_weights(self.weights).fingerprint

    def width(self) -> int:
        return load_weights(self.weights).dimensions + 2

    def process(self, item: Beats) -> Floats:
        return self.process_batch([item])[0]

    def process_batch(self, items: Sequence[Beats]) -> list[Floats]:
        network = load_weights(self.weights).network
        sampled = [sample(item) for item in items]
        counts = np.array([len(beats) for beats in sampled])
        starts = np.cumsum(counts) - counts
        shapes, sizes = standardise(np.concatenate(sampled))
        parts = range(0, len(shapes), SHAPES_AT_ONCE)
        vectors = np.concatenate([embed(network, shapes[i : i + SHAPES_AT_ONCE]) for i in parts])
        log_sizes = np.add.reduceat(np.log(sizes), starts) / counts
        calibrated = [item.unit is not None for item in items]
        return list(
            np.column_stack([unit(np.add.reduceat(vectors, starts)), log_sizes, calibrated])
        )


def sample(beats: Beats) -> Floats:
    """Read each beat at the encoder's times; past its window, its ends stand."""
    assert beats.waveforms is not None and beats.times is not None and beats.rr is not None
    pairs = zip(sampling_times(beats.rr), beats.waveforms, strict=True)
    return np.array([np.interp(at, beats.times, waveform) for at, waveform in pairs])
