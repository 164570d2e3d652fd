"""What the incumbent asks of a bound."""

import math
from typing import NamedTuple


class Cutoff(NamedTuple):
    upper_bound: float  # only plans with an objective up to this matter
    prune_at: float  # a bound that needs no improving

    def pruned(self, bound: float) -> float:
        """The bound to keep for a pruned node.

        Before there is an incumbent, only a node without any plan is pruned. Its bound must then
        outlast any incumbent, however high its costs.
        """
        return math.inf if self.prune_at > self.upper_bound else bound
