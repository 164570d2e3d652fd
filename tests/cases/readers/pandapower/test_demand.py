"""Loads keep their ZIP shares, and generation is told from load."""

import copy
import functools

import pandas as pd
import pytest

import dgplace
from dgplace import Unit

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

from tests.cases.readers.pandapower.nets import (  # noqa: E402
    assert_as_runpp,
    runpp,
    small_net,
    to_file,
)

Z = {"const_z_p_percent": 100.0, "const_z_q_percent": 100.0}


@functools.cache
def baran_and_wu():
    from pandapower.networks import case33bw

    return case33bw()


def test_constant_impedances_follow_the_load_scale():
    net = copy.deepcopy(baran_and_wu())
    net.load = net.load.assign(**Z)
    feeder, net.load["scaling"] = dgplace.load_case(net), 0.5
    _, flow = assert_as_runpp(net, feeder, load_scale=0.5)
    assert flow.loss_kw == pytest.approx(41.54, abs=0.005)


def test_shares_hold_with_loops_a_held_voltage_and_levels():
    net = copy.deepcopy(baran_and_wu())
    net.line.in_service = True
    net.load = net.load.assign(const_z_p_percent=30.0, const_i_p_percent=50.0, const_i_q_percent=90)
    pp.create_gen(net, 17, 0.3, 0.98)
    flow = dgplace.flow(net, levels="1.4:10,0.5:20")
    for period in flow.periods:
        net.load["scaling"] = net.gen["scaling"] = period.load_scale
        assert period.loss_kw == pytest.approx(1e3 * runpp(net).res_line.pl_mw.sum(), rel=1e-7)


@pytest.mark.parametrize(
    "beside",
    [
        lambda net: pp.create_load(net, 22, 0.4, 0.1),
        lambda net: pp.create_sgen(net, 22, 0.4, 0.1),
        lambda net: pp.create_load(net, net.switch.element[1], 0.4, 0.1),
    ],
)
def test_each_element_keeps_its_own_law_where_runpp_mixes_them(beside):
    net = small_net()
    pp.create_switch(net, 22, pp.create_bus(net, 20), "b")
    net.load.loc[1, list(Z)] = 100.0
    assert "differs from runpp" not in "".join(dgplace.load_case(net).notes)
    beside(net)
    feeder = dgplace.load_case(net)
    assert any("differs from runpp" in note and "bus 22" in note for note in feeder.notes)
    pp.create_shunt(net, 22, net.load.q_mvar[1], net.load.p_mw[1])  # the same, and never mixed
    net.load = net.load.drop(1)
    found = {int(row.bus): row.v_pu for row in dgplace.flow(feeder).buses}
    assert found == pytest.approx(runpp(net).res_bus.vm_pu.to_dict(), abs=1e-8)


def test_a_load_model_leaves_generation_constant():
    net, expected = small_net(), small_net()
    pp.create_sgen(net, 22, 0.5, 0.1)
    pp.create_storage(net, 22, 0.2, 1.0)
    pp.create_load(net, 22, -0.3, 0.05)
    for _, load in expected.load.iterrows():
        pp.create_shunt(expected, load.bus, load.q_mvar, load.p_mw)
    expected.load = expected.load[:0]
    pp.create_sgen(expected, 22, 0.6, 0.05)
    found = {int(row.bus): row.v_pu for row in dgplace.flow(net, load_model="impedance").buses}
    assert found == pytest.approx(runpp(expected).res_bus.vm_pu.to_dict(), abs=1e-8)


def test_the_own_net_is_saved_with_the_load_model(tmp_path):
    feeder, units = dgplace.load_case(small_net()), [Unit("22", 700, 100)]
    path = tmp_path / "plan.json"
    notes = dgplace.save_case(feeder, path, place=units, load_scale=0.8, load_model=(1, 2))
    back = pp.from_json(str(path))
    assert (len(notes), list(back.bus.name[3:])) == (3, ["farm", "school", "dgplace unit"])
    flow = dgplace.flow(feeder, place=units, load_scale=0.8, load_model=(1, 2))
    assert assert_as_runpp(back)[1].loss_kw == pytest.approx(flow.loss_kw, rel=1e-6)


def test_a_saved_net_that_runpp_mixes_says_so(tmp_path):
    pp.create_load(net := small_net(), 21, 0.1, **Z)
    (note,) = dgplace.save_case(dgplace.load_case(net), tmp_path / "net.json")
    assert note.startswith("runpp will find another loss")


@pytest.mark.parametrize("form", ["object", "json", "xlsx", "before version 3"])
def test_buses_keep_their_coordinates(tmp_path, form):
    net = small_net()
    net.bus.loc[23, "geo"] = None
    if form == "before version 3":
        net["bus_geodata"] = pd.DataFrame({"x": [0, 20, 21, 22], "y": [0, 1.5, 1.5, 1.5]})
        net.bus_geodata.index, net.bus = net.bus.index[:4], net.bus.drop(columns="geo")
    feeder = dgplace.load_case(to_file(net, tmp_path / f"n.{form}") if len(form) == 4 else net)
    assert [bus.xy for bus in feeder.buses] == [(0, 0), (20, 1.5), (21, 1.5), (22, 1.5), None]
    assert "not used" not in "".join(feeder.notes)
