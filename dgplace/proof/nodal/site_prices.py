"""What the sites of a node pay their units, given the prices at their ports."""

import math

import numpy as np

from dgplace._arrays import Complexes, Flags, Floats, Ints
from dgplace.network.nodal import Nodal
from dgplace.problem.capability import Capability

_NOTHING = 4e-15  # of the prices that were added up


class SitePrices:
    """Prices are [period, port], and `shares` are the periods' output."""

    def __init__(self, nodal: Nodal, capability: Capability, sites: Ints, shares: Floats) -> None:
        self._ports, self._weights = nodal.site_ports[sites], nodal.site_shares[sites]
        self._capability, self._shares = capability, shares

    def _means(self, price: Complexes) -> tuple[Floats, Floats, Floats]:
        """The prices of size and of the other power, and what is only rounding in those."""
        each = price[:, self._ports] * self._weights
        summed = self._shares @ each.sum(axis=2)
        noise = _NOTHING * self._shares @ np.abs(each).sum(axis=2)
        return *self._capability.split(summed.real, summed.imag), noise

    @np.errstate(invalid="ignore")
    def rates(self, price: Complexes) -> Floats:
        """One within rounding of 0 is 0: the prices for which it is so have the same D."""
        capability, (own, other, noise) = self._capability, self._means(price)
        ratio = np.where(other > 0, capability.high_ratio, capability.low_ratio)
        rate = own + np.where(np.abs(other) > noise, other * ratio, 0.0)
        steepness = abs(capability.high_ratio) if capability.high_ratio < math.inf else 0.0
        return np.where(np.abs(rate) > noise * (1 + steepness), rate, 0.0)

    def pin(self, price: Complexes, unlimited: Flags) -> Floats:
        """Move the prices so that earnings are finite where sizes are not. Returns the rates."""
        for _ in range(2):  # the first move leaves its own rounding
            if self._capability.high_ratio == math.inf:
                self._lower(price, self._means(price)[1], 1j)
            rate = self.rates(price)
            excess = np.where(unlimited & (rate < math.inf), rate, 0).clip(0)
            if not excess.any() and rate.max() < math.inf:
                return rate
            self._lower(price, excess, 1j if self._capability.size_axis else 1)
        return self.rates(price)

    def _lower(self, price: Complexes, by: Floats, direction: complex) -> None:
        at_ports = np.zeros(price.shape[1] + 1)
        at_ports[self._ports[by != 0]] = by[by != 0, None]
        price -= direction * np.outer(self._shares / (self._shares @ self._shares), at_ports[:-1])
