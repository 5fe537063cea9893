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


class Heartbeat:
    """Says how long work is going, but never within ten seconds of its start or of its last line."""

    def __init__(self) -> None:
        self._start = self._said = time.monotonic()

    @property
    def seconds(self) -> float:
        """The time since the start."""
        return time.monotonic() - self._start

    def tell(self, text: str) -> None:
        if time.monotonic() - self._said >= QUIET_SECONDS:
            announce(text)
            self._said = time.monotonic()

    def count(self, done: int, total: int, what: str, resumed: int = 0) -> None:
        """Tell how many like pieces of work are done, and the time left. Those `resumed` were done before the start."""
        if done > resumed:
            left = self.seconds / (done - resumed) * (total - done)
            self.tell(f"{done} of {total} {what}; all the rest would take {left:.0f} s")


def progress(items: Sequence[Item], what: str) -> Iterator[Item]:
    """Yield the items of a long loop, and say every ten seconds how far it has come. A short loop says nothing.

    Args:
        items: pieces of work that take about equally long.
        what: a plural noun for the items, such as "tiles".

    Example:
        >>> sum(osy.plugin.progress(range(4), "tiles"))
        6
    """
    heartbeat = Heartbeat()
    for done, item in enumerate(items):
        heartbeat.count(done, len(items), what)
        yield item
