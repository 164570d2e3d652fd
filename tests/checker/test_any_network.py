"""Certificates of the second bound: honest ones, and ones that were written to deceive."""

import copy
import gzip
import json
import math
import random
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, Problem, Source, Unit
from dgplace.budget import Budget
from dgplace.cases.readers.opendss.reruns import feeder_at
from dgplace.checker import verify_certificate
from dgplace.checker.digests import digest_for
from dgplace.checker.schema import read_statement
from dgplace.feeder.circuit import Control
from dgplace.feeder.elements import LoadPart
from dgplace.powerflow.judge import judge
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.certifying.certificates import certificate_of
from tests.checker.test_forgery import container_of, mutate, stated
from tests.enumeration import enumerate_sites, outcome
from tests.release import HERE

STORED_AT = HERE / "unreleased" / "ieee13_certificate.json.gz"
STORED = json.loads(gzip.decompress(STORED_AT.read_bytes()))
LEAF = next(at for at, entry in enumerate(STORED["tree"]) if entry.get("outputs"))
DAS12 = dgplace.load_case("das12")
LEVELS = "1:1000,0.5:6760,0:1000"
SUN = dgplace.Profile([0.3, 1, 0.8], [1, 0, 0.7], hours=[1, 3000, 3000])
# Two loops, one of them a parallel branch, a switch, and a load with a law.
MESH = Feeder(
    "mesh",
    [
        Bus("1", 11), Bus("2", 11, 300, 200, generation_kw=100), Bus("3", 11, 500, 200),
        Bus("4", 11, 600, 400, parts=(LoadPart(600, 0, 1), LoadPart(0, 400, 4))),
        Bus("5", 11, 200, 50, shunt_kvar=100),
    ],
    [
        Branch(1, 2, 2, 1, rating_kva=900), Branch(1, 2, 3, 4, rating_kva=300), Branch(2, 3, 3, 2),
        Branch(4, 2, 4, 2, tap=1.01, shift_deg=0.5, b_siemens=1e-4), Branch(3, 4, 5, 5),
        Branch(3, 5, 0, 0),
    ],
    [Source("1", 1.02)],
    meshed=True,
)  # fmt: skip


@cache
def ieee13():
    return feeder_at(dgplace.load_case("ieee13"), [Control(**c) for c in STORED["controls"]])


def certified(problem):
    written = certificate_of(instance_of(problem), prove(problem).plan, 1e-6, Budget())
    return json.loads(json.dumps(written, allow_nan=False))


@pytest.mark.parametrize(
    "options",
    [
        {"units": 2, "load_model": "residential"},
        {"load_model": "power", "kind": "pq", "no_export": True, "vmin": 0.992},
        {"kind": "q", "units": 2, "step": 150, "max_size": 450},
        {"min_pf": 0.9, "units": 2, "max_total": 900, "min_size": 100},
        {"units": 2, "ratings": True, "peak_price": 200, "size_cost": 20, "unit_cost": 500},
        {"units": 2, "kind": "pq", "levels": LEVELS, "peak_price": 300},
        {"levels": LEVELS, "vmin": 0.988, "max_size": 900},
        {"profile": SUN, "kind": "pq", "min_size": 50},
    ],
    ids=",".join,
)
def test_a_mesh_is_certified_at_the_optimum_of_enumeration(options):
    problem = Problem(MESH, **options)
    found, least = (
        verify_certificate(certified(problem), MESH),
        min(enumerate_sites(problem).values()),
    )
    assert (found.reason, found.optimal) == (None, True)
    assert [found.objective, found.lower_bound] == pytest.approx([least] * 2, rel=2e-6)


def stored(name):
    path = HERE / "unreleased" / f"das12_{name}_certificate.json.gz"
    return json.loads(gzip.decompress(path.read_bytes()))


def test_regions_are_certified_where_loads_depend_on_voltage():
    problem = Problem(DAS12, sites="9", vmax=1.001, profile=SUN, load_model="current")
    least = min(enumerate_sites(problem).values())
    for written in (certified(problem), stored("near_outputs")):
        assert verify_certificate(written, DAS12).lower_bound == pytest.approx(least, rel=2e-6)
        for level in (own for entry in written["tree"] for own in entry.get("prices", ())):
            level.pop("near_outputs", None)
        assert "prove only" in verify_certificate(written, DAS12).reason


