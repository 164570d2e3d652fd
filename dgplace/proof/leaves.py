"""Settles one site set: on ever finer periods, and with sizes in steps by branching on them.

What it learns of prices goes into the attempts with which the search bounds its nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.network.tree import path_sums
from dgplace.plan import Plan
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem.instance import Instance
from dgplace.problem.periods import Periods, outputs_of
from dgplace.problem.representative import merged
from dgplace.proof.branching import Attempts
from dgplace.proof.frozen import Frozen
from dgplace.proof.pins import new_scratch
from dgplace.proof.pricing import NO_LEVELS, Goal, node_bound
from dgplace.proof.rules import Rules, for_every_node, most_loss, rules_for
from dgplace.proof.runs import Setting
from dgplace.proof.sizing import Sized, Sizer
from dgplace.proof.standings import Found, Standings
from dgplace.proof.walk import walk_of

_COARSER = (32, 400)  # periods of the views before the last
_MOST_BUS_PERIODS = 6_000_000  # of one view, which bounds its memory
_MOST_BOXES = 5000
_ORDINARY = 3.0  # per unit: a larger unit is a freak of its site, and no start for another
_WHOLE = 1e-9  # of a step
_NEGLIGIBLE = 1e-6  # per unit: in a list of site sets, a smaller unit is none
_FAR_VOLTAGE = 0.4  # per unit: a start from afar would shift its voltage by so much
_FAR_SIZE = 100.0
PLAIN, LIMITED, BROKEN, FINER = 0, 1, 2, 4  # places among the attempts; the last two take two each


class _Box(NamedTuple):
    bound: float
    sizes: Floats  # [least or greatest, unit]
    view: int
    x: Floats


def views_of(instance: Instance) -> list[tuple[Periods, Ints]]:
    """Sets of periods, coarsest first, each with the one that stands for each of the problem's."""
    periods = instance.periods
    finest = min(len(periods.load), max(_MOST_BUS_PERIODS // len(instance.network.ids), 2))
    return [merged(periods, count) for count in (*(c for c in _COARSER if 3 * c < finest), finest)]


class Leaves:
    def __init__(self, instance: Instance, gap: float, wanted: int) -> None:
        self._instance, self.network = instance, instance.network
        self.idle_l = solve_flow(self.network.at(float(instance.periods.load.max()))).state.l
        candidates, self._marks = walk_of(self.network.tree, self.idle_l, instance.group.candidates)
        rules = rules_for(instance)
        if wanted > 1 and rules.capability.step and rules.capability.high_ratio < math.inf:
            # No steps are no unit, and would hide the best plan that has one at every site.
            rules = rules._replace(
                capability=rules.capability._replace(
                    least=rules.capability.least or rules.capability.step
                )
            )
        self.costed_rules, self._listing = rules._replace(candidates=candidates), wanted > 1
        self.tree, self._views = self.network.tree, views_of(instance)
        self._closed = min(gap, 1e-6) * (1e-1 if instance.group.dispatched else 1e-4)
        self._loss_rules = self.costed_rules._replace(unit_cost=0.0, size_cost=0.0)
        self.standings = Standings(
            wanted, gap, most_loss(self.tree, self.costed_rules.limits.v_high)
        )
        self.scratch = new_scratch(len(self.network.ids), instance.group.count, self.costed_rules)
        self.sizers = [
            Sizer(self.tree, self.costed_rules, instance.objective, periods, self.scratch)
            for periods, _ in self._views
        ]
        self.idle = self.sizers[0].start_idle()
        worth = np.array([math.inf, *[-math.inf] * 5])
        self._attempts = Attempts((self.idle,) * 6, worth, np.zeros(1), -math.inf, NO_LEVELS)
        self.periods = len(self._views[-1][0].load)
        self.bounds = self.futile = 0
        self._last_best: dict[int, Floats] = {}
        self._gap = gap
        self._open_bounds: dict[tuple[int, ...], float] = {}

    @property
    def rules(self) -> Rules:
        """While the ceiling is the most that a plan can lose, bounds must leave out other costs."""
        return self.costed_rules if self.standings.full else self._loss_rules

    @property
    def doubtful(self) -> list[Ints]:
        """The site sets that matter and may have a better plan than was found, best first."""
        enough = self.standings.goal.enough if self.standings.full else math.inf
        ranked = sorted(self._open_bounds.items(), key=lambda pair: pair[1])
        return [np.array(leaf) for leaf, bound in ranked if bound < enough]

    def leave_open(self, leaf: Ints, bound: float) -> None:
        key = tuple(leaf.tolist())
        self._open_bounds[key] = min(self._open_bounds.get(key, math.inf), bound)

    @property
    def setting(self) -> Setting:
        return Setting(self.tree, self.rules, self._attempts, self._marks, self.standings.goal)

    def _set_attempt(self, place: int, frozen: Frozen, worth: float = math.inf) -> None:
        others = self._attempts.frozen
        self._attempts = self._attempts._replace(
            frozen=(*others[:place], frozen, *others[place + 1 :])
        )
        self._attempts.worth[place] = worth

    def box(self, units: int) -> Floats:
        capability = self.costed_rules.capability
        return np.array([[capability.least] * units, [capability.most] * units])

    def settle(self, leaf: Ints, budget: Budget, start: Plan | None = None) -> float:
        """Size a site set, keep its plan if that is among the best, and return its bound."""
        return self._settle_from(self._start(leaf, start), leaf, budget)

    def size_from_afar(self, leaf: Ints, budget: Budget) -> None:
        """Where the gap stays open sizing is not convex, so try large outputs of each sign."""
        impedance = path_sums(self.tree.parent, np.hypot(self.tree.r, self.tree.x))
        sites = self.costed_rules.candidates[leaf[::2]]
        far = _FAR_VOLTAGE / np.maximum(impedance[sites], _FAR_VOLTAGE / _FAR_SIZE)
        capability = self.costed_rules.capability
        shares = (
            self._views[0][0].output[:, None] if self.costed_rules.dispatch else np.ones((1, 1))
        )
        size = float(capability.high_ratio < math.inf)  # a limit on the power factor needs some
        for direction in (
            [(1.0, 0.0), (size, 1.0), (size, -1.0)] if capability.has_choice else [(1.0,)]
        ):
            for units in [*np.eye(len(sites)), np.ones(len(sites))][len(sites) == 1 :]:
                if not budget.spent():
                    self._settle_from(
                        shares * np.outer(direction, far * units).ravel(), leaf, budget
                    )

    def _settle_from(self, x: Floats, leaf: Ints, budget: Budget) -> float:
        least, boxes = math.inf, [_Box(-math.inf, self.box(len(leaf) // 2), 0, x)]
        for count in range(_MOST_BOXES):
            if not boxes or (count > 3 * len(leaf) and budget.spent()):
                break
            box = boxes.pop()
            bound, further = (
                (self.standings.goal.dropped(box.bound), [])
                if box.bound >= self.standings.goal.enough
                else self._open(leaf, box)
            )
            boxes += further
            least = least if further else min(least, bound)
        left = min((box.bound for box in boxes), default=math.inf)
        if boxes:
            self.leave_open(leaf, left)
        return min(least, left)

    def _open(self, leaf: Ints, box: _Box) -> tuple[float, list[_Box]]:
        """Size within one box. Returns its bound, and the boxes that take its place, best last."""
        sized = self._size(leaf, box)
        box = box._replace(bound=max(box.bound, sized.bound), x=sized.x)
        if box.bound >= self.standings.goal.enough:
            return self.standings.goal.dropped(box.bound), []
        if sized.excess < math.inf and (halves := self._halves(leaf, box, sized.sizes)):
            return box.bound, halves
        if not sized.excess and box.view + 1 < len(self._views):
            return box.bound, [
                box._replace(view=box.view + 1, x=self._carried(sized.x, box.view, box.view + 1))
            ]
        if not sized.excess and box.bound < (1 - self._closed) * sized.objective:
            # Only better plans than its own matter now, which lets the bound assume more.
            own = self.sizers[box.view].bound(
                leaf, box.sizes, self.costed_rules, Goal(sized.objective, math.inf)
            )
            box = box._replace(bound=max(box.bound, min(own, sized.objective)))
        if self.standings.would_take(sized.objective, sized.excess):
            self._keep(leaf, box, sized)
        if sized.excess or box.bound < (1 - self._gap) * sized.objective:
            self.leave_open(leaf, box.bound)
        return box.bound, []

    def _size(self, leaf: Ints, box: _Box) -> Sized:
        sizer, goal, rules = self.sizers[box.view], self.standings.goal, self.rules
        penalty, x, bound = self.sizers[0].penalty, box.x, -math.inf
        for _ in range(2):
            sized = sizer.size(leaf, box.sizes, x, rules, goal, self._closed, penalty)
            self.bounds += 1
            bound = max(bound, sized.bound)
            if not 0 < sized.excess < math.inf or bound >= goal.enough:
                break
            if sizer.amplify(rules.candidates[leaf[::2]], sized.x, self.standings.farkas_price):
                bound = max(bound, sizer.bound(leaf, box.sizes, rules, goal))
            if bound > goal.ceiling:
                break
            penalty, x = 1e3 * penalty, sized.x  # the limits may be met yet, at a high price
        self.futile += sized.excess > 0
        if sizer.limits_bind and box.view == 0 and bound >= min(goal):
            self._set_attempt(BROKEN + self.bounds % 2, sizer.snapshot(sized.sizes))
        return sized._replace(bound=bound)

    def _halves(self, leaf: Ints, box: _Box, sizes: Floats) -> list[_Box]:
        capability = self.costed_rules.capability
        steps = sizes / (capability.step or 1.0)
        off = np.abs(steps - np.round(steps))
        if not capability.step or off.max() < _WHOLE or self._rounds_up_for_free(sizes):
            return []
        unit, halves = int(np.argmax(off)), []
        for side, end in ((1, math.floor(steps[unit])), (0, math.ceil(steps[unit]))):
            part = box.sizes.copy()
            part[side, unit] = end * capability.step
            if part[0].sum() <= capability.total * (1 + _WHOLE):
                self.bounds += 1
                frozen = self.sizers[box.view].frozen
                bound = node_bound(
                    self.tree,
                    self.rules,
                    frozen,
                    self.scratch,
                    leaf,
                    part,
                    NO_LEVELS,
                    self.standings.goal,
                    np.True_,
                )
                halves.append(box._replace(bound=max(box.bound, bound), sizes=part))
        return sorted(halves, key=lambda half: -half.bound)

    def _in_steps(self, sizes: Floats) -> Floats:
        step = self.costed_rules.capability.step
        return step * np.ceil(sizes / step - _WHOLE) + 0.0 if step else sizes

    def _rounds_up_for_free(self, sizes: Floats) -> bool:
        fits = self._in_steps(sizes).sum() <= self.costed_rules.capability.total * (1 + _WHOLE)
        return bool(self.costed_rules.dispatch and not self.costed_rules.size_cost and fits)

    def _keep(self, leaf: Ints, box: _Box, sized: Sized) -> None:
        sizer, sites = self.sizers[box.view], self.costed_rules.candidates[leaf[::2]]
        output, sizes = sizer.output(sized.x), self._in_steps(sized.sizes)
        p, q = output[0]
        if self.costed_rules.dispatch:
            other = output[:, 1 - self.costed_rules.capability.size_axis]
            greatest = other[np.abs(other).argmax(axis=0), np.arange(len(sites))]
            p, q = self.costed_rules.capability.split(sizes, greatest)
        schedules = output[self._views[box.view][1]] if self.costed_rules.dispatch else None
        plan = self.network.plan(sites.tolist(), p.tolist(), q.tolist(), schedules)
        negligible = not self.costed_rules.capability.least and (np.hypot(p, q) < _NEGLIGIBLE).any()
        if self._listing and negligible and not sized.excess:
            return  # it is the plan of a smaller set, which is sized in its own right
        unplaced = self.costed_rules.unit_cost * (len(sites) - len(plan.units))
        self.standings.take(Found(sized.objective - unplaced, sized.excess, plan))
        if sized.excess:
            if box.view == 0:
                self._set_attempt(LIMITED, sizer.snapshot(sizes))
        elif plan is self.standings.best.plan:
            self._learn(leaf, box, sized)

    def _learn(self, leaf: Ints, box: _Box, sized: Sized) -> None:
        """Freeze every view at the new best plan."""
        coarse, sites = self.sizers[0], self.costed_rules.candidates[leaf[::2]]
        x = sized.x
        if self.costed_rules.size_cost or self.costed_rules.capability.total < math.inf:
            # These prices bound every node, so their D may assume nothing of this one.
            anywhere = for_every_node(self.costed_rules, self._instance.group.count)
            self.sizers[box.view].bound(
                leaf, box.sizes, anywhere, Goal(self.standings.goal.ceiling, math.inf)
            )
            self._attempts = self._attempts._replace(
                best_rate=self.scratch.rate.copy(), best_dual=float(self.scratch.dual[0])
            )
        for view in range(box.view - 1, -1, -1):
            finer = self.sizers[view + 1].snapshot(sized.sizes)
            x = self._carried(x, view + 1, view)
            again = self.sizers[view].size(
                leaf,
                box.sizes,
                x,
                self.costed_rules,
                Goal(math.inf, math.inf),
                1e-9,
                coarse.penalty,
            )
            # A finer view adds about what the coarser one falls short by.
            shortfall = max(sized.objective - again.objective, 0.0)
            self._set_attempt(FINER + view, finer, 2 * shortfall)
            x = again.x
        self._last_best[len(leaf)] = np.clip(x, -_ORDINARY, _ORDINARY)
        limited = coarse.snapshot(sized.sizes)
        self._set_attempt(LIMITED, limited, math.inf if coarse.limits_bind else -math.inf)
        self._set_attempt(PLAIN, coarse.without_limits(sites, x) if coarse.limits_bind else limited)

    def _carried(self, x: Floats, source: int, target: int) -> Floats:
        """A dispatch of one view's periods, as a start for another's."""
        return self._by_view(x[self._views[source][1]], target) if self.costed_rules.dispatch else x

    def _by_view(self, x: Floats, view: int) -> Floats:
        periods, labels = self._views[view]
        carried = np.zeros((len(periods.load), x.shape[1]))
        np.add.at(carried, labels, x)
        return carried / np.bincount(labels)[:, None]

    def _start(self, leaf: Ints, plan: Plan | None) -> Floats:
        if not plan and len(leaf) in self._last_best:  # the units of a rival are mostly like its
            return self._last_best[len(leaf)]
        periods = self._instance.periods
        periods = periods if self.costed_rules.dispatch else Periods(*np.ones((3, 1)))
        output = np.zeros((len(periods.load) if plan else 1, 2, len(leaf) // 2))
        if plan:
            sites = self.costed_rules.candidates[leaf[::2]].tolist()
            known = outputs_of(plan if self.costed_rules.dispatch else Plan(plan.units), periods)
            for at, bus in enumerate(plan.sites):
                if self.network.locate(bus) in sites:
                    output[:, :, sites.index(self.network.locate(bus))] = (
                        known[:, :, at].T / self.network.base_kva
                    )
        x = self.sizers[0].variables(output)
        if not self.costed_rules.dispatch:
            return x
        return self._by_view(x, 0) if plan else np.tile(x, (len(self._views[0][0].load), 1))
