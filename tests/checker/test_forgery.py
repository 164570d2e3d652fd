"""The checker against certificates that were written to deceive it, and against honest ones."""

import copy
import gzip
import json
import math
import random
from dataclasses import replace
from functools import cache

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, InputError, Plan, Problem, Source, Unit
from dgplace.checker import verify_certificate
from dgplace.checker.digests import digest
from tests.enumeration import enumerate_sites, outcome
from tests.oracle import Circuit
from tests.reference import DATA

# Written by dgplace 0.1.0, each with its feeder and the figures that its checker found.
RELEASED = json.loads(gzip.decompress((DATA / "certificates_v1.json.gz").read_bytes()))
DAS12 = dgplace.load_case("das12")
TWO_UNITS = (DATA / "certificate_v1.json").read_text()


def released(name):
    parts = {"buses": Bus, "branches": Branch, "sources": Source}
    rows = ([kind(**row) for row in RELEASED[name]["feeder"][part]] for part, kind in parts.items())
    return copy.deepcopy(RELEASED[name]["certificate"]), Feeder(name, *rows)


def stated(unit):
    return {"bus": unit.site, "p_kw": unit.p_kw, "q_kvar": unit.q_kvar}


def with_plan(certificate, feeder, units):
    """Claims that these units are optimal, at their true loss."""
    loss = Circuit(feeder).solve(units).loss_kw
    claim = {"objective": loss, "lower_bound": loss, "status": "optimal"}
    return certificate | claim | {"units": [stated(unit) for unit in units]}


@pytest.mark.parametrize("name", RELEASED)
def test_a_certificate_of_the_first_release_verifies(name):
    found = verify_certificate(*released(name))
    assert (found.reason, found.optimal) == (None, name != "loose gap")
    assert [found.objective, found.lower_bound] == pytest.approx(
        [RELEASED[name]["objective"], RELEASED[name]["lower_bound"]], rel=1e-10, abs=0
    )


MALFORMED = [
    (("note",), "proved by hand", "unknown key 'note'"),
    (("problem", "dispatch"), True, "problem has the unknown key 'dispatch'"),
    (("units", 0, "hours"), 12, "units[0] has the unknown key 'hours'"),
    (("tree", 0, "steps"), 1, "tree[0] has the unknown key 'site'"),
    (("tree", -1, "unit"), 0, "unknown key 'unit'"),
    (("format_version",), True, "format_version is True"),
    (("case",), 12, "case is 12, not text"),
    (("status",), "proved", "status is 'proved'"),
    (("gap_asked",), 0, "gap_asked is 0"),
    (("lower_bound",), -math.inf, "lower_bound is -inf"),
    (("lower_bound",), True, "lower_bound is True"),
    (("objective",), 10**400, "objective is too large"),
    (("base_kva",), 1e4, "the feeder's load makes it 1000"),
    (("problem", "units"), 2.5, "problem.units is 2.5"),
    (("problem", "units"), 12, "more units than candidates"),
    (("problem", "kind"), "PQ", "problem.kind is 'PQ'"),
    (("problem", "load_scale"), True, "load_scale is True"),
    (("problem", "max_size"), 0, "max_size is 0"),
    (("problem", "max_total"), math.inf, "max_total is inf"),
    (("problem", "no_export"), -1, "no_export is -1"),
    (("problem", "ratings"), True, "the feeder has none"),
    (("problem", "pf"), 1, "a power factor but not kind pq"),
    (("problem", "vmin"), 1.2, "vmin that is not below vmax"),
    (("problem", "sites"), [], "sites names no bus"),
    (("problem", "sites"), ["7"], "another number of sites"),
    (("problem", "candidates"), [str(bus) for bus in range(2, 14)], "cannot take a unit"),
    (("problem", "candidates"), [*map(str, range(2, 13)), "2"], "the bus '2' twice"),
    (("buses", 0), "2", "the bus '2' twice"),
    (("buses", 0), "0", "buses are not the feeder's"),
    (("units", 0, "q_kvar"), False, "q_kvar is False"),
    (("tree", 0, "unit"), -2, "tree[0].unit is -2"),
    (("tree", 0, "site"), 11, "tree[0].site is 11, not a whole number from 0 to 10"),
    (("tree", -1, "prices", 3), -1, "prices is -1"),
    (("tree", -1, "prices"), [0, 0, 0], "not four indices"),
    (("vectors", 0, 0), False, "vectors[0][0] is False"),
    (("vectors", 0), [0.0], "1 prices for 12 buses"),
]


def container_of(certificate, path):
    for key in path[:-1]:
        certificate = certificate[key]
    return certificate


