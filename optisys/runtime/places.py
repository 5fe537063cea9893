"""Naming the place in a system where a warning or an error arises. The name is a label, and steers nothing."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from optisys.runtime.errors import OptisysError, SamplingWarning

_places: ContextVar[tuple[str, ...]] = ContextVar("places", default=())


@contextmanager
def at(place: str, errors: bool = True) -> Iterator[None]:
    """Put the name of a place before the warnings, and the `errors`, that are raised inside."""
    token = _places.set((*_places.get(), place))
    try:
        yield
    except OptisysError as error:
        error.args = (f"{place}: {error}",) if errors else error.args
        raise
    finally:
        _places.reset(token)


def warn(message: str) -> None:
    """Raise a `SamplingWarning`. Within a system it starts with the name of the node or edge."""
    place = ", ".join(_places.get())
    warnings.warn(f"{place}: {message}" if place else message, SamplingWarning, stacklevel=2)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Ignore the sampling warnings of trial light, which is no result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)
        yield
