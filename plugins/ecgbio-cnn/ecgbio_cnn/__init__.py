"""A small convolutional network on heartbeats, as the extractor and the method "cnn" of ecgbio."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

import ecgbio


class CNNExtractor(ecgbio.Extractor):
    """A convolutional network that learns to describe a beat by what tells people apart.

    Parameters
    ----------
    n_features : int, default 32
    steps : int, default 600
        The most batches to train on.
    random_state : int, default 0
    """

    needs = ("waveforms",)
    several_rows = True  # one row for each beat

    def __init__(self, n_features: int = 32, steps: int = 600, random_state: int = 0) -> None:
        self.n_features = n_features
        self.steps = steps
        self.random_state = random_state

    def fit(self, X: Iterable[Any], y: ArrayLike | None = None) -> Self:
        """Train on the ``Beats`` of the people ``y``. ``ecgbio.pretrain`` calls this."""
        # Imported on use: every ecgbio command loads this module, and PyTorch takes seconds.
        from ecgbio_cnn import network

        super().fit(X := list(X))  # checks the input
        labelled = zip(X, np.ravel(y), strict=False)
        usable = [(item.waveforms, p) for item, p in labelled if isinstance(item, ecgbio.Beats)]
        labels = [person for waveforms, person in usable for _ in waveforms]
        if len(set(labels)) < 2:
            raise ecgbio.InputError("the CNN learns from two people or more: use ecgbio.pretrain")
        beats = np.concatenate([waveforms for waveforms, _ in usable])
        people = np.unique(labels, return_inverse=True)[1]
        self.network_ = network.train(beats, people, self.n_features, self.steps, self.random_state)
        return self

    def process(self, item: ecgbio.Beats) -> NDArray[Any]:
        from ecgbio_cnn import network

        if not hasattr(self, "network_"):
            raise NotFittedError("the CNN isn't trained: use ecgbio.pretrain, or `ecgbio train`")
        return network.embed(self.network_, item.waveforms)

    def width(self) -> int:
        return self.n_features

    # ecgbio.save keeps arrays and scikit-learn's estimators unaided. A network is neither, so these
    # two methods turn it into arrays and back.
    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "network_" in state:
            from ecgbio_cnn import network

            state["network_"] = network.to_arrays(self.network_)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(dict(state))
        if "network_" in state:
            from ecgbio_cnn import network

            self.network_ = network.from_arrays(state["network_"], self.n_features)


def build() -> Pipeline:
    """A small PyTorch network on averaged beats, and cosine distance. It needs pretraining."""
    return ecgbio.make_pipeline(
        "embedding",  # for its steps up to the averaged beats
        extractor=CNNExtractor(),
        verifier=ecgbio.stage("verifier", "nearest-neighbour", metric="cosine", k=3),
    )


@ecgbio.hookimpl
def ecgbio_extractors() -> dict[str, type[ecgbio.Extractor]]:
    return {"cnn": CNNExtractor}


@ecgbio.hookimpl
def ecgbio_methods() -> dict[str, Callable[[], Pipeline]]:
    return {"cnn": build}
