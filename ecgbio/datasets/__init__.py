"""Public data sets, your own recordings, and the simulator."""

from ecgbio.datasets.dataset import Dataset
from ecgbio.datasets.loading import load
from ecgbio.datasets.simulator import SimulatedPerson

__all__ = ["Dataset", "SimulatedPerson", "load"]
