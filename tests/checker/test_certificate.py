import ast
import copy
import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import dgplace
from dgplace import InputError, checker
from dgplace.budget import Budget
from dgplace.checker import verify_certificate
from dgplace.proof.certifying.certificates import certificate_of
from dgplace.runners.stages import certified as solving
from dgplace.runners.stages.settling import settled_pipeline
from tests.enumeration import enumerate_sites
from tests.proof.test_limits import random_problem
from tests.reference import DATA, case, sunny_profile


@pytest.mark.parametrize(
    ("name", "options", "objective"),
    [
        ("ieee69", {"units": 3}, 69.4260),
        ("ieee69", {"units": 2, "kind": "pq"}, 7.2037),
        ("ieee33", {"units": 3, "pf": 0.9}, 18.3007),
        ("ieee33", {"units": 3, "max_total": 1500}, 90.5794),
        ("ieee33", {"units": 3, "vmin": 0.98}, 75.7616),
        ("ieee33-kashem", {"units": 3, "kind": "q", "step": 150, "max_size": 2100}, 138.4291),
        ("case141", {"units": 5}, 172.0431),
    ],
)
def test_the_reference_optima_are_certified(tmp_path, name, options, objective):
    dgplace.solve(case(name), certificate=tmp_path / "proof.json.gz", **options)
    found = dgplace.verify(tmp_path / "proof.json.gz", case(name))
    assert (found.valid, found.optimal) == (True, True)
    assert [found.objective, found.lower_bound] == pytest.approx([objective] * 2, rel=2e-5)


def test_a_first_version_holds_for_loads_of_constant_impedance_unless_it_is_scaled(tmp_path):
    stored = json.loads((DATA / "impedance_loads_v1.json").read_text())  # as 0.1.0 wrote them
    (path := tmp_path / "z.dss").write_text(stored["script"])
    feeder = dgplace.load_case(path)
    assert any(bus.parts for bus in feeder.buses)
    found = verify_certificate(stored["full load"], feeder)
    assert (found.valid, found.optimal) == (True, True)
    plan = [dgplace.Unit(**unit) for unit in stored["full load"]["units"]]
    assert found.objective == pytest.approx(dgplace.flow(feeder, place=plan).loss_kw)
    assert "Make a new one" in verify_certificate(stored["half load"], feeder).reason


def test_a_certificate_that_proves_less_than_the_search_says_so(tmp_path, monkeypatch):
    def without_time(instance, plan, gap, _, when_late):
        return certificate_of(instance, plan, gap, Budget(0), when_late)

    def stopped_short(*given):
        return replace(settled_pipeline(*given), status="feasible")

    monkeypatch.setattr(solving, "certificate_of", without_time)
    monkeypatch.setattr(solving, "settled_pipeline", stopped_short)
    path = tmp_path / "proof.json"
    result = dgplace.solve(case("ieee33"), units=2, warm_starts=[], certificate=path)
    proved = json.loads(path.read_text())["lower_bound"]
    assert (
        f"{proved:.8g} only, where the search reached {result.lower_bound:.8g}" in result.notes[-1]
    )


def test_a_certified_bound_is_never_above_enumeration(tmp_path):
    certified = optimal = 0
    for problem, options, _ in map(random_problem, range(300, 350)):
        (path := tmp_path / "proof.json").unlink(missing_ok=True)
        result = dgplace.solve(problem.feeder, certificate=path, **options)
        if result.status == "infeasible":
            assert problem.dispatch or dgplace.verify(path, problem.feeder).infeasible
            assert min(enumerate_sites(problem).values()) == math.inf
        elif result.objective is not None:
            found = dgplace.verify(path, problem.feeder)
            assert found.valid, found.reason
            assert found.objective == pytest.approx(result.objective, rel=1e-7, abs=1e-9)
            assert found.lower_bound <= min(enumerate_sites(problem).values()) * (1 + 1e-7) + 1e-9
            certified, optimal = certified + found.optimal, optimal + (result.status == "optimal")
    assert certified >= 0.95 * optimal > 15


STORED = json.loads((DATA / "certificate_v1.json").read_text())


def leaf(certificate):
    return next(entry for entry in certificate["tree"] if "prices" in entry)


def scale_prices(certificate, factor):
    certificate["vectors"] = [[factor * price for price in row] for row in certificate["vectors"]]


