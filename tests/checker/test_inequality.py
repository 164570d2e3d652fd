"""Neither D of the second bound exceeds the loss plus the units' pay, at a true AC solution.

Random prices give a bound so weak that a wrong constant hides under it. So most draws take the
solution's own prices, at which D is the loss but for what one inequality gives away.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.audit.problems import posed
from dgplace import Branch, Bus, Feeder, Plan, Problem, Source
from dgplace.budget import Budget
from dgplace.checker.common import Allowed
from dgplace.checker.lagrangian import PortNetwork
from dgplace.checker.schema import OF_PORTS, StatedProblem, Statement
from dgplace.features import LOAD_LAWS
from dgplace.powerflow.nodal_newton import newton
from dgplace.problem.problem import instance_of
from dgplace.proof.certifying.port_proposals import PortProposals
from dgplace.proof.nodal.dual import Multipliers, Prices, dual_value, reference_of
from dgplace.proof.nodal.expansion import Period
from tests.circuit_oracle import ThreePhaseCircuit
from tests.oracle import Circuit

KINDS = [
    ({"kind": "p"}, (0.0, 0.0)), ({"kind": "q"}, (0.0, 0.0)), ({"pf": -0.8}, (-0.75, -0.75)),
    ({"min_pf": 0.28}, (-24 / 7, 24 / 7)), ({"kind": "pq"}, (-math.inf, math.inf)),
]  # fmt: skip


class Solution:
    """A plan with its loss by the oracle, and both sides' D for the node of its sites."""

    def __init__(self, problem, kva, loss_kw, ratios):
        instance = instance_of(problem)
        network = replace(instance.network, features=instance.network.features | {LOAD_LAWS})
        self.proposals = PortProposals(replace(instance, network=network), Plan(), 0.5, Budget())
        self.bounds, names = self.proposals.bounds, self.proposals.names
        self.ports, nodal, base = self.bounds.ports, self.bounds.nodal, network.base_kva
        self.loss, self.ratios, self.load = loss_kw / base, ratios, problem.load_scale
        self.sites = np.array([network.locate(name) for name in names])
        self.power = np.array([kva[name] for name in names]) / base
        self.given = nodal.at_ports(self.sites, self.power)
        self.point = newton(nodal, self.load, self.given, nodal.unloaded)
        most = problem.max_size / base * math.hypot(1, ratios[1])
        shares = nodal.at_ports(self.sites, np.ones(len(names))).real[self.ports.used]
        self.has_unit, self.most = shares > 0, np.where(shares > 0, most, 0) * shares
        of_sites = nodal.site_ports[self.sites]
        self.triples = self.ports.place[of_sites[(of_sites >= 0).all(axis=1)]]
        self.ranges = self.ports.ranges(self.loss * (1 + 1e-7))

        options = {name: getattr(problem, name, 1.0) for name in StatedProblem.__annotations__}
        stated = StatedProblem(**options | {"phases": problem.phases or 3})
        places = self.proposals.places(stated)
        controls = {c["name"]: c["position"] for c in places["controls"]}
        statement = Statement(
            OF_PORTS, stated, {}, base, names, places["ports"], places["confinement"], controls
        )
        axis = int(problem.kind == "q")
        sizes = [(0.0, problem.max_size / base)] * len(names)
        self.allowed = Allowed([[name] for name in names], [most] * len(names), axis, ratios, sizes)
        self.checker = PortNetwork(statement, problem.feeder)
        self.checker.confine(self.loss * (1 + 1e-7), self.allowed)

    def prices(self, voltage, power, of_limits):
        """Those at which the Lagrangian is stationary at the solution."""
        used, given = self.ports.used, self.bounds.nodal.at_ports(self.sites, power)
        price = Period(self.point, 1.0, 1.0, self.bounds.forms, of_limits).price
        return Prices(1.0, self.load, price[used], voltage, given[used], of_limits)

    def excesses(self, prices, multipliers):
        """Of the search's D and the checker's, over the loss."""
        spread = (math.atan(self.ratios[1]) - math.atan(self.ratios[0])) / 2
        reference = reference_of(self.ports, prices, self.ranges, self.most, spread)
        active = np.union1d(np.flatnonzero(self.has_unit), self.ports.loads.at)
        ports, forms = self.ports, self.bounds.forms
        searched = dual_value(ports, forms, active, self.triples, prices, reference, multipliers)
        leaf = self.proposals.leaf(np.repeat(np.arange(len(self.sites)), 2), prices, multipliers)
        checked = self.checker.dual(leaf, self.allowed)
        pay = np.vdot(prices.price, self.given[self.ports.used]).real
        return (np.array([searched, checked]) - pay) / self.loss - 1


