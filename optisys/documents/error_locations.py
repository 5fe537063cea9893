"""Errors that point to the line of a system file."""

from collections.abc import Iterator
from contextlib import contextmanager

from optisys.data.yaml_reader import Origin, Place
from optisys.graph.provenance import PYTHON
from optisys.runtime.errors import ArgumentError, OptisysError, ResourceError, SamplingError


@contextmanager
def pointing(origin: Origin, place: Place, subject: str = "") -> Iterator[None]:
    """Give the errors that are raised inside the file and line of `place`."""
    try:
        yield
    except OptisysError as error:
        if origin.name == PYTHON:
            error.args = (f"{subject}: {error}" if subject else str(error),)
            raise
        argument = getattr(error, "argument", None)
        located = origin.error(
            (*place, argument) if argument else place, f"{subject}: {error}" if subject else str(error)
        )
        raise (type(error)(str(located)) if isinstance(error, ResourceError | SamplingError) else located) from None


@contextmanager
def about_key(key: str, named: bool = True) -> Iterator[None]:
    """Say which key the argument errors that are raised inside belong to."""
    try:
        yield
    except ArgumentError as error:
        raise ArgumentError(f"{key}: {error}" if named else str(error), key) from None
