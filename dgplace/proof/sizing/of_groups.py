"""Sizing on a tree where each unit has the limits, costs and output of its group."""

from typing import Any

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree
from dgplace.problem.capability import Capability
from dgplace.problem.instance import Instance
from dgplace.problem.objective import Objective
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.group_bound import NO_START, group_bound
from dgplace.proof.bounds.group_prices import OWN_SHARE, GroupArrays
from dgplace.proof.bounds.workspace import Workspace
from dgplace.proof.roster import Lineup, Roster
from dgplace.proof.sizing.local_model import LocalModel
from dgplace.proof.sizing.on_a_tree import TreeSizer, View
from dgplace.proof.sizing.sqp import Sized
from dgplace.proof.sizing.steps import SizingProblem, Step
from dgplace.proof.sizing.with_terms import TermsSizer

_SIZES_ALONE = Capability(0, 0.0, 0.0, 0.0, np.inf, 0.0, np.inf)
_DAMPING = 1e-7  # two units at one bus can stand in for each other, which leaves no curvature


class GroupSizer(TreeSizer):
    """x holds each unit's P, and then each unit's Q, at full output."""

    has_node_regions = False
    _groups: GroupArrays
    _roster: Roster
    _lineup: Lineup  # of the site set in hand

    def __init__(
        self, tree: Tree, arrays: ProblemArrays, objective: Objective, view: View,
        workspace: Workspace,
    ) -> None:  # fmt: skip
        periods, labels = view
        whole = periods._replace(output=np.ones(len(periods.load)))
        super().__init__(tree, arrays, objective, (whole, labels), workspace)
        self._periods, self._given = periods, NO_START

    def most_regions(self, has_a_plan: bool) -> int:
        return 0

    def of(self, instance: Instance) -> "GroupSizer":
        self._groups = group_arrays(instance)
        self._roster = Roster(instance, self._arrays.candidates, listing=False)
        for at, group in enumerate(instance.groups):
            self._table[OWN_SHARE + at] = self._periods.output_of(group.name)
        return self

    def size(self, leaf: Ints, *arguments: Any) -> Sized:
        self._lineup = self._roster.lineup(leaf)
        return super().size(leaf, *arguments)

    def bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        return group_bound(
            self._tree, arrays, self._groups, self.equations, self._workspace, leaf, box,
            self._given, cutoff, np.True_,
        )  # fmt: skip

    def quick_bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        return self.bound(leaf, box, arrays, cutoff)

    def dual_for_every_node(self, *_: Any) -> None:  # type: ignore[override]
        return None

    def _fill(self, model: LocalModel, sites: Ints, output: Floats) -> bool:
        group, buses = np.divmod(sites, len(self._tree.parent))
        shares, self._given = self._table[OWN_SHARE + group].T, output[0].copy()
        if not super()._fill(model, buses, output * shares[:, None]):
            return False
        by_variable = np.hstack([shares, shares])
        model.slope[:] *= by_variable
        model.rows[:] *= by_variable[:, None]
        model.curvature[:] *= by_variable[:, None] * by_variable[:, :, None]
        model.flows[:, 1:] *= by_variable[:, :, None, None]
        return True

    def _step(self, sizing: SizingProblem, model: LocalModel, x: Floats) -> tuple[Step, bool]:
        """In the sizes, and the other powers that are a choice."""
        lineup, units = self._lineup, len(self._lineup.step)
        own, other = self._places()
        chosen = [unit for unit, its in enumerate(lineup.capabilities) if its.has_choice]
        basis = np.eye(2 * units)[:, np.r_[own, other[chosen]]]
        rows = [-np.pad(lineup.members, ((0, 0), (0, len(chosen))))]
        for unit, capability in enumerate(lineup.capabilities):
            if not capability.has_choice:
                basis[other[unit], unit] = capability.low_ratio
            elif capability.high_ratio < np.inf:
                rows.append(ends := np.zeros((2, basis.shape[1])))
                ends[:, unit] = -capability.low_ratio, capability.high_ratio
                ends[:, units + chosen.index(unit)] = 1.0, -1.0
        floor = np.r_[-lineup.totals, np.zeros(2 * len(rows) - 2)]
        step, may_be_last = super()._step(
            sizing._replace(
                capability=_SIZES_ALONE,
                size_cost=sizing.size_cost * lineup.size_cost,
                further_slope=None
                if sizing.further_slope is None
                else sizing.further_slope @ basis,
                further_rows=(np.vstack(rows), floor),
            ),
            model._replace(
                slope=model.slope @ basis,
                rows=model.rows @ basis,
                curvature=basis.T @ model.curvature @ basis * (1 + _DAMPING * np.eye(len(basis.T))),
            ),
            x[:, np.r_[own, other[chosen]]],
        )
        return step._replace(change=step.change @ basis.T), may_be_last

    def _places(self) -> tuple[Ints, Ints]:
        """Of each unit's size in x, and of its other power."""
        axis = np.array([capability.size_axis for capability in self._lineup.capabilities])
        units = np.arange(len(axis))
        return axis * len(axis) + units, (1 - axis) * len(axis) + units

    def _sizes(self, x: Floats, box: Floats) -> Floats:
        return np.clip(x[0, self._places()[0]], box[0], box[1])

    def _allowed(self, x: Floats, box: Floats) -> Floats:
        lineup, sizes, (own, other) = self._lineup, self._sizes(x, box), self._places()
        over = np.maximum(lineup.members @ sizes - lineup.totals, 0.0)
        spare = np.maximum(lineup.members @ (sizes - box[0]), 1e-300)
        sizes = sizes - (sizes - box[0]) * (np.minimum(over, spare) / spare @ lineup.members)
        allowed = np.empty_like(x)
        allowed[0, own] = sizes
        for capability, size, at in zip(lineup.capabilities, sizes, other, strict=True):
            allowed[0, at] = capability.other_near(size, x[0, at])
        return allowed

    def _value(self, model: LocalModel, sizes: Floats) -> float:
        return self._objective.per_unit(
            mean_loss=lambda: float(self._weights @ model.loss),
            peak_loss=lambda: float(model.loss.max()),
            units=lambda: float(self._lineup.unit_cost.sum()),
            size=lambda: float(self._lineup.size_cost @ sizes),
        )


class GroupTermsSizer(TermsSizer, GroupSizer):
    """With voltage terms in the objective."""


def group_arrays(instance: Instance) -> GroupArrays:
    shares = [instance.periods.output_of(group.name) for group in instance.groups]
    leaders = [[np.array_equal(own, other) for other in shares].index(True) for own in shares]
    return GroupArrays(
        np.array([group.capability for group in instance.groups], float),
        np.array([group.relative_unit_cost for group in instance.groups]),
        np.array([group.relative_size_cost for group in instance.groups]),
        np.array(leaders),
    )
