"""Recognise a person from a few seconds of single-lead ECG.

The public surface is the names in ``__all__`` here and in ``ecgbio.datasets``,
``ecgbio.evaluation``, ``ecgbio.lock``, ``ecgbio.plot``, ``ecgbio.stages``, ``ecgbio.testing`` and
``ecgbio.training``, and ``ecgbio.io.read_all``. Everything else may change.
"""

from importlib import import_module

import lazy_loader

# The names are listed in __init__.pyi. Each is imported on first use, so that `ecgbio --help`
# needn't wait for scikit-learn.
_import, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
_SUBMODULES = {"datasets", "evaluation", "lock", "plot", "stages", "testing", "training"}
__all__ = sorted({*_names} - _SUBMODULES - {"io"})


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    return _import(name)
