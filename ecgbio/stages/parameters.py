"""Checks of a stage's parameters, which scikit-learn wants made on use and not in ``__init__``."""

import math
from numbers import Integral, Real

from ecgbio.errors import InputError


def require_count(stage: object, *names: str) -> None:
    """Raise unless each named parameter is a whole number above zero."""
    for name in names:
        value = getattr(stage, name)
        if not isinstance(value, Integral) or int(value) < 1:
            raise refusal(stage, name, "a whole number above zero")


def require_amount(stage: object, *names: str) -> None:
    """Raise unless each named parameter is a finite number from zero."""
    for name in names:
        if not is_amount(getattr(stage, name)):
            raise refusal(stage, name, "a number from zero")


def is_amount(value: object) -> bool:
    """Whether ``value`` is a finite number from zero."""
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def refusal(stage: object, name: str, wanted: str) -> InputError:
    """The error for a parameter that isn't what is ``wanted``."""
    return InputError(
        f"{name} of {type(stage).__name__} is {getattr(stage, name)!r}: give {wanted}"
    )
