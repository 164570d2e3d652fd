"""The second bound's prices and multipliers, in the terms of a certificate."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.checker.equations import Equations, port_name
from dgplace.checker.lagrangian import ports_of
from dgplace.checker.periods import costs_of
from dgplace.checker.schema import OF_LEVELS, OF_PORTS, StatedProblem
from dgplace.checker.tree import LevelsLeaf, PortLeaf, PricedLeaf
from dgplace.checker.values import require
from dgplace.feeder.circuit import GROUND
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.certifying.offers import in_whole_steps, written
from dgplace.proof.certifying.pace import seconds_to_begin_on_ports
from dgplace.proof.certifying.proposals import Proposals
from dgplace.proof.nodal.dual import Multipliers, Prices
from dgplace.proof.nodal.expansion import Expansion
from dgplace.proof.nodal.sizer import NodalSizer
from dgplace.proof.search.region_cuts import across_output, by_cost

_DECIMALS = 10  # of a reference, whose error counts only in its square
_OF_THE_SEARCHS = 3  # times as many regions of one site set as the search may take
_NO_PRICES = PortLeaf((), (), (), {}, {}, (), {})


class PortProposals(Proposals):
    version = OF_PORTS

    def __init__(self, instance: Instance, plan: Plan | None, gap: float, budget: Budget) -> None:
        super().__init__(instance, plan, gap, budget)
        (sizer,) = self._leaves.sizers
        assert isinstance(sizer, NodalSizer)
        self._sizer, self.bounds = sizer, sizer.bounds
        require(not sizer.bounds.no_bound, "there is no bound to certify")
        self._most_regions = _OF_THE_SEARCHS * sizer.most_regions(plan is not None)
        self._regions = Counter[bytes]()
        ports, periods = len(self.bounds.ports.used), len(instance.periods.load)
        self.seconds_to_begin = seconds_to_begin_on_ports(ports, periods)

    def places(self, problem: StatedProblem) -> dict[str, Any]:
        network, ports = self._leaves.network, self.bounds.ports
        self._equations = Equations(network.feeder, network.base_kva, problem)
        self._ports = [self._port_name(*ends) for ends in ports.nodal.ends[ports.used].tolist()]
        self._limits = self._limit_names(problem)
        names, circuit = ports_of(self._equations, self.names), network.feeder.circuit
        return {
            "controls": [asdict(control) for control in (circuit.controls if circuit else ())],
            "ports": names,
            "confinement": self._at(names, ports.confinement),
        }

    def _port_name(self, one: int, other: int) -> str:
        nodes = self.bounds.nodal.nodes
        (bus, conductor), second = nodes[one], GROUND if other < 0 else nodes[other][1]
        return self._equations.port_at.get(bus) or port_name(bus, conductor, second)

    def _limit_names(self, problem: StatedProblem) -> list[str]:
        """In the order of `forms_of`."""
        network, nodal = self._leaves.network, self.bounds.nodal
        phases = (nodal.phases.bus + len(network.ids) * nodal.phases.phase).tolist()
        names = [f"{kind} {network.site_name(at)}" for kind in ("vmin", "vmax") for at in phases]
        if problem.ratings:
            owners = nodal.ratings.element
            owners = owners if network.nodal else network.edges.branch[owners]
            names += [
                n for at in dict.fromkeys(owners.tolist()) for n in self._equations.ratings[at]
            ]
        return names + [f"export {network.ids[j]}" for j in nodal.supplies.bus] * problem.no_export

    def _at(self, names: list[str], values: Any, otherwise: float = 0.0) -> list[Any]:
        by_name = dict(zip(self._ports, values.tolist(), strict=True))
        return [by_name.get(name, otherwise) for name in names]

    def written(self, leaf: Any) -> dict[str, Any]:
        if not leaf.prices:
            return {"prices": None}
        self.numbers += 5 * len(leaf.prices) + 3 * (len(leaf.outputs) + len(leaf.equal_phases))
        return {key: own for key, own in leaf._asdict().items() if own or key != "near_outputs"} | {
            "prices": [np.real(leaf.prices).tolist(), np.imag(leaf.prices).tolist()],
            "reference": [np.real(leaf.reference).tolist(), np.imag(leaf.reference).tolist()],
            "outputs": {site: [power.real, power.imag] for site, power in leaf.outputs.items()},
            "like_units": [{"ports": names, "multiplier": m} for names, m in leaf.like_units],
        }

    def _without_prices(self) -> PricedLeaf:
        return _NO_PRICES

    def _of_trial(
        self, equations: Expansion, node: Ints, box: Floats, cutoff: Cutoff, may_cut: bool
    ) -> PricedLeaf | None:
        bounds, (some, sizes, arrays) = self.bounds, self._as_sized(node, box)
        if not (found := bounds.estimate(equations, equations.everywhere, arrays, some, sizes)):
            return None
        self._leaves.workspace.relaxed.output[found.sites] = np.abs(found.power)
        if may_cut and found.estimate < cutoff.prune_at:  # factors are dear
            return None
        bound = bounds.bound(equations, found, arrays, some, sizes, min(cutoff))
        return self._of_bound(node, bound.used)

    def _of_sizing(self, node: Ints, box: Floats, cutoff: Cutoff) -> Iterator[PricedLeaf | None]:
        at_any_rate = Cutoff(min(cutoff), -math.inf)
        sizer = self._sizer
        for find in (sizer.bound_and_prices, sizer.bound_within_sizes)[: 1 + self._has_regions]:
            yield self._of_bound(node, find(*self._as_sized(node, box), at_any_rate).used)

    @property
    def _has_regions(self) -> bool:
        """Once one site set has had too many, the gap stays open whatever the others do."""
        return max(self._regions.values(), default=0) < self._most_regions

    def _across_a_size(self, node: Ints, box: Floats) -> dict[str, Any] | None:
        if not (len(node) and self._has_regions):
            return None
        self._regions[node.tobytes()] += 1
        capability, box = self._arrays.capability, self._as_sized(node, box)[1]
        ends = np.stack([box, np.zeros_like(box)], axis=1)
        weight = by_cost(np.zeros((1, box.shape[1])), self._leaves.impedance_to(node[::2]))
        cut = across_output(capability, in_whole_steps(ends[:, None], capability.step), weight)
        return written(cut, capability.step)

    def _of_bound(self, node: Ints, used: list[tuple[Prices, Multipliers]]) -> PricedLeaf | None:
        return self.leaf(node, *used[0]) if used else None

    @np.errstate(all="ignore")
    def leaf(self, node: Ints, prices: Prices, multipliers: Multipliers) -> PortLeaf | None:
        """Prices that leave out the loss need no mark: with it, their D is only higher."""
        ratios = np.round(prices.voltage / self.bounds.ports.open, _DECIMALS)
        following, capped = multipliers.following, multipliers.capped
        if not np.isfinite(np.r_[prices.price, prices.given, ratios, following, capped]).all():
            return None
        spans = (range(first, last + 1) for first, last in node.reshape(-1, 2).tolist())
        sites = [self.names[at] for at in sorted({at for span in spans for at in span})]
        names, given = ports_of(self._equations, sites), Counter[str]()
        for at in np.flatnonzero(prices.given):
            given[self._ports[at]] += prices.given[at].item()
        # Sites that share a port share its output, so the first takes it all.
        outputs = {s: sum(given.pop(port, 0j) for port in self._equations.sites[s]) for s in sites}
        group = list(dict.fromkeys(self._ports[at] for at in multipliers.aligned_ports))
        of_units = {port for site in sites for port in self._equations.sites[site]}
        has_unit, near = np.isin(self._ports, list(of_units)), Counter[str]()
        for at in np.flatnonzero(has_unit & (following > 0)):
            near[self._ports[at]] += following[at].item()
        return PortLeaf(
            self._at(names, prices.price),
            self._at(names, ratios, 1.0),
            self._at(names, np.where(has_unit, capped, following)),
            {site: power for site, power in outputs.items() if power},
            {site: m for site, m in zip(sites, multipliers.sharing.tolist(), strict=False) if m},
            [(group, float(multipliers.aligned))] if group and sites else [],
            {self._limits[k]: prices.of_limits[k].item() for k in np.flatnonzero(prices.of_limits)},
            near,
        )


class LevelsProposals(PortProposals):
    version = OF_LEVELS

    def __init__(self, instance: Instance, plan: Plan | None, gap: float, budget: Budget) -> None:
        super().__init__(instance, plan, gap, budget)
        self._weight, self._shares = instance.periods.weight, instance.periods.output.tolist()

    def places(self, problem: StatedProblem) -> dict[str, Any]:
        self._problem = problem
        return super().places(problem)

    def written(self, leaf: LevelsLeaf) -> dict[str, Any]:
        return {"prices": list(map(super().written, leaf.prices)), "peak": leaf.peak}

    def _without_prices(self) -> LevelsLeaf:
        return LevelsLeaf([_NO_PRICES] * len(self._weight), ())

    def _of_bound(self, node: Ints, used: list[tuple[Prices, Multipliers]]) -> LevelsLeaf | None:
        if len(used) < len(self._weight):
            return None
        parts = [prices.cost for prices, _ in used] - self._problem.mean_share * self._weight
        peak = [(t, min(part, 1.0)) for t, part in enumerate(parts.tolist()) if part > 1e-14]
        peak = peak or [(t, 1.0) for t in range(len(used))]  # if the prices leave out the loss
        leaves = []
        costs = costs_of(self._problem, self._weight, peak).tolist()
        for cost, share, own in zip(costs, self._shares, used, strict=True):
            if (leaf := self.leaf(node if share else node[:0], *own)) is None:
                return None
            leaves.append(_divided(leaf, cost) if cost else _NO_PRICES)
        return LevelsLeaf(leaves, peak)


def _divided(leaf: PortLeaf, cost: float) -> PortLeaf:
    return leaf._replace(
        prices=[price / cost for price in leaf.prices],
        multipliers=[multiplier / cost for multiplier in leaf.multipliers],
        equal_phases={site: multiplier / cost for site, multiplier in leaf.equal_phases.items()},
        like_units=[(names, multiplier / cost) for names, multiplier in leaf.like_units],
        limits={name: price / cost for name, price in leaf.limits.items()},
        near_outputs={port: multiplier / cost for port, multiplier in leaf.near_outputs.items()},
    )
