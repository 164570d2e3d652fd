"""Certificates over periods and in regions: honest ones, and ones written to deceive."""

import copy
import gzip
import json
import math
import random
from dataclasses import replace

import numpy as np
import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, Plan, Problem, Profile, Schedule, Source, Unit
from dgplace.budget import Budget
from dgplace.checker import verify_certificate
from dgplace.checker.values import RejectedError
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.certifying import certificates
from dgplace.proof.certifying.certificates import certificate_of
from dgplace.proof.certifying.region_tree import RegionTree
from tests.checker.test_forgery import ODD_VALUES, container_of, paths_in, stated
from tests.enumeration import enumerate_sites, outcome
from tests.reference import case, sunny_profile
from tests.release import HERE

DAS12 = dgplace.load_case("das12")
LEVELS = "1:1000,0.6:6760,0.3:1000"
# What the stored certificates were made for.
PROBLEMS = {
    "regions": {
        "units": 2, "min_pf": 0.9, "vmin": 0.96, "vmax": 1.0, "min_size": 90, "peak_price": 40,
        "size_cost": 0.5, "profile": Profile([1, 0.4, 0.7], [0.8, 1, 0], hours=[1000, 3000, 4760]),
    },
    "infeasible": {"sites": "7,12", "min_size": 95, "no_export": True, "levels": "1:1000,0.4:7760"},
    "crowded": {
        "units": 2, "candidates": "3,5,7,9,12", "no_export": True,
        "profile": Profile([0.25, 1.0, 0.8], [1.0, 0.0, 0.7], hours=[1, 3000, 3000]),
    },
    "dispatch": {"kind": "q", "step": 50, "dispatch": True, "size_cost": 3, "levels": LEVELS},
}  # fmt: skip


def stored(name):
    path = HERE / "unreleased" / f"das12_{name}_certificate.json.gz"
    return json.loads(gzip.decompress(path.read_bytes()))


def leaves_of(certificate):
    return [entry for entry in certificate["tree"] if "prices" in entry]


def certified(tmp_path, feeder, **options):
    result = dgplace.solve(feeder, certificate=tmp_path / "proof.json", **options)
    written = json.loads((tmp_path / "proof.json").read_text())
    return result, written, dgplace.verify(tmp_path / "proof.json", feeder)


def test_load_levels_are_certified_from_the_command_line(run, tmp_path):
    path = tmp_path / "proof.json.gz"
    solved = run(
        "solve", "ieee33", "--units", 3, "--levels", LEVELS, "--certificate", path, "--json"
    )
    plan = Plan([Unit(u["bus"], u["p_kw"]) for u in solved.json["units"]])
    mwh = outcome(Problem(dgplace.load_case("ieee33"), units=3, levels=LEVELS), plan).objective
    text = " ".join(run("verify", path, "ieee33").out.split())
    assert f"Periods levels {LEVELS}" in text
    assert f"objective of {mwh:.8g} MWh" in text
    assert "Status optimal" in text


def test_infeasibility_is_certified_from_the_command_line(run, tmp_path):
    path = tmp_path / "proof.json"
    limits = ["--sites", "18,33", "--min-size", 700, "--load-scale", 0.3, "--no-export"]
    assert "Wrote" in run("solve", "ieee33", *limits, "--certificate", path).err
    ended = run("verify", path, "ieee33", "--json")
    assert (ended.status, ended.json["infeasible"], ended.json["optimal"]) == (0, True, False)
    assert "infeasible: no plan meets the limits" in run("verify", path, "ieee33").out


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_stored_problems_are_certified_anew(tmp_path, name):
    result, written, found = certified(tmp_path, DAS12, **PROBLEMS[name])
    assert written["problem"] == stored(name)["problem"]
    assert found.infeasible if name == "infeasible" else found.optimal
    if found.optimal:
        true = outcome(Problem(DAS12, **PROBLEMS[name]), result.plan)
        assert found.objective == pytest.approx(true.objective, rel=1e-9)


def test_one_period_gets_the_third_version_only_if_it_needs_regions(tmp_path):
    assert certified(tmp_path, DAS12, vmax=1.0, min_size=300)[1]["format_version"] == 1
    # Behind a reactance alone, the relaxation lowers the voltage by a current that costs nothing.
    buses = [Bus(0, 11), Bus(1, 11), Bus(2, 11, 700, 0, shunt_kvar=900)]
    feeder = Feeder("lossless", buses, [Branch(0, 1, 0, 2.5), Branch(1, 2, 1.2, 0.4)], [Source(0)])
    options = {"max_size": 500, "vmax": 1.05}
    _, written, found = certified(tmp_path, feeder, **options)
    assert (written["format_version"], found.optimal) == (3, True)
    least = min(enumerate_sites(Problem(feeder, **options)).values())
    assert found.lower_bound == pytest.approx(least, rel=2e-6)


