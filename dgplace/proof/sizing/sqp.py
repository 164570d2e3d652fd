"""Sizes the units of one site set exactly, and bounds what that set can reach.

Sequential quadratic programming on the units' outputs, with the load flow solved at each step.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree
from dgplace.problem.objective import Objective
from dgplace.problem.periods import Periods
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS, NodeBound, node_bound
from dgplace.proof.bounds.price_equations import (
    COST,
    ETA,
    FLOOR,
    RHO,
    SHARE,
    WEIGHT,
    PriceEquations,
    copied,
    new_equations,
)
from dgplace.proof.bounds.workspace import Workspace
from dgplace.proof.sizing.local_model import FLOW, LocalModel, model_periods, new_model
from dgplace.proof.sizing.steps import SizingProblem, Step, dispatch_step, fixed_step

_MOST_STEPS = 30
_MOST_HALVINGS = 12
_ALL_LIMITS_UP_TO = 4  # periods; with more, a step sees only each period's nearest limits
_PENALTY = 1e3  # times the objective without units, for each unit of excess
_BROKEN = 1e-13
_UNLIMITED = [(-ratio, ratio, 0.0, math.inf, 0.0, math.inf) for ratio in (0.0, math.inf)]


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


class Sizer:
    """Sizes site sets for one set of periods. `equations` is left at the last step."""

    def __init__(
        self,
        tree: Tree,
        arrays: ProblemArrays,
        objective: Objective,
        periods: Periods,
        workspace: Workspace,
    ) -> None:
        self._tree, self._arrays, self._objective, self._workspace = (
            tree,
            arrays,
            objective,
            workspace,
        )
        capability = arrays.capability
        directions = (
            [(1.0, 0.0), (0.0, 1.0)] if capability.has_choice else [(1.0, capability.low_ratio)]
        )
        self._directions = np.array(directions)[:, :: -1 if capability.size_axis else 1].copy()
        # With one period the peak is the mean, and needs no variable of its own.
        self._peak = objective.weight("peak_loss") if len(periods.load) > 1 else 0.0
        self._weights, self._priced = periods.weight, False
        self.equations = new_equations(tree, periods, 1 - self._peak, workspace.level.shape[1])
        self._models: dict[int, LocalModel] = {}
        self._first_costs = self.equations.periods[COST].copy()
        self.penalty = _PENALTY * 1e-4

    def output(self, x: Floats) -> Floats:
        """P and Q as [period, axis, unit], or for all periods at once if x has one row."""
        return self._directions.T @ x.reshape(len(x), len(self._directions), -1)

    def variables(self, output: Floats) -> Floats:
        """The reverse of `output`."""
        size, other = self._arrays.capability.split(output[:, 0], output[:, 1])
        return np.hstack([size, other][: len(self._directions)])

    def without_limits(self, sites: Ints, x: Floats) -> PriceEquations:
        """The price equations at x, with no price on any limit."""
        self._clear_prices()
        self._evaluate(sites, x)
        return copied(self.equations)

    def start_idle(self) -> PriceEquations:
        site, x = self._arrays.candidates[:1], np.zeros((1, len(self._directions)))
        equations = self.without_limits(site, x)
        self.penalty = _PENALTY * max(
            float(self._models[1].loss.max()), self._arrays.size_cost, 1e-4
        )
        return equations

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
        sites, equations = arrays.candidates[leaf[::2]], self.equations
        sizing = SizingProblem(arrays.capability, box, self._arrays.size_cost, self._peak, penalty)
        self._clear_prices()
        x, model = self._advance(sites, box, 0 * x, x, math.inf)
        best, bound, moved = Sized(math.inf, math.inf, -math.inf, box[0], x), -math.inf, math.inf
        for _ in range(_MOST_STEPS):
            if model is None:
                break
            sizes, excess = self._sizes(x, box), _excess(model)
            if (excess, value := self._value(model, sizes)) <= (best.excess, best.objective):
                best = Sized(value, excess, 0.0, sizes, x)
            bound = max(bound, self.bound(leaf, box, arrays, cutoff))
            prune_at = cutoff.prune_at if excess else min(cutoff.prune_at, (1 - closed) * value)
            if bound >= prune_at or moved < (1e-7 if arrays.dispatch else 1e-10):
                break
            step = (dispatch_step if arrays.dispatch else fixed_step)(
                sizing, equations.periods, model, x
            )
            moved = float(np.abs(step.change).max() / max(np.abs(x).max(), 1))
            if not moved < math.inf:
                break
            self._set_prices(model, step)
            x, model = self._advance(sites, box, x, step.change, excess)
        return best._replace(bound=bound)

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

    def bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        return self.bound_and_dual(leaf, box, arrays, cutoff).bound

    def bound_and_dual(
        self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff
    ) -> NodeBound:
        """From the last load flows: first at levels like a node's, then at their true prices."""
        tree, equations = self._tree, self.equations
        first = node_bound(
            tree, arrays, equations, self._workspace, leaf, box, NO_LEVELS, cutoff, np.True_
        )
        plain = (
            not (arrays.dispatch or self._priced or arrays.size_cost)
            and arrays.capability[1:] in _UNLIMITED
        )
        if first.bound >= cutoff.prune_at or plain:
            return first
        levels = self.true_levels(len(leaf) // 2)
        second = node_bound(
            tree, arrays, equations, self._workspace, leaf, box, levels, cutoff, np.True_
        )
        return second._replace(bound=max(first.bound, second.bound))

    def true_levels(self, units: int) -> Floats:
        """The prices at the sites in the last load flows, as `node_bound` takes them."""
        price = self._models[units].price
        return (
            price
            if self._arrays.dispatch
            else np.tensordot(self.equations.periods[SHARE], price, 1)[None]
        )

    def amplify(self, sites: Ints, x: Floats, total: float) -> bool:
        """Raise the limits' prices to where the loss no longer counts: those of Farkas's lemma."""
        prices = self.equations.by_period[:, ETA : RHO + 1]
        l_max = self._arrays.limits.l_max
        paid = float(
            np.abs(prices[:, 0]).sum() + (prices[:, 1] * np.where(l_max < np.inf, l_max, 1)).sum()
        )
        prices *= total / (paid or 1.0)
        return bool(paid and self._evaluate(sites, x))

    def snapshot(self, sizes: Floats) -> PriceEquations:
        """The price equations of the last step, for bounding other site sets."""
        equations, capability = copied(self.equations), self._arrays.capability
        if (
            self._arrays.dispatch
            and (self._arrays.size_cost or capability.total < np.inf)
            and sizes.any()
        ):
            size_price, other_price = capability.split(
                *self._models[len(sizes)].price.transpose(1, 0, 2)
            )
            if capability.high_ratio < np.inf:
                size_price = size_price + np.maximum(
                    capability.low_ratio * other_price, capability.high_ratio * other_price
                )
            paid = np.maximum(size_price, 0)
            paid[:, sizes == 0] = paid[:, [np.argmax(sizes)]]
            rates = equations.periods[SHARE] @ paid
            wanted = max(rates.min() if capability.total < np.inf else 0.0, self._arrays.size_cost)
            floors = equations.periods[FLOOR:]
            like = np.minimum(np.arange(len(floors)), len(sizes) - 1)
            floors[:] = (paid * wanted / np.where(rates > 0, rates, 1)).T[like]
        return equations

    def _evaluate(self, sites: Ints, x: Floats) -> LocalModel | None:
        shares, units, limits = self.equations.periods[SHARE], len(sites), self._arrays.limits
        if units not in self._models:
            rows = len(self._tree.parent) * (2 + (limits.rated or limits.no_export))
            rows = rows if len(shares) <= _ALL_LIMITS_UP_TO else min(rows, 2 * x.shape[1] + 2)
            self._models[units] = new_model(len(shares), rows, units, x.shape[1])
        output = self.output(x)
        if len(x) < len(shares) or not self._arrays.dispatch:
            output = output * shares[:, None, None]
        model = self._models[units]
        solved = model_periods(
            self._tree, limits, self.equations, sites, self._directions, output, model
        )
        return model if solved else None

    def _allowed(self, x: Floats, box: Floats) -> Floats:
        """x moved onto the units' own limits, which steps keep to but for rounding."""
        capability, units, shares = (
            self._arrays.capability,
            box.shape[1],
            self.equations.periods[SHARE, :, None],
        )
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
        size, shares = x[:, : box.shape[1]], self.equations.periods[SHARE, :, None]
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
            self.equations.by_period[:, ETA : RHO + 1], self._priced = 0.0, False
        self.equations.periods[COST] = self._first_costs

    def _set_prices(self, model: LocalModel, step: Step) -> None:
        self._clear_prices()
        periods, l_max = self.equations.periods, self._arrays.limits.l_max
        if step.peak_price is not None and (paid := step.peak_price.sum()) > 0:
            periods[COST] = periods[WEIGHT] + self._peak * step.peak_price / paid
        if step.limit_price.any():
            t, row = np.nonzero(step.limit_price)
            kind, j = np.divmod(model.limit[t, row], len(l_max))
            per_margin = np.where(
                kind == FLOW, 1 / np.where(l_max[j] < np.inf, l_max[j], 1), 1 - 2 * kind
            )
            where = t, np.where(kind == FLOW, RHO, ETA), j
            np.add.at(self.equations.by_period, where, per_margin * step.limit_price[t, row])
            self._priced = True
