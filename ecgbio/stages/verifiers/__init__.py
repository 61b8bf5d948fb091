"""Verifiers: each enrols people's rows of features, then scores and decides."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.stages.verifiers.tolerance import FlatToleranceVerifier, ToleranceVerifier


@hookimpl
def ecgbio_verifiers() -> Factories:
    return {"tolerance": ToleranceVerifier, "flat-tolerance": FlatToleranceVerifier}