def test_a_long_profile_is_certified_mostly_by_means_of_its_periods(tmp_path):
    options = {"units": 2, "profile": sunny_profile(200), "peak_price": 50}
    result, written, found = certified(tmp_path, DAS12, **options)
    assert found.optimal
    assert found.objective == pytest.approx(outcome(Problem(DAS12, **options), result.plan)[0])
    assert {reference["grouping"] for reference in written["references"]} == {0, 1}


def test_branches_without_resistance_are_capped_by_their_ranges(tmp_path):
    feeder = dgplace.load_case(case("case18"))
    assert certified(tmp_path, feeder, max_total=6000, vmax=1.05)[2].infeasible


def test_crowded_periods_are_certified_for_whole_nodes(tmp_path):
    _, written, found = certified(tmp_path, DAS12, **PROBLEMS["crowded"])
    least = min(enumerate_sites(Problem(DAS12, **PROBLEMS["crowded"])).values())
    assert found.lower_bound == pytest.approx(least, rel=2e-6)
    assert any("apart" in leaf for leaf in leaves_of(written))


def test_ranges_alone_rule_out_units_without_a_cap(monkeypatch):
    monkeypatch.setattr(certificates, "_SIZINGS_BEFORE_RANGES", -1)
    feeder = replace(dgplace.load_case("ieee33"), sources=(Source("1", 1.05),))
    # What keeps the voltages up at full load lifts one too far at light load.
    problem = Problem(feeder, units=2, min_size=1000, vmin=1, vmax=1.05, levels="1:1,0.4:1")
    written = certificate_of(instance_of(problem), None, 1e-6, Budget())
    assert verify_certificate(written, feeder).infeasible
    assert not written["references"]
    assert len(leaves_of(written)) < 496  # the number of site sets
    written["problem"]["vmax"] = 1.07
    assert "may hold a plan" in verify_certificate(written, feeder).reason


def test_a_feasible_problem_gets_no_certificate_of_infeasibility(monkeypatch):
    monkeypatch.setattr(certificates, "_SIZINGS_BEFORE_RANGES", -1)
    for options in ({}, {"load_model": "current"}):
        problem = Problem(DAS12, sites="9", step=100, max_size=300, vmin=0.97, **options)
        with pytest.raises(RejectedError, match="cannot rule out"):
            certificate_of(instance_of(problem), None, 1e-6, Budget())


def test_once_time_is_up_no_leaf_is_checked_on_finer_periods(monkeypatch):
    problem = Problem(DAS12, units=2, profile=sunny_profile(200))
    check, budget = RegionTree._check, Budget()
    monkeypatch.setattr(RegionTree, "_check", lambda *own: budget.interrupted.set() or check(*own))
    written = certificate_of(instance_of(problem), prove(problem).plan, 1e-6, budget)
    found = verify_certificate(written, DAS12)
    assert (found.valid, found.optimal) == (True, False)
    assert {reference["grouping"] for reference in written["references"]} == {0}
    assert 0 < found.gap < 0.2


def test_a_certificate_that_ran_out_of_time_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr("dgplace.runners.stages.certified._TO_GROW", 0.0)
    result, _, found = certified(tmp_path, DAS12, units=2, levels=LEVELS)
    assert (result.status, found.valid, found.optimal) == ("optimal", True, False)
    assert result.notes[-1].endswith("says 'feasible'. Raise `time_limit`")
    path = tmp_path / "none.json"
    result = dgplace.solve(DAS12, certificate=path, **PROBLEMS["infeasible"])
    assert (result.status, path.exists()) == ("infeasible", False)
    assert result.notes[-1].startswith("time ran out, so no certificate was written")


def each_period(change):
    return lambda c: [change(figures) for figures in c["problem"]["periods"].values()]


def drop_the_last_period(certificate):
    each_period(list.pop)(certificate)
    certificate["groupings"] = [list(range(len(certificate["problem"]["periods"]["load"])))]


def figure(name, at, value):
    return lambda c: c["problem"]["periods"][name].__setitem__(at, value)


def first_cut(certificate):
    return next(entry for entry in certificate["tree"] if "size" in entry)


def drop_a_region(certificate):
    """A cut and one of its parts go, so the other part's proof must serve for both."""
    tree = certificate["tree"]
    at = next(k for k, entry in enumerate(tree) if "size" in entry and "prices" in tree[k + 1])
    del tree[at : at + 2]


def each_leaf(**changes):
    return lambda c: [leaf.update(changes) for leaf in leaves_of(c)]


