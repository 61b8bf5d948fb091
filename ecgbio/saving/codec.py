"""Stages as plain data: JSON, with arrays and scikit-learn's estimators beside it in a ZIP archive.

Decoding imports no module that a file names, but for scikit-learn's own, and makes only stages and
a few records. Scikit-learn's estimators go through skops. It takes seconds to import, so a file
without them doesn't need it.
"""

import io
import math
import os
import sys
import zipfile
from dataclasses import fields, is_dataclass
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from ecgbio import stages
from ecgbio.errors import InputError, ReadError
from ecgbio.registry import STEPS, registry
from ecgbio.stages import pretrained
from ecgbio.stages.inputs import ArrayInput
from ecgbio.stages.seen import Seen
from ecgbio.stages.verifiers.score import Embeddings
from ecgbio.stages.verifiers.site import Site
from ecgbio.stages.weights import Weights, WeightsFile

MOST_BYTES = 2 * 1024**3  # of a file, unpacked
CONTAINERS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
# Files name these by their class alone, so they may move between modules but not be renamed.
RECORDS = (Embeddings, Seen, Site, WeightsFile, pretrained.Background, pretrained.Thresholds)
OWN_STEPS = (ArrayInput, pretrained.PretrainedStep, pretrained.PretrainedVerifier)
# Beside what skops trusts by itself: the parts of estimators, and functions that score features.
TRUSTED_CLASSES_IN = ("sklearn.",)
TRUSTED_FUNCTIONS_IN = ("sklearn.feature_selection.", "sklearn.metrics.pairwise.")
TRUSTED_NAMES = {"numpy.dtype", "collections.defaultdict", "collections.OrderedDict"}


class Encoder:
    """Turns values into JSON, and puts what JSON can't hold into the archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members: dict[bytes, str] = {}  # so that equal content is kept once

    def encode(self, value: Any, where: str) -> Any:
        """Give a value as JSON. ``where`` says where it is, for a message."""
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is float:
            return {"float": repr(value)}
        if kind is list:
            return [self.encode(item, where) for item in value]
        if kind in CONTAINERS.values():
            return {kind.__name__: self.encode(list(value), where)}
        if isinstance(value, dict):
            pairs = value.items()
            return {
                "dict": [[self.encode(k, where), self.encode(v, f"{where}.{k}")] for k, v in pairs]
            }
        if isinstance(value, np.ndarray | np.generic):
            return self._encode_array(value, where)
        if kind is bytes:
            return {"bytes": self._member(value, "bin")}
        if kind in (slice, range):
            return {kind.__name__: self.encode([value.start, value.stop, value.step], where)}
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if kind is Weights:
            return {"weights": self.encode(value.file, where)}
        if kind in RECORDS:
            names = (
                [field.name for field in fields(value)] if is_dataclass(value) else value._fields
            )
            state = {name: getattr(value, name) for name in names}
            return {"record": kind.__name__, "state": self.encode(state, where)}
        if isinstance(value, Pipeline):
            return {"pipeline": self.encode(value.steps, where)}
        if isinstance(value, BaseEstimator) and not kind.__module__.startswith("sklearn."):
            return self._encode_stage(value, where)
        return {"skops": self._member(_through_skops(value, where), "skops")}

    def write(self, name: str, content: bytes) -> None:
        # Without a date, the same pipeline gives the same bytes.
        self._archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

    def _encode_array(self, value: Any, where: str) -> Any:
        if value.dtype.hasobject:
            return {"objects": self.encode(value.ravel().tolist(), where), "shape": value.shape}
        buffer = io.BytesIO()
        np.save(buffer, np.asarray(value), allow_pickle=False)
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return {tag: self._member(buffer.getvalue(), "npy")}

    def _encode_stage(self, stage: Any, where: str) -> Any:
        kind = type(stage)
        if "<locals>" in kind.__qualname__:
            raise InputError(
                f"{where} is {kind.__name__}, which is defined inside a function and can't be "
                "found again: define it at the top level of a module"
            )
        # A stage may put the content of a file into its saved state, where a pickle needs none.
        state = stage.saved_state() if hasattr(kind, "saved_state") else stage.__getstate__()
        if isinstance(state, dict):
            # What was asked for by metadata routing is about one search, and not about the stage.
            state = {name: value for name, value in state.items() if name != "_metadata_request"}
        saved = {"stage": kind.__qualname__, "state": self.encode(state, where)}
        if _own_classes().get(kind.__qualname__) is kind:
            return saved
        return saved | {"module": kind.__module__, "plugin": _plugin_of(kind)}

    def _member(self, content: bytes, suffix: str) -> str:
        if content not in self._members:
            self._members[content] = f"{len(self._members)}.{suffix}"
            self.write(self._members[content], content)
        return self._members[content]


class Decoder:
    """Undoes ``Encoder``."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def decode(self, saved: Any) -> Any:
        if isinstance(saved, list):
            return [self.decode(item) for item in saved]
        if not isinstance(saved, dict):
            return saved
        tag, body = next(iter(saved.items()))
        match tag:
            case "float":
                return float(body)
            case "tuple" | "set" | "frozenset":
                return CONTAINERS[tag](self.decode(body))
            case "dict":
                return dict(self.decode(body))
            case "array" | "scalar":
                array = np.load(io.BytesIO(self._archive.read(body)), allow_pickle=False)
                return array if tag == "array" else array[()]
            case "objects":
                return np.fromiter(self.decode(body), dtype=object).reshape(saved["shape"])
            case "bytes":
                return self._archive.read(body)
            case "slice" | "range":
                return (slice if tag == "slice" else range)(*self.decode(body))
            case "weights":
                return self.decode(body).weights
            case "record":
                return {kind.__name__: kind for kind in RECORDS}[body](
                    **self.decode(saved["state"])
                )
            case "pipeline":
                return Pipeline(self.decode(body))
            case "stage":
                kind = _stage_class(saved)
                stage = kind.__new__(kind)
                stage.__setstate__(self.decode(saved["state"]))
                return stage
            case "skops":
                return _from_skops(self._archive.read(body))
        raise ValueError(f"it holds an unknown kind of value, {tag!r}")


