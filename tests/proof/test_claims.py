"""Problems on which a bound, a list or a plan is easily wrong, and a slice of the audit."""

import math

import numpy as np
import pytest

import dgplace
from benchmarks import audit
from benchmarks.audit.claims import Truth, claim_of_result
from benchmarks.audit.trial import trial
from dgplace import Branch, Bus, Feeder, Plan, Problem, Profile, Source, Unit
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.bounds.price_equations import RISE, SHARE, W
from dgplace.proof.search import leaves, relaxations
from tests.enumeration import enumerate_sites, outcome
from tests.reference import sunny_profile

QUICK_ON_NETWORKS = [
    ("three-phase", 2), ("three-phase", 4), ("three-phase", 9), ("voltage-dependent", 2),
    ("voltage-dependent", 3), ("meshed", 3), ("meshed", 4),
    ("three-phase", 5),  # with a certificate
]  # fmt: skip


@pytest.mark.parametrize(("family", "seed"), [*audit.problems(20), *QUICK_ON_NETWORKS])
def test_the_audit_finds_no_false_claim(family, seed):
    assert not trial(family, seed).faults


@pytest.mark.parametrize(
    ("forged", "fault"),
    [
        (lambda c: c._replace(lower_bound=1.01 * c.lower_bound), "is above a plan"),
        (lambda c: c._replace(lower_bound=0.99 * c.lower_bound), "'optimal' at"),
        (lambda c: c._replace(objective=0.999 * c.objective), "its plan gives"),
        (lambda c: c._replace(plan=Plan([Unit("9", 201)])), "breaks max-size"),
        (lambda c: c._replace(plan=Plan([Unit("9", 150, 1)])), "kind or power factor"),
        (lambda c: c._replace(plan=Plan([Unit("2", 1)])), "limit of the network"),
        (
            lambda c: c._replace(status="infeasible", plan=None, lower_bound=math.inf),
            "above a plan",
        ),
        (lambda c: c._replace(listed=c.listed[::2]), "is 'proved' with"),
        (lambda c: c._replace(listed=c.listed[::-1]), "out of order"),
    ],
)
def test_the_audit_sees_each_kind_of_false_claim(forged, fault):
    feeder, options = dgplace.load_case("das12"), {"max_size": 200, "vmin": 0.95}
    claim = claim_of_result(dgplace.solve(feeder, best=3, **options))
    truth = Truth(Problem(feeder, **options), 1e-6, 3)
    assert not list(truth.faults_of({"true": claim}))
    assert fault in " ".join(truth.faults_of({"forged": forged(claim)}))


def chain(*rows, v_pu=1.0):
    """From rows of r, x, kW, kvar and shunt kvar."""
    buses = [Bus(at, 11, *row[2:4], shunt_kvar=row[4]) for at, row in enumerate(rows, 1)]
    branches = [Branch(at, at + 1, *row[:2]) for at, row in enumerate(rows)]
    return Feeder("chain", [Bus(0, 11), *buses], branches, [Source(0, v_pu)])


@pytest.mark.parametrize("options", [{"unit_cost": 2, "max_total": 12000}, {"size_cost": 1e-4}])
def test_caps_on_currents_at_the_best_sites_rule_out_no_other_sites(options):
    # A large unit behind the reactance lowers the voltage, and with it the capacitor's surplus.
    feeder = chain((0, 2.5, 0, 0, 0), (1.2, 0.4, 700, 0, 650), (4, 1, 0, 0, 0))
    problem = Problem(feeder, units=2, **options)
    least = min(enumerate_sites(problem).values())
    for found in (dgplace.solve(feeder, units=2, **options), prove(problem)):
        assert found.lower_bound <= least
        assert found.objective == pytest.approx(least, rel=1e-5)


def test_the_summed_prices_stay_those_of_the_periods_after_a_load_flow_diverges():
    profile = Profile([1, 0.5, 0.8], [0.001, 0.002, 1])
    state = leaves.Leaves(
        instance_of(Problem(dgplace.load_case("das12"), profile=profile)), 1e-6, 1
    )
    sizer = state.sizers[0]
    assert sizer._evaluate(state.arrays.candidates[-1:], np.array([[500.0]])) is None
    periods, by_period, system = sizer.equations
    assert system[RISE] == pytest.approx(periods[SHARE] @ by_period[:, RISE])
    assert system[W] == pytest.approx(periods[SHARE] ** 2 @ by_period[:, W])


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "q", "step": 250, "max_size": 750},
        {"kind": "q", "step": 250, "max_size": 750, "sites": "2,3"},
        {"min_size": 300},
        {"unit_cost": 1e6},
        {},
    ],
    ids=str,
)
def test_the_list_holds_the_best_site_sets_of_every_count(options):
    feeder = chain((0.3, 0.3, 20, 20, 0), (1, 1, 30, 10, 0), (2, 1, 400, 300, 0), (3, 1, 40, 0, 0))
    least = enumerate_sites(Problem(feeder, units=2, **options), every_count=True)
    result = dgplace.solve(feeder, units=2, best=4, **options)
    expected = sorted(least, key=least.get)[:4]
    assert result.alternatives_proved
    assert [Plan(found.units).sites for found in result.alternatives] == expected
    assert [found.objective for found in result.alternatives] == pytest.approx(
        [least[sites] for sites in expected]
    )


def test_a_set_whose_best_plan_leaves_a_bus_empty_is_listed_as_the_smaller_set():
    feeder = chain((1, 1, 500, 0, 0), (1, 1, -100, 0, 0))
    result = dgplace.solve(feeder, units=2, best=4)
    assert [Plan(found.units).sites for found in result.alternatives] == [("1",), ("2",), ()]
    assert result.alternatives_proved


def test_a_list_at_a_wide_gap_says_how_far_it_is_proved():
    assert "by up to 30 %" in dgplace.solve("das12", units=2, best=3, gap=0.3).notes[0]


def test_a_site_set_with_a_second_optimum_is_sized_at_the_better():
    # The export must be burnt, by Q of either sign. Only injecting it also lifts the voltage.
    buses = [Bus(0, 11), Bus(1, 11, 700, 300), Bus(2, 11, -1000, -600)]
    branches = [Branch(0, 1, 0.6, 0.2), Branch(0, 2, 0.5, 0.4)]
    feeder = Feeder("two ways", buses, branches, [Source(0, 1.03)])
    options = {"kind": "pq", "unit_cost": 1e5, "no_export": True, "vmin": 1.0275}
    least = min(enumerate_sites(Problem(feeder, units=2, **options)).values())
    result = dgplace.solve(feeder, units=2, **options)
    assert (result.plan.sites, result.objective) == (("1",), pytest.approx(least))


def test_a_proof_from_representative_periods_gives_its_plans_true_objective(monkeypatch):
    monkeypatch.setattr(relaxations, "_MOST_BUS_PERIODS", 12 * 10)
    problem = Problem(dgplace.load_case("das12"), profile=sunny_profile(200))
    proof = prove(problem, best=2)
    assert proof.objective == pytest.approx(outcome(problem, proof.plan).objective, rel=1e-9)
    assert not proof.others_proved