def random_solution(rng, family, seed):
    """Its voltage limits and its greatest size are the plan's own, so that the ranges are tight."""
    feeder, options, scripted = posed(family, seed)
    asked = {name: options[name] for name in ("load_model", "phases") if name in options}
    asked |= {"load_model": (0, 0)} if rng.random() < 0.4 else {}
    model, scale = asked.get("load_model"), rng.choice([0.05, 0.3, 1])
    oracle = ThreePhaseCircuit(scripted, model) if scripted else Circuit(feeder, model)
    every = scripted.sites(options.get("phases")) if scripted else oracle.sites()
    sites, (kind, ratios) = rng.permutation(every)[:2].tolist(), KINDS[rng.integers(len(KINDS))]
    size = sum(math.hypot(bus.p_kw, bus.q_kvar) for bus in feeder.buses) * rng.uniform(0.05, 0.3)
    other = np.clip(ratios, -1.0 if "kind" in kind else -4, 1.0 if "kind" in kind else 4)
    kva = size * (1 + 1j * other[: len(sites)]) / np.hypot(1, other[: len(sites)])
    largest, kva = kva.real.max(), kva * (1j if kind == {"kind": "q"} else 1)
    flows = oracle.flows([scale], sites, kva[:, None])
    if not (flows.voltage.min() > 0.7 and flows.loss_kw[0] > 1e-5 * size):
        return None
    problem = Problem(
        feeder, sites=sites, max_size=largest, load_scale=scale, **asked, **kind,
        vmin=flows.voltage.min() - 1e-9, vmax=flows.voltage.max() + 1e-9,
        ratings=bool(0 < flows.loading.max(initial=0) < 1),
        no_export=bool(flows.supply_kw.min() > 0),
    )  # fmt: skip
    return Solution(problem, dict(zip(sites, kva, strict=True)), flows.loss_kw[0], ratios)


def random_choice(rng, solution):
    """It stresses one inequality, by a reference that is off where that one applies."""
    has_unit, triples, count = solution.has_unit, solution.triples, len(solution.has_unit)
    stressed = rng.choice(["loads", "following", "capped", "aligned", *["sharing"] * len(triples)])
    strength, floor = 10 ** rng.uniform(-5, -2), 10 ** rng.uniform(-7, -3.5)
    turned = rng.uniform(0.9, 1.4) * rng.choice([-1, 1], count)
    off, where = {
        "loads": (rng.normal(0, 0.03, count), rng.random(count) < 0.7),
        "following": (0.03 * 1j ** rng.integers(4), np.arange(count) == rng.integers(count)),
        "capped": (0.0, has_unit),
        "aligned": (1j * np.tan(turned) * rng.integers(2), has_unit),
        "sharing": (rng.uniform(0.1, 0.6) * np.exp(2j * np.pi * rng.random(count)), has_unit),
    }[stressed]
    breaches = solution.bounds.forms.breaches(solution.point.y)
    of_limits = 1e-3 * (rng.random(len(breaches)) < np.where(breaches > -1e-6, 0.3, 0.003))
    voltage = solution.point.u[solution.ports.used] * (1 + off * where)
    prices = solution.prices(voltage, solution.power * rng.choice([0, 0, 1, -1]), of_limits)
    if rng.random() < 0.1:
        prices = prices._replace(price=prices.price + rng.normal(0, 0.01, (count, 2)) @ [1, 1j])
    return prices, Multipliers(
        (floor + 10 * strength * where * (stressed == "following")) * ~has_unit,
        np.full(len(triples), strength if stressed == "sharing" else floor * rng.integers(2)),
        strength * has_unit * (solution.most < math.inf) * (stressed == "capped"),
        strength,
        np.flatnonzero(has_unit * (stressed == "aligned")),
    )


