"""Sizing with the load flow and the bound of a nodal model."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.powerflow.nodal_newton import Linearised, load_flow
from dgplace.powerflow.three_phase import states
from dgplace.problem.objective import Objective
from dgplace.problem.periods import Periods
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.price_equations import COST, LOAD, SHARE
from dgplace.proof.nodal.bounds import Bound, NodalBounds
from dgplace.proof.nodal.expansion import Expansion, Period, Quadratic, columns_of
from dgplace.proof.nodal.relaxed import at_a_plan
from dgplace.proof.sizing.local_model import LocalModel
from dgplace.proof.sizing.sqp import Sizer

_SWEEPS = (1e-12, 100)  # tolerance and steps
_SETTLED = 1e-9  # of the objective: no more is to be gained by sizing
_MANY_CANDIDATES = 200  # an expansion over more is dear, and is kept while it is near enough
_MOST_REGIONS = 150
_NEAR_ENOUGH = 0.05


class NodalSizer(Sizer):
    def __init__(
        self, bounds: NodalBounds, arrays: ProblemArrays, objective: Objective, periods: Periods
    ) -> None:
        super().__init__(arrays, objective, periods, len(bounds.forms.constant))
        self.bounds, self._ways = bounds, self._directions @ [1, 1j]
        self._of_limits = np.zeros((len(periods.load), self._limit_count))
        self._last: tuple[Expansion, Quadratic] | None = None
        self._kept: Expansion | None = None
        self._failed: list[int] = []  # the last leaf, if its prices gave no bound
        self._columns = np.zeros(0, np.int64), np.zeros((0, 0), complex)  # of the last sites

    def bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        find = self.bound_and_prices if self._region is None else self.bound_within_sizes
        return find(leaf, box, arrays, cutoff).value

    def bound_within_sizes(
        self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff
    ) -> Bound:
        """At the last load flows, with the inequality of a region."""
        if self._last is None:
            return Bound(-math.inf, [])
        (expansion, model), way = self._last, self._ways[0]
        ends = np.where(np.isfinite(box), box, 0.0) * way
        apart = np.where(box[1] < math.inf, np.abs(ends - expansion.power).max(axis=0), math.inf)
        found, upper_bound = at_a_plan(model, expansion.power), cutoff.upper_bound
        return self.bounds.bound(expansion, found, arrays, leaf, box, upper_bound, apart)

    quick_bound = bound

    def most_regions(self, has_a_plan: bool) -> int:
        """Before there is a plan, only caps on sizes and limits on voltage give ranges."""
        capability, bounds = self._arrays.capability, self.bounds
        is_capped = min(capability.most, capability.total) < math.inf
        if bounds.no_bound or capability.has_choice or not (has_a_plan or is_capped):
            return 0
        return _MOST_REGIONS

    @contextmanager
    def within(self, leaf: Ints, box: Floats, region: Floats, upper_bound: float) -> Iterator[bool]:
        capability, sizes = self._arrays.capability, region[:, 0, 0]
        box[0], box[1] = np.maximum(box[0], sizes[0]), np.minimum(box[1], sizes[1])
        box[1] = np.minimum(box[1], box[0] + capability.total * (1 + 1e-9) - box[0].sum())
        if step := capability.step:
            box[:] = step * np.ceil(box[0] / step - 1e-9), step * np.floor(box[1] / step + 1e-9)
        sizes[:], region[:, 0, 1] = box, 0.0
        self._region, self.given_away = region[:, :, 0], np.zeros((1, box.shape[1]))
        try:
            yield bool((box[0] <= box[1]).all())
        finally:
            self._region = None

    def bound_and_prices(
        self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff
    ) -> Bound:
        """It is proved only where it promises to be enough, or can get no better."""
        bounds, none = self.bounds, Bound(-math.inf, [])
        if self._last is None or not (found := bounds.estimate(*self._last, arrays, leaf, box)):
            return none
        expansion = self._last[0]
        size = arrays.capability.split(expansion.power.real, expansion.power.imag)[0].sum()
        costs = arrays.size_cost * size + arrays.unit_cost * len(expansion.sites)
        here = expansion.value + costs * expansion.counts_loss
        settled = found.estimate >= here - _SETTLED * abs(here) or not expansion.counts_loss
        if not (settled or (found.estimate >= cutoff.prune_at and leaf.tolist() != self._failed)):
            return none
        if bounds.no_bound:
            return Bound(found.estimate if expansion.counts_loss else -math.inf, [])
        proved = bounds.bound(expansion, found, arrays, leaf, box, cutoff.upper_bound)
        self._failed = leaf.tolist() if proved.value == -math.inf else []
        return proved

    def amplify(self, sites: Ints, x: Floats, total: float) -> bool:
        if not (paid := float(self._of_limits.sum())):
            return False
        self._of_limits *= total / paid
        self._table[COST] = 0.0
        return bool(self._evaluate(sites, x))

    def snapshot(self, sizes: Floats) -> Expansion | None:
        if self._last is None:
            return self._kept
        new, old = self._last[0], self._kept
        if not self.limits_bind:
            dear = len(self._arrays.candidates) > _MANY_CANDIDATES
            if dear and old and abs(new.value - old.value) < _NEAR_ENOUGH * old.value:
                return old
            self._kept = new
        return new

    def _price_limits(self, t: Ints, limit: Ints, price: Floats) -> None:
        self._of_limits = np.zeros_like(self._of_limits)
        np.add.at(self._of_limits, (t, limit), np.maximum(price, 0))

    @np.errstate(all="ignore")
    def _fill(self, model: LocalModel, sites: Ints, output: Floats) -> bool:
        nodal, forms, self._last = self.bounds.nodal, self.bounds.forms, None
        load, power = self.bounds.load_scale * self._table[LOAD], output[:, 0] + 1j * output[:, 1]
        swept = states(nodal, load, np.tile(sites, (len(load), 1)), power, *_SWEEPS).T
        if not np.array_equal(sites, self._columns[0]):
            self._columns = sites, columns_of(nodal, sites, self._ways).toarray()
        columns, periods = self._columns[1], []
        for t, (y, share, cost) in enumerate(zip(swept, *self._table[[SHARE, COST]], strict=True)):
            given, of_limits = nodal.at_ports(sites, power[t]), self._of_limits[t].copy()
            point = (
                Linearised(nodal, load[t], given, y)
                if np.isfinite(y).all()
                else load_flow(nodal, load[t], given)
            )
            if point is None or point.factors is None:
                return False
            periods.append(period := Period(point, share, cost, forms, of_limits))
            dy, _, moved = period.response(columns)
            pull, margin = nodal.resistances @ point.y, -forms.breaches(point.y)
            model.loss[t], model.slope[t] = np.vdot(point.y, pull).real, 2 * (pull.conj() @ dy).real
            model.curvature[t] = -(columns.conj().T @ moved).real
            rank = margin - 1e6 * (of_limits > 0)
            rank[np.argmin(margin)] -= 2e6  # it shows any breach, whichever others have a price
            chosen = np.argsort(rank, kind="stable")[: model.limit.shape[1]]
            model.limit[t], model.margin[t] = chosen, margin[chosen]
            model.rows[t] = -forms.slopes(point.y, dy)[chosen]
        if not np.isfinite(model.curvature).all():
            return False
        shares = self._table[SHARE]
        expansion = Expansion(
            periods,
            sites,
            shares @ power / (shares @ shares),
            self._ways,
            self._arrays.candidates,
            self.bounds.budget,
        )
        whole = np.tensordot(shares**2, model.curvature, 1)
        self._last = expansion, expansion.quadratic(sites, columns.conj().T, whole)
        values, vectors = np.linalg.eigh(model.curvature)  # a step needs it convex
        model.curvature[:] = (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)
        return True
