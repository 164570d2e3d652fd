"""No leaf's bound exceeds the objective of a true AC solution in its node, by the oracle.

Random prices give a bound so weak that a wrong term hides under it. So the limits are drawn tight
round the solution, and most regions and references near it, where the bound is nearly exact.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from dgplace import Branch, Bus, Feeder, Plan, Problem, Profile, Schedule, Source, Unit
from dgplace.checker.region_claim import RegionClaim
from dgplace.checker.schema import OF_REGIONS, problem_keys, read_statement
from dgplace.checker.tree import LimitPrice, Reference, RegionLeaf
from tests.enumeration import outcome
from tests.oracle import Circuit, random_features, random_feeder

KINDS = [
    ({"kind": "p"}, [0.0]), ({"kind": "q"}, [0.0]), ({"pf": -0.8}, [-0.75]),
    ({"min_pf": 0.8}, [-0.75, 0.2, 0.75]), ({"kind": "pq"}, [-1.0, 0.5]),
]  # fmt: skip
GROUPINGS = [[0, 1, 2, 3], [0, 1, 1, 2]]
BASE_KVA = 1000.0


class Solution:
    """A random plan, and a problem whose limits it meets with nothing to spare."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        feeder = random_feeder(rng, 7, random_features(rng))
        options, ratios = KINDS[seed % len(KINDS)]
        self.fed, dispatch = Circuit(feeder).sites(), seed % 7 == 0
        self.at = sorted(rng.choice(len(self.fed), 2, replace=False).tolist())
        self.sizes = 50.0 * rng.integers(1, 8, 2)
        self.others = self.sizes * rng.choice(ratios, 2)
        powers = (
            (self.others, self.sizes) if options == {"kind": "q"} else (self.sizes, self.others)
        )
        self.units = list(map(Unit, [self.fed[at] for at in self.at], *powers))
        load, share = rng.uniform(0.3, 1, 4), np.r_[rng.uniform(0.2, 1, 3), 0.0]
        used = share * (rng.uniform(0.3, 1, 4) if dispatch else 1)
        schedules = [Schedule(u.bus, used * u.p_kw, used * u.q_kvar) for u in self.units] * dispatch
        drawn = sum(
            math.hypot(b.p_kw, b.q_kvar) + math.hypot(b.shunt_kw, b.shunt_kvar)
            for b in feeder.buses
        )
        scale, circuit = (1.0 if drawn < 3000 else 0.5), Circuit(feeder)
        flows = [
            circuit.solve([u.giving(s * u.p_kw, s * u.q_kvar) for u in self.units], scale * own)
            for own, s in zip(load, used, strict=True)
        ]
        voltages = np.abs([flow.voltage[circuit.fed] for flow in flows])
        ratings = np.max([flow.current_kva for flow in flows], axis=0) * (1 + 1e-10) + 1e-3
        branches = [replace(b, rating_kva=r) for b, r in zip(feeder.branches, ratings, strict=True)]
        self.limits = [
            (t, name, self.fed[j])
            for name, extreme in (("vmin", voltages.min()), ("vmax", voltages.max()))
            for t, j in np.argwhere(voltages == extreme).tolist()
        ]
        self.problem = Problem(
            replace(feeder, branches=branches), units=2, **options, load_scale=scale,
            vmin=voltages.min() - 1e-11, vmax=voltages.max() + 1e-11, ratings=seed % 2 == 0,
            no_export=bool(min(flow.supply_kw.min() for flow in flows) > 0),
            step=50 if seed % 3 == 0 else None,
            max_total=self.sizes.sum() if seed % 4 == 0 else None,
            profile=Profile(load, share, hours=rng.uniform(1, 9, 4)), dispatch=dispatch,
            energy_price=0.05, peak_price=200 * (seed % 3), size_cost=seed % 2, unit_cost=10,
        )  # fmt: skip
        found = outcome(self.problem, Plan(self.units, schedules=schedules))
        self.objective, self.peak = found.objective, int(found.losses.argmax())
        self.claim = RegionClaim(self._statement(schedules), self.problem.feeder)

    def _statement(self, schedules):
        problem, profile = self.problem, self.problem.profile
        stated = {key: getattr(problem, key, None) for key in problem_keys(OF_REGIONS)}
        stated["periods"] = {key: getattr(profile, key) for key in ("load", "output", "hours")}
        units = [{"bus": u.bus, "p_kw": u.p_kw, "q_kvar": u.q_kvar} for u in self.units]
        if schedules and problem.kind != "q":
            units = [unit | {"q_kvar": 0.0} for unit in units]
        return read_statement(
            {
                "format_version": OF_REGIONS, "problem": stated, "units": units,
                "base_kva": BASE_KVA, "candidates": self.fed, "groupings": GROUPINGS,
                "buses": [bus.id for bus in problem.feeder.buses],
                "schedules": {own.bus: [own.p_kw, own.q_kvar] for own in schedules},
            }
        )  # fmt: skip

    def leaf(self):
        """With a node that holds the plan, often on an end of its region."""
        rng, problem = self.rng, self.problem
        width, off, price = (rng.choice([0, 1e-6, 1e-3, 0.1, 3]) for _ in range(3))
        node = []
        for at, size, other in zip(
            self.at, self.sizes / BASE_KVA, self.others / BASE_KVA, strict=True
        ):
            ends = np.array([size, size, other, other]) + width * rng.integers(0, 2, 4) * [
                -1,
                1,
                -1,
                1,
            ]
            node.append([at, at, max(ends[0], 0.0), *ends[1:]])
        if rng.random() < 0.3:
            node[0][0], node[1][1] = 0, len(self.fed) - 1
        groups = GROUPINGS[grouping := int(rng.random() < 0.3)]
        limits = [*self.limits, *[(0, "rating", self.fed[0])] * problem.ratings]
        limits += [(1, "export", problem.feeder.sources[0].bus)] * problem.no_export
        reference = Reference(
            grouping,
            {u.bus: complex(u.p_kw, u.q_kvar) / BASE_KVA + off * rng.normal() for u in self.units},
            [
                LimitPrice(groups[t], *own, price * rng.random())
                for t, *own in limits
                if rng.random() < 0.4
            ],
            [(groups[self.peak], rng.uniform(0.5, 1))] + [(0, 1.0)] * (rng.random() < 0.2),
        )
        prices = None
        if rng.random() < 0.3:
            rows = 2 * (max(groups) + 1) if problem.dispatch else 2
            fed = [bus.id in self.fed for bus in problem.feeder.buses]
            prices = rng.choice([1e-4, 1e-2]) * rng.normal(size=(rows, len(fed))) * fed
        ranges = [] if problem.dispatch or rng.random() < 0.2 else [3, 1, 0, 2]
        apart = [] if prices is None or problem.dispatch else [(0, rng.random() * prices)]
        return node, RegionLeaf(reference, prices, ranges, apart[: rng.integers(2)])


