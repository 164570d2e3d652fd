"""The inequality itself: no prices may ever put the bound above a plan's true loss."""

from dataclasses import replace

import numpy as np
import pytest

from dgplace import Branch, Bus, Feeder, Problem, Source, Unit
from dgplace.powerflow.newton import prices
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem.problem import instance_of
from dgplace.proof.arrays import arrays_of
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.dual import dual_value
from dgplace.proof.bounds.node_bound import NO_LEVELS, node_bound
from dgplace.proof.bounds.price_equations import ETA, RHO, new_equations, period_table
from dgplace.proof.bounds.workspace import L_CAP, new_workspace
from dgplace.proof.sizing.local_model import model_periods, new_model
from tests.oracle import Circuit, random_features, random_feeder


class Sample:
    """A random feeder and plan, with limits that the plan only just meets."""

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
        sizes = [unit.q_kvar if kind == "q" else unit.p_kw for unit in units]
        limits["no_export"] = bool(solved.supply_kw.min() > 0)
        if rng.random() < 0.5:
            limits |= {"min_size": min(sizes), "max_size": max(sizes), "max_total": sum(sizes)}
        ratings = (solved.current_kva + 1e-9).tolist()
        branches = [replace(b, rating_kva=r) for b, r in zip(feeder.branches, ratings, strict=True)]
        problem = Problem(
            replace(feeder, branches=branches), units=len(units), kind=kind, ratings=True, **limits
        )
        self.periods = instance_of(problem).periods
        self.units, self.network, self.arrays = (
            units,
            instance_of(problem).network,
            arrays_of(instance_of(problem)),
        )
        self.tree, self.size = self.network.tree, len(feeder.buses)
        self.loss = solved.loss_kw / self.network.base_kva
        self.state = solve_flow(self.network, units).state

    def noise(self, scale):
        sparse = self.rng.random(self.size) < 0.5
        return scale * self.rng.normal(size=self.size) * sparse * (self.tree.parent >= 0)

    def rho(self, scale):
        export = self.arrays.limits.no_export * (self.tree.parent < 0) * self.rng.random()
        return np.abs(self.noise(scale)) + min(scale, 0.5) * export

    def bound(self, lam, nu, eta, rho, l_cap):
        p, q = self.network.net_load(self.units)
        earned = lam @ (self.tree.p - p) + nu @ (self.tree.q - q)
        mu = np.zeros(self.size)
        price = np.array([lam, nu])
        return (
            dual_value(
                self.tree, self.arrays, 1.0, 1.0, price, eta, rho, l_cap, self.state.v, mu
            ).value
            - earned
        )


@pytest.mark.parametrize("seeds", np.arange(200).reshape(4, -1).tolist(), ids=str.split("a b c d"))
def test_any_prices_give_a_bound_below_the_true_loss(seeds):
    close = 0
    for sample in map(Sample, seeds):
        cluster = sample.arrays.lossless.cluster
        carried = sample.state.l * (sample.tree.r == 0)
        tightest_cap = np.array([carried[cluster == c].max() for c in range(cluster.max() + 1)])
        for scale in (0, 1e-7, 1e-5, 1e-3, 1e-1, 10):
            for l_cap in (tightest_cap, np.full_like(tightest_cap, np.inf)):
                eta, rho = sample.noise(scale), sample.rho(scale)
                lam, nu = prices(sample.tree, sample.state, 1.0, eta / max(1, scale), rho)
                bound = sample.bound(
                    lam + sample.noise(scale), nu + sample.noise(scale), eta, rho, l_cap
                )
                assert bound <= sample.loss * (1 + 1e-9) + 1e-13
                close += bound > 0.999 * sample.loss
    assert close > 2 * len(seeds)  # or the bounds were too weak to test anything


def test_true_prices_meet_the_loss_where_every_branch_has_resistance():
    samples = [sample for sample in map(Sample, range(60)) if not len(sample.arrays.lossless.room)]
    assert len(samples) > 20
    for sample in samples:
        eta = np.zeros(sample.size)
        bound = sample.bound(
            *prices(sample.tree, sample.state, 1.0, eta, eta), eta, eta, np.zeros(0)
        )
        assert bound == pytest.approx(sample.loss, rel=1e-9)


def test_a_nodes_bound_is_below_every_plan_in_it():
    for sample in map(Sample, range(300)):
        rng, candidates = sample.rng, sample.arrays.candidates
        sites = np.sort(
            np.searchsorted(candidates, [sample.network.locate(u.bus) for u in sample.units])
        )
        widths = rng.integers(0, 2, (len(sites), 2)) * [-1, 1]
        node = np.clip(sites[:, None] + widths, 0, len(candidates) - 1).ravel()
        tree, arrays, units = sample.tree, sample.arrays, len(sites)
        equations, workspace = (
            new_equations(tree, period_table(sample.periods, 1.0), units),
            new_workspace(sample.size, units, arrays),
        )
        box = np.repeat([[arrays.capability.least], [arrays.capability.most]], units, axis=1)
        for output in (np.zeros((1, 2, units)), rng.uniform(0, 0.2, (1, 2, units))):
            scale = rng.choice([0, 0.02])
            equations.by_period[0, ETA], equations.by_period[0, RHO] = (
                sample.noise(scale),
                sample.rho(scale),
            )
            model = new_model(1, 1, units, units)
            assert model_periods(
                tree, arrays.limits, equations, candidates[sites], np.ones((1, 2)), output, model
            )
            bound = node_bound(
                tree,
                arrays,
                equations,
                workspace,
                node,
                box,
                NO_LEVELS,
                Cutoff(sample.loss, np.inf),
                np.True_,
            ).bound
            assert bound <= sample.loss * (1 + 1e-9) + 1e-13
            lossless = (sample.tree.r == 0) & (sample.tree.parent >= 0)
            caps = workspace.by_cluster[L_CAP][sample.arrays.lossless.cluster[lossless]]
            assert (sample.state.l[lossless] <= caps * (1 + 1e-9)).all()


@pytest.mark.parametrize(("kind", "capped"), [("p", True), ("q", False), ("pq", False)])
def test_no_cap_is_assumed_where_two_units_can_circulate_current(kind, capped):
    buses = [Bus("s", 11), Bus("a", 11, 100), Bus("b", 11, 100)]
    feeder = Feeder("t", buses, [Branch("s", "a", 1, 1), Branch("a", "b", 0, 0.1)], [Source("s")])
    assert (
        arrays_of(instance_of(Problem(feeder, units=2, kind=kind))).lossless.room[0] >= 2
    ) == capped