def set_apart(*entries):
    return lambda c: next(leaf for leaf in leaves_of(c) if "apart" in leaf).update(apart=entries)


def limit_price(*entry):
    return lambda c: c["references"][0]["limits"].append(list(entry))


def without_its_plan(certificate):
    certificate.update(status="infeasible", units=None, objective=None, lower_bound=None)
    certificate["schedules"] = {}


def schedule(axis, period, value):
    return lambda c: c["schedules"]["9"][axis].__setitem__(period, value)


FORGERIES = {
    "regions": [
        ("a dropped period", drop_the_last_period, "not a whole number from 0 to 1"),
        ("hours moved to another period", figure("hours", 0, 1001.0), "not what it states"),
        ("no hours", figure("hours", 0, 0.0), "hours[0] is 0.0"),
        ("more sun", figure("output", 1, 1.01), "breaks a limit of the network"),
        ("a load without its hours", lambda c: c["problem"]["periods"]["load"].append(1), "for 4"),
        ("no period", each_period(list.clear), "has no period"),
        ("no peak price", lambda c: c["problem"].update(peak_price=0.0), "not what it states"),
        ("a scale of its own", lambda c: c["problem"].update(per_kw=1.0), "unknown key 'per_kw'"),
        ("a grouping that drops a period", lambda c: c["groupings"][0].pop(), "2 periods, not 3"),
        ("an empty group", lambda c: c.update(groupings=[[0, 2, 2]]), "group without a period"),
        ("a hole", drop_a_region, "prove only"),
        ("a region left out", lambda c: c["tree"].pop(), "does not cover"),
        ("a cut with a gap", lambda c: first_cut(c).update(size=[0.1, 0.2]), "size is [0.1, 0.2]"),
        ("a cut that is no number", lambda c: first_cut(c).update(size=math.nan), "size is nan"),
        ("no ranges", each_leaf(ranges=[]), "prove only"),
        ("ranges of its own", each_leaf(ranges=[[0.1, 0.1]]), "ranges is [0.1, 0.1]"),
        ("ranges twice", each_leaf(ranges=[1, 1]), "a period twice"),
        ("a price on no limit", limit_price(0, "export", "1", 1.0), "which is no limit"),
        ("a price on a source", limit_price(0, "vmax", "1", 1.0), "which is no limit"),
        ("a price on no rating", limit_price(0, "rating", "2", 1.0), "which is no limit"),
        ("a negative price", limit_price(0, "vmin", "2", -1.0), "is -1.0"),
        ("wider limits", lambda c: c["problem"].update(vmax=1.01), "prove only"),
        ("a false 'infeasible'", without_its_plan, "may hold a plan"),
        ("'infeasible' with a plan", lambda c: c.update(status="infeasible"), "status is"),
        ("an older version", lambda c: c.update(format_version=1), "unknown key"),
    ],
    "infeasible": [
        ("a dropped period", drop_the_last_period, "not a whole number from 0 to 0"),
        ("more load", figure("load", 1, 0.44), "may hold a plan"),
        ("less sun", figure("output", 1, 0.9), "may hold a plan"),
        ("export allowed", lambda c: c["problem"].update(no_export=False), "may hold a plan"),
        ("smaller units", lambda c: c["problem"].update(min_size=85), "may hold a plan"),
        ("a hole", drop_a_region, "may hold a plan"),
        ("no tree", lambda c: c.update(tree=[]), "does not cover"),
        ("'optimal' without a plan", lambda c: c.update(status="optimal"), "has no plan"),
        ("a bound without a plan", lambda c: c.update(lower_bound=1.0), "has no plan"),
    ],
    "crowded": [
        ("no prices apart", each_leaf(apart=[]), "prove only"),
        ("export allowed", lambda c: c["problem"].update(no_export=False), "which is no limit"),
        ("a period that is not there", set_apart([3, [0, 0]]), "from 0 to 2"),
        ("a period twice", set_apart([1, [0, 0]], [1, [0, 0]]), "apart has a period twice"),
        ("one vector", set_apart([1, [0]]), "not 2 indices"),
        ("no sums", each_leaf(prices=None), "has no sums of prices"),
    ],
    "dispatch": [
        ("more than its size", schedule(1, 0, 151.0), "limit of the units"),
        ("absorbing", schedule(1, 2, -1.0), "limit of the units"),
        ("P from a capacitor", schedule(0, 0, 1.0), "limit of the units"),
        ("another schedule", schedule(1, 2, 0.0), "not what it states"),
        ("no schedule", lambda c: c.update(schedules={}), "lacks the key '9'"),
        ("a stray schedule", lambda c: c["schedules"].update({"5": []}), "unknown key '5'"),
        ("a fixed output", lambda c: c["problem"].update(dispatch=False), "unknown key '9'"),
        ("ranges", each_leaf(ranges=[0]), "its units are dispatched"),
        ("a false 'infeasible'", without_its_plan, "may hold a plan"),
    ],
}


