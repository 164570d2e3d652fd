"""The Lagrangian of each period about one plan: its prices, and how they move with the output.

Nothing here is proved. It proposes prices, and estimates the bound that they will give.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.budget import Budget, OutOfTimeError
from dgplace.network.nodal import Nodal, Sparse
from dgplace.powerflow.nodal_newton import Linearised
from dgplace.proof.nodal.limits import Forms

_CHUNK = 160
_MOST_UNSTOPPED = 1_500_000  # variables times periods times nodes, which take up to 0.5 s
_MOST_KEPT = 500_000  # entries of the ports' responses to every candidate's output


class Period:
    """Its Lagrangian is `cost` times its loss, plus its limits' breaches times their prices."""

    def __init__(
        self, point: Linearised, share: float, cost: float, forms: Forms, of_limits: Floats
    ) -> None:
        self.point, self.share, self.cost, self.of_limits = point, share, cost, of_limits
        self._forms = forms
        gradient = self._gradient(point.y[:, None])[:, 0]
        self.value = float(np.vdot(point.y, gradient).real / 2 + of_limits @ forms.constant)
        self.price = point.prices(gradient)

    @cached_property
    def loss(self) -> float:
        """Times its cost."""
        return self.cost * float(
            np.vdot(self.point.y, self.point.nodal.resistances @ self.point.y).real
        )

    def response(self, given: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """The change of the state, the ports' voltages and their prices, for columns of output."""
        dy, du, di = self.point.response(given)
        return dy, du, self.point.price_response(self.price, self._gradient(dy), du, di)

    def _gradient(self, y: Complexes) -> Complexes:
        of_loss = 2 * self.cost * (self.point.nodal.resistances @ y)
        return (
            of_loss + self._forms.gradient(self.of_limits, y) if self.of_limits.any() else of_loss
        )


class Quadratic(NamedTuple):
    """value + slope x + ½ x curvature x, with the variable (direction × sites + site)."""

    sites: Ints
    value: float
    slope: Floats
    curvature: Floats


def columns_of(nodal: Nodal, sites: Ints, directions: Complexes) -> Sparse:
    """From the variables to the power that the ports are given."""
    row, side = np.nonzero(nodal.site_ports[sites] >= 0)
    ports = np.tile(nodal.site_ports[sites][row, side], len(directions))
    columns = (row + len(sites) * np.arange(len(directions))[:, None]).ravel()
    values = np.outer(directions, nodal.site_shares[sites][row, side]).ravel()
    shape = len(nodal.ends), len(directions) * len(sites)
    return sparse.csc_array((values, (ports, columns)), shape)


class Expansion:
    """About the plan that gives `power` at `sites`, times each period's share."""

    def __init__(
        self, periods: Sequence[Period], sites: Ints, power: Complexes, directions: Complexes,
        candidates: Ints, budget: Budget,
    ) -> None:  # fmt: skip
        self._budget = budget
        self.periods, self.directions, self._candidates = periods, directions, candidates
        self.nodal = periods[0].point.nodal
        self.sites, self.power = sites, power
        self.given = self.nodal.at_ports(sites, power)
        self.value = sum(period.value for period in periods)
        self.counts_loss = any(period.cost for period in periods)
        self._responses: Complexes | None = None  # [variable, voltage or price, period, port]

    @cached_property
    def everywhere(self) -> Quadratic:
        columns = columns_of(self.nodal, self._candidates, self.directions)
        rows, curvature = columns.conj().T.tocsr(), np.zeros((columns.shape[1],) * 2)
        shape = len(curvature), 2, len(self.periods), len(self.given)
        kept = np.zeros(shape, complex) if math.prod(shape) <= _MOST_KEPT else None
        of_a_chunk = min(len(curvature), _CHUNK) * len(self.periods) * len(self.nodal.nodes)
        for some in self._budget.batches(len(curvature), _CHUNK):
            given = columns[:, some].toarray()
            for t, period in enumerate(self.periods):
                if of_a_chunk > _MOST_UNSTOPPED and self._budget.spent():
                    raise OutOfTimeError
                if period.share:
                    _, du, moved = period.response(given)
                    curvature[:, some] -= period.share**2 * (rows @ moved).real
                    if kept is not None:
                        kept[some, 0, t], kept[some, 1, t] = du.T, moved.T
        self._responses = kept
        return self.quadratic(self._candidates, rows, curvature)

    def moves(self, sites: Ints, power: Complexes) -> Complexes:
        """[voltage or price, period, port]: how they change, to first order, for another plan."""
        shares = np.array([period.share for period in self.periods])[:, None]
        if self._responses is None:
            more = (self.nodal.at_ports(sites, power) - self.given)[:, None]
            found = np.array([period.response(more)[1:] for period in self.periods])
            return shares * found[..., 0].swapaxes(0, 1)
        x = self._variables(self._candidates, sites, power)
        changed = (x := x - self._own_variables).nonzero()[0]
        moved = x[changed] @ self._responses.reshape(len(x), -1).view(float)[changed]
        return shares * moved.view(complex).reshape(self._responses.shape[1:])

    @cached_property
    def _own_variables(self) -> Floats:
        return self._variables(self._candidates, self.sites, self.power)

    def _variables(self, among: Ints, sites: Ints, power: Complexes) -> Floats:
        every, order = np.zeros(len(among), complex), among.argsort()
        every[order[among.searchsorted(sites, sorter=order)]] = power
        return (every / self.directions[:, None]).real.ravel()

    def quadratic(self, sites: Ints, rows: Sparse, curvature: Floats) -> Quadratic:
        """Over `sites`, which include the plan's. `rows` is the adjoint of their columns."""
        slope = -(rows @ sum(period.share * period.price for period in self.periods)).real
        x = self._variables(sites, self.sites, self.power)
        curvature = (curvature + curvature.T) / 2
        bent = curvature @ x
        return Quadratic(sites, self.value - slope @ x + bent @ x / 2, slope - bent, curvature)
