"""Saved pipelines. docs/reference/saved-pipelines.md describes the file and its limits."""

import io
import json
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np
import sklearn
import sklearn.pipeline
from sklearn.base import clone

from ecgbio.datasets.simulator import SimulatedPerson
from ecgbio.dsp.arrays import is_close
from ecgbio.errors import EcgbioWarning, InputError, InputTypeError, ReadError
from ecgbio.files import written_whole
from ecgbio.pipeline import Pipeline, kind_of, leads_of, make_pipeline, share_weights
from ecgbio.recording import Recording
from ecgbio.registry import registry
from ecgbio.saving.codec import Decoder, Encoder, check_size
from ecgbio.stages.pretrained import PretrainedStep, PretrainedVerifier, check_steps
from ecgbio.stages.runner import active, flat_steps, run
from ecgbio.stages.verifiers.base import Verifier
from ecgbio.stages.weights import WeightsFile

FORMAT = 1
SUFFIX = ".ecgbio"
CONTENTS = "pipeline.json"
MOST_CHECKED = 1000  # people whose scores the file keeps for its check
CHECK_SECONDS, CHECK_RATE = 8.0, 250.0  # of the simulated recordings for the check; Hz

Source = str | os.PathLike[str]


def save(model: Any, path: Source) -> None:
    """Write a pipeline to a file, with its training and any templates.

    Numbers, text, arrays, containers of those and scikit-learn's estimators are saved unaided. A
    stage that holds anything else, such as a network, defines ``__getstate__`` to give such
    values, and ``__setstate__`` to take them. If only this file should differ, and not a pickle, it
    defines ``saved_state()`` in place of ``__getstate__``. The file is written whole or not at all.

    Parameters
    ----------
    model : Pipeline or GridSearchCV
        Pretrained, fitted, both or neither. Of a search, its best pipeline is saved.
    path : str or path-like
        By custom it ends in ".ecgbio". Templates are not encrypted, so only its owner can read it.

    Examples
    --------
    >>> import ecgbio
    >>> ada = ecgbio.datasets.SimulatedPerson(1)
    >>> ecgbio.save(ecgbio.make_pipeline().fit([ada.record(30)], ["ada"]), "mine.ecgbio")
    >>> ecgbio.load("mine.ecgbio").predict([ada.record(4, day=1)]).tolist()
    ['ada']
    """
    content = to_bytes(model)
    try:
        with written_whole(Path(path).expanduser(), private=True) as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror}; choose another place") from error


def load(path: Source) -> sklearn.pipeline.Pipeline:
    """Read a pipeline that ``save`` wrote. It runs no code from the file.

    The stages must be installed, or defined in a module that is already imported. The file keeps
    what they made of some simulated recordings, and is refused if they now give something else.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    sklearn.pipeline.Pipeline

    Raises
    ------
    ReadError
        If the file is damaged, needs a plugin that is missing, or would give other scores here.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            return from_file(file, str(path))
    except OSError as error:
        raise ReadError(
            f"can't read {path}: {error.strerror}; give a file that ecgbio.save or `ecgbio train` "
            "wrote"
        ) from error


def is_saved(method: object) -> bool:
    """Whether a method is given as a file, and not by a registered name."""
    if not isinstance(method, str):
        return isinstance(method, os.PathLike)
    is_registered = method in registry().entries("method")
    return not is_registered and (method.endswith(SUFFIX) or Path(method).is_file())


def needs_a_file(step: Any) -> bool:
    """Whether a step's name and parameters can't make it again, since it holds a training."""
    is_pretrained = isinstance(step, PretrainedStep | PretrainedVerifier)
    return is_pretrained or isinstance(getattr(step, "weights", None), WeightsFile)


def method_named(method: Source, weights: Source | None = None) -> sklearn.pipeline.Pipeline:
    """Give the pipeline for a command's ``--method``: a registered name, or a saved file."""
    if not is_saved(method):
        return make_pipeline(str(method), weights=weights)
    if weights is not None:
        raise InputError(f"{method} holds its own training: leave the weights out")
    return load(method)


