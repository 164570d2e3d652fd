"""Sizes the units of one site set exactly, and bounds what that set can reach.

Sequential quadratic programming on the units' outputs, with the load flow solved at each step.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.problem.objective import Objective
from dgplace.problem.periods import Periods
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.price_equations import (
    COST,
    SHARE,
    WEIGHT,
    period_table,
)
from dgplace.proof.sizing.local_model import LocalModel, new_model
from dgplace.proof.sizing.steps import SizingProblem, Step, dispatch_step, fixed_step

_MOST_HALVINGS = 12
_ALL_LIMITS_UP_TO = 4  # periods; with more, a step sees only each period's nearest limits
_PENALTY = 1e3  # times the objective without units, for each unit of excess
_BROKEN = 1e-13


class Sized(NamedTuple):
    """The best point reached. Feasible means `excess` is 0."""

    objective: float
    excess: float  # the worst breach of a limit of the network
    bound: float  # on every feasible sizing that is at most the upper bound
    sizes: Floats
    x: Floats  # [period, variable]; one row without dispatch


def _excess(model: LocalModel) -> float:
    excess = -float(model.margin.min())
    return excess if excess > _BROKEN else 0.0


class Sizer(ABC):
    """Sizes site sets for one set of periods. Each relaxation adds its load flow and its bound."""

    most_steps = 30
    has_node_regions = False  # whether regions of nodes with many site sets can be bounded
    _followed_buses = 0  # whose voltages and currents the local model keeps

    def __init__(
        self, arrays: ProblemArrays, objective: Objective, periods: Periods, limit_count: int
    ) -> None:
        self._arrays, self._objective, self._limit_count = arrays, objective, limit_count
        capability = arrays.capability
        directions = (
            [(1.0, 0.0), (0.0, 1.0)] if capability.has_choice else [(1.0, capability.low_ratio)]
        )
        self._directions = np.array(directions)[:, :: -1 if capability.size_axis else 1].copy()
        # With one period the peak is the mean, and needs no variable of its own.
        self._peak = objective.weight("peak_loss") if len(periods.load) > 1 else 0.0
        self._weights, self._priced = periods.weight, False
        self._table = period_table(periods, 1 - self._peak)
        self._models: dict[int, LocalModel] = {}
        self._first_costs = self._table[COST].copy()
        self.penalty = _PENALTY * 1e-4
        self.allows_a_step: Callable[[], bool] = lambda: True
        self._region: Floats | None = None  # the least and greatest x
        self.given_away = np.zeros((0, 0))  # [row, unit]: what a squared range costs the bound
        self.last_output = np.zeros((0, 2, 0))  # of the last load flows: [period, axis, unit]

    def output(self, x: Floats) -> Floats:
        """P and Q as [period, axis, unit], or for all periods at once if x has one row."""
        return self._directions.T @ x.reshape(len(x), len(self._directions), -1)

    def variables(self, output: Floats) -> Floats:
        """The reverse of `output`."""
        size, other = self._arrays.capability.split(output[:, 0], output[:, 1])
        return np.hstack([size, other][: len(self._directions)])

    def without_limits(self, sites: Ints, x: Floats) -> Any:
        """The snapshot at x, with no price on any limit."""
        self._clear_prices()
        self._evaluate(sites, x)
        return self.snapshot(np.zeros(len(sites)))

    def start_idle(self) -> Any:
        site, x = self._arrays.candidates[:1], np.zeros((1, len(self._directions)))
        snapshot = self.without_limits(site, x)
        self.penalty = _PENALTY * max(
            float(self._models[1].loss.max()), self._arrays.size_cost, 1e-4
        )
        return snapshot

    @property
    def limits_bind(self) -> bool:
        return self._priced

    def size(
        self,
        leaf: Ints,
        box: Floats,
        x: Floats,
        arrays: ProblemArrays,
        cutoff: Cutoff,
        closed: float,
        penalty: float,
    ) -> Sized:
        """From x, until the bound is enough, or within the fraction `closed` of the plan."""
        sites = arrays.candidates[leaf[::2]]
        sizing = SizingProblem(
            arrays.capability, box, self._arrays.size_cost, self._peak, penalty, self._region
        )._replace(goes_on=self.allows_a_step)
        self._clear_prices()
        x, model = self._advance(sites, box, 0 * x, x, math.inf)
        best, bound, moved = Sized(math.inf, math.inf, -math.inf, box[0], x), -math.inf, math.inf
        for _ in range(self.most_steps):
            if model is None:
                break
            sizes, excess = self._sizes(x, box), _excess(model)
            if (excess, value := self._value(model, sizes)) <= (best.excess, best.objective):
                best = Sized(value, excess, 0.0, sizes, x)
            bound = max(bound, self.bound(leaf, box, arrays, cutoff))
            prune_at = cutoff.prune_at if excess else min(cutoff.prune_at, (1 - closed) * value)
            if bound >= prune_at or moved < (1e-7 if arrays.dispatch else 1e-10):
                break
            if not self.allows_a_step():
                break
            step, may_be_last = self._step(sizing, model, x)
            moved = float(np.abs(step.change).max() / max(np.abs(x).max(), 1))
            if not moved < math.inf:
                break
            moved = moved if may_be_last else math.inf
            self._set_prices(model, step)
            x, model = self._advance(sites, box, x, step.change, excess)
        return best._replace(bound=bound)

    def _step(self, sizing: SizingProblem, model: LocalModel, x: Floats) -> tuple[Step, bool]:
        """And whether it ends the sizing if it is short."""
        solve = dispatch_step if self._arrays.dispatch else fixed_step
        return solve(sizing, self._table, model, x), True

    def _advance(
        self, sites: Ints, box: Floats, x: Floats, change: Floats, excess: float
    ) -> tuple[Floats, LocalModel | None]:
        """Halve the change while the load flow diverges, or a broken limit breaks further."""
        for halvings in range(_MOST_HALVINGS):
            model = self._evaluate(sites, trial := self._allowed(x + change, box))
            if model and (excess < 1e-4 or halvings > 2 or _excess(model) <= excess * (1 + 1e-6)):
                break
            change = change / 2 ** (1 + halvings // 4)
        return trial, model

    @abstractmethod
    def bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        """From the last load flows."""

    @abstractmethod
    def quick_bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        """The same, for a box that the last sizes may lie outside."""

    def most_regions(self, has_a_plan: bool) -> int:
        """That are worth sizing, of one site set; 0 if it cannot bound a region."""
        return 0

    def within(
        self, leaf: Ints, box: Floats, region: Floats, upper_bound: float
    ) -> AbstractContextManager[bool]:
        """Sizes and bounds keep to the region, which is first narrowed, like the box, in place.

        Gives False if no plan in it has an objective of at most `upper_bound`.
        """
        return nullcontext(True)

    def dual_for_every_node(
        self, leaf: Ints, box: Floats, arrays: ProblemArrays, upper_bound: float
    ) -> tuple[Floats, float] | None:
        """The rates at the last prices, and a D that assumes nothing of the node; if it has one."""
        return None

    @abstractmethod
    def amplify(self, sites: Ints, x: Floats, total: float) -> bool:
        """Raise the limits' prices to where the loss no longer counts: those of Farkas's lemma."""

    @abstractmethod
    def snapshot(self, sizes: Floats) -> Any:
        """What it takes to bound other site sets with the prices of the last step."""

    @abstractmethod
    def _fill(self, model: LocalModel, sites: Ints, output: Floats) -> bool:
        """From the load flows with `output` [period, axis, unit]. False if one diverges."""

    @abstractmethod
    def _price_limits(self, t: Ints, limit: Ints, price: Floats) -> None:
        """Of these limits in these periods, by their margins; all others cost nothing."""

    def _evaluate(self, sites: Ints, x: Floats) -> LocalModel | None:
        shares, units = self._table[SHARE], len(sites)
        if units not in self._models:
            rows = self._limit_count
            rows = rows if len(shares) <= _ALL_LIMITS_UP_TO else min(rows, 2 * x.shape[1] + 2)
            self._models[units] = new_model(
                len(shares), rows, units, x.shape[1], self._followed_buses
            )
        output = self.output(x)
        if len(x) < len(shares) or not self._arrays.dispatch:
            output = output * shares[:, None, None]
        model, self.last_output = self._models[units], output
        return model if self._fill(model, sites, output) else None

    def _allowed(self, x: Floats, box: Floats) -> Floats:
        """x moved onto the units' own limits, which steps keep to but for rounding."""
        capability, units, shares = (
            self._arrays.capability,
            box.shape[1],
            self._table[SHARE, :, None],
        )
        x = x if self._region is None else np.clip(x, *self._region)
        sizes = self._sizes(x, box)
        if (over := sizes.sum() - capability.total) > 0:
            sizes = sizes - (sizes - box[0]) * min(over / max((sizes - box[0]).sum(), 1e-300), 1.0)
        size = np.clip(x[:, :units], 0, shares * sizes) if self._arrays.dispatch else sizes[None]
        return (
            np.hstack([size, capability.other_near(size, x[:, units:])])
            if capability.has_choice
            else size
        )

    def _sizes(self, x: Floats, box: Floats) -> Floats:
        size, shares = x[:, : box.shape[1]], self._table[SHARE, :, None]
        if self._arrays.dispatch:
            size = (size / np.where(shares > 0, shares, np.inf)).max(axis=0, keepdims=True)
        return np.minimum(np.maximum(size[0], box[0]), box[1])

    def _value(self, model: LocalModel, sizes: Floats) -> float:
        return self._objective.per_unit(
            mean_loss=lambda: float(self._weights @ model.loss),
            peak_loss=lambda: float(model.loss.max()),
            units=lambda: len(sizes),
            size=lambda: float(sizes.sum()),
        )

    def _clear_prices(self) -> None:
        if self._priced:
            self._price_limits(*np.zeros((2, 0), np.int64), np.zeros(0))  # type: ignore[call-arg]
        self._table[COST], self._priced = self._first_costs, False

    def _set_prices(self, model: LocalModel, step: Step) -> None:
        self._clear_prices()
        if step.peak_price is not None and (paid := step.peak_price.sum()) > 0:
            self._table[COST] = self._table[WEIGHT] + self._peak * step.peak_price / paid
        if step.limit_price.any():
            t, row = np.nonzero(step.limit_price)
            self._price_limits(t, model.limit[t, row], step.limit_price[t, row])
            self._priced = True
