"""Nets to read, and what pandapower's own load flow finds in them."""

import copy
import functools
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import dgplace

BRANCHES = ("line", "trafo", "trafo3w", "impedance")
THREE_WINDINGS = "63/25/38 MVA 110/20/10 kV"


@functools.cache
def _small_net():
    net = pp.create_empty_network("small")
    pp.create_bus(net, 110, "grid", index=10, geodata=(0, 0))
    for index, name in ((20, "busbar"), (21, "mill"), (22, "farm"), (23, "school")):
        pp.create_bus(net, 20, name, index=index, geodata=(index, 1.5))
    pp.create_ext_grid(net, 10, 1.02)
    pp.create_transformer(net, 10, 20, "25 MVA 110/20 kV", name="T1")
    for start, end in ((20, 21), (21, 22), (20, 23), (23, 22)):
        pp.create_line(net, start, end, 3, "NA2XS2Y 1x95 RM/25 12/20 kV", name=f"to {end}")
    pp.create_switch(net, 22, 3, "l", closed=False, name="tie")
    for bus, mw in ((21, 1.5), (22, 2.0), (23, 1.0)):
        pp.create_load(net, bus, mw, mw / 3)
    return net


def small_net():
    """110/20 kV, with a ring of four cables that a switch opens at bus 22."""
    return copy.deepcopy(_small_net())


def runpp(net):
    net = copy.deepcopy(net)
    with warnings.catch_warnings(action="ignore"):  # of the defaults that it takes
        pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=40)
    return net


def drawn_kw(solved):
    """By branches and shunts: all that the sources give beyond the constant loads."""
    branches = sum(solved[f"res_{table}"].pl_mw.sum() for table in BRANCHES)
    switches = (solved.res_switch.p_from_mw + solved.res_switch.p_to_mw)[solved.switch.et == "b"]
    wards = (solved.ward.pz_mw * solved.res_ward.vm_pu**2)[solved.ward.in_service]
    return 1e3 * (branches + switches.sum() + solved.res_shunt.p_mw.sum() + wards.sum())


def assert_as_runpp(net, case=None, **options):
    """`case` is what dgplace reads, if not the net itself."""
    solved, flow = runpp(net), dgplace.flow(net if case is None else case, **options)
    found = {int(row.bus): row.v_pu for row in flow.buses if row.bus.isdecimal()}
    assert found == pytest.approx(solved.res_bus.vm_pu.dropna().to_dict(), abs=1e-8)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(drawn_kw(solved), rel=1e-6)
    return solved, flow