def to_bytes(model: Any) -> bytes:
    """Give the content of a saved file, once it is known to load and to score as the model does."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, sklearn.pipeline.Pipeline):
        raise InputTypeError(
            f"{type(model).__name__} is no pipeline: save one from make_pipeline or pretrain"
        )
    check_steps(model.steps)
    share_weights(model := copy(model))
    probes = _simulated_probes(model)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        encoder = Encoder(archive)
        contents = {
            "format": FORMAT,
            "ecgbio": version("ecgbio"),
            "scikit-learn": sklearn.__version__,
            "steps": [[name, encoder.encode(step, name)] for name, step in model.steps],
            "probes": encoder.encode([(p.samples, p.fs, p.kind, p.channels) for p in probes], ""),
            "results": encoder.encode(_results(model, probes), ""),
        }
        encoder.write(CONTENTS, json.dumps(contents).encode())
    try:
        from_file(buffer, "the copy")
    except ReadError as error:
        raise InputError(
            f"the pipeline can't be saved as it is ({error}): let each stage's __getstate__ give "
            "all that it learnt, and seed whatever is random"
        ) from error
    return buffer.getvalue()


def from_file(file: IO[bytes], name: str) -> sklearn.pipeline.Pipeline:
    """Read a saved pipeline from an open file. ``name`` words the messages."""
    with _explained(name), zipfile.ZipFile(file) as archive:
        check_size(archive)
        contents = json.loads(archive.read(CONTENTS))
        if contents["format"] != FORMAT:
            raise ReadError(
                f"it has format {contents['format']}, from ecgbio {contents['ecgbio']}, and this "
                f"release reads format {FORMAT}; upgrade ecgbio"
            )
        decoder = Decoder(archive)
        saved_with = f"ecgbio {contents['ecgbio']} and scikit-learn {contents['scikit-learn']}"
        model = Pipeline([(step, decoder.decode(saved)) for step, saved in contents["steps"]])
        share_weights(model)
        probes = [
            Recording(x, fs, kind, "mV", labels)
            for x, fs, kind, labels in decoder.decode(contents["probes"])
        ]
        expected = decoder.decode(contents["results"])
        found = _results(model, probes)
        if len(found) < len(expected) or not all(map(is_close, expected, found)):
            raise ReadError(
                f"its stages give other scores here than when it was saved, with {saved_with}; "
                "install those and the same plugins, or train it again"
            )
    if contents["scikit-learn"] != sklearn.__version__:
        checked = "gives the same" if expected else "could not be checked for the same"
        warnings.warn(
            f"{name} was saved with {saved_with}, and this is scikit-learn {sklearn.__version__}. "
            f"It {checked} results on simulated recordings: save it again if you trust it",
            EcgbioWarning,
            stacklevel=3,
        )
    return model


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except ReadError as error:
        raise ReadError(f"can't load {name}: {error}") from error
    except ImportError as error:
        raise ReadError(f"can't load {name}: a stage needs {error.name}; install it") from error
    except Warning:  # which the caller has turned into an error
        raise
    except Exception as error:
        raise ReadError(
            f"can't load {name}: it is damaged, or no saved pipeline ({error}); copy it again, or "
            "give a file that ecgbio.save or `ecgbio train` wrote"
        ) from error


def _simulated_probes(model: sklearn.pipeline.Pipeline) -> list[Recording]:
    """Two recordings of the kind that the method takes. They are nobody's."""
    if kind_of(model) == "eeg":
        noise = np.random.default_rng(0).normal(0, 0.02, (2, round(CHECK_SECONDS * CHECK_RATE), 2))
        return [Recording(samples, CHECK_RATE, "eeg", "mV", ["C3", "C4"]) for samples in noise]
    leads = 2 if leads_of(model) else 1
    return [SimulatedPerson(i).record(CHECK_SECONDS, fs=CHECK_RATE, leads=leads) for i in (0, 1)]


def _results(model: sklearn.pipeline.Pipeline, probes: list[Recording]) -> list[Any]:
    """Give the probes' features, scores and thresholds, as far as the model gets with them."""
    stages, results = active(step for _, step in flat_steps(model.steps)), []
    verifier = stages.pop() if stages and isinstance(stages[-1], Verifier) else None
    try:
        rows = run(stages, probes)
        results += [
            np.asarray(one, dtype=float) for one in (rows if isinstance(rows, list) else [rows])
        ]
        if verifier is not None:
            if not verifier.__sklearn_is_fitted__():
                verifier = clone(verifier)
                verifier.quiet = True
                verifier.fit(rows, range(len(probes)))
            results.append(verifier.match_scores(rows)[:, :MOST_CHECKED])
            results.append(np.ravel(verifier.thresholds()).astype(float)[:MOST_CHECKED])
    except (ValueError, TypeError, AttributeError):
        # A step may be untrained, or need other channels. Loading must then stop at the same step.
        pass
    return results
