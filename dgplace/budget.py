"""How long work may go on, who may stop it, and where it reports progress."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

from dgplace._compiled import working_clock

Progress = Callable[[str], None]
Stop = Literal["time_limit", "interrupted"]


class OutOfTimeError(Exception):
    """Ends work that has nothing to show until it is whole."""


@dataclass(frozen=True)
class Budget:
    """Stages ask `spent` between steps, and return what they have when it is true."""

    deadline: float = math.inf
    progress: Progress | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def of(cls, seconds: float, progress: Progress | None = None) -> "Budget":
        return cls(working_clock() + seconds, progress)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - working_clock(), 0.0)

    @property
    def stop(self) -> Stop | None:
        if self.interrupted.is_set():
            return "interrupted"
        return None if self.seconds_left else "time_limit"

    def spent(self) -> bool:
        return self.stop is not None

    def batches(self, count: int, size: int) -> Iterator[slice]:
        """The first is always done. After it, raises `OutOfTimeError` once this is spent."""
        for first in range(0, count, size):
            if first and self.spent():
                raise OutOfTimeError
            yield slice(first, first + size)

    def share(self, fraction: float) -> "Budget":
        """A budget for one stage, which leaves the rest of the time to later ones."""
        return replace(self, deadline=working_clock() + fraction * self.seconds_left)

    def renewed(self, seconds: float) -> "Budget":
        """A new deadline, which the same Ctrl-C ends."""
        return replace(self, deadline=working_clock() + seconds)

    def report(self, message: str) -> None:
        if self.progress:
            self.progress(message)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the budget; a second raises `KeyboardInterrupt` as usual."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield  # signals are not ours to handle here
            return

        def interrupt(*_: object) -> None:
            self.interrupted.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
