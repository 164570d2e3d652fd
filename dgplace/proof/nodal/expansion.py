"""The Lagrangian of each period about one plan: its prices, and how they move with the output.

Nothing here is proved. It proposes prices, and estimates the bound that they will give.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.network.nodal import Nodal, Sparse
from dgplace.powerflow.nodal_newton import Linearised
from dgplace.proof.nodal.limits import Forms

_CHUNK = 128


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
        candidates: Ints,
    ) -> None:  # fmt: skip
        self.periods, self.directions, self._candidates = periods, directions, candidates
        self.nodal = periods[0].point.nodal
        self.sites, self.power = sites, power
        self.given = self.nodal.at_ports(sites, power)
        self.value = sum(period.value for period in periods)
        self.counts_loss = any(period.cost for period in periods)

    @cached_property
    def everywhere(self) -> Quadratic:
        columns = columns_of(self.nodal, self._candidates, self.directions)
        rows, curvature = columns.conj().T.tocsr(), np.zeros((columns.shape[1],) * 2)
        for first in range(0, len(curvature), _CHUNK):
            some = columns[:, first : first + _CHUNK].toarray()
            for period in (period for period in self.periods if period.share):
                moved = (rows @ period.response(some)[2]).real
                curvature[:, first : first + _CHUNK] -= period.share**2 * moved
        return self.quadratic(self._candidates, rows, curvature)

    def quadratic(self, sites: Ints, rows: Sparse, curvature: Floats) -> Quadratic:
        """Over `sites`, which include the plan's. `rows` is the adjoint of their columns."""
        slope = -(rows @ sum(period.share * period.price for period in self.periods)).real
        power = np.zeros(len(sites), complex)
        order = np.argsort(sites)
        power[order[np.searchsorted(sites, self.sites, sorter=order)]] = self.power
        x = np.concatenate([(power / direction).real for direction in self.directions.tolist()])
        curvature = (curvature + curvature.T) / 2
        bent = curvature @ x
        return Quadratic(sites, self.value - slope @ x + bent @ x / 2, slope - bent, curvature)
