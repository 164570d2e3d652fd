"""What the checks of both bounds share: tolerances, and what a claim asks of a network."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from dgplace.checker.values import require

# Eight roundings. No expression that it guards has more than seven in a row.
ROUNDING = 8 * 2.0**-53
NO_LOSS = 1e-9  # per unit; a smaller objective is measured against this
ON_THE_LIMIT = 1e-8  # per unit
WHOLE = 1e-9  # a count of steps this near a whole number is that number
_MOST_NOISE = 1e-9  # of the plan's loss, relative, and of its voltages

_Leaf_contra = TypeVar("_Leaf_contra", contravariant=True)


class Allowed(NamedTuple):
    """What the units of a node may do."""

    sites: Sequence[Sequence[str]]  # by unit
    most_output: Sequence[float]  # by unit, of apparent power
    axis: int  # of the size: 0 for P, and 1 for Q
    ratios: tuple[float, float]  # the least and the greatest of the other power over the size
    sizes: Sequence[tuple[float, float]]  # by unit: the least and the greatest

    def at_share(self, share: float) -> "Allowed":
        """In a period in which they give so much of their size. With none, there are no units."""
        if not share:
            return self._replace(sites=(), most_output=(), sizes=())
        return self._replace(
            most_output=[share * most for most in self.most_output],
            sizes=[(share * least, share * most) for least, most in self.sizes],
        )


class CheckedNetwork(Protocol):
    @property
    def fed(self) -> Collection[str]:
        """The buses that a source reaches, but for its own."""

    @property
    def sites(self) -> Collection[str]:
        """Where a unit can stand."""

    @property
    def rated(self) -> bool: ...

    def checked_loss(self, output: Mapping[str, complex]) -> float:
        """With units at these sites. Raises unless the load flow keeps the network's limits."""


class PricedNetwork(CheckedNetwork, Protocol[_Leaf_contra]):
    def confine(self, most_loss: float, allowed: Allowed) -> None:
        """From here on, bounds need only hold for the plans of these units that lose no more.

        If that has no end, they leave out the loss.
        """

    def breaks_a_limit_in_the_dark(self) -> bool:
        """In a period without output, where every plan has the same load flow."""

    def paid(self, leaf: _Leaf_contra, allowed: Allowed) -> list[dict[str, float]]:
        """The prices of P and of Q, by site."""

    def dual(self, leaf: _Leaf_contra, allowed: Allowed) -> float:
        """No more than the loss plus what the units are paid, in any plan within the limits."""


def require_sound_flow(
    loss: float, loss_noise: float, voltage_noise: Iterable[float], margins: Iterable[float]
) -> None:
    require(
        loss_noise <= _MOST_NOISE * max(loss, NO_LOSS)
        and all(noise <= _MOST_NOISE for noise in voltage_noise),
        "its plan's load flow is lost in rounding",
    )
    require(
        all(margin >= -ON_THE_LIMIT for margin in margins),
        "its plan breaks a limit of the network",
    )


def least_sum(terms: Sequence[float]) -> float:
    """The sum, less what the rounding of its terms can have added. Never NaN, and never +∞."""
    magnitude = sum(map(abs, terms))
    return math.fsum(terms) - ROUNDING * magnitude if magnitude < 1e300 else -math.inf
