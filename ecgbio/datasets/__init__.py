"""Public data sets, and the simulator."""

from ecgbio.datasets.simulator import SimulatedPerson

__all__ = ["SimulatedPerson"]
