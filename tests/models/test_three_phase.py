"""The formulations of three-phase feeders."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dgplace
from dgplace import InputError, Problem, Unit, solve_model
from dgplace.feeder.circuit import Load
from dgplace.models import build_model, export_model, warm_start
from dgplace.models.residuals import worst_residual
from tests.models.test_export import solved_by_scip
from tests.opendss_scripts import solved, unbalanced_script

EXACT = ["rectangular", "polar"]
WIDE = {"vmin": 0.8, "vmax": 1.3}
feeder = cache(dgplace.load_case)
TWO_BUSES = """
New Circuit.two basekv=4.16 pu=1.02 bus1=s R1=0 X1=1e-7 R0=0 X0=1e-7
New Line.l bus1=s bus2=b length=1 units=none normamps=400 cmatrix=[0|0 0|0 0 0]
~ rmatrix=[0.35|0.16 0.34|0.15 0.14 0.33] xmatrix=[1.02|0.50 1.05|0.42 0.38 1.03]
New Load.a bus1=b.1 phases=1 kv=2.4 kw=500 kvar=200
New Load.b bus1=b.2 phases=1 kv=2.4 kw=100 kvar=50
New Load.c bus1=b.3 phases=1 kv=2.4 kw=300 kvar=100
Set VoltageBases=[4.16]
CalcVoltageBases
"""


def read(folder, script):
    (folder / "circuit.dss").write_text(script)
    return dgplace.load_case(folder / "circuit.dss")


@pytest.fixture(scope="module")
def two_buses(tmp_path_factory):
    return read(tmp_path_factory.mktemp("two"), TWO_BUSES)


@pytest.mark.parametrize("formulation", EXACT)
@pytest.mark.parametrize(
    ("name", "sites", "loss_kw"),  # sized in OpenDSS, with the controls held
    [
        ("ieee13", "634,671", 28.8880),
        ("ieee34", "844,890", 18.1583),
        ("ieee37", "702,737", 38.2592),
        ("ieee123", "67", 30.8891),
    ],
)
def test_from_no_load_an_exact_formulation_gives_the_engines_optimum(
    formulation, name, sites, loss_kw
):
    result = solve_model(build_model(Problem(feeder(name), sites=sites, **WIDE), formulation))
    assert result.model_objective == pytest.approx(loss_kw, abs=1e-4)
    assert result.model_objective == pytest.approx(result.loss_kw, rel=1e-9)


@pytest.mark.parametrize("formulation", EXACT)
def test_a_load_flow_meets_the_equations_and_is_the_engines(formulation, tmp_path):
    parts = ["four_wires", "centre_tap", "loop", "generation", "capacitors"]
    script = unbalanced_script(1, 4, parts)
    problem = Problem(read(tmp_path, script), phases=1, kind="pq", **WIDE)
    model = build_model(problem, formulation)
    warm_start(model, [Unit("n2", 300, -80, phases=(2,))])
    unit = "New Generator.unit bus1=n2.2 phases=1 kv=7.2 kw=300 kvar=-80 vminpu=0 vmaxpu=10"
    assert worst_residual(model).amount < 1e-9
    block, engine = model.network[0], solved(script, unit)
    for (bus, conductor), expected in engine.pu.items():
        node = f"{bus}.{conductor}"
        own = complex(block.e[node](), block.f[node]()) if node in block.e else block.vm[node]()
        assert abs(own) == pytest.approx(abs(expected), abs=1e-6)


def test_the_linear_formulation_is_lindist3flow(two_buses):
    """Gan and Low (2014): v falls by 2 Re Σ_m conj(z_km) (V_k / V_m) S_m, at balanced voltages."""
    r = np.array([[0.35, 0.16, 0.15], [0.16, 0.34, 0.14], [0.15, 0.14, 0.33]])
    z = r + 1j * np.array([[1.02, 0.50, 0.42], [0.50, 1.05, 0.38], [0.42, 0.38, 1.03]])
    volts = 1.02 * 4160 / 3**0.5 * np.exp(-2j * np.pi / 3 * np.arange(3))
    sent = 1e3 * (np.array([500 + 200j, 100 + 50j, 300 + 100j]) - 40)
    v = np.abs(volts) ** 2 - 2 * (volts * (z.conj() @ (sent / volts))).real
    amps = np.conj(sent / volts)
    model = build_model(Problem(two_buses, sites="b", max_size=120, **WIDE), "linear")
    result = solve_model(model, "highs")
    limited = [model.network[0].voltage_limit[f"b.{phase}"].body() for phase in (1, 2, 3)]
    assert limited == pytest.approx(3 * v / 4160**2, abs=1e-7)
    assert result.model_objective == pytest.approx(np.vdot(amps, r @ amps).real / 1e3, rel=1e-6)
    assert 1e-3 < result.model_error < 0.1


@pytest.mark.parametrize("formulation", EXACT)
@pytest.mark.parametrize(
    "options",
    [
        {"phases": 1, "sites": "675.1,611.3", "kind": "pq", "min_pf": 0.95},
        {"sites": "675", "levels": "0.3:4000,1:4760", "no_export": True, "load_model": "1.5,3"},
        {"sites": "634,671", "levels": "0.5:4000,1:4760", "dispatch": True, "size_cost": 1},
    ],
)
def test_the_shared_units_limits_and_periods_hold_by_load_flow(formulation, options):
    problem = Problem(feeder("ieee13"), load_scale=0.9, **options, **WIDE)
    result = solve_model(build_model(problem, formulation))
    assert result.model_objective == pytest.approx(result.objective, rel=1e-7)
    assert (result.plan.sites, result.violations) == (tuple(sorted(problem.sites)), ())


def test_voltages_between_phases_are_limited_where_there_is_no_ground():
    def lowest(vmin):
        problem = Problem(feeder("ieee37"), sites="702", kind="pq", vmin=vmin, vmax=1.3)
        plan = solve_model(build_model(problem)).plan
        return dgplace.flow(problem.feeder, place=plan, controls="hold").v_min_pu

    binding = lowest(0.8) + 0.002
    assert lowest(binding) == pytest.approx(binding, abs=1e-7)


@pytest.mark.parametrize("formulation", [*EXACT, "linear"])
@pytest.mark.parametrize(
    ("limit", "at", "where", "step"),
    [("vmin", 1.005, "b.1", 1e-5), ("ratings", 110, "line.l.1", 0.01)],
)
def test_duals_agree_with_finite_differences(two_buses, formulation, limit, at, where, step):
    def solution(value, kva=0j):
        circuit, options = two_buses.circuit, {"vmin": value, "kind": "pq"}
        more = Load("more", "b", (2, 0), 2.4, kva.real, kva.imag)
        circuit = replace(circuit, loads=(*circuit.loads, more))
        if limit == "ratings":
            rated = (
                e._replace(amps=tuple(value * bool(a) for a in e.amps)) for e in circuit.elements
            )
            circuit, options = replace(circuit, elements=tuple(rated)), {"ratings": True}
        problem = Problem(replace(two_buses, circuit=circuit), sites="b", **options)
        return solve_model(build_model(problem, formulation), duals=True)

    def slope(step=0.0, kva=0j):
        rise = solution(at + step, kva).model_objective - solution(at - step, -kva).model_objective
        return rise / abs(2 * (step + kva))

    duals = solution(at).duals
    assert duals.per_kw[0]["b.2"] == pytest.approx(slope(kva=0.01), rel=1e-3)
    assert duals.per_kvar[0]["b.2"] == pytest.approx(slope(kva=0.01j), rel=1e-3)
    assert (limit, where) in {(price.limit, price.bus) for price in duals.limits}
    assert sum(price.price for price in duals.limits) == pytest.approx(slope(step), rel=1e-3)


def test_scip_picks_the_most_loaded_phase_in_an_exported_model(two_buses, tmp_path):
    model = build_model(Problem(two_buses, phases=1, **WIDE), "linear", siting="binary")
    export_model(model, tmp_path / "model.lp")
    scip = solved_by_scip(tmp_path / "model.lp")
    placed = [v.name for v in scip.getVars() if "placed" in v.name and scip.getVal(v) > 0.5]
    assert placed == ["placed(_b_1_)"]


def test_a_balanced_formulation_is_refused_with_those_that_would_do(two_buses):
    with pytest.raises(InputError, match=r"unlike polar, rectangular and linear.*three-phase"):
        build_model(Problem(two_buses), "branch-flow")
