"""The search with the second bound: three phases, loads that depend on voltage, and loops."""

import dataclasses
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_info, threadpool_limits

import dgplace
from benchmarks.network_optima import feeder_of
from dgplace import Branch, Bus, Feeder, Plan, Problem, Profile, Source, Unit
from dgplace.network.assembly import of_balanced
from dgplace.powerflow.judge import judge
from dgplace.powerflow.nodal_newton import newton
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.nodal import bounds, ports
from dgplace.proof.nodal.expansion import Period
from dgplace.proof.nodal.limits import forms_of
from dgplace.proof.search import relaxations
from dgplace.proof.search.leaves import Leaves
from tests import reference, regulated
from tests.enumeration import enumerate_sites, outcome
from tests.oracle import Circuit

read = cache(feeder_of)
WIDE = {"vmin": 0.8, "vmax": 1.3}
OPTIMA = [row for row in reference.table("network_optima.csv") if row["case"] != "eulv"]


def gap_of(proof):
    return 1 - proof.lower_bound / proof.objective


def chain(*rows):
    """From rows of r, x, kW and kvar."""
    buses = [Bus(at, 11, *row[2:]) for at, row in enumerate(rows, 1)]
    branches = [Branch(at, at + 1, *row[:2]) for at, row in enumerate(rows)]
    return Feeder("chain", [Bus(0, 11), *buses], branches, [Source(0)])


@pytest.mark.parametrize("row", OPTIMA, ids=lambda row: f"{row['case']} {row['options'][:32]}")
def test_a_reference_optimum_is_proved_from_no_start(row):
    proof = prove(Problem(read(row["case"]), **reference.keywords(row["options"])))
    assert proof.objective == pytest.approx(float(row["objective"]), abs=5.1e-5)
    assert gap_of(proof) <= 1e-6


def test_the_users_blas_threads_are_given_back():
    with threadpool_limits(2, "blas"):
        before = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        prove(Problem(read("das12"), load_model="current"))
        after = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    assert before.items() <= after.items()


def test_a_bad_start_changes_nothing():
    start = Plan([Unit("802", 4000), Unit("806", 1)])
    proof = prove(Problem(read("ieee34"), units=2, **WIDE), start)
    assert proof.objective == pytest.approx(18.1583, abs=1e-4)
    assert gap_of(proof) <= 1e-6


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee13", {"step": 300}),
        ("ieee13", {"phases": 1}),
        ("ieee37", {"kind": "q", "candidates": "702,737,775,709"}),  # no ground
        ("ieee123", {"load_scale": 0.3, "candidates": "47,67,160,160r"}),  # across a regulator
        ("ieee123", {"kind": "pq", "candidates": "47,67,160,160r"}),
    ],
)
def test_the_gap_closes_where_currents_could_circulate_for_nothing(case, options):
    assert gap_of(prove(Problem(read(case), units=2, **WIDE, **options))) <= 1e-6


def test_the_gap_closes_over_a_day_whose_loss_is_mostly_in_the_dark(tmp_path):
    feeder = dgplace.load_case(regulated.write(tmp_path))
    day = Profile(load=[1.2, 0.9, 0.4], output=[0, 0, 1], hours=[12, 11.9, 0.1])
    problem = Problem(feeder, profile=day, candidates="mill,farm,pump", **WIDE)
    proof, instance = prove(problem), instance_of(problem)

    def least_at(bus):
        def loss(kw):
            return judge(instance, Plan([Unit(bus, kw)])).objective

        return minimize_scalar(loss, bounds=(0, 2000)).fun

    assert proof.objective == pytest.approx(min(map(least_at, problem.candidates)), rel=1e-7)
    assert -1e-9 <= gap_of(proof) <= 1e-6


def test_a_unit_may_stand_behind_an_ideal_switch_at_the_source():
    feeder = chain((0, 0, 50, 20), (2, 1, 400, 200), (0, 0, 0, 0), (3, 2, 300, 100))
    problem = Problem(feeder, units=2, load_model="current", no_export=True)
    proof = prove(problem)
    assert proof.objective == pytest.approx(min(enumerate_sites(problem).values()), rel=1e-6)
    assert gap_of(proof) <= 1e-6


