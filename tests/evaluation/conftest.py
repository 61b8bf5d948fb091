import pytest

from ecgbio.datasets import Dataset, SimulatedPerson
from ecgbio.evaluation import make_trial


@pytest.fixture(scope="session")
def visits():
    """Six simulated people, each on three days."""
    keys = [(seed, day) for seed in range(6) for day in range(3)]
    recordings = [SimulatedPerson(seed).record(12, day=day) for seed, day in keys]
    return Dataset(recordings, [f"p{seed}" for seed, _ in keys], [day for _, day in keys])


@pytest.fixture(scope="session")
def trial(visits):
    return make_trial(visits)
