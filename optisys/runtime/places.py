"""Naming the place in a system where a warning or an error arises, and saying each warning of a loop once."""

import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from optisys.runtime.errors import OptisysError, SamplingWarning

_FIGURE = re.compile(r"(?<=\s)[-\d][\d.e+-]*(?: [pnµmk]?m\b)?")


class _Voice(NamedTuple):
    """How warnings are worded and repeated. It steers no computation."""

    places: tuple[str, ...] = ()
    said: set[str] | None = None
    is_muted: bool = False


_voice: ContextVar[_Voice] = ContextVar("voice", default=_Voice())  # noqa: B039


@contextmanager
def at(place: str, errors: bool = True) -> Iterator[None]:
    """Put the name of a place before the warnings, and the `errors`, that are raised inside."""
    try:
        with _changed(places=(*_voice.get().places, place)):
            yield
    except OptisysError as error:
        error.args = (f"{place}: {error}",) if errors else error.args
        raise


def warn(message: str) -> None:
    """Issue a `SamplingWarning`. While a system runs, the name of the current node or edge is put before `message`.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     osy.plugin.warn("the fringes are aliased. Halve the pitch")
        >>> print(f"{caught[0].category.__name__}: {caught[0].message}")
        SamplingWarning: the fringes are aliased. Halve the pitch
    """
    places, said, is_muted = _voice.get()
    message = f"{', '.join(places)}: {message}" if places else message
    place, _, text = message.partition(": ")
    gist = place + _FIGURE.sub("", f" {text}")
    if not (is_muted or gist in (said or ())):
        warnings.warn(message, SamplingWarning, stacklevel=2)
        if said is not None:
            said.add(gist)


def once(said: set[str] | None) -> AbstractContextManager[None]:
    """Leave out the warnings that are in `said` but for their figures, and add the others to it."""
    return _changed(said=said)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Ignore the sampling warnings of trial light, which is no result."""
    with warnings.catch_warnings(), _changed(is_muted=True):
        warnings.simplefilter("ignore", SamplingWarning)  # a plug-in may raise its own
        yield


@contextmanager
def withheld_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect all warnings in place of showing them."""
    with warnings.catch_warnings(record=True, action="always") as caught, _changed(said=None, is_muted=False):
        yield caught


@contextmanager
def _changed(**changes: Any) -> Iterator[None]:
    token = _voice.set(_voice.get()._replace(**changes))
    try:
        yield
    finally:
        _voice.reset(token)
