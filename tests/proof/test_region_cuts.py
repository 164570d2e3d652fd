"""Regions whose ranges have no ends."""

import math

import numpy as np
import pytest
from scipy import optimize

import dgplace
from dgplace import Branch, Bus, Feeder, Problem, Source, Unit
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.search.region_cuts import across_output

# From, to, r and x in ohms, and the load in kW and kvar. No range bounds Q behind the switch 7-8.
ROWS = [
    (1, 2, 0, 1.5, 0, 0), (2, 3, 0.9, 0.7, 300, 140), (3, 4, 1.4, 0.9, 420, 200),
    (4, 5, 0, 0.4, 560, 270), (3, 6, 1.5, 0.9, 380, 170), (6, 7, 2.1, 0, 490, 230),
    (7, 8, 0, 0, 50, -30), (2, 9, 3, 2, -200, 0),
]  # fmt: skip
FEEDER = Feeder(
    "switched",
    buses=[Bus("1", 11), *(Bus(str(to), 11, p, q) for _, to, _, _, p, q in ROWS)],
    branches=[Branch(str(one), str(to), r, x) for one, to, r, x, _, _ in ROWS],
    sources=[Source("1", 1.0)],
)
PROBLEM = Problem(FEEDER, sites="5,8", kind="pq", vmax=1.0)


@pytest.mark.parametrize("high", [math.inf, 50.0, 0.0, -0.3, -99.0])
def test_a_range_without_a_lower_end_is_cut_within_it(high):
    ends = np.array([[0.0, -math.inf], [1.0, high]]).reshape(2, 1, 2, 1)
    cut = across_output(instance_of(PROBLEM).group.capability, ends, np.ones((1, 1)))
    assert cut.part == 1
    assert -math.inf < cut.at < high


def test_the_gap_closes_where_nothing_bounds_a_units_q():
    def flow(x):
        return dgplace.flow(FEEDER, place=[Unit("5", *100 * x[:2]), Unit("8", *100 * x[2:])])

    def room(x):
        return [100 * (1 - bus.v_pu) for bus in flow(x).buses[1:]]

    least = optimize.minimize(
        lambda x: flow(x).loss_kw, [9, 2, 7, 2], constraints={"type": "ineq", "fun": room}
    ).fun
    proof = prove(PROBLEM)
    assert proof.objective == pytest.approx(least, rel=1e-5)
    assert proof.lower_bound == pytest.approx(proof.objective, rel=1e-6)