@pytest.mark.parametrize(
    ("options", "easier"),
    [
        ({"max_size": 50, "vmin": 0.97, "units": 2}, {"max_size": 150}),
        ({"sites": "9", "vmax": 1.001, "profile": SUN, "min_size": 400, "max_size": 2000},
         {"min_size": 50}),
    ],
)  # fmt: skip
def test_infeasibility_is_certified_where_loads_depend_on_voltage(tmp_path, options, easier):
    problem, path = Problem(DAS12, load_model="current", **options), tmp_path / "proof.json"
    assert dgplace.solve(problem, certificate=path).status == "infeasible"
    assert dgplace.verify(path, DAS12).infeasible
    assert prove(replace(problem, **easier)).feasible
    (written := json.loads(path.read_text()))["problem"].update(easier)
    assert "may hold a plan" in verify_certificate(written, DAS12).reason


def test_a_limit_that_breaks_after_dark_is_certified_with_delta_loads():
    lowest = judge(instance_of(Problem(ieee13(), vmin=1)), dgplace.Plan()).violations[0].value
    problem = Problem(ieee13(), profile=SUN, vmin=lowest + 1e-4)
    written = certificate_of(instance_of(problem), None, 1e-6, Budget())
    assert verify_certificate(written, ieee13()).infeasible
    for part, key, value in (("problem", "vmin", lowest - 1e-4), ("periods", "output", [1] * 3)):
        forged = copy.deepcopy(written)
        forged["problem"].get(part, forged["problem"])[key] = value
        assert "may hold a plan" in verify_certificate(forged, ieee13()).reason


def test_the_loss_does_not_pass_for_infeasibility():
    without_its_plan(certificate := certified(Problem(DAS12, load_model="current", max_size=300)))
    assert "may hold a plan" in verify_certificate(certificate, DAS12).reason


def test_a_tree_whose_laws_a_load_model_makes_constant_is_certified():
    tree = replace(MESH, branches=[MESH.branches[at] for at in (0, 2, 3, 5)], meshed=False)
    assert verify_certificate(certified(Problem(tree, load_model="power")), tree).optimal


def test_verify_shows_the_phases_the_load_model_and_the_controls(run, tmp_path):
    path = tmp_path / "proof.json.gz"
    result = dgplace.solve(
        "ieee13", phases=1, load_model="current", certificate=path, warm_starts=[]
    )
    found, text = dgplace.verify(path, "ieee13"), run("verify", path, "ieee13").out
    assert found.optimal
    assert found.objective == pytest.approx(result.engine.loss_kw, rel=1e-4)
    assert "phases 1, load-model [1.0, 1.0]" in " ".join(text.split())
    assert all(f"{c.name} at {c.position:g}" in text for c in result.controls)


