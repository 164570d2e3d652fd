"""A MATPOWER case of format 2, in MW and per unit, with each unit as a generator at a load bus."""

import re
from collections.abc import Iterable

from dgplace.cases.writers.naming import bus_numbers, word
from dgplace.cases.writers.written import Written
from dgplace.feeder.model import Feeder
from dgplace.feeder.topology import walk
from dgplace.plan import Plan

_BASE_MVA = 10.0
_UNLIMITED = 1e6


def matpower_file(feeder: Feeder, plan: Plan, stem: str) -> Written:
    number, kv = bus_numbers(feeder, least=1), {bus.id: bus.kv for bus in feeder.buses}
    sources, fed = {source.bus: source for source in feeder.sources}, set(walk(feeder).fed)
    buses, branches, generators = [], [], []
    voltage = {
        bus.id: sources[bus.id].v_pu if bus.id in sources else bus.v_set_pu for bus in feeder.buses
    }
    for bus in feeder.buses:
        kind = 3 if bus.id in sources else 4 if bus.id not in fed else 2 if bus.v_set_pu else 1
        powers = (power / 1e3 for power in (bus.p_kw, bus.q_kvar, bus.shunt_kw, bus.shunt_kvar))
        angle = sources[bus.id].angle_deg if bus.id in sources else 0
        buses.append(
            _row(
                [
                    number[bus.id],
                    kind,
                    *powers,
                    1,
                    voltage[bus.id] or 1,
                    angle,
                    bus.kv,
                    1,
                    1.1,
                    0.9,
                ],
                bus.id if str(number[bus.id]) != bus.id else "",
            )
        )
        if kind in (2, 3):
            generators.append(
                _row(
                    [
                        number[bus.id],
                        0,
                        0,
                        _UNLIMITED,
                        -_UNLIMITED,
                        voltage[bus.id] or 1,
                        _BASE_MVA,
                        1,
                        _UNLIMITED,
                        -_UNLIMITED * (kind == 3),
                        *[0] * 11,
                    ]
                )
            )
    for unit in plan.units:
        p, q = unit.p_kw / 1e3, unit.q_kvar / 1e3
        generators.append(
            _row(
                [
                    number[unit.bus],
                    p,
                    q,
                    q,
                    q,
                    voltage[unit.bus] or 1,
                    _BASE_MVA,
                    1,
                    p,
                    p,
                    *[0] * 11,
                ],
                "unit",
            )
        )
    for branch in feeder.branches:
        base_ohm, rating = kv[branch.to_bus] ** 2 / _BASE_MVA, (branch.rating_kva or 0) / 1e3
        impedance = branch.r_ohm / base_ohm, branch.x_ohm / base_ohm, branch.b_siemens * base_ohm
        tap = 0 if branch.tap == 1 and not branch.shift_deg else branch.tap
        branches.append(
            _row(
                [
                    number[branch.from_bus],
                    number[branch.to_bus],
                    *impedance,
                    rating,
                    0,
                    0,
                    tap,
                    branch.shift_deg,
                    int(branch.closed),
                    -360,
                    360,
                ]
            )
        )
    name = re.sub(r"^(?=[^A-Za-z])", "case", word(stem).replace("-", "_"))
    lines = [
        f"function mpc = {name}",
        "% Written by dgplace.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_BASE_MVA:g};",
        "% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
        "mpc.bus = [",
        *buses,
        "];",
        "% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
        "mpc.gen = [",
        *generators,
        "];",
        "% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
        "mpc.branch = [",
        *branches,
        "];",
    ]
    return Written("\n".join([*lines, ""]).encode(), number)


def _row(values: Iterable[float], remark: str = "") -> str:
    return (
        "\t"
        + "\t".join(f"{value:.15g}" for value in values)
        + ";"
        + f"\t% {word(remark)}" * bool(remark)
    )
