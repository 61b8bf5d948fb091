"""The plugin manager: which stages, methods and readers exist, and who provides them."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable, Mapping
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
    for kind in (*STEPS, "method", "reader")
}
# By name, so that the registry imports no stage, and only when that kind is asked for.
BUILT_INS = {
    "demodulator": "ecgbio.stages.demodulators",
    "filter": "ecgbio.stages.filters",
    "detector": "ecgbio.stages.detectors",
    "quality": "ecgbio.stages.quality",
    "normalizer": "ecgbio.stages.normalizers",
    "extractor": "ecgbio.stages.extractors",
    "verifier": "ecgbio.stages.verifiers",
    "method": "ecgbio.methods",
    "reader": "ecgbio.io",
}
BUILT_IN = "ecgbio"


@dataclass(frozen=True)
class Entry:
    """One registered factory, and the package that it came from."""

    factory: Callable[..., Any]
    provider: str


class Registry:
    """Loads and calls plugins one by one, because pluggy lets one failure abort them all."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._manager = pluggy.PluginManager("ecgbio")
        self._manager.add_hookspecs(hookspecs)
        self._providers: dict[str, str] = {}
        self._entries: dict[str, dict[str, Entry]] = {}
        for point in sorted(metadata.entry_points(group="ecgbio"), key=lambda point: point.name):
            self._load(point.dist.name if point.dist else point.name, point.value, point.load)

    def entries(self, kind: str) -> dict[str, Entry]:
        """Everything registered of one kind, by name. A built-in wins a clash."""
        if kind not in HOOKS:
            raise InputError(_unknown("step", kind, list(HOOKS)))
        if kind not in self._entries:
            self._load(BUILT_IN, BUILT_INS[kind], partial(import_module, BUILT_INS[kind]))
            hooks = getattr(self._manager.hook, HOOKS[kind]).get_hookimpls()
            found: dict[str, Entry] = {}
            for hook in sorted(hooks, key=lambda hook: hook.plugin_name != BUILT_INS[kind]):
                self._collect(kind, hook, found)
            self._entries[kind] = found
        return self._entries[kind]

    def create(self, kind: str, name: str, /, **params: Any) -> Any:
        """Call the factory that is registered under ``name``."""
        entries = self.entries(kind)
        if name not in entries:
            hint = ". Some plugins have problems: see `ecgbio plugins`" if self.problems else ""
            raise InputError(_unknown(kind, name, sorted(entries)) + hint)
        return entries[name].factory(**params)

    def _load(self, provider: str, name: str, load: Callable[[], object]) -> None:
        if self._manager.has_plugin(name):
            return
        try:
            plugin = load()
            self._providers[name] = provider
            self._manager.register(plugin, name)
            for hook in self._manager.get_hookcallers(plugin) or []:
                if not hook.has_spec():
                    self._report(provider, _unknown("hook", hook.name, list(HOOKS.values())))
        except (Exception, SystemExit) as error:
            if provider == BUILT_IN:
                raise
            if self._manager.has_plugin(name):
                self._manager.unregister(name=name)
            self._report(provider, f"{name} failed to load: {_describe(error)}")

    def _collect(self, kind: str, hook: pluggy.HookImpl, found: dict[str, Entry]) -> None:
        provider = self._providers[hook.plugin_name]
        try:
            factories = hook.function()
            if not isinstance(factories, Mapping):
                raise TypeError(f"it must return {{name: factory}}, not {factories!r}")
        except (Exception, SystemExit) as error:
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
        self.problems.append(f"plugin {provider}: {problem}")
        warnings.warn(self.problems[-1], EcgbioWarning, stacklevel=2)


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
    """
    if step not in STEPS:
        raise InputError(_unknown("step", step, list(STEPS)))
    return registry().create(step, name, **params)


def _unknown(kind: str, name: object, known: list[str]) -> str:
    close = difflib.get_close_matches(str(name), known, n=1)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {kind} {name!r}{guess}: choose from {', '.join(known)}"


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