TAMPERING = {
    "a lower objective": lambda c: c.update(objective=c["objective"] * 0.999),
    "a higher bound": lambda c: c.update(lower_bound=c["lower_bound"] * 1.001),
    "another size": lambda c: c["units"][0].update(p_kw=150.0),
    "another site": lambda c: c["units"][0].update(bus="5"),
    "more units": lambda c: c["problem"].update(units=3),
    "another kind": lambda c: c["problem"].update(kind="pq"),
    "another load": lambda c: c["problem"].update(load_scale=0.99),
    "a limit that the plan breaks": lambda c: c["problem"].update(vmin=0.99),
    "a candidate left out": lambda c: c["candidates"].pop(),
    "a leaf left out": lambda c: c["tree"].pop(),
    "no tree": lambda c: c.update(tree=[]),
    "one leaf for all": lambda c: c.update(tree=[leaf(c)]),
    "an entry too many": lambda c: c["tree"].append(leaf(c)),
    "an empty entry": lambda c: c.update(tree=[{}]),
    "a cut moved": lambda c: c["tree"][0].update(site=10),
    "other prices": lambda c: scale_prices(c, 1.1),
    "prices that are no numbers": lambda c: scale_prices(c, float("nan")),
    "a bound that is no number": lambda c: c.update(lower_bound=float("nan")),
    "a missing key": lambda c: c.pop("vectors"),
}


@pytest.mark.parametrize("change", TAMPERING)
def test_a_tampered_certificate_fails(change):
    feeder, certificate = dgplace.load_case("das12"), copy.deepcopy(STORED)
    assert verify_certificate(certificate, feeder).lower_bound == pytest.approx(9.4163, abs=1e-4)
    TAMPERING[change](certificate)
    assert not verify_certificate(certificate, feeder).valid


def test_another_feeder_fails_even_with_its_digest_forged(run, tmp_path):
    path = tmp_path / "proof.json"
    assert run("solve", "ieee33", "--certificate", path).status == 0
    assert "optimal" in run("verify", path, "ieee33").out
    ended = run("verify", path, "ieee33-kashem", "--json")
    assert (ended.status, ended.json["reason"]) == (1, "it is for another feeder")
    other = dgplace.load_case("ieee33-kashem")
    forged = {**json.loads(path.read_text()), "feeder_sha256": checker.digests.digest(other)}
    assert not verify_certificate(forged, other).valid


def test_what_cannot_be_certified_is_refused_before_solving(tmp_path):
    for options, name in (
        ({"profile": sunny_profile(25), "load_model": "current"}, "24 periods with loads that"),
        (
            {"levels": "1:1", "dispatch": True, "load_model": "current"},
            "`dispatch=True` with loads",
        ),
        (
            {"profile": sunny_profile(97), "dispatch": True},
            "`dispatch=True` over more than 96 periods",
        ),
    ):
        with pytest.raises(InputError, match=name):
            dgplace.solve("das12", certificate=tmp_path / "proof.json", **options)
    with pytest.raises(InputError, match="does not exist"):
        dgplace.solve("das12", certificate=tmp_path / "missing" / "proof.json")
    with pytest.raises(InputError, match="not a whole certificate"):
        dgplace.verify(DATA / "four_bus.m", "das12")


def test_a_certificate_that_would_fail_is_not_written(tmp_path):
    result = dgplace.solve(
        "das12", energy_price=0, peak_price=1e-210, certificate=tmp_path / "c.json"
    )
    assert result.units
    assert "problem.per_kw" in result.notes[-1]
    assert not list(tmp_path.iterdir())


def test_solve_says_that_verify_will_not_call_a_wide_gap_optimal(tmp_path):
    result = dgplace.solve("das12", gap=0.3, certificate=tmp_path / "proof.json")
    assert "does verify say 'optimal'" in result.notes[-1]


def test_the_checker_imports_nothing_of_dgplace_but_the_feeder():
    imported = set()
    for path in Path(checker.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            imported |= {node.module} if isinstance(node, ast.ImportFrom) else set()
            imported |= (
                {name.name for name in node.names} if isinstance(node, ast.Import) else set()
            )
    others = {name for name in imported if name.partition(".")[0] not in sys.stdlib_module_names}
    allowed = ("dgplace.checker", "dgplace.feeder.", "dgplace._arrays", "numpy", "scipy")
    assert "dgplace.feeder.model" in others
    # A case that is given by its name or path is read before any checking.
    assert [name for name in others if not name.startswith(allowed)] == ["dgplace.cases.loading"]
