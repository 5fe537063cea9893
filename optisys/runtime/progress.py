"""Progress lines for long work, on the logger `optisys.progress`. Raise its level to silence them."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 10.0


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, since a progress bar or a notebook may have replaced it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


_logger = logging.getLogger("optisys.progress")
_logger.addHandler(_ToStandardError())
_logger.setLevel(_logger.level or logging.INFO)
_logger.propagate = False


def announce(text: str) -> None:
    """Say what is about to take long."""
    _logger.info(text)


def progress(items: Sequence[Item], what: str) -> Iterator[Item]:
    """Yield the items of a long loop, and say every ten seconds how far it has come. A short loop says nothing.

    Args:
        items: pieces of work that take about equally long.
        what: a plural noun for the items, such as "tiles".

    Example:
        >>> sum(osy.plugin.progress(range(4), "tiles"))
        6
    """
    start = last = time.monotonic()
    for done, item in enumerate(items):
        if done and (now := time.monotonic()) - last >= QUIET_SECONDS:
            left, last = (now - start) / done * (len(items) - done), now
            _logger.info(f"{done} of {len(items)} {what}; all the rest would take {left:.0f} s")
        yield item
