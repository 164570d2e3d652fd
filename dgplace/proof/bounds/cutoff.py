"""What the incumbent asks of a bound."""

import math
from typing import NamedTuple


class Cutoff(NamedTuple):
    upper_bound: float  # only plans with an objective up to this matter
    prune_at: float  # a bound that needs no improving

    def pruned(self, bound: float) -> float:
        """What a bound that is enough is worth later, when the upper bound may count costs too.

        While the upper bound is the most that a plan can lose, it shows that there is none.
        """
        return math.inf if self.prune_at > self.upper_bound else bound