@pytest.mark.parametrize(
    ("name", "forge", "reason"),
    [
        pytest.param(name, forge, reason, id=f"{name}: {what}")
        for name, rows in FORGERIES.items()
        for what, forge, reason in rows
    ],
)
def test_a_forgery_fails_by_name(name, forge, reason):
    forge(certificate := stored(name))
    assert reason in verify_certificate(certificate, DAS12).reason


def test_the_hours_are_the_objective():
    certificate = stored("infeasible") | {"status": "feasible", "lower_bound": 0.0}
    certificate["problem"] |= {"min_size": 50.0}
    problem = Problem(DAS12, **PROBLEMS["infeasible"] | {"min_size": 50})
    plan = Plan([Unit("7", 60), Unit("12", 60)])
    certificate |= {"units": list(map(stated, plan.units)), "objective": outcome(problem, plan)[0]}
    assert verify_certificate(certificate, DAS12).valid
    certificate["problem"]["periods"]["hours"] = [500.0, 3880.0]
    assert "not what it states" in verify_certificate(certificate, DAS12).reason


def test_the_units_costs_do_not_pass_for_infeasibility():
    """A bound above any loss shows that there is no plan only if it is a bound on the loss."""
    certificate = stored("infeasible") | {
        "tree": [{"reference": None, "prices": None, "ranges": []}]
    }
    certificate["problem"] |= {"energy_price": 0.0, "peak_price": 1.0, "no_export": False}
    for cost in ("unit_cost", "size_cost"):
        certificate["problem"][cost] = 1e14
        assert "may hold a plan" in verify_certificate(certificate, DAS12).reason


def test_fixed_outputs_prove_nothing_for_dispatch(tmp_path):
    """The same prices in every period, which leave a unit of fixed output nothing to earn."""
    options = PROBLEMS["dispatch"]
    _, certificate, fixed = certified(tmp_path, DAS12, **options | {"dispatch": False})
    certificate["problem"]["dispatch"] = True
    (unit,) = certificate["units"]
    certificate["schedules"] = {unit["bus"]: [[0.0] * 3, [unit["q_kvar"]] * 3]}
    for prices in (lambda own: None, lambda own: own and own * 3):
        forged = copy.deepcopy(certificate) | {"status": "feasible", "lower_bound": 0.0}
        for leaf in leaves_of(forged):
            leaf.update(prices=prices(leaf["prices"]), ranges=[])
        found = verify_certificate(forged, DAS12)
        assert found.lower_bound <= stored("dispatch")["objective"] < fixed.objective


def mutate_the_proof(rng, certificate):
    part = rng.choice(["tree", "tree", "references", "references", "vectors", "groupings"])
    path = rng.choice([(part,), *paths_in(certificate[part], (part,))])
    container, key, choice = container_of(certificate, path), path[-1], rng.random()
    if choice < 0.85 and type(container[key]) is float:
        container[key] *= rng.choice([-1, 0.5, 0.999, 1.001, 2, 1e-17, 1e17, 1e160])
    elif choice < 0.85 and type(container[key]) is int:
        container[key] += rng.choice([-1, 1])
    else:
        container[key] = copy.deepcopy(rng.choice(ODD_VALUES))


@pytest.mark.parametrize("name", ["regions", "dispatch"])
def test_no_mutant_proves_a_worse_plan_optimal(name):
    rng, original, problem = random.Random(name), stored(name), Problem(DAS12, **PROBLEMS[name])
    best = Plan([Unit(**unit) for unit in original["units"]])
    if name == "dispatch":
        own = original["schedules"]["9"]
        best = replace(best, schedules=[Schedule("9", *own)])
        own[1][2] *= 0.9
        worse = replace(best, schedules=[Schedule("9", *own)])
    else:
        worse = Plan([best.units[0], replace(best.units[1], q_kvar=44)])
    least, found = (outcome(problem, plan) for plan in (best, worse))
    assert min(least.margins.min(), found.margins.min()) > -1e-9
    original |= {"units": list(map(stated, worse.units)), "objective": found.objective}
    original |= {"status": "feasible", "lower_bound": 0.0}
    bounds = []
    for _ in range(25):
        mutate_the_proof(rng, mutant := copy.deepcopy(original))
        checked = verify_certificate(mutant, DAS12)
        assert checked.valid or checked.reason.isprintable()
        bounds += [checked.lower_bound] * checked.valid
    assert len(bounds) > 3
    assert 0.99 * least.objective < np.max(bounds) <= least.objective * (1 + 1e-9)
