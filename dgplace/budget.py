"""How long work may go on, who may stop it, and where it reports progress."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Literal

from dgplace._compiled import working_clock
from dgplace._interrupts import first_ctrl_c_calling

Progress = Callable[[str], None]
Stop = Literal["time_limit", "interrupted"]

_BRIEF_SECONDS = 0.25  # a step that short may pass the deadline
_GRACE_SECONDS = 1.0  # by when a step must end that an answer would be the poorer without
_began: ContextVar[list[float] | None] = ContextVar("began", default=None)


@contextmanager
def counted_from(seconds_ago: float) -> Iterator[None]:
    """The first problem within this counts its time from then, with the reading of its files."""
    token = _began.set([working_clock() - seconds_ago])
    try:
        yield
    finally:
        _began.reset(token)


def start_of_a_problem() -> float:
    return earlier.pop() if (earlier := _began.get()) else working_clock()


class OutOfTimeError(Exception):
    """Ends work that has nothing to show until it is whole."""


@dataclass(frozen=True)
class Budget:
    """Stages ask `spent` between steps, and return what they have when it is true."""

    deadline: float = math.inf
    progress: Progress | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)
    reserve: float = 0.0  # seconds after the deadline, for the last check of a plan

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

    def allows(self, seconds: float) -> bool:
        """Whether to begin a step that nothing can stop, and that may take so long."""
        return seconds <= _BRIEF_SECONDS + (0.0 if self.spent() else self.seconds_left)

    def allows_late(self, seconds: float) -> bool:
        """The same for a first plan or bound, which may end a little after the deadline."""
        left = 0.0 if self.interrupted.is_set() else self.deadline - working_clock()
        return seconds <= max(_GRACE_SECONDS + left, _BRIEF_SECONDS)

    def allows_at_the_end(self, seconds: float) -> bool:
        """The same, with the reserve."""
        return replace(self, deadline=self.deadline + self.reserve).allows_late(seconds)

    def require(self, seconds: float) -> None:
        if not self.allows(seconds):
            raise OutOfTimeError

    def batches(self, count: int, size: int) -> Iterator[slice]:
        """The first is always done. After it, raises `OutOfTimeError` once this is spent."""
        for first in range(0, count, size):
            if first and self.spent():
                raise OutOfTimeError
            yield slice(first, first + size)

    def share(self, fraction: float) -> "Budget":
        """A budget for one stage, which leaves the rest of the time to later ones."""
        own = working_clock() + fraction * self.seconds_left
        return replace(self, deadline=min(own, self.deadline))

    def renewed(self, seconds: float) -> "Budget":
        """A new deadline, which the same Ctrl-C ends."""
        return replace(self, deadline=working_clock() + seconds - self.reserve)

    def reserving(self, seconds: float) -> "Budget":
        """With so many more seconds kept back."""
        return replace(self, deadline=self.deadline - seconds, reserve=self.reserve + seconds)

    def report(self, message: str) -> None:
        if self.progress:
            self.progress(message)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the budget; a second raises, or ends a command at once."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield  # signals are not ours to handle here
            return

        with first_ctrl_c_calling(self.interrupted.set):
            yield
