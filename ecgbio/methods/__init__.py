"""Named methods, each a short file that only composes stages, and the functions that use them."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.methods import arteaga2016


@hookimpl
def ecgbio_methods() -> Factories:
    return {"arteaga2016": arteaga2016.build}
