"""Where in a system the light is, so that warnings can name the place and a run can be recorded."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from optisys.fields.grid import Grid
from optisys.runtime.errors import OptisysError, SamplingWarning


@dataclass(frozen=True)
class Estimate:
    """What a propagator expects of one step: the method that runs, its relative error and its memory in bytes."""

    method: str
    error: float | None = None
    memory: float | None = None


@dataclass(frozen=True)
class Crossing:
    """The record of one step through free space."""

    place: str
    distance: tuple[float, float]
    source: Grid
    window: Grid
    estimate: Estimate
    measured_error: float | None = None


@dataclass
class Trace:
    """The record of one run of a system.

    Attributes:
        dry: only plan the run: every field is dark, and takes no memory.
        verify: measure each step's error against an independent sum.
        entered: called with the name of each place as the light reaches it.
        slopes: for each element with a known phase, its steepest slope as a share of the Nyquist slope.
    """

    dry: bool = False
    verify: bool = False
    entered: Callable[[str], None] | None = None
    crossings: list[Crossing] = field(default_factory=list)
    slopes: dict[str, float] = field(default_factory=dict)


_places: ContextVar[tuple[str, ...]] = ContextVar("places", default=())
_trace: ContextVar[Trace | None] = ContextVar("trace", default=None)


def current_trace() -> Trace | None:
    return _trace.get()


def current_place() -> str:
    return ", ".join(_places.get())


def is_dry() -> bool:
    trace = _trace.get()
    return trace is not None and trace.dry


@contextmanager
def recording(trace: Trace | None) -> Iterator[None]:
    """Record into `trace` whatever runs inside; `None` pauses a recording."""
    token = _trace.set(trace)
    try:
        yield
    finally:
        _trace.reset(token)


@contextmanager
def at(place: str, errors: bool = True) -> Iterator[None]:
    """Put the name of a place before the warnings, and the `errors`, that are raised inside."""
    token = _places.set((*_places.get(), place))
    try:
        trace = _trace.get()
        if trace is not None and trace.entered is not None:
            trace.entered(current_place())
        yield
    except OptisysError as error:
        error.args = (f"{place}: {error}",) if errors else error.args
        raise
    finally:
        _places.reset(token)


def warn(message: str) -> None:
    """Raise a `SamplingWarning` that names the current place."""
    place = current_place()
    warnings.warn(f"{place}: {message}" if place else message, SamplingWarning, stacklevel=2)