@pytest.mark.parametrize(("path", "value", "reason"), MALFORMED, ids=[row[2] for row in MALFORMED])
def test_what_the_format_does_not_allow_is_refused_by_name(path, value, reason):
    certificate = json.loads(TWO_UNITS)
    container_of(certificate, path)[path[-1]] = value
    assert reason in verify_certificate(certificate, DAS12).reason


def test_a_unit_cannot_hide_behind_another_at_its_bus():
    certificate = json.loads(TWO_UNITS)
    certificate["units"].insert(0, certificate["units"][0] | {"p_kw": 1.0})
    assert "twice" in verify_certificate(certificate, DAS12).reason


def test_a_key_given_twice_fails(run, tmp_path):
    path = tmp_path / "proof.json"
    path.write_text('{"objective": 1.5, ' + TWO_UNITS.lstrip()[1:])
    ended = run("verify", path, "das12")
    assert ended.status == 1
    assert "the key 'objective' twice" in ended.out


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda data: data[:-6], "cut short"), (lambda data: data + data, "more follows")],
)
def test_a_packed_file_must_be_whole(tmp_path, damage, cause):
    path = tmp_path / "proof.json.gz"
    path.write_bytes(damage(gzip.compress(TWO_UNITS.encode())))
    with pytest.raises(InputError, match=cause):
        dgplace.verify(path, DAS12)


def test_a_vast_base_widens_no_tolerance():
    certificate = with_plan(json.loads(TWO_UNITS), DAS12, [Unit("4", 20)])
    certificate |= {"base_kva": 1e20, "tree": [{"prices": [0] * 4}], "vectors": [[0.0] * 12]}
    assert not verify_certificate(certificate, DAS12).valid


@pytest.mark.parametrize("price", [-1.7e308, -1e200, 1e200, 1.7e308])
def test_prices_that_overflow_prove_nothing(price):
    certificate = with_plan(json.loads(TWO_UNITS), DAS12, [Unit("4", 20, 15)])
    certificate["problem"] |= {"kind": "pq", "pf": 0.8}
    vectors = [[0.0] + [price] * 11, [0.0] * 12]
    certificate |= {"tree": [{"prices": [0, 0, 1, 1]}], "vectors": vectors}
    assert verify_certificate(certificate, DAS12).reason == "its prices prove only 0"


def test_a_wide_gap_is_never_called_optimal(run, tmp_path):
    certificate = with_plan(json.loads(TWO_UNITS), DAS12, [Unit("4", 20)])
    path = tmp_path / "proof.json"
    path.write_text(json.dumps(certificate | {"gap_asked": 0.8, "lower_bound": 9.0}))
    gap = 1 - 9.4163 / certificate["objective"]
    found, text = run("verify", path, "das12", "--json").json, run("verify", path, "das12").out
    assert (found["valid"], found["optimal"]) == (True, False)
    assert found["gap"] == pytest.approx(gap, abs=1e-4)
    assert f"within {math.ceil(1000 * gap) / 10} %" in text
    assert "optimal" not in text


def test_a_problem_without_load_is_shown_as_one(run, tmp_path):
    path = tmp_path / "proof.json"
    path.write_text(json.dumps(RELEASED["no load"]["certificate"]))
    assert "load-scale 0" in run("verify", path, "das12").out


def test_a_size_just_below_zero_earns_nothing():
    certificate = with_plan(json.loads(TWO_UNITS), DAS12, [Unit("4", -1e-6)])
    certificate["problem"]["size_cost"] = 2e7
    forged = certificate["objective"] - 20
    found = verify_certificate(certificate | {"objective": forged, "lower_bound": forged}, DAS12)
    assert "not what it states" in found.reason


def test_a_site_that_must_hold_a_unit_is_paid_for():
    certificate = with_plan(json.loads(TWO_UNITS), DAS12, [])
    certificate["problem"] |= {"sites": ["4", "9"], "min_size": 1e-7, "unit_cost": 50}
    certificate |= {"candidates": ["4", "9"], "tree": [{"prices": [0] * 4}], "vectors": [[0] * 12]}
    assert "not what it states" in verify_certificate(certificate, DAS12).reason


def switched(at):
    """A line of three buses, whose branch into bus `at` is a switch."""
    buses = [Bus("1", 11), Bus("2", 11, 400, 300), Bus("3", 11, 500, 200)]
    branches = [Branch(j - 1, j, *((0, 0) if j == at else (2, 1))) for j in (2, 3)]
    return Feeder("switched", buses, branches, [Source("1")])


