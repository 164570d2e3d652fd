"""Sizing on a tree for an objective with voltage terms, or with a credit for energy."""

from dataclasses import replace
from typing import Any

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree
from dgplace.problem.objective import Objective
from dgplace.problem.terms import ABSOLUTE_DEVIATION, DEVIATION, OF_VOLTAGES, STABILITY
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.price_equations import (
    ABSOLUTE,
    COST,
    CREDIT,
    ETA,
    INSTABILITY,
    OFFSET,
    PULL,
    SHARE,
    SQUARED,
    THETA,
    WEIGHT,
    with_voltage_terms,
)
from dgplace.proof.bounds.workspace import Workspace
from dgplace.proof.sizing.local_model import LocalModel
from dgplace.proof.sizing.on_a_tree import TreeSizer, View
from dgplace.proof.sizing.sqp import Sized
from dgplace.proof.sizing.steps import SizingProblem, Step
from dgplace.proof.sizing.voltage_terms import VoltageTerms

_LEAST_WEIGHT = 1e-100  # stands in for a loss that does not count, which would divide by zero


class TermsSizer(TreeSizer):
    most_steps, has_node_regions = 60, False

    def __init__(
        self, tree: Tree, arrays: ProblemArrays, objective: Objective, view: View,
        workspace: Workspace,
    ) -> None:  # fmt: skip
        added = (*OF_VOLTAGES, "generation")
        others = {term: price for term, price in objective.prices.items() if term not in added}
        super().__init__(tree, arrays, replace(objective, prices=others), view, workspace)
        periods, table = view[0], self._table
        of_loss = objective.weight("mean_loss") + objective.weight("peak_loss")
        table[WEIGHT] = table[COST] = max(of_loss - self._peak, 0.0) * periods.weight
        table[COST, periods.heaviest] += self._peak
        weights = {
            SQUARED: objective.weight(DEVIATION),
            ABSOLUTE: objective.weight(ABSOLUTE_DEVIATION),
            INSTABILITY: objective.weight(STABILITY),
            CREDIT: -objective.weight("generation"),
            OFFSET: objective.offset / objective.scale,
        }
        table[list(weights)] = np.outer(list(weights.values()), periods.weight)
        self._first_costs = table[COST].copy()
        self._loss_weights = np.maximum(table[WEIGHT] + self._peak, _LEAST_WEIGHT)
        self._terms: VoltageTerms | None = None
        if any(map(objective.weight, OF_VOLTAGES)):
            self.equations = with_voltage_terms(self.equations)
            self._terms, self._followed_buses = VoltageTerms(tree, table), len(tree.parent)

    @property
    def limits_bind(self) -> bool:
        """A voltage term prices voltages as a limit does, so its prices serve other nodes too."""
        return bool(self._terms) or super().limits_bind

    def size(self, *arguments: Any) -> Sized:
        if self._terms:
            self._terms.restart()
        return super().size(*arguments)

    def bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        bound = super().bound(leaf, box, arrays, cutoff)
        if self._terms and self._enclosure:
            units = box.shape[1]
            lost = self._terms.lost_to_chords(self._models[units].flows)
            lost = lost.reshape(len(lost), -1, units).max(axis=1)
            self.given_away += lost if arrays.dispatch else self._table[SHARE] ** 2 @ lost
        return bound

    def amplify(self, sites: Ints, x: Floats, total: float) -> bool:
        self._withdraw_pull()
        return super().amplify(sites, x, total)

    def _price_limits(self, t: Ints, limit: Ints, price: Floats) -> None:
        self._withdraw_pull()
        super()._price_limits(t, limit, price)

    def _withdraw_pull(self) -> None:
        """Leaves in η the prices of the limits alone."""
        if self._terms:
            own = self.equations.by_period
            own[:, ETA] -= own[:, PULL]
            own[:, PULL] = own[:, THETA] = 0.0

    def _fill(self, model: LocalModel, sites: Ints, output: Floats) -> bool:
        if self._terms:
            self._withdraw_pull()
            own = self.equations.by_period
            own[:, ETA] += self._terms.pull
            own[:, PULL], own[:, THETA] = self._terms.pull, self._terms.theta
        return super()._fill(model, sites, output)

    def _value(self, model: LocalModel, sizes: Floats) -> float:
        credit = self._table[CREDIT] @ self._output[:, 0].sum(axis=1)
        value = super()._value(model, sizes) - float(credit)
        return value + (self._terms.value(model.flows) if self._terms else 0.0)

    def _step(self, sizing: SizingProblem, model: LocalModel, x: Floats) -> tuple[Step, bool]:
        active = np.repeat(self._directions[:, 0], sizing.box.shape[1])
        slope = -np.outer(self._table[CREDIT], active)
        if not self._terms:
            return super()._step(sizing._replace(further_slope=slope), model, x)
        own, was_sharp = self._terms.expanded(model.flows), self._terms.is_sharp
        step, _ = super()._step(
            sizing._replace(further_slope=slope + own.slope),
            model._replace(curvature=model.curvature + own.curvature),
            x,
        )
        if np.isfinite(step.change).all():
            shares = 1.0 if self._arrays.dispatch else self._table[SHARE, :, None]
            self._terms.follow(shares * step.change)
        return step, was_sharp