SITE = next(iter(STORED["tree"][LEAF]["outputs"]))
MALFORMED = [
    (("format_version",), 1, "unknown key 'controls'"),
    (("vectors",), [], "unknown key 'vectors'"),
    (("problem", "phases"), 2, "phases is 2, not 1 or 3"),
    (("problem", "phases"), 1, "candidates are not those of its problem"),
    (("problem", "load_model"), [1], "not a pair"),
    (("problem", "load_model"), [1, 21], "load_model is 21"),
    (("problem", "load_model"), [0, 0], "not what it states"),
    (("problem", "vmin"), 1.0, "breaks a limit of the network"),
    (("problem", "no_export"), 1, "no_export is 1"),
    (("base_kva",), 1e9, "the feeder's load makes it"),
    (("controls",), [], "controls are not in the feeder's positions"),
    (("controls", 0, "position"), 16, "not in the feeder's positions"),
    (("controls", 0, "name"), 7, "controls[0].name is 7"),
    (("ports", 0), "650.0.4", "ports are not the feeder's"),
    (("confinement", 0), -1.0, "confinement[0] is -1.0"),
    (("units", 0, "bus"), "675.1", "no candidate"),
    (("tree", LEAF, "cost"), 0, "unknown key 'cost'"),
    (("tree", LEAF, "prices"), None, "unknown key 'reference'"),
    (("tree", LEAF, "prices", 0, 0), math.nan, "prices[0] is nan"),
    (("tree", LEAF, "prices", 1), [0.0], "has 1 prices for"),
    (("tree", LEAF, "reference", 0, 0), math.inf, "reference[0] is inf"),
    (("tree", LEAF, "multipliers", 0), -1e-9, "multipliers[0] is -1e-09"),
    (("tree", LEAF, "outputs", SITE), [0.1, 0.1, 0.1], "0.1], not a pair"),
    (("tree", LEAF, "outputs", "675.1"), [0.1, 0], "a unit at '675.1', where it has none"),
    (("tree", LEAF, "equal_phases", SITE), -1, "is -1, not a finite number of at least 0"),
    (("tree", LEAF, "equal_phases", "652"), 1, "a unit at '652', where it has none"),
    (("tree", LEAF, "like_units"), [{"ports": ["x"], "multiplier": 1}], "draws nothing"),
    (("tree", LEAF, "like_units"), [{"ports": ["x"], "multiplier": -1}], "multiplier is -1"),
    (("tree", LEAF, "limits", "vmin 675.1"), -1, "['vmin 675.1'] is -1"),
    (("tree", LEAF, "limits", "export sourcebus"), 1, "which is no limit"),
    (("tree", LEAF, "near_outputs"), {"x": 1}, "a port that draws nothing"),
    (("tree", LEAF, "near_outputs"), {"x": -1}, "['x'] is -1"),
    (("tree", 0), {"unit": 0, "other": 0.1}, "unknown key 'other'"),
    (("tree", LEAF), {"prices": None}, "its prices prove only 0"),
]


@pytest.mark.parametrize(("path", "value", "reason"), MALFORMED, ids=[row[2] for row in MALFORMED])
def test_what_the_format_does_not_allow_is_refused_by_name(path, value, reason):
    certificate = copy.deepcopy(STORED)
    container_of(certificate, path)[path[-1]] = value
    assert reason in verify_certificate(certificate, ieee13()).reason


def test_a_leaf_cannot_leave_out_a_port():
    certificate = copy.deepcopy(STORED)
    leaf = certificate["tree"][LEAF]
    for vector in (*leaf["prices"], *leaf["reference"], leaf["multipliers"]):
        vector.pop()
    assert "a leaf has" in verify_certificate(certificate, ieee13()).reason


@pytest.mark.parametrize("times", [0.5, 3, 1e18, 1e300])
@pytest.mark.parametrize("part", ["prices", "multipliers", "reference"])
def test_no_multiple_of_a_leafs_figures_proves_a_worse_plan_optimal(part, times):
    def multiplied(value):
        return [*map(multiplied, value)] if isinstance(value, list) else times * value

    certificate, unit = copy.deepcopy(STORED), Unit("671", 2000)
    for leaf in (entry for entry in certificate["tree"] if entry.get("prices")):
        leaf[part] = multiplied(leaf[part])
    loss = judge(instance_of(Problem(ieee13())), dgplace.Plan([unit])).objective
    certificate |= {"units": [stated(unit)], "objective": loss, "status": "feasible"}
    found = verify_certificate(certificate | {"lower_bound": 0}, ieee13())
    assert found.lower_bound <= STORED["objective"] < 0.9 * found.objective


def test_units_that_cancel_each_other_hide_no_load():
    certificate = certified(Problem(MESH, units=2, kind="pq"))
    certificate["units"] = [stated(Unit("3", 500, 1e25)), stated(Unit("5", 200, -1e25))]
    assert verify_certificate(certificate, MESH).reason.endswith("lost in rounding")


def without_its_plan(certificate):
    certificate.update(units=None, status="infeasible", objective=None, lower_bound=None)


