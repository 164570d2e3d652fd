"""A MATPOWER case of format 2, in MW and per unit, with each unit as a generator at a load bus."""

import re
from collections.abc import Iterable

from dgplace.cases.writers.loads import generation_at, load_at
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
        at, v_pu, load, made = (
            number[bus.id],
            voltage[bus.id] or 1,
            load_at(bus),
            generation_at(bus),
        )
        # What a generator that holds a voltage gives is no input, so it stays off the load.
        free = made if kind == 3 else 1j * made.imag if kind == 2 else 0j
        load, made = load - free, made - free
        powers = (power / 1e3 for power in (load.real, load.imag, bus.shunt_kw, bus.shunt_kvar))
        angle = sources[bus.id].angle_deg if bus.id in sources else 0
        remark = bus.id if str(at) != bus.id else ""
        buses.append(_row([at, kind, *powers, 1, v_pu, angle, bus.kv, 1, 1.1, 0.9], remark))
        if kind in (2, 3):
            least = -_UNLIMITED if kind == 3 else min(made.real / 1e3, 0)
            figures = made.real / 1e3, 0, _UNLIMITED, -_UNLIMITED, v_pu, _BASE_MVA, 1, _UNLIMITED
            generators.append(_row([at, *figures, least, *[0] * 11]))
        elif made:
            generators.append(_fixed_generator(at, made, v_pu, "existing"))
    for unit in plan.units:
        kva = complex(unit.p_kw, unit.q_kvar)
        generators.append(_fixed_generator(number[unit.bus], kva, voltage[unit.bus] or 1, "unit"))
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


def _fixed_generator(bus: int, kva: complex, v_pu: float, remark: str) -> str:
    p, q = kva.real / 1e3, kva.imag / 1e3
    return _row([bus, p, q, q, q, v_pu, _BASE_MVA, 1, p, p, *[0] * 11], remark)


def _row(values: Iterable[float], remark: str = "") -> str:
    return (
        "\t"
        + "\t".join(f"{value:.15g}" for value in values)
        + ";"
        + f"\t% {word(remark)}" * bool(remark)
    )