@pytest.mark.parametrize(
    ("family", "count"), [("three-phase", 16), ("voltage-dependent", 10), ("meshed", 6)]
)
def test_no_dual_value_exceeds_the_lagrangian_of_a_true_solution(family, count):
    rng, excesses = np.random.default_rng(count), []
    for solution in filter(None, (random_solution(rng, family, seed) for seed in range(count))):
        excesses += [solution.excesses(*random_choice(rng, solution)) for _ in range(30)]
        distance = np.abs(solution.point.u[solution.ports.used] - solution.ranges.centre)
        assert (distance <= solution.ranges.radius).all()
    assert (np.max(excesses, axis=0) < 1e-8).all()
    assert (np.mean(np.array(excesses) > -1e-3, axis=0) > 0.1).all()  # so that an error would show


def test_the_inequality_of_a_region_holds_at_either_end_of_it():
    rng, excesses = np.random.default_rng(1), []
    for solution in filter(None, (random_solution(rng, "three-phase", s) for s in range(12))):
        sizes = solution.power.imag if solution.allowed.axis else solution.power.real
        node, u = np.repeat(np.arange(len(sizes)), 2), solution.point.u[solution.ports.used]
        for factor in (0.5, 0.9, 1.0, 1.2):
            # The reference is at the other end, or has the solution's output and other voltages.
            ends = list(map(tuple, np.sort([sizes, factor * sizes], axis=0).T))
            voltage = u * (1 + 0.02j * (factor == 1) * solution.has_unit)
            limits = np.zeros(len(solution.bounds.forms.constant))
            prices, none = solution.prices(voltage, factor * solution.power, limits), 0.0 * u.real
            following = np.where(solution.has_unit, 10 ** rng.uniform(-5, -1), 1e-7)
            multipliers = Multipliers(following, np.zeros(0), none, 0.0, np.zeros(0, np.int64))
            leaf = solution.proposals.leaf(node, prices, multipliers)
            dual = solution.checker.dual(leaf, solution.allowed._replace(sizes=ends))
            pay = np.vdot(prices.price, solution.given[solution.ports.used]).real
            excesses.append((dual - pay) / solution.loss - 1)
    assert max(excesses) < 1e-8
    assert np.mean(np.array(excesses) > -0.1) > 0.2


def test_a_rated_switch_at_a_source_holds_no_current_still():
    """With a unit at each load nothing flows, so no bound can be above 0."""
    buses = [Bus("1", 11), Bus("2", 11, 100, 0), Bus("3", 11, 900, 0)]
    branches = [Branch("1", "2", 0, 0, rating_kva=10), Branch("2", "3", 3, 0)]
    problem = Problem(
        Feeder("switched", buses, branches, [Source("1")]), units=2, max_size=2000, ratings=True
    )
    solution = Solution(problem, {"2": 100 + 0j, "3": 900 + 0j}, 1.0, (0.0, 0.0))
    of_limits, none = np.r_[np.zeros(4), 1e-4], np.zeros(2)
    # At the reference the first unit supplies both loads, so that the switch carries nothing.
    prices = Prices(1.0, 1.0, none + 0j, np.ones(2, complex), np.array([1.0, 0j]), of_limits)
    multipliers = Multipliers(none, np.zeros(0), none, 0.0, np.zeros(0, np.int64))
    dual = (solution.excesses(prices, multipliers) + 1) * solution.loss
    assert dual == pytest.approx([-1e-4] * 2)
