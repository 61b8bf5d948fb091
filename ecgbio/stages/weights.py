"""The file that training writes: the network, its calibration, and whom it has seen.

It is a NumPy archive. Older formats still open: 2 lacks the gate, and 1 also the cohort and the
record of people.
"""

import hashlib
import io
import json
import os
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ecgbio.dsp import Floats
from ecgbio.dsp.encoder import TIMES, Cohort, Network, cohort_penalty
from ecgbio.errors import ReadError
from ecgbio.files import written_whole
from ecgbio.stages.seen import Seen

SHIPPED = Path(__file__).with_name("weights.npz")
SHIPPED_TWO_LEAD = Path(__file__).with_name("weights_two_lead.npz")
FORMAT = 3

# No calibration can vouch for one impostor in a billion, so from here on nobody is accepted. A
# score is at most 1, or a little more with weights of format 2.
LOWEST_FAR, UNREACHABLE = 1e-9, 2.0

# A model id is an odd number of 24 bits times this step, which single precision keeps exactly.
ID_STEP, ID_BYTES = 2.0**-34, 3
LARGEST_ID = ID_STEP * 256**ID_BYTES


@dataclass(frozen=True)
class WeightsFile:
    """The content of a file of weights. A saved pipeline has this in place of a path."""

    content: bytes = field(repr=False)

    @cached_property
    def weights(self) -> "Weights":
        return _parse(self)

    def __deepcopy__(self, memo: object) -> "WeightsFile":
        return self  # which spares each clone of a pipeline the parsing


WeightsPath = str | os.PathLike[str] | WeightsFile | None


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained encoder, with all that scoring its vectors needs."""

    network: Network
    fars: Floats  # falling
    thresholds: Floats  # the scores that those shares of unseen impostors' attempts reach
    shape_only_penalty: float  # stands for the score's size term, where sizes can't be compared
    trained_on: tuple[str, ...]
    fingerprint: str = ""
    cohort: Cohort | None = None
    seen: Seen | None = None
    chest_cohort: Cohort | None = None  # only of weights that learnt from chest leads
    file: WeightsFile | None = None  # that they were read from

    @cached_property
    def leads(self) -> int:
        return len(self.network.upright) // len(TIMES)

    @cached_property
    def dimensions(self) -> int:
        """The length of a vector."""
        members, _, outputs = self.network.layers[-1].shape
        return int(members * outputs)

    @property
    def format(self) -> int:
        """The format of the file that they came from."""
        return 1 if self.seen is None else FORMAT if self.has_gate else 2

    @cached_property
    def has_gate(self) -> bool:
        return bool(self.network.gate)

    @cached_property
    def model_id(self) -> float:
        """A number that stands for the network, by which a verifier knows its rows."""
        digest = hashlib.sha256(self.network.layers[-1].astype("<f2").tobytes()).digest()
        return ID_STEP * (int.from_bytes(digest[:ID_BYTES]) | 1)

    def threshold(self, far: float) -> float:
        """The score for a false accept rate. Past the calibration, a normal tail is assumed."""
        return _threshold(self, far) if far > LOWEST_FAR else UNREACHABLE

    def cohort_penalty(self, vectors: Floats) -> Floats:
        """What cohort normalisation takes off the scores of each unit vector."""
        if self.cohort is None:
            return np.zeros(len(vectors))
        return cohort_penalty(self.cohort, vectors)

    def chest_relief(self, vectors: Floats) -> Floats:
        """How much less the placement term weighs for each vector, for being rare on the chest."""
        if self.chest_cohort is None:
            return np.zeros(len(vectors))
        return np.maximum(-cohort_penalty(self.chest_cohort, vectors), 0)

    def disowns(self, ids: Floats) -> bool:
        """Whether any of the values is the model id of other weights."""
        others = set(ids.tolist()) - {self.model_id}
        return any(0 < other < LARGEST_ID and other / ID_STEP % 2 == 1 for other in others)

    def save(self, path: Path) -> None:
        """Write the file, whole or not at all."""
        assert self.cohort is not None and self.seen is not None
        arrays: dict[str, Any] = {
            "format": self.format,
            "upright": self.network.upright,
            **{
                f"layer{i}": layer.astype(np.float16) for i, layer in enumerate(self.network.layers)
            },
            **{f"gate{i}": layer.astype(np.float16) for i, layer in enumerate(self.network.gate)},
            "fars": self.fars,
            "thresholds": self.thresholds,
            "shape_only_penalty": self.shape_only_penalty,
            "trained_on": np.array(self.trained_on, dtype=str),
            "seen_people": json.dumps(self.seen.people),
            "seen_hashes": self.seen.hashes,
        }
        for prefix, cohort in (("cohort", self.cohort), ("chest", self.chest_cohort)):
            if cohort is not None:
                arrays |= {f"{prefix}_{name}": x for name, x in cohort._asdict().items()}
        with written_whole(path) as file:
            np.savez_compressed(file, **arrays)


@lru_cache(maxsize=256)
def _threshold(weights: Weights, far: float) -> float:
    """Interpolate between the normal deviates of the FARs and Fisher's z of the thresholds."""
    known, scores, wanted = -ndtri(weights.fars), np.arctanh(weights.thresholds), -ndtri(far)
    half = len(known) // 2
    slope = (scores[-1] - scores[half]) / (known[-1] - known[half])
    beyond = wanted - np.clip(wanted, known[0], known[-1])
    return float(np.tanh(np.interp(wanted, known, scores) + slope * beyond))


