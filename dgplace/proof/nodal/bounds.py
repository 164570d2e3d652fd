"""Good prices and multipliers for a node of the search, and with them its bound."""

import math
from functools import cached_property
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack

from dgplace._arrays import Flags, Floats, Ints
from dgplace._compiled import kernel
from dgplace.budget import Budget, OutOfTimeError
from dgplace.errors import listing
from dgplace.network.assembly import of_balanced
from dgplace.problem.instance import Instance
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.dual import earnings
from dgplace.proof.nodal.dual import Multipliers, Prices, Reference, dual_value, reference_of
from dgplace.proof.nodal.expansion import Expansion, Period, Quadratic
from dgplace.proof.nodal.limits import forms_of
from dgplace.proof.nodal.multipliers import MARGIN, Occupied, deficits, to_try, usual, within_a_box
from dgplace.proof.nodal.ports import SECONDS_A_CUBE, Ports
from dgplace.proof.nodal.relaxed import Relaxed, relaxed
from dgplace.proof.nodal.site_prices import SitePrices

# Per unit. Only prices that leave out the loss give more, and they prove that there is no plan.
BEYOND_ANY_LOSS = 1e4
MOST_PORTS = 3600  # each dense matrix then takes 200 MB
_MANY_PORTS, _FEW_TRIALS = 600, 2  # with so many, a factorisation is dear
_SECONDS_OF_AN_ESTIMATE = 4e-10  # times the cube of its variables
_KEPT_BYTES, _BYTES_OF_AN_ESTIMATE = 30_000_000, 1000  # the second is without its factor


class Bound(NamedTuple):
    value: float
    used: list[tuple[Prices, Multipliers]]  # by period


