"""Loads the data sets to train on, without the people who are kept for testing."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgbio.datasets import Dataset, load
from ecgbio.datasets.dataset import tested_people
from ecgbio.datasets.loading import is_public
from ecgbio.datasets.public import cinc2017
from ecgbio.errors import InputError, InputTypeError
from ecgbio.evaluation.trials import PTBXL_TEST_FOLDS, load_for_trials
from ecgbio.stages.two_leads import LEAD_NAMES

Source = str | Path | Dataset

# It names nobody, so each recording stands for a person. Some people recorded twice, which does
# little harm in training, but would pass for close strangers in a calibration.
UNNAMED = "cinc2017"
TOO_NOISY = "~"  # its experts' label


def load_set(
    source: Source, data: str | Path | None, leads: int, reading: dict[str, Any]
) -> Dataset:
    """Load a public set from ``data``, or a user's own with the options of ``ecgbio.read``."""
    if isinstance(source, Dataset):
        return source
    if not isinstance(source, str | Path):
        raise InputTypeError(
            f"can't train on a {type(source).__name__}: give a data set's name, a folder, "
            "a manifest, or an ecgbio.datasets.Dataset(recordings, people, sessions)"
        )
    if source == UNNAMED:
        return _load_unnamed(data, leads)
    both: dict[str, Any] = {"channel": list(LEAD_NAMES)} if leads == 2 else {}
    if is_public(source):
        return load_for_trials(source, data, kind="ecg", **both)
    given = {option: value for option, value in reading.items() if value is not None}
    return load(source, None if Path(source).exists() else data, **both | given)


def without_test_people(dataset: Dataset, fold: int | None) -> tuple[Dataset, str]:
    """Leave out those whom a trial will test. Also give the name for ``trained_on``."""
    name = dataset.name.rstrip("/")
    if "strat_fold" in dataset.metadata and dataset.name == "ptbxl":
        return dataset.select(~np.isin(dataset.metadata["strat_fold"], PTBXL_TEST_FOLDS)), name
    if fold is None or dataset.name == UNNAMED:
        return dataset, name
    kept = dataset.select(~np.isin(dataset.people, tested_people(dataset, fold)))
    return kept, f"{name} without fold {fold}"


def _load_unnamed(data: str | Path | None, leads: int) -> Dataset:
    if leads == 2:
        raise InputError(f"{UNNAMED} has no lead II: leave it out for two-lead")
    if data is None:
        raise InputError(f"{UNNAMED} doesn't download: pass the folder that holds it with --data")
    clean = {name: recording for name, recording, label in cinc2017(data) if label != TOO_NOISY}
    return Dataset(list(clean.values()), list(clean), name=UNNAMED)
