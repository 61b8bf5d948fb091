"""The package's own errors. Each message names the cause and the remedy, on one line."""


class EcgbioError(Exception):
    """Base of every error that ecgbio raises on purpose."""


class InputError(EcgbioError, ValueError):
    """An argument has a value that can't be used."""


class InputTypeError(InputError, TypeError):
    """An argument has the wrong type, or a stage can't use what the stage before it gives."""


class ReadError(InputError):
    """A file is missing, damaged, ambiguous or in no known format."""


class UnusableSignalError(EcgbioError, ValueError):
    """A single recording can't be judged. In a batch it becomes an ``Unusable`` instead."""


class EcgbioWarning(UserWarning):
    """Something went wrong that didn't stop the work: a broken plugin, a failed enrolment."""
