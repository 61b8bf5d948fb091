"""Checks of a stage's parameters, which scikit-learn wants made at ``fit`` and not in ``__init__``.

A stage calls them from its ``_check_parameters``. The base classes run that at ``fit``, and again
before each batch, since ``set_params`` may come in between.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from ecgbio.errors import InputError

# The plain types come first, since the test for an abstract class is ten times as slow.
WHOLE, REAL = (int, Integral), (float, int, Real)


def require_count(stage: object, *names: str) -> None:
    """Raise unless each named parameter is a whole number above zero."""
    for name in names:
        value = getattr(stage, name)
        if not isinstance(value, WHOLE) or int(value) < 1:
            raise refusal(stage, name, "a whole number above zero")


def require_amount(stage: object, *names: str) -> None:
    """Raise unless each named parameter is a finite number from zero."""
    for name in names:
        if not is_amount(getattr(stage, name)):
            raise refusal(stage, name, "a number from zero")


def require_flag(stage: object, *names: str) -> None:
    """Raise unless each named parameter is True or False."""
    for name in names:
        value = getattr(stage, name)
        if not isinstance(value, (np.bool_, *WHOLE)) or value not in (0, 1):
            raise refusal(stage, name, "True or False")


def require_choice(stage: object, name: str, choices: Collection[object]) -> None:
    """Raise unless the named parameter is one of ``choices``."""
    if getattr(stage, name) not in tuple(choices):
        raise refusal(stage, name, f"one of {', '.join(map(str, choices))}")


def check_far(far: object) -> float:
    """Give a false accept rate as a float, or raise unless it lies between 0 and 1."""
    if not isinstance(far, REAL) or not 0 < float(far) < 1:
        raise InputError(f"far is {far!r}: give a fraction between 0 and 1, such as 0.001 for 0.1%")
    return float(far)


def is_amount(value: object) -> bool:
    """Whether ``value`` is a finite number from zero."""
    return isinstance(value, REAL) and 0 <= float(value) < math.inf


def refusal(stage: object, name: str, wanted: str) -> InputError:
    """The error for a parameter that isn't what is ``wanted``."""
    return InputError(
        f"{name} of {type(stage).__name__} is {getattr(stage, name)!r}: give {wanted}"
    )