def load_weights(path: WeightsPath, leads: int = 1) -> Weights:
    """Read a file of weights, or the shipped one for so many leads. Both are cached."""
    if isinstance(path, WeightsFile):
        return path.weights
    if path is None:
        return _shipped(SHIPPED_TWO_LEAD if leads == 2 else SHIPPED)
    try:
        path = Path(path)
        status = path.stat()
        return _read(path, status.st_ino, status.st_mtime_ns, status.st_size)
    except Exception as error:
        raise ReadError(
            f"can't read the weights {path} ({error}): give a file that `ecgbio train` wrote, "
            "or None for the shipped weights"
        ) from error


@lru_cache(maxsize=2)
def _shipped(path: Path) -> Weights:
    """The package's own file isn't watched for changes, which would add 2% to a single probe."""
    return load_weights(path)


@lru_cache(maxsize=8)
def _read(path: Path, *version: int) -> Weights:
    return WeightsFile(path.read_bytes()).weights


def _layers(file: Any, prefix: str) -> tuple[Floats, ...]:
    depth = sum(name.startswith(prefix) for name in file)
    # With each output's weights side by side in memory, the network runs quicker on one probe.
    return tuple(file[f"{prefix}{i}"].mT.astype(np.float64, order="C").mT for i in range(depth))


def _cohort(file: Any, prefix: str) -> Cohort:
    return Cohort(*(file[f"{prefix}_{name}"].astype(float) for name in Cohort._fields))


def _parse(source: WeightsFile) -> Weights:
    content = source.content
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        if file["format"] not in (1, 2, FORMAT):
            raise ValueError(f"its format is {file['format']}, and this release reads 1 to 3")
        layers, gate = _layers(file, "layer"), _layers(file, "gate")
        if bool(gate) != (file["format"] == FORMAT):
            raise ValueError("its gate doesn't go with its format")
        cohort = seen = None
        if file["format"] > 1:
            cohort = _cohort(file, "cohort")
            people = json.loads(file["seen_people"].item())
            seen = Seen({name: tuple(ids) for name, ids in people.items()}, file["seen_hashes"])
        weights = Weights(
            Network(file["upright"], layers, gate),
            file["fars"],
            file["thresholds"],
            float(file["shape_only_penalty"]),
            tuple(file["trained_on"].tolist()),
            hashlib.sha256(content).hexdigest(),
            cohort,
            seen,
            _cohort(file, "chest") if "chest_centres" in file else None,
            file=source,
        )
    calibration = (weights.fars, weights.thresholds, np.array(weights.shape_only_penalty))
    cohorts = (*(cohort or ()), *(weights.chest_cohort or ()))
    numbers = (weights.network.upright, *layers, *gate, *calibration, *cohorts)
    if not all(np.isfinite(x).all() for x in numbers):
        raise ValueError("some of its numbers are missing")
    return weights
