"""Good prices and multipliers for a node of the search, and with them its bound."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dgplace._arrays import Complexes, Flags, Floats, Ints
from dgplace._compiled import kernel
from dgplace.network.assembly import of_balanced
from dgplace.problem.instance import Instance
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.dual import earnings
from dgplace.proof.nodal.dual import Multipliers, Prices, Reference, dual_value, reference_of
from dgplace.proof.nodal.expansion import Expansion, Quadratic
from dgplace.proof.nodal.limits import forms_of
from dgplace.proof.nodal.ports import Ports
from dgplace.proof.nodal.relaxed import Relaxed, relaxed

# Per unit. Only prices that leave out the loss give more, and they prove that there is no plan.
BEYOND_ANY_LOSS = 1e4
MOST_PORTS = 3600  # each dense matrix then takes 200 MB
_FOLLOWING, _SHARING = 0.05, 0.05  # how much of the loss's curvature these multipliers may use up
_WIDEST_TURN = 0.85
_WEAK_PRICES = np.logspace(-7, -2, 6)
_QUICK_PORTS = 600  # with more, a factorisation that fails is not tried again
_NOTHING = 4e-15  # of the prices that were added up


class Bound(NamedTuple):
    value: float
    used: list[tuple[Prices, Multipliers]]  # by period


class NodalBounds:
    def __init__(self, instance: Instance, no_bound: str | None) -> None:
        self._instance, network = instance, instance.network
        self.nodal = nodal = network.nodal or of_balanced(network)
        self.forms = forms_of(nodal, instance.limits)
        self._of_units = np.setdiff1d(nodal.site_ports[instance.group.candidates], -1)
        self._used = np.union1d(self._of_units, nodal.loads.at)
        capability = instance.group.capability
        self._spread = math.atan(capability.high_ratio) * capability.has_choice
        self.load_scale, self.no_bound = network.load_scale, no_bound
        if len(self._used) > MOST_PORTS and not no_bound:
            loaded = len(np.unique(nodal.loads.at))
            self.no_bound = (
                f"it takes up to {MOST_PORTS:,} phases with a load or a candidate, and this "
                f"problem has {len(self._used):,}"
                + ". Give fewer --candidates"
                * (loaded < MOST_PORTS - 3)
            )

    @cached_property
    def ports(self) -> Ports:
        ports, periods = (
            Ports(self.nodal, self._used, self._instance.limits),
            self._instance.periods,
        )
        load = self.load_scale * float(periods.load.max())
        current = np.conj(load * ports.loads.drawn(np.abs(ports.open)) / ports.open)
        # About what is left of the loss once units are placed.
        loss = (ports.idle + float(np.vdot(current, ports.R @ current).real)) / 3
        most = self._most_given(ports, self._instance.group.candidates, math.inf)
        ports.confine(load, float(periods.output.max()) * most, loss)
        return ports

    def _most_given(self, ports: Ports, sites: Ints, largest: float) -> Floats:
        """The most apparent power that units give at each port."""
        capability = self._instance.group.capability
        largest = min(largest, capability.most, capability.total) * math.hypot(
            1, capability.high_ratio
        )
        shares = self.nodal.at_ports(sites, np.ones(len(sites), complex)).real[ports.used]
        return np.where(shares > 0, largest, 0.0) * shares

    def estimate(
        self, expansion: Expansion, model: Quadratic, arrays: ProblemArrays, node: Ints, box: Floats
    ) -> Relaxed | None:
        """`model` has either every candidate, or the sites of this leaf alone."""
        ends = node.reshape(-1, 2)
        indices = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ends]))
        intervals = np.searchsorted(indices, ends)
        places = indices if len(model.sites) > len(indices) else np.arange(len(indices))
        return relaxed(model, expansion.directions, _for(expansion, arrays), places, intervals, box)

    def bound(
        self, expansion: Expansion, found: Relaxed, arrays: ProblemArrays, node: Ints, box: Floats,
        upper_bound: float,
    ) -> Bound:  # fmt: skip
        """On every feasible plan of the node whose objective is at most `upper_bound`."""
        ports, arrays = self.ports, _for(expansion, arrays)
        upper_bound = upper_bound if upper_bound < BEYOND_ANY_LOSS else math.inf
        every, rate = self._prices(expansion, found, arrays, node, box)
        value = -_earnings(arrays, rate, node, box, upper_bound)
        of_sites = ports.place[self.nodal.site_ports[found.sites]]
        is_port = self.nodal.site_ports[found.sites] >= 0
        triples, has_unit = of_sites[is_port.all(axis=1)], np.zeros(len(ports.used), bool)
        has_unit[of_sites[is_port]] = True
        active = np.union1d(np.flatnonzero(has_unit), ports.loads.at)
        most_given = self._most_given(ports, found.sites, float(box[1].max()))
        # What a unit at each site would lose if the units at the others made up for it.
        inverse = lapack.dtrtri(found.root)[0][: len(found.sites)]
        own = np.full(len(ports.used), np.inf)
        own[of_sites[is_port]] = np.repeat(0.5 / (inverse**2).sum(axis=1), is_port.sum(axis=1))
        used = []
        for t, prices in enumerate(every if value > -math.inf else ()):
            ranges = ports.ranges(upper_bound / self._weight(t))
            share, dual = expansion.periods[t].share, -math.inf
            reference = reference_of(
                ports,
                prices,
                ranges,
                share * most_given if share else np.zeros(len(own)),
                self._spread,
            )
            part = prices.cost or float(not expansion.counts_loss) / len(every)
            for multipliers in self._multipliers(prices, reference, has_unit, triples, part * own):
                if not (prices.cost or prices.price.any() or prices.of_limits.any()):
                    dual = 0.0
                else:
                    dual = dual_value(
                        ports, self.forms, active, triples, prices, reference, multipliers
                    )
                if dual > -math.inf or len(active) > _QUICK_PORTS:
                    break
            used.append((prices, multipliers))
            if (value := value + dual) == -math.inf:
                break
        if expansion.counts_loss:
            return Bound(min(value, BEYOND_ANY_LOSS), used)
        return Bound(value if value > BEYOND_ANY_LOSS else -math.inf, used)

    def _weight(self, t: int) -> float:
        """The objective is at least so many times this period's loss."""
        objective = self._instance.objective
        return objective.weight("mean_loss") * self._instance.periods.weight[t] + objective.weight(
            "peak_loss"
        )

    def _prices(
        self, expansion: Expansion, found: Relaxed, arrays: ProblemArrays, node: Ints, box: Floats
    ) -> tuple[list[Prices], Floats]:
        """Each period's at the relaxation's solution, and what each site then pays for size."""
        nodal, used, periods = self.nodal, self.ports.used, expansion.periods
        given = nodal.at_ports(found.sites, found.power)
        moves = [
            period.response(period.share * (given - expansion.given)[:, None]) for period in periods
        ]
        price = np.array([p.price + move[2][:, 0] for p, move in zip(periods, moves, strict=True)])
        shares = np.array([period.share for period in periods])
        unlimited = np.zeros(len(found.sites), bool)
        for (first, last), most in zip(node.reshape(-1, 2), box[1], strict=True):
            if most == arrays.capability.total == math.inf and not arrays.size_cost:
                unlimited |= np.isin(found.sites, arrays.candidates[first : last + 1])
        rate = np.zeros(len(nodal.site_ports))
        for _ in range(2):
            self._pin(price, shares, found.sites, unlimited)
        rate[found.sites] = self._rates(price, shares, found.sites)
        every = [
            Prices(
                p.cost, p.point.load, own[used], (p.point.u + move[1][:, 0])[used],
                p.share * given[used], p.of_limits,
            )
            for p, own, move in zip(periods, price, moves, strict=True)
        ]  # fmt: skip
        return every, rate

    def _at_sites(
        self, price: Complexes, shares: Floats, sites: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """The prices of size and of the other power, and what is only rounding in those."""
        each = price[:, self.nodal.site_ports[sites]] * self.nodal.site_shares[sites]
        summed, noise = shares @ each.sum(axis=2), _NOTHING * shares @ np.abs(each).sum(axis=2)
        return *self._instance.group.capability.split(summed.real, summed.imag), noise

    @np.errstate(invalid="ignore")
    def _rates(self, price: Complexes, shares: Floats, sites: Ints) -> Floats:
        """One within rounding of 0 is 0: the prices for which it is so have the same D."""
        capability, (own, other, noise) = (
            self._instance.group.capability,
            self._at_sites(price, shares, sites),
        )
        ratio = np.where(other > 0, capability.high_ratio, capability.low_ratio)
        rate = own + np.where(np.abs(other) > noise, other * ratio, 0.0)
        steepness = abs(capability.high_ratio) if capability.high_ratio < math.inf else 0.0
        return np.where(np.abs(rate) > noise * (1 + steepness), rate, 0.0)

    def _pin(self, price: Complexes, shares: Floats, sites: Ints, unlimited: Flags) -> None:
        """Move the prices by what the relaxation's solution missed, so that earnings are finite."""
        capability, site_ports = self._instance.group.capability, self.nodal.site_ports[sites]

        def lower(by: np.ndarray) -> None:
            at_ports = np.zeros(price.shape[1] + 1, complex)
            at_ports[site_ports[by != 0]] = by[by != 0, None]
            price[:] -= np.outer(shares / (shares @ shares), at_ports[:-1])

        if capability.high_ratio == math.inf:
            lower(self._at_sites(price, shares, sites)[1] * 1j)
        rate = self._rates(price, shares, sites)
        excess = np.where(unlimited & (rate < math.inf), rate, 0).clip(0)
        lower(excess * (1j if capability.size_axis else 1 + 0j))

    @np.errstate(all="ignore")
    def _multipliers(
        self, prices: Prices, reference: Reference, has_unit: Flags, triples: Ints, own: Floats
    ) -> list[Multipliers]:
        """To be tried in turn. `own` is the loss's curvature in each port's unit alone."""
        k, turn = reference.lipschitz, reference.turn[triples].max(axis=1, initial=0)
        known, level = (k > 0) & (k < np.inf), prices.cost + np.abs(prices.price).max()
        firmness = level * min(_FOLLOWING / (k[known] @ self.ports.reach[known] + 1e-300), 1e3)
        following = np.where(known & ~has_unit, firmness / k, 0.0)
        following[(k == 0) & ~has_unit] = level  # in a period without load
        resistance = 3 * (own * np.abs(prices.voltage) ** 2)[triples].min(axis=1, initial=np.inf)
        sharing = np.minimum(
            firmness / 10 / k[triples].max(axis=1, initial=0), _SHARING * resistance / turn**2
        )
        sharing = np.where(turn < _WIDEST_TURN, np.nan_to_num(np.minimum(sharing, level)), 0.0)
        first = Multipliers(following, sharing, np.zeros(len(k)), 0.0, np.zeros(0, np.int64))
        tried = [
            first._replace(sharing=times * sharing) for times in (1, 7)[: 1 + bool(sharing.any())]
        ]
        to_source = np.abs(self.ports.R.diagonal())
        # Where a branch has next to no resistance, the current through it may cost too little.
        for price in level * _WEAK_PRICES:
            weak = own < 100 * price
            cap = price * (weak & (reference.most_change < np.inf))
            group = np.flatnonzero(weak & (to_source > 100 * price * weak.sum()))
            if len(group) > 1 and reference.spread < math.pi / 2:
                cap[group] = 0.0
                tried.append(first._replace(capped=cap, aligned=price, aligned_ports=group))
            elif cap.any():
                tried.append(first._replace(capped=cap))
        return [*tried, first._replace(following=following / 10, sharing=sharing / 10)]


def _for(expansion: Expansion, arrays: ProblemArrays) -> ProblemArrays:
    return arrays if expansion.counts_loss else arrays._replace(unit_cost=0.0, size_cost=0.0)


@kernel
def _earnings(
    arrays: ProblemArrays, rate: Floats, node: Ints, box: Floats, upper_bound: float
) -> float:
    return earnings(arrays, rate, node, box, upper_bound, np.empty(len(node)))
