"""pandapower and OpenDSS, run for real: on what dgplace reads, and on what it writes."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, InputError, Source, Unit
from tests.oracle import FEATURES, Circuit, random_feeder, random_mesh
from tests.reference import case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def pandapower_loss(net):
    pp.runpp(net, tolerance_mva=1e-9, numba=False, max_iteration=50)
    return 1e3 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "impedance"))


def opendss_loss(path):
    code = (
        "import sys, opendssdirect as d; d.Text.Command(f'redirect \"{sys.argv[1]}\"'); assert "
        "d.Solution.Converged(); print(d.Circuit.Losses()[0] / 1e3)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code, path], text=True))


@pytest.mark.parametrize(
    "name",
    [
        "case33bw",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
        "create_kerber_landnetz_kabel_1",
        "mv_oberrhein",
    ],
)
def test_pandapowers_networks_agree_with_its_loss_and_take_units(tmp_path, name):
    net = getattr(networks, name)()
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        flow = dgplace.flow(source)
        assert flow.loss_kw + flow.shunt_kw == pytest.approx(pandapower_loss(net), rel=1e-6)
    result = dgplace.solve(net, units=2)
    for unit in result.units:
        pp.create_sgen(net, int(unit.bus), unit.p_kw / 1e3)
    iron_kw = dgplace.flow(tmp_path / "net.json", place=result.units).shunt_kw
    assert (result.status, result.loss_kw + iron_kw) == (
        "optimal",
        pytest.approx(pandapower_loss(net), rel=1e-6),
    )


def test_switches_scaling_parallel_lines_taps_and_shunts():
    net = networks.create_cigre_network_mv(with_der="pv_wind")
    net.load.scaling, net.sgen.scaling, net.line.loc[0, "parallel"] = 0.8, 0.5, 2
    net.load.loc[3, "in_service"] = False
    net.trafo.loc[
        0, ["tap_side", "tap_neutral", "tap_pos", "tap_step_percent", "tap_changer_type"]
    ] = "lv", 0, 2, 1.5, "Ratio"
    pp.create_shunt(net, 5, -0.3, step=2, max_step=3, vn_kv=21)
    pp.create_switch(net, 11, spur := pp.create_bus(net, 20), "b")
    pp.create_load(net, spur, 0.2, 0.1)
    assert dgplace.flow(net).loss_kw == pytest.approx(pandapower_loss(net), rel=1e-4)
    net.switch.closed = True
    assert dgplace.flow(net).loss_kw == pytest.approx(pandapower_loss(net), rel=1e-6)
    pp.create_dcline(net, 3, 9, 0.1, 1, 0, 1, 1)
    with pytest.raises(InputError, match="dcline 0: dgplace has no model"):
        dgplace.load_case(net)


def test_a_net_saved_as_a_workbook(tmp_path):
    net = networks.example_simple()
    with pd.ExcelWriter(tmp_path / "net.xlsx", engine="openpyxl") as book:  # as to_excel does
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    flow = dgplace.flow(tmp_path / "net.xlsx")
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(pandapower_loss(net), rel=1e-6)


def test_a_net_from_before_version_2_has_kilowatts_and_negative_generation(tmp_path):
    net = networks.simple_four_bus_system()
    net.trafo["tap_pos"] = 1
    tables = {name: net[name].copy() for name in ("bus", "line", "load", "sgen", "ext_grid")}
    for name, sign in (("load", 1e3), ("sgen", -1e3)):
        table = tables[name]
        table["p_kw"], table["q_kvar"] = sign * table.pop("p_mw"), sign * table.pop("q_mvar")
    old = {"vk_percent": "vsc_percent", "vkr_percent": "vscr_percent", "tap_pos": "tp_pos"}
    old |= {"tap_neutral": "tp_mid", "tap_side": "tp_side", "tap_step_percent": "tp_st_percent"}
    trafo = tables["trafo"] = net.trafo.rename(columns=old).drop(columns="tap_changer_type")
    trafo["sn_kva"] = 1e3 * trafo.pop("sn_mva")
    stored = {
        name: {"_class": "DataFrame", "_object": table.to_json(orient="split")}
        for name, table in tables.items()
    }
    (tmp_path / "old.json").write_text(json.dumps({"_object": json.dumps(stored)}))
    flow = dgplace.flow(tmp_path / "old.json")
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(pandapower_loss(net), rel=1e-6)


def test_loading_json_imports_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "named_in_the_file.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    stored = json.loads(pp.to_json(networks.case33bw()))
    stored["_object"]["extra"] = {
        "_module": "named_in_the_file",
        "_class": "Thing",
        "_object": "{}",
    }
    (tmp_path / "net.json").write_text(json.dumps(stored))
    assert dgplace.flow(tmp_path / "net.json").loss_kw == pytest.approx(202.6771, abs=1e-4)
    assert "named_in_the_file" not in sys.modules


MASTER = r"""
Clear
Set DataPath="C:\Users\someone\Feeder"
New Circuit.town basekv=33 pu=1.02 bus1=Grid MVAsc3=900 MVAsc1=900
New Transformer.sub phases=3 windings=2 xhl=7 %noloadloss=0
~ wdg=1 bus=Grid conn=delta kv=33 kva=5000 %r=0.4
~ wdg=2 bus=A conn=wye kv=11 kva=5000 %r=0.4 tap=1.025   ! a fixed tap
Redirect Parts\LINES.dss
/* New Load.gone bus1=B kw=9000
*/
New Loadshape.day npts=2 mult=(1 0.5) action=dblsave
New Load.b bus1=B kv=11 kw=900 pf=0.9 vminpu=0.5 daily=day
New Load.c1 bus1=C.1 phases=1 kv=6.351 kw=200 kvar=90 vminpu=0.5 vmaxpu=1.2
New Load.c2 like=c1 bus1=C.2
New Load.c3 like=c1 bus1=C.3
New Capacitor.c bus1=C kv=11 kvar=300
New Generator.g bus1=B kv=11 kw=150 pf=1
Load.b.vmaxpu=1.2
Set VoltageBases=[33 11] Tolerance=1e-9
CalcVoltageBases
Solve
"""
LINES = (
    "New Linecode.oh r1=0.6 x1=0.4 c1=10 units=km\nNew Line.ab A B linecode=oh length=3 "
    "units=km\nNew Line.bc bus1=B bus2=C linecode=oh length=2500 units=m\n"
)


@pytest.fixture
def circuit(tmp_path):
    def write(extra=""):
        (tmp_path / "parts").mkdir(exist_ok=True)
        (tmp_path / "parts" / "lines.dss").write_text(LINES)
        (tmp_path / "master.dss").write_text(MASTER + extra)
        return tmp_path / "master.dss"

    return write


def test_an_opendss_circuit_agrees_with_the_engine_and_writes_nothing(
    circuit, tmp_path, monkeypatch
):
    plain = (
        MASTER.replace(r"Redirect Parts\LINES.dss", LINES)
        .replace("Set DataPath", "! ")
        .replace("action=dblsave", "")
    )
    (tmp_path / "plain.dss").write_text(plain)
    expected = opendss_loss(tmp_path / "plain.dss")
    path = circuit("New Monitor.m line.ab\nShow voltages\nPlot profile\nExport losses\n")
    monkeypatch.chdir(tmp_path)
    before, feeder = sorted(tmp_path.rglob("*")), dgplace.load_case(path)
    flow = dgplace.flow(feeder)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(expected, rel=1e-5)
    assert sorted(tmp_path.rglob("*")) == before
    assert any("export" in note for note in feeder.notes)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("Edit Load.c2 kw=260", "unbalanced circuit.*bus c"),
        ("New Line.spur phases=1 bus1=C.1 bus2=D.1", "unbalanced circuit.*line.spur"),
        ("New RegControl.r transformer=sub", "line 22: dgplace has no model of regcontrol.r"),
        ("DOScmd echo hello", "is not run"),
        ("Edit Generator.g usermodel=own.dll", "could run a program"),
        ("Redirect master.dss", "redirect to itself"),
        ("New Line.x bus1=C bus2=D colour=red", "line 22: OpenDSS says"),
    ],
)
def test_what_an_opendss_circuit_must_not_hold_is_named(circuit, extra, message):
    with pytest.raises(InputError, match=message):
        dgplace.load_case(circuit(extra))


def test_an_opendss_source_at_another_frequency_keeps_its_voltage(circuit):
    feeder = dgplace.load_case(circuit("Select Vsource.source\n~ frequency=50\nRelCalc"))
    assert feeder.sources[0].v_pu == pytest.approx(1.02)


def feeder_and_units(seed):
    rng = np.random.default_rng(seed)
    feeder = random_mesh(rng, 9) if seed == 3 else random_feeder(rng, 12, FEATURES)
    return feeder, [Unit("b5", 400, -100), Unit("b7", 0, 250)]


@pytest.mark.parametrize("seed", range(3))
def test_pandapower_and_opendss_find_the_same_loss_in_what_is_written(tmp_path, seed):
    feeder, units = feeder_and_units(seed)
    # pandapower's Newton method needs impedances that it can invert.
    feeder = replace(
        feeder,
        branches=[replace(b, x_ohm=max(b.x_ohm, 0.01), shift_deg=0.0) for b in feeder.branches],
    )
    expected = Circuit(feeder).solve(units).loss_kw
    for ending in ("json", "dss"):
        dgplace.save_case(feeder, tmp_path / f"plan.{ending}", place=units)
    assert pandapower_loss(pp.from_json(str(tmp_path / "plan.json"))) == pytest.approx(
        expected, rel=1e-6
    )
    assert opendss_loss(tmp_path / "plan.dss") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("ending", "seed"),
    [
        *((ending, seed) for ending in ("m", "csv", "xlsx") for seed in range(8)),
        ("dss", 4),
        ("json", 3),
    ],
)
def test_writing_then_reading_leaves_the_loss_unchanged(tmp_path, ending, seed):
    feeder, units = feeder_and_units(seed)
    dgplace.save_case(feeder, tmp_path / f"plan.{ending}", place=units)
    assert dgplace.flow(tmp_path / f"plan.{ending}").loss_kw == pytest.approx(
        Circuit(feeder).solve(units).loss_kw, rel=1e-5
    )


@pytest.mark.parametrize("ending", ["m", "csv", "json"])
def test_a_voltage_controlled_bus_survives_writing(run, tmp_path, ending):
    assert run("export", case("case9"), "--to", tmp_path / f"nine.{ending}").status == 0
    assert dgplace.flow(tmp_path / f"nine.{ending}").loss_kw == pytest.approx(4641.0215, abs=1e-3)


def test_solve_saves_its_plan_but_never_over_its_input(run, tmp_path):
    assert run("solve", "ieee33", "--save", tmp_path / "plan.m").status == 0
    assert dgplace.flow(tmp_path / "plan.m").loss_kw == pytest.approx(103.9659, abs=1e-4)
    assert run("solve", tmp_path / "plan.m", "--save", tmp_path / "plan.m").status == 2


def test_a_name_reaches_a_spreadsheet_as_text_and_comes_back(tmp_path):
    feeder = Feeder(
        "t", [Bus("s", 11), Bus("=1+1", 11, 100)], [Branch("s", "=1+1", 1, 1)], [Source("s")]
    )
    for ending in ("csv", "xlsx"):
        dgplace.save_case(feeder, tmp_path / f"t.{ending}")
        assert dgplace.load_case(tmp_path / f"t.{ending}").buses == feeder.buses
    assert "'=1+1" in (tmp_path / "t.csv").read_text()
    assert openpyxl.load_workbook(tmp_path / "t.xlsx")["buses"]["A3"].data_type == "s"


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "old.m").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        dgplace.save_case(dgplace.load_case("das12"), path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
