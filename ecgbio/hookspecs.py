"""The hooks that plugins implement. Each returns ``{name: factory}``."""

# mypy: disable-error-code="empty-body"
from collections.abc import Callable, Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("ecgbio")
hookimpl = pluggy.HookimplMarker("ecgbio")

Factories = Mapping[str, Callable[..., Any]]


@hookspec
def ecgbio_demodulators() -> Factories:
    """Stages from sound to an ECG ``Recording``; any other recording passes through."""


@hookspec
def ecgbio_filters() -> Factories:
    """Stages from a ``Recording`` to a band-limited one."""


@hookspec
def ecgbio_detectors() -> Factories:
    """Stages from a ``Recording`` to a ``Delineation``."""


@hookspec
def ecgbio_quality_checks() -> Factories:
    """Stages that pass a ``Delineation`` on, or turn it into an ``Unusable``."""


@hookspec
def ecgbio_normalizers() -> Factories:
    """Stages from a ``Delineation`` to ``Beats``."""


@hookspec
def ecgbio_extractors() -> Factories:
    """Stages from ``Beats``, or from a ``Recording``, to rows of floats."""


@hookspec
def ecgbio_verifiers() -> Factories:
    """Estimators that enrol rows, then score and decide."""


@hookspec
def ecgbio_methods() -> Factories:
    """Whole methods; a factory gives a ``Pipeline``."""


@hookspec
def ecgbio_readers() -> Factories:
    """File formats; a factory gives a ``Reader``."""


@hookspec
def ecgbio_sensors() -> Factories:
    """Live sources; a factory gives a ``Sensor``."""


@hookspec
def ecgbio_datasets() -> Factories:
    """Data sets; a factory gives a ``Dataset``. It may take the folder that ``--data`` names."""
