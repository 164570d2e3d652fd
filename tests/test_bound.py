"""The inequality itself: no prices may ever put the bound above a plan's true loss."""

import numpy as np
import pytest

from dgplace import Branch, Bus, Feeder, Problem, Source, Unit
from dgplace.powerflow.newton import prices
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem import tree_of
from dgplace.proof.bound import dual_value
from dgplace.proof.pricing import freeze, new_frozen, new_scratch, node_bound
from dgplace.proof.rules import rules_for
from tests.oracle import Circuit, random_features, random_feeder


class Sample:
    """A random feeder and plan, with voltage limits that the plan only just meets."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        feeder = random_feeder(rng, int(rng.integers(5, 14)), random_features(rng))
        circuit, kind = Circuit(feeder), str(rng.choice(["p", "q", "pq"]))
        buses = [bus for bus, at in circuit.index.items() if circuit.fed[at]]
        units = [
            Unit(
                bus,
                rng.uniform(0, 700) * ("p" in kind),
                rng.uniform(-400 * (kind == "pq"), 400) * ("q" in kind),
            )
            for bus in rng.choice(buses, rng.integers(1, 4), replace=False)
        ]
        solved = circuit.solve(units)
        magnitude = np.abs(solved.voltage[circuit.fed])
        limits = {"vmin": magnitude.min() - 1e-9, "vmax": magnitude.max() + 1e-9}
        problem = Problem(feeder, units=len(units), kind=kind, **limits)
        self.units, self.tree, self.rules = units, tree_of(problem), rules_for(problem)
        self.net, self.size = self.tree.network, len(feeder.buses)
        self.loss = solved.loss_kw / self.tree.base_kva
        self.state = solve_flow(self.tree, units).state

    def noise(self, scale):
        sparse = self.rng.random(self.size) < 0.5
        return scale * self.rng.normal(size=self.size) * sparse * (self.net.parent >= 0)

    def bound(self, lam, nu, eta, l_cap):
        p, q = self.tree.net_load(self.units)
        earned = lam @ (self.net.p - p) + nu @ (self.net.q - q)
        scratch = np.zeros(self.size)
        return (
            dual_value(self.net, self.rules, 1.0, lam, nu, eta, l_cap, self.state.v, scratch)
            - earned
        )


@pytest.mark.parametrize("seeds", np.arange(200).reshape(4, -1).tolist(), ids=str.split("a b c d"))
def test_any_prices_give_a_bound_below_the_true_loss(seeds):
    close = 0
    for sample in map(Sample, seeds):
        cluster = sample.rules.lossless.cluster
        carried = sample.state.l * (sample.net.r == 0)
        tightest_cap = np.array([carried[cluster == c].max() for c in range(cluster.max() + 1)])
        for scale in (0, 1e-7, 1e-5, 1e-3, 1e-1, 10):
            for l_cap in (tightest_cap, np.full_like(tightest_cap, np.inf)):
                eta = sample.noise(scale)
                lam, nu = prices(sample.net, sample.state, eta / max(1, scale))
                bound = sample.bound(
                    lam + sample.noise(scale), nu + sample.noise(scale), eta, l_cap
                )
                assert bound <= sample.loss * (1 + 1e-9) + 1e-13
                close += bound > 0.999 * sample.loss
    assert close > 2 * len(seeds)  # or the bounds were too weak to test anything


def test_true_prices_meet_the_loss_where_every_branch_has_resistance():
    samples = [sample for sample in map(Sample, range(60)) if not len(sample.rules.lossless.room)]
    assert len(samples) > 20
    for sample in samples:
        eta = np.zeros(sample.size)
        bound = sample.bound(*prices(sample.net, sample.state, eta), eta, np.zeros(0))
        assert bound == pytest.approx(sample.loss, rel=1e-9)


def test_a_nodes_bound_is_below_every_plan_in_it():
    for sample in map(Sample, range(300)):
        rng, candidates = sample.rng, sample.rules.candidates
        sites = np.sort(
            np.searchsorted(candidates, [sample.tree.locate(u.bus) for u in sample.units])
        )
        widths = rng.integers(0, 2, (len(sites), 2)) * [-1, 1]
        node = np.clip(sites[:, None] + widths, 0, len(candidates) - 1).ravel()
        frozen, scratch = new_frozen(sample.size, 1), new_scratch(sample.size, sample.rules)
        for state in (sample.state, solve_flow(sample.tree).state):
            eta = sample.noise(rng.choice([0, 0.02]))[None]
            freeze(sample.net, sample.rules, np.array([state]), eta, frozen)
            bound = node_bound(
                sample.net, sample.rules, frozen, scratch, node, sample.loss, np.inf, np.True_
            )
            assert bound <= sample.loss * (1 + 1e-9) + 1e-13
            lossless = (sample.net.r == 0) & (sample.net.parent >= 0)
            caps = scratch.l_cap[sample.rules.lossless.cluster[lossless]]
            assert (sample.state.l[lossless] <= caps * (1 + 1e-9)).all()


@pytest.mark.parametrize(("kind", "capped"), [("p", True), ("q", False), ("pq", False)])
def test_no_cap_is_assumed_where_two_units_can_circulate_current(kind, capped):
    buses = [Bus("s", 11), Bus("a", 11, 100), Bus("b", 11, 100)]
    feeder = Feeder("t", buses, [Branch("s", "a", 1, 1), Branch("a", "b", 0, 0.1)], [Source("s")])
    assert (rules_for(Problem(feeder, units=2, kind=kind)).lossless.room[0] >= 2) == capped