def test_a_vast_unit_behind_the_sources_reactance_is_named_and_a_cap_closes_the_gap():
    feeder = chain((0, 6, 0, 0), (2, 1, 400, 300), (3, 2, 600, 400))
    options = {"units": 2, "load_model": "impedance"}
    vast = dgplace.solve(feeder, **options)
    assert 0 < vast.lower_bound <= min(enumerate_sites(Problem(feeder, **options)).values())
    assert vast.status == "feasible"
    assert "at bus 1 could shift every voltage" in " ".join(vast.notes)
    assert dgplace.solve(feeder, max_size=1000, **options).status == "optimal"


def test_limits_that_no_plan_can_meet_are_proved_so():
    options = {"load_model": "current", "max_size": 50, "vmin": 0.97}
    assert min(enumerate_sites(Problem(read("das12"), **options)).values()) == np.inf
    assert dgplace.solve("das12", **options).status == "infeasible"


@pytest.mark.parametrize("periods", [2, 30])
def test_a_limit_that_breaks_after_dark_is_infeasible_with_delta_loads_too(periods):
    sun = Profile(np.linspace(0.5, 1, periods), np.linspace(1, 0, periods))
    options = {"controls": "hold", "profile": sun, "candidates": "671,675"}
    lowest = dgplace.flow("ieee13").engine.v_min_pu
    result = dgplace.solve("ieee13", vmin=lowest + 1e-4, **options)
    assert result.status == "infeasible"
    assert any(f"in period {periods}" in note for note in result.notes)
    assert not any("no bound" in note for note in result.notes)
    assert dgplace.solve("ieee13", vmin=lowest - 1e-4, **options).objective


def test_too_many_ports_give_the_best_plan_and_the_reason_for_no_bound(monkeypatch):
    monkeypatch.setattr(bounds, "MOST_PORTS", 20)
    result = dgplace.solve("ieee33", units=3, load_model="current")
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    assert result.loss_kw == pytest.approx(68.0793, abs=1e-4)
    assert "takes up to 20 phases with a load or a candidate" in " ".join(result.notes)


def test_too_many_candidates_leave_the_sites_to_the_other_stages(monkeypatch):
    monkeypatch.setattr(relaxations, "_MOST_NODAL_VARIABLES", 10)
    result = dgplace.solve("das12", load_model="current")
    assert (result.status, result.lower_bound, result.nodes) == ("feasible", None, 0)
    assert "up to 10 candidates, not 11. Give `candidates`" in " ".join(result.notes)
    fewer = dgplace.solve("das12", load_model="current", candidates=range(3, 13))
    assert (fewer.status, fewer.loss_kw) == ("optimal", pytest.approx(result.loss_kw))


def test_dense_matrices_are_given_up_once_the_time_is_up(monkeypatch):
    monkeypatch.setattr(ports, "_CHUNK", 4)
    proof = prove(Problem(read("ieee13"), units=2, **WIDE), time_limit=1e-6)
    assert (proof.feasible, proof.lower_bound, proof.finished) == (True, 0, False)


def test_many_periods_give_no_bound_since_their_means_prove_nothing():
    result = dgplace.solve("das12", load_model="current", profile=Profile(np.linspace(0.3, 1, 25)))
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert "up to 24 periods, not 25" in " ".join(result.notes)


def test_a_generator_that_holds_a_voltage_has_no_proof():
    feeder = read("das12")
    held = replace(feeder, buses=(*feeder.buses[:-1], replace(feeder.buses[-1], v_set_pu=0.97)))
    with pytest.raises(dgplace.InputError, match="voltage-controlled"):
        prove(Problem(held))


