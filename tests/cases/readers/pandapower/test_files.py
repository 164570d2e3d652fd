"""Reading pandapower's nets, against pandapower itself."""

import json
import sys

import numpy as np
import pytest

import dgplace
from dgplace import InputError
from tests.peers import pandapower_loss

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

from tests.cases.readers.pandapower.nets import assert_as_runpp, small_net, to_file  # noqa: E402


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
    flow = dgplace.flow(to_file(net, tmp_path / "net.xlsx"))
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


@pytest.mark.parametrize("ending", ["json", "xlsx"])
def test_a_file_carries_the_options_and_the_frequency(tmp_path, ending):
    net = small_net()
    net.f_hz, net.line["temperature_degree_celsius"] = 60, 80.0
    pp.set_user_pf_options(
        net, consider_line_temperature=np.True_, neglect_open_switch_branches=np.False_
    )
    assert_as_runpp(net, to_file(net, tmp_path / f"net.{ending}"))