class NodalBounds:
    def __init__(self, instance: Instance, no_bound: str | None, budget: Budget) -> None:
        self.budget = budget
        self._instance, network = instance, instance.network
        self.nodal = nodal = network.nodal or of_balanced(network)
        self.forms = forms_of(nodal, instance.limits)
        self._of_units = np.setdiff1d(nodal.site_ports[instance.group.candidates], -1)
        self._used = np.union1d(self._of_units, nodal.loads.at)
        capability = instance.group.capability
        self._spread = math.atan(capability.high_ratio) * capability.has_choice
        self.load_scale, self.no_bound = network.load_scale, no_bound
        self._estimates: WeakKeyDictionary[Expansion, dict[object, Relaxed]] = WeakKeyDictionary()
        self._room = _KEPT_BYTES
        self._lifted: set[str] = set()  # buses
        self._loaded = len(np.unique(nodal.loads.at))
        if len(self._used) > MOST_PORTS and not no_bound:
            advice = ". Give fewer --candidates" * (self._loaded < MOST_PORTS - 3)
            self.no_bound = (
                f"it takes up to {MOST_PORTS:,} phases with a load or a candidate, and this "
                f"problem has {len(self._used):,}{advice}"
            )

    @cached_property
    def ports(self) -> Ports:
        ports, periods = (
            Ports(self.nodal, self._used, self._instance.limits, self.budget),
            self._instance.periods,
        )
        load = self.load_scale * float(periods.load.max())
        current = np.conj(load * ports.loads.drawn(np.abs(ports.open)) / ports.open)
        # About what is left of the loss once units are placed.
        loss = (ports.idle + float(np.vdot(current, ports.R @ current).real)) / 3
        most = self._most_given(ports, self._instance.group.candidates, math.inf)
        ports.confine(load, float(periods.output.max()) * most, loss)
        return ports

    def why_open(self) -> str | None:
        """If a gap is left, a cause that the user can remove."""
        if not self._lifted:
            return None
        return (
            f"a vast unit at bus {listing(sorted(self._lifted))} could shift every voltage at next "
            "to no loss, which weakens the bound. Give --max-size"
        )

    def _most_given(self, ports: Ports, sites: Ints, largest: float) -> Floats:
        """The most apparent power that units give at each port."""
        capability = self._instance.group.capability
        largest = min(largest, capability.most, capability.total) * math.hypot(
            1, capability.high_ratio
        )
        own, weights = self.nodal.site_ports[sites] + 1, self.nodal.site_shares[sites]
        shares = np.bincount(own.ravel(), weights.ravel(), len(ports.place) + 1)[ports.used + 1]
        return np.where(shares > 0, largest, 0.0) * shares

    def estimate_of_node(
        self, expansion: Expansion, arrays: ProblemArrays, node: Ints, box: Floats
    ) -> Relaxed | None:
        """The proof meets most nodes of the search by estimates again, so those are kept."""
        known = self._estimates.setdefault(expansion, {})
        key = node.tobytes(), box.tobytes(), arrays.unit_cost, arrays.size_cost
        if found := known.get(key):
            return found
        sites = min(int((node[1::2] - node[::2] + 1).sum()), len(arrays.candidates))
        self.budget.require(_SECONDS_OF_AN_ESTIMATE * (sites * len(expansion.directions)) ** 3)
        found = self.estimate(expansion, expansion.everywhere, arrays, node, box)
        if found and self._room > 0:
            known[key] = found
            self._room -= found.root.nbytes + _BYTES_OF_AN_ESTIMATE
        return found

    def estimate(
        self, expansion: Expansion, model: Quadratic, arrays: ProblemArrays, node: Ints, box: Floats
    ) -> Relaxed | None:
        """`model` has either every candidate, or the sites of this leaf alone."""
        ends, is_open = node.reshape(-1, 2), np.zeros(len(arrays.candidates), bool)
        for first, last in ends.tolist():
            is_open[first : last + 1] = True
        indices = is_open.nonzero()[0]
        intervals = indices.searchsorted(ends)
        places = indices if len(model.sites) > len(indices) else np.arange(len(indices))
        return relaxed(model, expansion.directions, _for(expansion, arrays), places, intervals, box)

    def bound(
        self, expansion: Expansion, found: Relaxed, arrays: ProblemArrays, node: Ints, box: Floats,
        upper_bound: float, apart: Floats | None = None,
    ) -> Bound:  # fmt: skip
        """On every feasible plan of the node whose objective is at most `upper_bound`.

        At a single site set, `apart` may give how far each unit's power can be from `found`'s.
        """
        try:
            self.budget.require(SECONDS_A_CUBE * len(expansion.periods) * self._loaded**3)
            plain = self._bound(expansion, found, arrays, node, box, upper_bound, False, apart)
            if plain.value > -math.inf or not self._may_lift or not expansion.counts_loss:
                return plain
            return self._bound(expansion, found, arrays, node, box, upper_bound, True, apart)
        except OutOfTimeError:
            return Bound(-math.inf, [])

    def _bound(
        self, expansion: Expansion, found: Relaxed, arrays: ProblemArrays, node: Ints, box: Floats,
        upper_bound: float, lifting: bool, apart: Floats | None,
    ) -> Bound:  # fmt: skip
        arrays, periods = _for(expansion, arrays), expansion.periods
        upper_bound = upper_bound if upper_bound < BEYOND_ANY_LOSS else math.inf
        shares = np.array([period.share for period in periods])
        at_sites = SitePrices(self.nodal, arrays.capability, found.sites, shares)
        unlimited, rate = (
            _unlimited(arrays, found.sites, node, box),
            np.zeros(len(self.nodal.site_ports)),
        )
        occupied, most_given = (
            self._occupied(found),
            self._most_given(self.ports, found.sites, float(box[1].max())),
        )
        given = self.nodal.at_ports(found.sites, found.power)
        du, moved = expansion.moves(found.sites, found.power)
        price = np.array([period.price for period in periods]) + moved
        of_limits, used = np.array([period.of_limits for period in periods]), self.ports.used

        def priced(t: int, spent: float = 0.0) -> tuple[Prices, Reference]:
            """`spent` is a part of the objective that other periods are known to take."""
            period, ranges = periods[t], self.ports.ranges((upper_bound - spent) / self._weight(t))
            voltage, share = period.point.u + du[t], period.share
            prices = Prices(
                period.cost,
                period.point.load,
                price[t, used],
                voltage[used],
                share * given[used],
                of_limits[t],
            )
            most = share * most_given if share else np.zeros(len(used))
            return prices, reference_of(self.ports, prices, ranges, most, self._spread)

        def is_dark(period: Period) -> bool:
            return len(periods) > 1 and not period.share and len(self.ports.loads.at) > 0

        is_tied = arrays.capability.high_ratio < math.inf
        gives_nothing = is_tied and not box[1].any() and len(self.ports.loads.at) > 0

        def occupied_in(period: Period) -> Occupied:
            part = period.cost or float(not expansion.counts_loss) / len(periods)
            phases = 3 if self._instance.network.nodal else 1
            found = occupied._replace(own=part * occupied.own, loss=period.loss / phases)
            return _vacant(found) if is_dark(period) or gives_nothing else found

        for t, period in enumerate(periods if lifting else ()):
            if (lift := self._lift(occupied_in(period), *priced(t))).any():
                of_limits[t] += lift
                price[t] += period.point.prices(self.forms.gradient(lift, period.point.y[:, None]))[
                    :, 0
                ]
        if lifting and all(
            (own == p.of_limits).all() for own, p in zip(of_limits, periods, strict=True)
        ):
            return Bound(-math.inf, [])
        rate[found.sites] = at_sites.pin(price, unlimited)
        value, chosen, spent = -_earnings(arrays, rate, node, box, upper_bound), {}, 0.0
        # Where the units give nothing, D bounds that period's own loss, and leaves the rest less.
        for t in sorted(range(len(periods)), key=lambda t: not is_dark(periods[t])):
            period = periods[t]
            prices, reference = priced(t, spent)
            dual, multipliers = self._dual(occupied_in(period), prices, reference)
            if apart is not None and period.of_limits.any():
                low = self.ports.ranges((upper_bound - spent) / self._weight(t)).low
                off = self._off(found.sites, period.share * np.minimum(apart, 1e100), low)
                boxed = self._dual_in_a_box(occupied_in(period), prices, reference, off)
                dual, multipliers = boxed if boxed and boxed[0] > dual else (dual, multipliers)
            chosen[t] = prices, multipliers
            if (value := value + dual) == -math.inf:
                break
            if is_dark(period) and period.cost > 0:
                spent += self._weight_in_the_mean(t) * max(dual, 0.0) / period.cost
        used_by_period = [chosen[t] for t in sorted(chosen)]
        if expansion.counts_loss:
            return Bound(min(value, BEYOND_ANY_LOSS), used_by_period)
        return Bound(value if value > BEYOND_ANY_LOSS else -math.inf, used_by_period)

    def _occupied(self, found: Relaxed) -> Occupied:
        site_ports, count = self.nodal.site_ports[found.sites], len(self.ports.used)
        places, is_port = self.ports.place[site_ports], site_ports >= 0
        has_unit, own = np.zeros(count, bool), np.full(count, np.inf)
        inverse = lapack.dtrtri(found.root)[0][: len(found.sites)]
        own[places[is_port]] = np.repeat(0.5 / (inverse**2).sum(axis=1), is_port.sum(axis=1))
        has_unit[places[is_port]] = True
        return Occupied(has_unit, places[is_port.all(axis=1)], own, 0.0)

    @cached_property
    def _may_lift(self) -> bool:
        return self._instance.group.capability.high_ratio < math.inf and bool(self.ports.weak.any())

    def _lift(self, occupied: Occupied, prices: Prices, reference: Reference) -> Floats:
        """Prices of lower voltage limits, where a vast unit would pay by lowering the voltage.

        Such a price adds about |Z|² times itself to H at that port.
        """
        ports, phases, lift = self.ports, self.nodal.phases, np.zeros(len(prices.of_limits))
        following = usual(ports, occupied, prices, reference).following
        lacking = deficits(ports, occupied, prices, reference, following)
        if lacking.any():
            needed = np.divide(
                lacking, np.abs(ports.Z.diagonal()) ** 2, out=0 * lacking, where=lacking > 0
            )
            bus = phases.bus[np.argmax(phases.port == ports.used[np.argmax(needed)])]
            own = np.flatnonzero(phases.bus == bus)
            self._lifted.add(self._instance.network.ids[bus])
            lift[own] = MARGIN * needed.max() * phases.base[own] ** 2
        return lift

    def _dual(
        self, occupied: Occupied, prices: Prices, reference: Reference
    ) -> tuple[float, Multipliers]:
        active = (occupied.has_unit | self.ports.is_loaded).nonzero()[0]
        trials = to_try(self.ports, occupied, prices, reference)
        if not (prices.cost or prices.price.any() or prices.of_limits.any()):
            return 0.0, next(trials)
        bare = deficits(
            self.ports, occupied._replace(loss=0.0), prices, reference, np.zeros(len(occupied.own))
        )
        if bare[reference.most_change == np.inf].any() and not prices.of_limits.any():
            return -math.inf, next(trials)  # H's diagonal is negative
        for multipliers in islice(trials, _FEW_TRIALS if len(active) > _MANY_PORTS else None):
            self.budget.require(SECONDS_A_CUBE * len(active) ** 3)
            dual = dual_value(
                self.ports, self.forms, active, occupied.triples, prices, reference, multipliers
            )
            if dual > -math.inf:
                break
        return dual, multipliers

    @np.errstate(all="ignore")
    def _off(self, sites: Ints, apart: Floats, low: Floats) -> Floats:
        """The most current that so much more or less power takes, by port."""
        own, shares = self.nodal.site_ports[sites] + 1, self.nodal.site_shares[sites]
        power = np.where(shares > 0, shares * apart[:, None], 0.0)
        power = np.bincount(own.ravel(), power.ravel(), len(self.ports.place) + 1)
        return np.fmin(power[self.ports.used + 1] / low, np.inf)  # inf for NaN

    def _dual_in_a_box(
        self, occupied: Occupied, prices: Prices, reference: Reference, off: Floats
    ) -> tuple[float, Multipliers] | None:
        active = (occupied.has_unit | self.ports.is_loaded).nonzero()[0]
        for wider, multipliers, cost in within_a_box(self.ports, occupied, prices, reference, off):
            self.budget.require(SECONDS_A_CUBE * len(active) ** 3)
            dual = dual_value(
                self.ports, self.forms, active, occupied.triples, prices, wider, multipliers
            )
            if dual > -math.inf:
                return dual - cost, multipliers
        return None

    def _weight(self, t: int) -> float:
        """The objective is at least so many times this period's loss."""
        return self._weight_in_the_mean(t) + self._instance.objective.weight("peak_loss")

    def _weight_in_the_mean(self, t: int) -> float:
        return self._instance.objective.weight("mean_loss") * self._instance.periods.weight[t]


def _vacant(occupied: Occupied) -> Occupied:
    return occupied._replace(
        has_unit=np.zeros_like(occupied.has_unit),
        triples=occupied.triples[:0],
        own=np.full_like(occupied.own, np.inf),
    )


def _unlimited(arrays: ProblemArrays, sites: Ints, node: Ints, box: Floats) -> Flags:
    """The sites where nothing keeps a unit's size finite."""
    free = np.zeros(arrays.candidates.max() + 1, bool)
    if arrays.capability.total == math.inf and not arrays.size_cost:
        for first, last in node.reshape(-1, 2)[box[1] == math.inf].tolist():
            free[arrays.candidates[first : last + 1]] = True
    return free[sites]


def _for(expansion: Expansion, arrays: ProblemArrays) -> ProblemArrays:
    return arrays if expansion.counts_loss else arrays._replace(unit_cost=0.0, size_cost=0.0)


@kernel
def _earnings(
    arrays: ProblemArrays, rate: Floats, node: Ints, box: Floats, upper_bound: float
) -> float:
    return earnings(arrays, rate, node, box, upper_bound, np.empty(len(node)))
