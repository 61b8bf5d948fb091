"""The public entry points: each runs its checks, and reports every failure at once."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ecgbio.errors import EcgbioError, EcgbioWarning, InputError
from ecgbio.io.reader import HEAD_BYTES, Reader
from ecgbio.pipeline import make_pipeline
from ecgbio.recording import Recording
from ecgbio.registry import STEPS, registry, require_step
from ecgbio.registry import stage as make_stage
from ecgbio.testing import contract_checks, decision_checks, step_checks
from ecgbio.testing.harness import (
    Harness,
    harness_for,
    kind_taken,
    pretrained_if_it_learns,
    require,
    same,
)


class ConformanceError(EcgbioError, AssertionError):
    """One or more checks failed. Its cause is the first failure, with its traceback.

    Attributes
    ----------
    failures : dict of str to str
        What went wrong, by the name of the check.
    """

    failures: dict[str, str]


def check_stage(step: str, stage: Any, *, method: str | None = None) -> list[str]:
    """Check that a stage keeps the contract of its step, on simulated people.

    Parameters
    ----------
    step : str
        "demodulator", "filter", "detector", "quality", "normalizer", "extractor" or "verifier".
    stage : estimator or str
        The stage, or its registered name. Only clones of it are fitted: on thirty other
        people if it has a ``fit`` of its own, and it must then survive ``ecgbio.save``.
    method : str, optional
        The method whose earlier stages feed it. By default the first built-in one that suits.

    Returns
    -------
    list of str
        The names of the checks, which all passed.

    Raises
    ------
    ConformanceError

    Examples
    --------
    >>> from ecgbio.stages import FIRFilter
    >>> from ecgbio.testing import check_stage
    >>> "shifts_no_time" in check_stage("filter", FIRFilter(low=1, high=40))
    True
    """
    require_step(step)
    if isinstance(stage, type):
        raise InputError(f"the stage is a class: pass an instance, {stage.__name__}()")
    stage = make_stage(step, stage) if isinstance(stage, str) else stage
    checks = decision_checks.CHECKS
    if step != "verifier":
        checks = [*contract_checks.CHECKS, *step_checks.CHECKS[step]]
    return _run(f"the {step} {type(stage).__name__}", checks, harness_for(step, stage, method))


def check_method(method: Pipeline | str) -> list[str]:
    """Check a whole method on simulated people: it finds the owner, and accepts no bad signal.

    Parameters
    ----------
    method : Pipeline or str
        The method, or its registered name. Only clones of it are fitted. If a step learns, it is
        pretrained on thirty other people first.

    Returns
    -------
    list of str
        The names of the checks, which all passed.

    Raises
    ------
    ConformanceError
    """
    title = f"the method {method}" if isinstance(method, str) else "the method"
    pipeline = make_pipeline(method) if isinstance(method, str) else method
    harness = Harness("method", pretrained_if_it_learns(pipeline), kind_taken(pipeline))
    return _run(title, decision_checks.METHOD_CHECKS, harness)


def check_reader(reader: Reader | str, path: str | Path, *, fs: float | None = None) -> list[str]:
    """Check that a reader reads a file of its format, and claims no other.

    Parameters
    ----------
    reader : Reader or str
        The reader, or its registered name.
    path : str or pathlib.Path
        An undamaged file of its format.
    fs : float, optional
        The rate in Hz, for a format that doesn't state one.

    Returns
    -------
    list of str
        The names of the checks, which all passed.

    Raises
    ------
    ConformanceError
    """
    made = registry().create("reader", reader) if isinstance(reader, str) else reader
    with Path(path).open("rb") as file:
        head = file.read(HEAD_BYTES)

    def recognises_its_format(reader: Reader) -> None:
        require(reader.recognises(head), f"it doesn't recognise {path}")

    def claims_no_other_file(reader: Reader) -> None:
        for length in range(min(len(head), 64)):
            reader.recognises(head[:length])  # a cut file may go either way, but must not raise
        others = (b"", b"\xff" * 64, np.random.default_rng(0).bytes(HEAD_BYTES))
        require(not any(map(reader.recognises, others)), "it claims an empty or a random file")

    def gives_a_recording(reader: Reader) -> None:
        first, second = (reader.read(Path(path), fs) for _ in range(2))
        require(isinstance(first, Recording), f"gave {first!r:.200}, not a Recording")
        require(np.isfinite(first.samples).any(), "gave no samples")
        require(same(first, second), "two readings differ")

    checks = [recognises_its_format, claims_no_other_file, gives_a_recording]
    return _run(f"the reader {type(made).__name__}", checks, made)


def check_plugin(package: str) -> list[str]:
    """Check that an installed plugin loads, and check each stage and method that it registers.

    Readers need a file, so they are left to ``check_reader``.

    Parameters
    ----------
    package : str
        The provider's name in ``ecgbio plugins``, such as "ecgbio-sleepecg".

    Returns
    -------
    list of str
        What it registers, such as ``["detector sleepecg"]``.

    Raises
    ------
    ConformanceError
    """
    provided = [
        (kind, name)
        for kind, entries in registry().catalogue().items()
        for name, entry in entries.items()
        if entry.provider == package
    ]

    def loads(package: str) -> None:
        problems = [text for text in registry().problems if text.startswith(f"plugin {package}:")]
        require(not problems, "; ".join(problems))
        require(provided, "it registers nothing; is it installed, with an entry point in 'ecgbio'?")

    _run(f"the plugin {package}", [loads], package)
    for kind, name in provided:
        if kind == "method":
            check_method(name)
        elif kind in STEPS:
            check_stage(kind, name)
    return [f"{kind} {name}" for kind, name in provided]


def _run(title: str, checks: Sequence[Callable[[Any], None]], subject: Any) -> list[str]:
    errors: dict[str, Exception] = {}
    for check in checks:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EcgbioWarning)  # some checks provoke them
                check(subject)
        except Exception as error:
            errors[check.__name__] = error
    if not errors:
        return [check.__name__ for check in checks]
    failures = {
        name: str(error) if type(error) is AssertionError else f"{type(error).__name__}: {error}"
        for name, error in errors.items()
    }
    lines = [f"{name}: {failure}" for name, failure in failures.items()]
    report = ConformanceError(
        "\n  ".join([f"{title} failed {len(errors)} of {len(checks)} checks:", *lines])
    )
    report.failures = failures
    raise report from next(iter(errors.values()))
