"""Stopping a trial that takes too long. It needs the signals of Unix."""

import contextlib
import signal


class OutOfTime(BaseException):
    pass


@contextlib.contextmanager
def time_limit(seconds, is_wall_time=False):
    """Raise `OutOfTime` after some seconds of the processor's time, or the clock's. With none there is no limit."""
    if not seconds:
        yield
        return

    def stop(*_):
        raise OutOfTime

    kind, timer = (signal.SIGALRM, signal.ITIMER_REAL) if is_wall_time else (signal.SIGPROF, signal.ITIMER_PROF)
    signal.signal(kind, stop)
    signal.setitimer(timer, seconds)
    try:
        yield
    finally:
        signal.setitimer(timer, 0)
