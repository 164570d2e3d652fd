"""Ctrl-C, for solvers that catch it themselves and so hide it from Python."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ctrl_c_handler_kept() -> Iterator[None]:
    """Bonmin leaves its own handler in place when it ends."""
    try:
        yield
    finally:
        handler = signal.getsignal(signal.SIGINT)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


def pass_on_ctrl_c() -> None:
    """To Python's handler, once the solver has stopped for it."""
    if threading.current_thread() is threading.main_thread():
        signal.raise_signal(signal.SIGINT)
