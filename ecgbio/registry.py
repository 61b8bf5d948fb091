"""The plugin manager: which stages, methods and readers exist, and who provides them."""

import difflib
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module, metadata
from typing import Any

import pluggy

from ecgbio import hookspecs
from ecgbio.errors import EcgbioWarning, InputError

STEPS = ("demodulator", "filter", "detector", "quality", "normalizer", "extractor", "verifier")
HOOKS = {
    kind: "ecgbio_quality_checks" if kind == "quality" else f"ecgbio_{kind}s"
    for kind in (*STEPS, "method", "reader", "sensor", "dataset")
}
# By name, so that the registry imports no stage, and only when that kind is asked for.
BUILT_INS = {
    "demodulator": ["ecgbio.stages.demodulators"],
    "filter": ["ecgbio.stages.filters", "ecgbio.stages.eeg", "ecgbio.stages.p_wave"],
    "detector": ["ecgbio.stages.detectors"],
    "quality": ["ecgbio.stages.quality", "ecgbio.stages.p_wave"],
    "normalizer": ["ecgbio.stages.normalizers"],
    "extractor": ["ecgbio.stages.extractors", "ecgbio.stages.eeg"],
    "verifier": ["ecgbio.stages.verifiers"],
    "method": ["ecgbio.methods"],
    "reader": ["ecgbio.io"],
    "dataset": ["ecgbio.datasets.loading"],
    "sensor": ["ecgbio.sensors.built_in"],
}
BUILT_IN = "ecgbio"


@dataclass(frozen=True)
class Entry:
    """One registered factory, and the package that it came from."""

    factory: Callable[..., Any]
    provider: str

    @property
    def summary(self) -> str:
        """The first line of the factory's own docstring, if it has one."""
        factory = self.factory.func if isinstance(self.factory, partial) else self.factory
        return (factory.__doc__ or "").strip().partition("\n")[0]


class Registry:
    """Loads and calls plugins one by one, because pluggy lets one failure abort them all."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._manager = pluggy.PluginManager("ecgbio")
        self._manager.add_hookspecs(hookspecs)
        self._providers: dict[str, str] = {}
        self._entries: dict[str, dict[str, Entry]] = {}
        self._plugins_loaded = False
        self._lock = threading.RLock()

    def entries(self, kind: str) -> dict[str, Entry]:
        """Everything registered of one kind, by name. A built-in wins a clash."""
        if kind not in HOOKS:
            raise InputError(_unknown("step", kind, list(HOOKS)))
        with self._lock:
            if kind not in self._entries:
                self._entries[kind] = self._find(kind)
            return self._entries[kind]

    def catalogue(self) -> dict[str, dict[str, Entry]]:
        """The entries of every kind. Afterwards ``problems`` is complete."""
        return {kind: self.entries(kind) for kind in HOOKS}

    def create(self, kind: str, name: str, /, **params: Any) -> Any:
        """Call the factory that is registered under ``name``."""
        entries = self.entries(kind)
        if name not in entries:
            hint = ". Some plugins have problems: see `ecgbio plugins`" if self.problems else ""
            raise InputError(_unknown(kind, name, sorted(entries)) + hint)
        return entries[name].factory(**params)

    def _find(self, kind: str) -> dict[str, Entry]:
        """Load what provides ``kind``, and call its hooks, the built-in ones first."""
        self._load_plugins()
        for module in BUILT_INS[kind]:
            if not self._manager.has_plugin(module):
                self._manager.register(import_module(module), module)
                self._providers[module] = BUILT_IN
        hooks = getattr(self._manager.hook, HOOKS[kind]).get_hookimpls()
        found: dict[str, Entry] = {}
        for hook in sorted(hooks, key=lambda hook: hook.plugin_name not in BUILT_INS[kind]):
            self._collect(kind, hook, found)
        return found

    def _load_plugins(self) -> None:
        if self._plugins_loaded:
            return
        self._plugins_loaded = True
        for point in sorted(metadata.entry_points(group="ecgbio"), key=lambda point: point.name):
            if not self._manager.has_plugin(point.value):
                self._load_plugin(point)
        # A plugin may have asked for a stage while it was imported, and got a partial list.
        self._entries.clear()

    def _load_plugin(self, point: metadata.EntryPoint) -> None:
        name, provider = point.value, point.dist.name if point.dist else point.name
        self._providers[name] = provider
        try:
            # What a plugin prints must not end up in a command's result.
            with redirect_stdout(sys.stderr):
                plugin = point.load()
            self._manager.register(plugin, name)
        except (Exception, SystemExit) as error:
            if self._manager.has_plugin(name):
                self._manager.unregister(name=name)
            self._report(provider, f"{name} failed to load: {_describe(error)}")
            return
        hooks = self._manager.get_hookcallers(plugin) or []
        if not hooks:
            self._report(provider, f"{name} has no hooks: mark each with @ecgbio.hookimpl")
        for hook in hooks:
            if not hook.has_spec():
                self._report(provider, _unknown("hook", hook.name, list(HOOKS.values())))

    def _collect(self, kind: str, hook: pluggy.HookImpl, found: dict[str, Entry]) -> None:
        """Add one hook's factories to ``found``. A plugin's fault is reported, and ours raises."""
        provider = self._providers[hook.plugin_name]
        try:
            with nullcontext() if provider == BUILT_IN else redirect_stdout(sys.stderr):
                factories = hook.function()
            if not isinstance(factories, Mapping):
                raise TypeError(f"it must return {{name: factory}}, not {factories!r}")
        except (Exception, SystemExit) as error:
            if provider == BUILT_IN:
                raise
            self._report(provider, f"{HOOKS[kind]} failed: {_describe(error)}")
            return
        for name, factory in factories.items():
            if not isinstance(name, str) or not callable(factory):
                self._report(provider, f"its {kind} {name!r} needs a text name and a callable")
            elif name in found or name == "passthrough":
                owner = found[name].provider if name in found else "scikit-learn"
                self._report(provider, f"its {kind} {name!r} is left out: {owner} has that name")
            else:
                found[name] = Entry(factory, provider)

    def _report(self, provider: str, problem: str) -> None:
        if (message := f"plugin {provider}: {problem}") not in self.problems:
            self.problems.append(message)
            warnings.warn(message, EcgbioWarning, stacklevel=2)


@cache
def registry() -> Registry:
    """The registry of this process."""
    return Registry()


def stage(step: str, name: str, /, **params: Any) -> Any:
    """Make a registered stage.

    Parameters
    ----------
    step : str
        "demodulator", "filter", "detector", "quality", "normalizer", "extractor" or "verifier".
    name : str
        A name that ``ecgbio plugins`` lists for that step.
    **params
        The stage's own parameters.

    Returns
    -------
    estimator
        Not yet fitted.

    Examples
    --------
    >>> import ecgbio
    >>> ecgbio.stage("verifier", "tolerance", min_valid=5)
    ToleranceVerifier(min_valid=5)
    """
    require_step(step)
    return registry().create(step, name, **params)


def require_step(step: str) -> None:
    """Raise unless ``step`` is one of the seven."""
    if step not in STEPS:
        raise InputError(_unknown("step", step, list(STEPS)))


def _unknown(kind: str, name: object, known: list[str]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {kind} {name!r}{guess}: choose from {', '.join(known)}"


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