def check_size(archive: zipfile.ZipFile) -> None:
    """Raise if an archive would unpack to more than a saved pipeline may hold."""
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise ReadError(f"it unpacks to over {MOST_BYTES / 1024**3:g} GB; save a smaller pipeline")


def _own_classes() -> dict[str, Any]:
    public = {name: getattr(stages, name) for name in vars(stages)["__all__"]}
    return public | {kind.__name__: kind for kind in OWN_STEPS}


def _plugin_of(kind: type) -> str | None:
    """The installed package that provides a class, if one does."""
    package = kind.__module__.partition(".")[0]
    entries = (e for step in (*STEPS, "method") for e in registry().entries(step).values())
    homes = {getattr(e.factory, "__module__", "").partition(".")[0]: e.provider for e in entries}
    return homes.get(package)


def _stage_class(saved: dict[str, Any]) -> Any:
    """Find a class among ours, or in a module that the program or a plugin has imported."""
    name, module = saved["stage"], saved.get("module")
    if module is None:
        kind = _own_classes().get(name)
    else:
        if module not in sys.modules:
            _import_plugin(saved["plugin"])
        kind = reduce(_defined_in, name.split("."), sys.modules.get(module))
    if isinstance(kind, type) and issubclass(kind, BaseEstimator):
        return kind
    first = "define it in this script" if module == "__main__" else f"import {module}"
    remedy = f"{first} first, or provide the stage in a plugin" if module else "upgrade ecgbio"
    if saved.get("plugin"):
        remedy = f"install the plugin {saved['plugin']}, in the version that it was saved with"
    raise ReadError(f"its stage {name} is missing here; {remedy}")


def _defined_in(owner: Any, name: str) -> Any:
    """Unlike ``getattr``, this can't make a module import anything."""
    return getattr(owner, "__dict__", {}).get(name)


def _import_plugin(provider: str | None) -> None:
    """Call a plugin's factories, since they may import its classes only then."""
    for step in (*STEPS, "method"):
        for entry in registry().entries(step).values():
            if entry.provider == provider:
                entry.factory()


def _through_skops(value: Any, where: str) -> bytes:
    refusal = InputError(
        f"{where} is {type(value).__name__}, which can't be saved without running code to load it: "
        "give the stage a __getstate__ and a __setstate__ that turn it into arrays, and back"
    )
    if type(value).__module__.partition(".")[0] not in ("sklearn", "scipy", "numpy"):
        raise refusal
    import skops.io

    try:
        content: bytes = skops.io.dumps(value)
        _from_skops(content)
    except Exception as error:
        raise InputError(f"{refusal} ({error})") from error
    return content


def _from_skops(content: bytes) -> Any:
    import skops.io

    check_size(zipfile.ZipFile(io.BytesIO(content)))
    unknown = skops.io.get_untrusted_types(data=content)
    if refused := [name for name in unknown if not _is_trusted(name)]:
        raise ReadError(f"it holds {', '.join(refused)}, which could run code; save it without")
    return skops.io.loads(content, trusted=unknown)


def _is_trusted(name: str) -> bool:
    if name in TRUSTED_NAMES:
        return True
    if not name.startswith(TRUSTED_CLASSES_IN) or "test" in name or "externals" in name:
        return False
    module, _, attribute = name.rpartition(".")
    found = getattr(import_module(module), attribute)
    # A module of scikit-learn also holds what it imports from elsewhere.
    home = f"{getattr(found, '__module__', '')}."
    return home.startswith(TRUSTED_CLASSES_IN if isinstance(found, type) else TRUSTED_FUNCTIONS_IN)