def each_leaf(change):
    return lambda c: [change(entry) for entry in c["tree"] if "prices" in entry]


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (lambda c: [own.pop() for own in c["problem"]["periods"].values()], "3 levels, not 2"),
        (lambda c: c["problem"]["periods"].update(hours=[1000, 6761, 1000]), "not what it states"),
        (lambda c: c["problem"]["periods"].update(output=[1, 0.5, 1]), "not what it states"),
        (lambda c: c["problem"].update(dispatch=True), "unknown key 'dispatch'"),
        (without_its_plan, "may hold a plan"),
        (each_leaf(lambda leaf: leaf["prices"].pop()), "2 levels, not 3"),
        (each_leaf(lambda leaf: leaf["prices"].reverse()), "prove only"),
        (each_leaf(lambda leaf: leaf.update(peak=[[0, 1.0]] * 2)), "prove only"),
        (each_leaf(lambda leaf: leaf.update(peak=[[0, 2.0]])), "is 2.0"),
    ],
)
def test_forged_levels_fail_by_name(forge, reason):
    forge(certificate := stored("levels"))
    assert reason in verify_certificate(certificate, DAS12).reason


@pytest.mark.parametrize(("levels", "mutants"), [((), 200), (LEVELS, 60)])
def test_no_mutant_that_passes_says_anything_false(levels, mutants):
    """The forger has a poor plan and asks for nothing, so the checker's own bound is judged."""
    rng, problem, passed = (
        random.Random(2),
        Problem(MESH, max_size=900, vmin=0.985, levels=levels),
        0,
    )
    poor = [Unit("4", 700)]
    original = certified(problem) | {"units": [stated(poor[0])], "status": "feasible"}
    original |= {"objective": outcome(problem, dgplace.Plan(poor)).objective, "lower_bound": 0}
    least = min(enumerate_sites(problem).values())
    for _ in range(mutants):
        mutant = copy.deepcopy(original)
        part = {key: mutant[key] for key in rng.choice([["tree"], ["tree"], list(mutant)])}
        mutate(rng, part)
        found = verify_certificate(mutant | part, MESH)
        assert found.valid or found.reason.isprintable()
        if found.valid and (mutant | part)["problem"] == original["problem"]:
            passed += 1
            assert found.lower_bound <= least * (1 + 1e-7) < 0.99 * found.objective
    assert passed > 0.15 * mutants


def with_circuit(**parts):
    """Only as much of a feeder as a digest reads, since some changes leave no valid one."""
    return SimpleNamespace(circuit=replace(ieee13().circuit, **parts))


def digest_of(feeder, **problem):
    return digest_for(read_statement(STORED | {"problem": STORED["problem"] | problem}), feeder)


def test_the_digest_survives_the_last_digits_of_an_engine():
    rng, circuit = random.Random(0), ieee13().circuit

    def blurred(matrix, by=1e-13):
        noise = by * max((abs(x) for row in matrix for x in row), default=0)
        return tuple(tuple(x + noise * rng.uniform(-1, 1) for x in row) for row in matrix)

    elements = [
        e._replace(incidence=blurred(e.incidence), ohms=blurred(e.ohms), siemens=blurred(e.siemens))
        for e in reversed(circuit.elements)
    ]
    loads = [load._replace(p_kw=load.p_kw * (1 + 1e-15)) for load in circuit.loads]
    assert digest_of(with_circuit(elements=elements, loads=loads)) == STORED["feeder_sha256"]


def test_the_digest_covers_what_changes_a_load_flow():
    def more(value):
        return tuple(map(more, value)) if isinstance(value, tuple) else 1.001 * value

    circuit, feeders = ieee13().circuit, [ieee13()]
    for part, changes in {
        "elements": dict.fromkeys(("incidence", "ohms", "siemens", "emf_kv", "amps"), more)
        | {"is_shunt": lambda _: False, "nodes": lambda nodes: nodes[::-1]},
        "loads": dict.fromkeys(("kv", "p_kw", "q_kvar", "parts"), more)
        | {"between": lambda _: (1, 3)},
        "terminals": {"kv": more, "phases": lambda phases: phases[:1]},
    }.items():
        for name, change in changes.items():
            items = [
                item._replace(**{name: change(old)}) if (old := getattr(item, name)) else item
                for item in getattr(circuit, part)
            ]
            feeders.append(with_circuit(**{part: items}))
    feeders.append(with_circuit(loads=[x._replace(is_generation=True) for x in circuit.loads]))
    assert len(set(map(digest_of, feeders))) == len(feeders)
    plain = replace(MESH, buses=[replace(bus, parts=(), generation_kw=0) for bus in MESH.buses])
    assert digest_of(plain) != digest_of(MESH)
    assert digest_of(plain, load_model=[1, 1]) != digest_of(MESH, load_model=[1, 1])