@pytest.mark.parametrize(("case", "model"), [("ieee13", None), ("das12", "residential")])
def test_prices_and_their_slopes_are_those_of_finite_differences(case, model):
    instance = instance_of(Problem(read(case), load_model=model, no_export=True))
    nodal = instance.network.nodal or of_balanced(instance.network)
    forms, rng = forms_of(nodal, instance.limits), np.random.default_rng(0)
    of_limits = rng.uniform(0, 0.01, len(forms.constant))
    way = 1e-5 * rng.normal(size=(len(nodal.ends), 2)) @ [1, 1j]
    below, here, above = (
        Period(newton(nodal, 1.0, side * way, nodal.unloaded), 1.0, 1.0, forms, of_limits)
        for side in (-1, 0, 1)
    )
    assert (below.value - above.value) / 2 == pytest.approx(np.vdot(here.price, way).real, rel=1e-5)
    moved = here.response(way[:, None])[2][:, 0]
    assert np.abs((above.price - below.price) / 2 - moved).max() < 1e-5 * np.abs(moved).max()


def test_a_dark_period_without_any_load_still_has_a_bound():
    line = chain((2, 1, 0, 0), (3, 2, 0, 0))
    buses = [*line.buses[:-1], Bus(2, 11, shunt_kw=300)]
    ring = replace(line, buses=buses, branches=[*line.branches, Branch(0, 2, 4, 2)], meshed=True)
    problem = Problem(ring, profile=Profile([1, 1], [1, 0]))
    proof = prove(problem)
    assert proof.objective == pytest.approx(min(enumerate_sites(problem).values()), rel=1e-6)
    assert gap_of(proof) <= 1e-6


SUN = dgplace.Profile([0.3, 1, 0.8], [1, 0, 0.7], hours=[1, 3000, 3000])


def test_regions_close_an_upper_limit_where_loads_depend_on_voltage(monkeypatch):
    feeder = dgplace.load_case("das12")
    problem = Problem(feeder, sites="9", vmax=1.001, profile=SUN, load_model="current")
    proof = prove(problem)
    assert proof.objective == pytest.approx(min(enumerate_sites(problem).values()), rel=1e-6)
    assert gap_of(proof) <= 1e-6
    too_large = dataclasses.replace(problem, min_size=400, max_size=2000)
    assert prove(too_large).lower_bound == math.inf
    monkeypatch.setattr("dgplace.proof.nodal.sizer._MOST_REGIONS", 0)
    assert gap_of(prove(problem)) > 1e-3


def test_the_bound_of_a_region_is_below_a_plan_on_the_limit():
    feeder, law, close = dgplace.load_case("das12"), "residential", 0
    for rng in map(default_rng, range(8)):
        kw, width = rng.uniform(150, 250, 2), rng.choice([2, 60])
        plan = dgplace.Plan([dgplace.Unit("5", kw[0]), dgplace.Unit("9", kw[1])])
        vmax = np.abs(Circuit(feeder, (0.92, 4.04)).solve(plan.units, 0.3).voltage).max() + 1e-9
        problem = Problem(feeder, sites="5,9", profile=SUN, load_model=law, vmax=vmax)
        true = outcome(problem, plan).objective / instance_of(problem).objective.scale
        leaves, leaf = Leaves(instance_of(problem), 1e-6, 1), np.repeat([0, 1], 2)
        sizer, box, sites = leaves.sizers[0], leaves.whole_box(leaf, 0.0), leaves.arrays.candidates
        ends = kw + width * rng.random(2) * [[0], [1]]
        box.region[:, 0, 0] = ends / leaves.network.base_kva
        with sizer.within(leaf, box.sizes, box.region, true):
            # Prices from the other corner, with so much on the limit that currents would inflate.
            model = sizer._evaluate(sites, corner := box.sizes[1][None])
            sizer._price_limits([0], model.limit[0, [model.margin[0].argmin()]], [100.0])
            sizer._evaluate(sites, corner)
            bound = sizer.bound(leaf, box.sizes, leaves.arrays, Cutoff(true, math.inf))
        assert bound <= true
        close += bound > 0.95 * true
    assert close >= 2