def random_net(seed):
    rng, net = np.random.default_rng(seed), small_net()

    def sometimes(chance):
        return bool(rng.random() < chance)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def tap(*sides):
        kind = one_of("Ratio", "Ratio", "Symmetrical", "Ideal", None)
        degree = one_of(0.0, 0.0, 1.0, 30.0) if kind != "Ideal" else 0.0
        return {
            "tap_side": one_of(*sides),
            "tap_pos": one_of(-2, 0, 1, 3),
            "tap_neutral": one_of(0, 0, 1) if kind == "Ideal" else one_of(0, 0, 1, np.nan),
            "tap_step_percent": 1.25,
            "tap_step_degree": degree,
            "tap_changer_type": kind,
        }

    def put(table, index, values):
        for column, value in values.items():
            net[table].loc[index, column] = value

    net.f_hz, net.sn_mva, buses = one_of(50, 60), one_of(1, 100), [20, 21, 22, 23]
    put("trafo", 0, tap("hv", "lv") | {"parallel": one_of(1, 2), "vn_lv_kv": one_of(20, 21)})
    if sometimes(0.2):
        second = {key.replace("tap", "tap2"): value for key, value in tap("hv", "lv").items()}
        put("trafo", 0, second)
    if sometimes(0.2):
        put("trafo", 0, {"leakage_resistance_ratio_hv": 0.3, "leakage_reactance_ratio_hv": 0.8})
    if sometimes(0.4):  # a twin, on busbars of its own
        high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
        net.trafo.loc[1] = net.trafo.loc[0]
        net.trafo = net.trafo.astype(_small_net().trafo.dtypes.to_dict())
        put("trafo", 1, {"hv_bus": high, "lv_bus": low, "vk_percent": 14.0})
        pp.create_switch(net, 10, high, "b")
        pp.create_switch(net, 20, low, "b", closed=sometimes(0.7))
        pp.create_switch(net, one_of(high, low), 1, "t", closed=sometimes(0.7))
        pp.create_ext_grid(net, high, 1.02, in_service=sometimes(0.5))
    if sometimes(0.4):
        ends = [10, pp.create_bus(net, 20), pp.create_bus(net, 10, in_service=sometimes(0.8))]
        index = pp.create_transformer3w(net, *ends, THREE_WINDINGS)
        put("trafo3w", index, changer := tap("hv", "mv", "lv"))
        at_star = changer["tap_changer_type"] != "Ideal" and sometimes(0.4)
        put("trafo3w", index, {"tap_at_star_point": at_star})
        put("trafo3w", index, {"shift_mv_degree": 150.0, "shift_lv_degree": one_of(0.0, 30.0)})
        pp.create_switch(net, ends[2], index, "t3", closed=(fed := sometimes(0.7)))
        pp.create_load(net, ends[2], 4.0, 1.0, in_service=fed)
        buses.append(ends[1])
    for _ in range(4):
        start, kind = one_of(*buses), one_of("line", "line", "line", "switch", "impedance")
        kv = 21 if kind == "line" and sometimes(0.15) else net.bus.vn_kv[start]
        buses.append(end := pp.create_bus(net, kv))
        if kind == "switch":
            pp.create_switch(net, start, end, "b", z_ohm=one_of(0.0, 0.2))
        elif kind == "impedance":
            pp.create_impedance(net, start, end, 0.01, 0.02, 10, gf_pu=1e-4, bf_pu=2e-3, bt_pu=1e-3)
        for _ in range(one_of(1, 1, 2) * (kind == "line")):
            figures = rng.uniform([0.5, 0.1, 0.1, 0], [3, 0.6, 0.4, 300])
            ends = one_of((start, end), (end, start))
            pp.create_line_from_parameters(
                net, *ends, *figures, 0.3, parallel=one_of(1, 2), g_us_per_km=one_of(0, 2)
            )
    if sometimes(0.3):
        spare = pp.create_bus(net, 20, in_service=False)
        pp.create_line(net, *one_of((21, spare), (spare, 21)), 4, net.line.std_type[0])
        pp.create_load(net, spare, 9.0)
    net.switch.loc[0, "closed"], net.line.loc[3, "in_service"] = sometimes(0.2), sometimes(0.8)
    net.line["temperature_degree_celsius"] = rng.uniform(0, 90, len(net.line))
    if sometimes(0.5):
        net.line["alpha"] = 3.9e-3
    limits = {"min_p_mw": 0.0, "max_p_mw": 0.2, "min_q_mvar": -0.05, "max_q_mvar": 0.05}
    for bus in rng.choice(buses, 7):
        p, q = rng.uniform([0.1, -0.2], [0.6, 0.3])
        live = {"in_service": sometimes(0.85)}
        scaled = live | {"scaling": one_of(1.0, 0.7)}
        create, figures, keywords = one_of(
            (pp.create_load, (p, q), scaled),
            (pp.create_sgen, (p, q), scaled | one_of({}, limits)),
            (pp.create_storage, (-p, 1.0, q), scaled),
            (
                pp.create_motor,
                (p, 0.85),
                scaled | {"efficiency_percent": 93, "loading_percent": 80},
            ),
            (pp.create_asymmetric_load, (p / 3,) * 3 + (q / 3,) * 3, scaled),
            (pp.create_asymmetric_sgen, (p / 3,) * 3 + (q / 3,) * 3, scaled),
            (pp.create_ward, (p, q, p / 2, q), live),
            (
                pp.create_shunt,
                (q, p / 20),
                live | {"vn_kv": one_of(None, 22), "step": one_of(0, 2)},
            ),
        )
        create(net, bus, *figures, **keywords)
    if sometimes(0.5):  # on a bus of its own, since runpp gives its shares to all beside it
        pp.create_line(net, 21, alone := pp.create_bus(net, 20), 1, net.line.std_type[0])
        net.line.temperature_degree_celsius = net.line.temperature_degree_celsius.fillna(20)
        net.line.fillna({"alpha": 3.9e-3}, inplace=True)
        shares = {f"const_{kind}_percent": rng.uniform(0, 50) for kind in ("z_p", "i_p", "z_q")}
        pp.create_load(net, alone, 0.8, 0.3, scaling=0.9, **shares)
    if sometimes(0.15):
        pp.create_gen(net, 22, 0.5, 1.0, scaling=0.8, max_p_mw=0.4)
    options = {
        "trafo_model": "pi",
        "calculate_voltage_angles": False,
        "consider_line_temperature": True,
        "neglect_open_switch_branches": True,
        "voltage_depend_loads": False,
        "enforce_p_lims": True,
        "enforce_q_lims": True,
        "switch_rx_ratio": 0.5,
        "trafo3w_losses": one_of("mv", "lv", "star"),
    }
    pp.set_user_pf_options(net, **{key: v for key, v in options.items() if sometimes(0.3)})
    return net


def to_file(net, path):
    if path.suffix == ".json":
        pp.to_json(net, str(path))
        return path
    with pd.ExcelWriter(path, engine="openpyxl") as book:  # as to_excel does
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    return path
