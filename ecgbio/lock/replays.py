"""A person's memory of the recordings that the lock has seen, as one bounded sketch."""

import json
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ecgbio.dsp.sketch import STEP, Sketch, Steps, copied_steps, find_steps, sketch_of
from ecgbio.lock.methods import Analysis
from ecgbio.lock.records import require_same
from ecgbio.lock.store import Transaction

# These count steps. A step leads from one beat to the next, and takes 20 bytes.
MOST_ENROLLED = 4096  # kept for good: about an hour
MOST_PROBED = 8192  # the latest: about 2,000 probes of 4 s
MOST_OF_A_PROBE = 1024  # so that one long file can't push out all others
FEWEST_STEPS = 2  # a copy of fewer can't be told from chance
TOO_FEW_BEATS = "too short: too few beats to rule out a replay; record for at least 4 s"


def steps_of(analysis: Analysis) -> Steps:
    """Give the steps of a recording. A method without a detector has none."""
    if (found := analysis.found) is None:
        return find_steps(np.empty(0), 1.0, np.empty(0))
    return find_steps(found.recording.samples, found.recording.fs, found.r)


@dataclass(frozen=True, eq=False)
class ReplayMemory:
    """The sketches of an enrolment, and of the probes since."""

    enrolment: str
    enrolled: Sketch
    probed: Sketch

    @classmethod
    def of_enrolment(cls, enrolment: str, recordings: list[Steps]) -> Self:
        sketch = np.concatenate([sketch_of(steps) for steps in recordings])
        return cls(enrolment, sketch[-MOST_ENROLLED:], sketch[:0])

    @classmethod
    def load(cls, rows: Transaction, name: str, enrolment: str) -> Self:
        line, _, data = rows.read("seen", name).partition(b"\n")
        header, sketch = json.loads(line), np.frombuffer(data, STEP)
        require_same(name, header["enrolment"], enrolment)
        return cls(enrolment, sketch[: header["enrolled"]], sketch[header["enrolled"] :])

    def save(self, rows: Transaction, name: str) -> None:
        header = json.dumps({"enrolment": self.enrolment, "enrolled": len(self.enrolled)})
        rows.write("seen", name, header.encode() + b"\n" + self.sketch.tobytes())

    @property
    def sketch(self) -> Sketch:
        return np.concatenate([self.enrolled, self.probed])

    def holds(self, steps: Steps) -> bool:
        """Whether any part of a recording is a copy."""
        return bool(copied_steps(steps, self.sketch).any())

    def with_probe(self, steps: Steps) -> Self:
        return self.with_sketch(sketch_of(steps)[:MOST_OF_A_PROBE])

    def with_sketch(self, sketch: Sketch) -> Self:
        return replace(self, probed=np.concatenate([self.probed, sketch])[-MOST_PROBED:])
