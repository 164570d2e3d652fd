"""Keeps a certificate to the time limit, by foreseeing the steps that cannot be stopped."""

from collections.abc import Callable

from dgplace.budget import Budget, OutOfTimeError
from dgplace.problem.instance import Instance
from dgplace.proof.search.relaxations import periods_of_views

# For each bus and period of a tree: the checker's load flow, and the search's views and sizing.
_SECONDS_TO_CHECK, _SECONDS_TO_VIEW, _SECONDS_TO_SIZE = 5e-7, 2e-7, 8e-7
_SECONDS_A_CUBE = 1e-9  # of the ports, in each period: the checker's discs and a first bound
_SECONDS_TO_PRICE, _SECONDS_TO_RANGE = 4e-7, 1.8e-5  # a bus in one period of a leaf
SECONDS_TO_RANGE_A_BUS = 1e-2  # in all passes, for however few leaves
_SECONDS_TO_END = 0.3
_SECONDS_TO_READ, _SECONDS_TO_WRITE = 5e-7, 7e-7  # a number of a leaf


class NoTimeToBeginError(OutOfTimeError):
    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


def seconds_to_begin_on_a_tree(instance: Instance, has_a_plan: bool) -> float:
    finest, count = periods_of_views(instance, float("inf"))[-1], len(instance.periods.load)
    of_the_plan = _SECONDS_TO_CHECK * count + _SECONDS_TO_SIZE * finest
    return len(instance.network.ids) * (_SECONDS_TO_VIEW * finest + has_a_plan * of_the_plan)


def seconds_to_begin_on_ports(ports: int, periods: int) -> float:
    return _SECONDS_A_CUBE * ports**3 * (1 + periods)


def seconds_to_check_a_leaf(buses: int, periods: int, ranged: int, numbers: int) -> float:
    of_a_bus = _SECONDS_TO_PRICE * periods + _SECONDS_TO_RANGE * ranged
    return buses * of_a_bus + _SECONDS_TO_READ * numbers


class Pace:
    """The tree may grow until the budget's deadline. Its reserve is for closing and writing it."""

    def __init__(self, budget: Budget, when_late: Callable[[], None] = lambda: None) -> None:
        self.budget, self._when_late, self._is_late = budget, when_late, False

    def require_a_start(self, seconds: float) -> None:
        if not self.budget.allows_at_the_end(seconds):
            raise NoTimeToBeginError(seconds)

    def allows(self, seconds: float, numbers: int) -> bool:
        """So much more work, and then a file of so many numbers."""
        return self.budget.allows_at_the_end(seconds + _SECONDS_TO_WRITE * numbers)

    def require_time_for_ranges(self, numbers: int) -> None:
        """The number of their passes cannot be foreseen."""
        if not self.allows(_SECONDS_TO_END, numbers):
            self._is_late = True
            self._when_late()
            raise OutOfTimeError

    def is_late(self, seconds_to_close: float, numbers: int) -> bool:
        """Whether the tree must stop growing. Once it must, it stays so."""
        if self.budget.spent() or not self.allows(seconds_to_close, numbers):
            self._is_late = True
            self._when_late()
        return self._is_late