def without_prices(feeder, **problem):
    certificate = json.loads(TWO_UNITS)
    certificate["problem"] |= problem
    return certificate | {
        "feeder_sha256": digest(feeder),
        "buses": ["1", "2", "3"],
        "candidates": ["2", "3"],
        "tree": [{"prices": [0] * 4}],
        "vectors": [[0.0] * 3],
    }


def test_prices_that_cancel_each_other_prove_no_more():
    """Behind a switch the voltage is the source's, so a price on it adds and takes the same."""
    feeder = switched(at=2)
    least = min(enumerate_sites(Problem(feeder, vmax=1)).values())
    certificate = with_plan(without_prices(feeder, units=1, vmax=1), feeder, [])
    certificate |= {"status": "feasible", "lower_bound": 0, "tree": [{"prices": [0, 1, 2, 0]}]}
    bounds = []
    for power in range(70):
        certificate["vectors"] = [[0.0] * 3, [0, 0, 0.0066], [0, -(2.0**power), 0]]
        bounds.append(verify_certificate(certificate, feeder).lower_bound)
    assert 0.99 * least < max(bounds) <= least


def test_units_that_cancel_each_other_hide_no_load():
    feeder = switched(at=3)
    certificate = without_prices(feeder, kind="pq") | {"objective": 0.0, "lower_bound": 0.0}
    certificate["units"] = [stated(Unit("2", 400, 1e25)), stated(Unit("3", 500, -1e25))]
    assert verify_certificate(certificate, feeder).reason.endswith("lost in rounding")


ODD_VALUES = [
    None, True, False, 0, 1, -1, 2, 0.5, 1e-320, 1e-9, 1e14, 1e308, -1e308, 10**400, math.nan,
    math.inf, -math.inf, "", "p", "pq", "b2", [], {}, ["b2"], [[]],
]  # fmt: skip


def paths_in(value, path=()):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    return [found for key in keys for found in [(*path, key), *paths_in(value[key], (*path, key))]]


def mutate(rng, certificate):
    weights = [5 if key in ("problem", "units", "tree", "vectors") else 1 for key in certificate]
    (part,) = rng.choices(list(certificate), weights)
    path = rng.choice([(part,), *paths_in(certificate[part], (part,))])
    container, key, choice = container_of(certificate, path), path[-1], rng.random()
    factor = rng.choice([-1, 0.5, 0.999, 1.001, 2, 1e-17, 1e17, 1e160])
    if choice < 0.1:
        del container[key]
    elif choice < 0.2 and isinstance(container, list):
        container.insert(rng.randrange(len(container)), copy.deepcopy(container[key]))
    elif choice < 0.7 and type(container[key]) is float:
        container[key] *= factor
    elif choice < 0.7 and type(container[key]) is int:
        container[key] += rng.choice([-1, 1])
    else:
        container[key] = copy.deepcopy(rng.choice(ODD_VALUES))


def enumerable(problem):
    """Without a step too fine to matter. A cap can only raise the least objective."""
    if not problem.step or problem.step < 1e-6:
        return replace(problem, step=None)
    return replace(problem, max_size=min(problem.max_size or math.inf, 1000))


@pytest.mark.parametrize("name", ["taps and shunts", "ratings", "no export", "lossless"])
def test_no_mutant_that_passes_says_anything_false(name):
    """The forger also asks for nothing, so that the checker's own bound is what is judged."""
    rng, (original, feeder), passed = random.Random(name), released(name), 0
    least_of = cache(lambda problem: min(enumerate_sites(problem).values()))
    for _ in range(400):
        mutant = copy.deepcopy(original) | rng.choice(
            [{}, {"status": "feasible", "lower_bound": 0}]
        )
        for _ in range(rng.randint(1, 2)):
            mutate(rng, mutant)
        if not (found := verify_certificate(mutant, feeder)).valid:
            assert found.reason.isprintable()
            continue
        passed += 1
        json.dumps(mutant, allow_nan=False)
        options = dict(mutant["problem"])
        prices = {key: options.pop(key) for key in ("per_kw", "unit_cost", "size_cost")}
        problem = Problem(feeder, **options, energy_price=0, peak_price=prices.pop("per_kw"))
        problem = enumerable(replace(problem, **prices))
        solved = outcome(problem, Plan([Unit(**unit) for unit in mutant["units"]]))
        assert solved.margins.min() >= -1e-7
        assert found.objective == pytest.approx(solved.objective, rel=1e-7)
        assert found.lower_bound <= least_of(problem) * (1 + 1e-7)
        assert not found.optimal or found.objective <= least_of(problem) * (1 + 2e-6)
    assert passed > 15