@pytest.mark.parametrize("seed", range(20))
def test_no_bound_is_above_a_true_solution(seed):
    solution = Solution(seed)
    claim = solution.claim
    assert claim.scale * claim.ceiling == pytest.approx(solution.objective, rel=1e-9)
    highest = claim.scale * max(claim.bounds([solution.leaf() for _ in range(200)]))
    assert highest <= solution.objective * (1 + 1e-9)
    assert solution.problem.dispatch or highest > solution.objective * (1 - 1e-6)


def of_one_branch(load_kw, x_ohm, **options):
    """The claim of a plan without units, or without load that there is no plan."""
    buses, branches = [Bus("1", 11), Bus("2", 11, load_kw)], [Branch(1, 2, 0, x_ohm)]
    problem = Problem(Feeder("one branch", buses, branches, [Source("1")]), **options)
    stated = {key: getattr(problem, key, None) for key in problem_keys(OF_REGIONS)}
    statement = read_statement(
        {
            "format_version": OF_REGIONS, "problem": stated | {"unit_cost": 0, "size_cost": 0},
            "units": [] if load_kw else None, "base_kva": BASE_KVA, "candidates": ["2"],
            "groupings": [[0]], "buses": ["1", "2"], "schedules": {},
        }
    )  # fmt: skip
    return RegionClaim(statement, problem.feeder)


@pytest.mark.parametrize("x_ohm", [0, 1e-6])
def test_a_price_across_a_branch_without_resistance_earns_nothing(x_ohm):
    """Nothing is lost here, and the cap on the current takes back exactly what the load pays."""
    leaf = RegionLeaf(Reference(0, {}, [], []), [[0.0, 1.0], [0.0, 0.0]], [0])
    without_output = [[0, 0, 0.0, 0.0, 0.0, 0.0]]
    (bound,) = of_one_branch(900, x_ohm).bounds([(without_output, leaf)])
    assert -1e-6 < bound <= 0


@pytest.mark.parametrize(("vmax", "is_empty"), [(0.707, True), (0.7072, False)])
def test_ranges_end_at_the_point_of_collapse(vmax, is_empty):
    """Behind a reactance, V⁴ − V² + x² P² = 0. Its nose is at V = 1 / √2."""
    claim = of_one_branch(0, 10, vmin=0.1, vmax=vmax)
    (bound,) = claim.bounds([(claim.roots()[0], RegionLeaf(None, None, [0]))])
    assert (bound == math.inf) == is_empty
