"""Solves one site set: on ever finer periods, and with sizes in steps by branching on them.

What it learns of prices goes into the trials with which the search bounds its nodes.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.network.tree import path_sums
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.problem.periods import Periods, outputs_of
from dgplace.proof.arrays import ProblemArrays, arrays_of
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS
from dgplace.proof.bounds.workspace import new_workspace
from dgplace.proof.roster import Counts, Lineup, Roster
from dgplace.proof.search.branching import PriceTrials
from dgplace.proof.search.incumbents import Incumbent, Incumbents
from dgplace.proof.search.overtime import Overtime
from dgplace.proof.search.relaxations import relaxation_of
from dgplace.proof.search.shards import SearchContext
from dgplace.proof.sizing.sqp import Sized

_MOST_BOXES = 5000
_ORDINARY = 3.0  # per unit: a larger unit is a freak of its site, and no start for another
_WHOLE = 1e-9  # of a step
_NEGLIGIBLE = 1e-6  # per unit: in a list of site sets, a smaller unit is none
_FAR_VOLTAGE = 0.4  # per unit: a start from afar would shift its voltage by so much
_FAR_SIZE = 100.0
PLAIN, LIMITED, BROKEN, FINER = 0, 1, 2, 4  # places among the trials; the last two take two each


class Box(NamedTuple):
    bound: float
    sizes: Floats  # [least or greatest, unit]
    view: int
    x: Floats
    region: Floats | None = None  # of the outputs, as in `bounds/within.py`


class Opened(NamedTuple):
    bound: float
    further: list[Box]  # take its place, best last
    left: Box | None = None  # itself, if it may hold a better plan than was found
    objective: float = math.inf  # of its plan


def _in_steps(lineup: Lineup, sizes: Floats) -> Floats:
    """0 for a unit without steps."""
    return np.divide(sizes, lineup.step, out=np.zeros(len(sizes)), where=lineup.step > 0)


def _rounded_up(lineup: Lineup, sizes: Floats) -> Floats:
    whole = lineup.step * np.ceil(_in_steps(lineup, sizes) - _WHOLE) + 0.0
    return np.where(lineup.step > 0, whole, sizes)


class Leaves:
    def __init__(
        self,
        instance: Instance,
        gap: float,
        wanted: int,
        budget: Budget | None = None,
        proving: bool = True,
    ) -> None:
        self._instance, self.network = instance, instance.network
        self.relaxation = relaxation = relaxation_of(instance, budget or Budget(), proving)
        candidates, self.distances = relaxation.ordering
        self.roster, self._listing = Roster(instance, candidates, wanted > 1), wanted > 1
        self.with_costs = arrays_of(instance)._replace(candidates=candidates)
        if not instance.has_groups:
            self.with_costs = self.with_costs._replace(capability=self.roster.capabilities[0])
        self.tree, self._views = self.network.tree, relaxation.views
        self._closed = min(gap, 1e-6) * (1e-1 if self.with_costs.dispatch else 1e-4)
        self._without_costs = self.with_costs._replace(unit_cost=0.0, size_cost=0.0)
        self.incumbents = Incumbents(wanted, gap, relaxation.most_loss)
        self.workspace = new_workspace(relaxation.sites, self.roster.levels, self.with_costs)
        self.sizers = [
            relaxation.sizer(self.with_costs, view, self.workspace) for view in self._views
        ]
        self.overtime = Overtime(instance, budget or Budget())
        for sizer, (periods, _) in zip(self.sizers, self._views, strict=True):
            sizer.allows_a_step = partial(self.overtime.allows_a_step, periods)
        self.idle = self.sizers[0].start_idle()
        worth = np.array([math.inf, *[-math.inf] * 5])
        self._trials = PriceTrials((self.idle,) * 6, worth, np.zeros(1), -math.inf, NO_LEVELS)
        self.periods = len(self._views[-1][0].load)
        self.nodes = self.futile = 0
        self._last_best: dict[Counts, Floats] = {}
        self._gap = gap
        self._least: dict[tuple[int, ...], float] = {}  # the best objective of each leaf
        self.list_in_doubt = False
        self._open_bounds: dict[tuple[int, ...], float] = {}

    @property
    def arrays(self) -> ProblemArrays:
        """While the upper bound is the most that a plan can lose, bounds leave out other costs."""
        return self.with_costs if self.incumbents.full else self._without_costs

    @property
    def unresolved(self) -> list[Ints]:
        """The site sets that matter and may have a better plan than was found, best first."""
        prune_at = self.incumbents.cutoff.prune_at if self.incumbents.full else math.inf
        ranked = sorted(self._open_bounds.items(), key=lambda pair: pair[1])
        return [np.array(leaf) for leaf, bound in ranked if bound < prune_at]

    def is_open(self, leaf: Ints) -> bool:
        return tuple(leaf.tolist()) in self._open_bounds

    def close(self, leaf: Ints) -> None:
        self._open_bounds.pop(tuple(leaf.tolist()), None)

    def leave_open(self, leaf: Ints, bound: float) -> None:
        key = tuple(leaf.tolist())
        self._open_bounds[key] = min(self._open_bounds.get(key, math.inf), bound)

    @property
    def context(self) -> SearchContext:
        return SearchContext(
            self.tree,
            self.arrays,
            self._trials,
            self.distances,
            self.incumbents.cutoff,
            self.relaxation.sites,
            self.relaxation.explore,
            self.roster,
        )

    def _set_trial(self, place: int, equations: Any, worth: float = math.inf) -> None:
        others = self._trials.equations
        self._trials = self._trials._replace(
            equations=(*others[:place], equations, *others[place + 1 :])
        )
        self._trials.worth[place] = worth

    def box(self, units: int) -> Floats:
        """In a problem without groups."""
        capability = self.with_costs.capability
        return np.array([[capability.least] * units, [capability.most] * units])

    def impedance_to(self, indices: Ints | Sequence[int]) -> Floats:
        """Along the way from the source to each of these candidates."""
        sites = self.with_costs.candidates[list(indices)]
        impedance: Floats = self._impedance[sites % len(self._impedance)]
        return impedance

    @cached_property
    def _impedance(self) -> Floats:
        return path_sums(self.tree.parent, np.hypot(self.tree.r, self.tree.x))

    def solve_leaf(self, leaf: Ints, budget: Budget, start: Plan | None = None) -> float:
        """Size a site set, keep its plan if that is among the best, and return its bound."""
        return self.size_from(self._start(leaf, start), leaf, budget)

    def size_from_afar(self, leaf: Ints, budget: Budget) -> None:
        """Where the gap stays open sizing is not convex, so try large outputs of each sign."""
        sites = leaf[::2]
        far = _FAR_VOLTAGE / np.maximum(self.impedance_to(sites), _FAR_VOLTAGE / _FAR_SIZE)
        capability = self.with_costs.capability
        shares = self._views[0][0].output[:, None] if self.with_costs.dispatch else np.ones((1, 1))
        size = float(capability.high_ratio < math.inf)  # a limit on the power factor needs some
        for direction in (
            [(1.0, 0.0), (size, 1.0), (size, -1.0)] if capability.has_choice else [(1.0,)]
        ):
            for units in [*np.eye(len(sites)), np.ones(len(sites))][len(sites) == 1 :]:
                if not budget.spent():
                    self.size_from(shares * np.outer(direction, far * units).ravel(), leaf, budget)

    def size_from(self, x: Floats, leaf: Ints, budget: Budget) -> float:
        least, boxes = math.inf, [Box(-math.inf, self.roster.lineup(leaf).box.copy(), 0, x)]
        in_vain = 0  # cuts of boxes whose sizing broke a limit, which regions settle sooner
        for count in range(_MOST_BOXES):
            if not boxes or in_vain > 3 * len(leaf) or (count > 3 * len(leaf) and budget.spent()):
                break
            if not self.sizers[boxes[-1].view].allows_a_step():
                break
            box, futile = boxes.pop(), self.futile
            if box.bound >= self.incumbents.cutoff.prune_at:
                opened = Opened(self.incumbents.cutoff.pruned(box.bound), [])
            elif (opened := self.open(leaf, box)).left:
                self.leave_open(leaf, opened.bound)
            boxes += opened.further
            in_vain += bool(opened.further) and self.futile > futile
            least = least if opened.further else min(least, opened.bound)
        left = min((box.bound for box in boxes), default=math.inf)
        if boxes:
            self.leave_open(leaf, left)
        return min(least, left)

    def whole_box(self, leaf: Ints, bound: float) -> Box:
        """With a region that has no ends yet."""
        x, units = self._start(leaf, None), len(leaf) // 2
        region = np.multiply.outer([-math.inf, math.inf], np.ones((len(x), 2, units)))
        return Box(bound, self.box(units), 0, x, region)

    def open(self, leaf: Ints, box: Box) -> Opened:
        """Size within one box."""
        sized = self._size(leaf, box)
        box = box._replace(bound=max(box.bound, sized.bound), x=sized.x)
        if box.bound >= self.incumbents.cutoff.prune_at:
            return Opened(self.incumbents.cutoff.pruned(box.bound), [])
        if sized.excess < math.inf and (halves := self._halves(leaf, box, sized.sizes)):
            return Opened(box.bound, halves)
        if not sized.excess and box.view + 1 < len(self._views):
            is_beaten = (
                self.incumbents.full and sized.objective >= self.incumbents.cutoff.upper_bound
            )
            if is_beaten and box.bound < (1 - self._gap) * sized.objective:
                return Opened(box.bound, [], box)  # more periods would not close its gap
            x = self._carried(sized.x, box.view, box.view + 1)
            return Opened(box.bound, [box._replace(view=box.view + 1, x=x)])
        # Until the list is full, a bound that is handed on to other regions must be without costs.
        is_last = box.region is None or self.incumbents.full
        if is_last and not sized.excess and box.bound < (1 - self._closed) * sized.objective:
            # Only better plans than its own matter now, which lets the bound assume more.
            own = self.sizers[box.view].bound(
                leaf, box.sizes, self.with_costs, Cutoff(sized.objective, math.inf)
            )
            box = box._replace(bound=max(box.bound, min(own, sized.objective)))
        objective, key = math.inf if sized.excess else sized.objective, tuple(leaf.tolist())
        # A region's best plan may lie on a cut, and is then no best plan of its site set.
        is_a_best = box.region is None or objective <= self._least.get(key, math.inf)
        self._least[key] = min(objective, self._least.get(key, math.inf))
        if is_a_best and self.incumbents.would_take(sized.objective, sized.excess):
            self._keep(leaf, box, sized)
        is_open = sized.excess or box.bound < (1 - self._gap) * sized.objective
        return Opened(box.bound, [], box if is_open else None, objective)

    def _size(self, leaf: Ints, box: Box) -> Sized:
        sizer, cutoff, arrays = self.sizers[box.view], self.incumbents.cutoff, self.arrays
        penalty, x, bound = self.sizers[0].penalty, box.x, -math.inf
        for _ in range(2):
            sized = sizer.size(leaf, box.sizes, x, arrays, cutoff, self._closed, penalty)
            self.nodes += 1
            bound = max(bound, sized.bound)
            if not 0 < sized.excess < math.inf or bound >= cutoff.prune_at:
                break
            if sizer.amplify(arrays.candidates[leaf[::2]], sized.x, self.incumbents.farkas_price):
                bound = max(bound, sizer.bound(leaf, box.sizes, arrays, cutoff))
            if bound > cutoff.upper_bound or not sizer.allows_a_step():
                break
            penalty, x = 1e3 * penalty, sized.x  # the limits may be met yet, at a high price
        self.futile += sized.excess > 0
        if sizer.limits_bind and box.view == 0 and bound >= min(cutoff):
            self._set_trial(BROKEN + self.nodes % 2, sizer.snapshot(sized.sizes))
        return sized._replace(bound=bound)

    def _halves(self, leaf: Ints, box: Box, sizes: Floats) -> list[Box]:
        if not (lineup := self.roster.lineup(leaf)).step.any():
            return []
        steps = _in_steps(lineup, sizes)
        off = np.abs(steps - np.round(steps))
        if off.max() < _WHOLE or self._rounds_up_for_free(lineup, sizes):
            return []
        unit, halves = int(np.argmax(off)), []
        for side, end in ((1, math.floor(steps[unit])), (0, math.ceil(steps[unit]))):
            part = box.sizes.copy()
            part[side, unit] = end * lineup.step[unit]
            if lineup.fits(part[0]):
                self.nodes += 1
                own = self.sizers[box.view].quick_bound(
                    leaf, part, self.arrays, self.incumbents.cutoff
                )
                halves.append(box._replace(bound=max(box.bound, own), sizes=part))
        return sorted(halves, key=lambda half: -half.bound)

    def _rounds_up_for_free(self, lineup: Lineup, sizes: Floats) -> bool:
        is_free = self.with_costs.dispatch and not self.with_costs.size_cost
        return is_free and lineup.fits(_rounded_up(lineup, sizes))

    def _keep(self, leaf: Ints, box: Box, sized: Sized) -> None:
        sizer, sites = self.sizers[box.view], self.with_costs.candidates[leaf[::2]]
        lineup = self.roster.lineup(leaf)
        output, sizes = sizer.output(sized.x), _rounded_up(lineup, sized.sizes)
        p, q = output[0]
        if self.with_costs.dispatch:
            other = output[:, 1 - self.with_costs.capability.size_axis]
            greatest = other[np.abs(other).argmax(axis=0), np.arange(len(sites))]
            p, q = self.with_costs.capability.split(sizes, greatest)
        schedules = output[self._views[box.view][1]] if self.with_costs.dispatch else None
        plan = self.roster.plan(sites, p, q, schedules)
        is_negligible = (lineup.box[0] == 0) & (np.hypot(p, q) < _NEGLIGIBLE)
        if self._listing and is_negligible.any() and not sized.excess:
            self.list_in_doubt |= any(
                self.roster.indices(listed.plan) == leaf[::2].tolist()
                and sized.objective < (1 - self._gap) * listed.objective
                for listed in self.incumbents.feasible
            )
            return  # it is the plan of a smaller set, which is sized in its own right
        unplaced = sum(lineup.unit_cost.tolist()) - self.roster.unit_costs_of(plan)
        unplaced *= self.with_costs.unit_cost
        self.incumbents.take(Incumbent(sized.objective - unplaced, sized.excess, plan))
        if sized.excess:
            if box.view == 0:
                self._set_trial(LIMITED, sizer.snapshot(sizes))
        elif plan is self.incumbents.best.plan:
            self._learn(leaf, box, sized)

    def _learn(self, leaf: Ints, box: Box, sized: Sized) -> None:
        """Linearise every view at the new best plan."""
        coarse, sites = self.sizers[0], self.with_costs.candidates[leaf[::2]]
        x = sized.x
        if self.with_costs.size_cost or self.with_costs.capability.total < math.inf:
            upper_bound, own = self.incumbents.cutoff.upper_bound, self.sizers[box.view]
            if found := own.dual_for_every_node(leaf, box.sizes, self.with_costs, upper_bound):
                self._trials = self._trials._replace(
                    incumbent_rate=found[0], incumbent_dual=found[1]
                )
        for view in range(box.view - 1, -1, -1):
            finer = self.sizers[view + 1].snapshot(sized.sizes)
            x = self._carried(x, view + 1, view)
            again = self.sizers[view].size(
                leaf,
                box.sizes,
                x,
                self.with_costs,
                Cutoff(math.inf, math.inf),
                1e-9,
                coarse.penalty,
            )
            # A finer view adds about what the coarser one falls short by.
            shortfall = max(sized.objective - again.objective, 0.0)
            self._set_trial(FINER + view, finer, 2 * shortfall)
            x = again.x
        self._last_best[self.roster.lineup(leaf).counts] = np.clip(x, -_ORDINARY, _ORDINARY)
        limited = coarse.snapshot(sized.sizes)
        self._set_trial(LIMITED, limited, math.inf if coarse.limits_bind else -math.inf)
        self._set_trial(PLAIN, coarse.without_limits(sites, x) if coarse.limits_bind else limited)

    def _carried(self, x: Floats, source: int, target: int) -> Floats:
        """A dispatch of one view's periods, as a start for another's."""
        return self._by_view(x[self._views[source][1]], target) if self.with_costs.dispatch else x

    def _by_view(self, x: Floats, view: int) -> Floats:
        periods, labels = self._views[view]
        carried = np.zeros((len(periods.load), x.shape[1]))
        np.add.at(carried, labels, x)
        return carried / np.bincount(labels)[:, None]

    def _start(self, leaf: Ints, plan: Plan | None) -> Floats:
        if not plan and (counts := self.roster.lineup(leaf).counts) in self._last_best:
            return self._last_best[counts]  # rivals' sizes are like the best's
        periods = self._instance.periods
        periods = periods if self.with_costs.dispatch else Periods(*np.ones((3, 1)))
        output = np.zeros((len(periods.load) if plan else 1, 2, len(leaf) // 2))
        if plan:
            sites = self.with_costs.candidates[leaf[::2]].tolist()
            known = outputs_of(plan if self.with_costs.dispatch else Plan(plan.units), periods)
            for at, site in enumerate(self.roster.sites_of(plan)):
                if site in sites:
                    output[:, :, sites.index(site)] = known[:, :, at].T / self.network.base_kva
        x = self.sizers[0].variables(output)
        if not self.with_costs.dispatch:
            return x
        return self._by_view(x, 0) if plan else np.tile(x, (len(self._views[0][0].load), 1))
