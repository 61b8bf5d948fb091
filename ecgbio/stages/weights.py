"""The file that training writes: the network, its calibration, and what it was trained on."""

import hashlib
import io
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import Network
from ecgbio.errors import ReadError

SHIPPED = Path(__file__).with_name("weights.npz")
FORMAT = 1

WeightsPath = str | os.PathLike[str] | None


@dataclass(frozen=True, eq=False)
class Weights:
    network: Network
    fars: Floats  # falling
    thresholds: Floats  # the scores that those shares of unseen strangers' tries reach
    shape_only_penalty: float  # stands for the amplitude's, where sizes can't be compared
    trained_on: tuple[str, ...]
    fingerprint: str = ""

    @property
    def dimensions(self) -> int:
        members, _, outputs = self.network.layers[-1].shape
        return int(members * outputs)

    def threshold(self, far: float) -> float:
        """The score for a false accept rate. Past the calibration, a normal tail is assumed."""
        return _threshold(self, far)

    def save(self, path: Path) -> None:
        layers = {f"layer{i}": w.astype(np.float16) for i, w in enumerate(self.network.layers)}
        with path.open("wb") as file:
            np.savez_compressed(
                file,
                allow_pickle=False,
                format=FORMAT,
                upright=self.network.upright,
                fars=self.fars,
                thresholds=self.thresholds,
                shape_only_penalty=self.shape_only_penalty,
                trained_on=np.array(self.trained_on, dtype=str),
                **layers,
            )


@lru_cache(maxsize=64)
def _threshold(weights: Weights, far: float) -> float:
    known, scores, wanted = -ndtri(weights.fars), np.arctanh(weights.thresholds), -ndtri(far)
    half = len(known) // 2
    slope = (scores[-1] - scores[half]) / (known[-1] - known[half])
    beyond = wanted - np.clip(wanted, known[0], known[-1])
    return float(np.tanh(np.interp(wanted, known, scores) + slope * beyond))


def load_weights(path: WeightsPath) -> Weights:
    """Read a file of weights, or the shipped one, once for as long as it stays the same."""
    path = SHIPPED if path is None else Path(path)
    try:
        status = path.stat()
        return _read(path, status.st_ino, status.st_mtime_ns, status.st_size)
    except Exception as error:
        raise ReadError(
            f"can't read the weights {path} ({error}): give a file that "
            "pipelines/train_encoder.py wrote, or None for the shipped weights"
        ) from error


@lru_cache(maxsize=4)
def _read(path: Path, *version: int) -> Weights:
    content = path.read_bytes()
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        if file["format"] != FORMAT:
            raise ValueError(f"its format is {file['format']}, and this release reads {FORMAT}")
        depth = sum(name.startswith("layer") for name in file)
        layers = tuple(file[f"layer{i}"].astype(np.float64) for i in range(depth))
        return Weights(
            Network(file["upright"], layers),
            file["fars"],
            file["thresholds"],
            float(file["shape_only_penalty"]),
            tuple(file["trained_on"].tolist()),
            hashlib.sha256(content).hexdigest(),
        )
