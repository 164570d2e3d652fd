"""A pandapower net with each unit as an sgen: the user's own, or one that pandapower builds."""

import json
import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from dgplace.cases.readers.pandapower.conversion import Conversion
from dgplace.cases.readers.pandapower.files import net_in_json
from dgplace.cases.readers.pandapower.origin import Origin
from dgplace.cases.readers.parallel import Busbars
from dgplace.cases.writers.loads import generation_at, load_at
from dgplace.cases.writers.naming import bus_numbers
from dgplace.cases.writers.net_json import CannotKeepError
from dgplace.cases.writers.own_net import UNIT_NAME, own_net_file
from dgplace.cases.writers.three_phase_net import three_phase_net_file
from dgplace.cases.writers.written import Written
from dgplace.cases.writers.zip_shares import note_on_traces, shares_at, trace_of_reactance
from dgplace.errors import InputError, listing, missing_extra
from dgplace.feeder.elements import Branch
from dgplace.feeder.model import Feeder
from dgplace.plan import Plan

_HERTZ = 50.0
_UNRATED_KA = math.nan  # so its loading is unknown to pandapower too
_UNRATED_MVA = 1000.0


def require_pandapower() -> None:
    if find_spec("pandapower") is None:
        raise missing_extra("writing a pandapower net", "pandapower")


def pandapower_file(feeder: Feeder, plan: Plan, _stem: str) -> Written:
    if feeder.circuit:
        assert isinstance(feeder._origin, Origin)
        return three_phase_net_file(feeder._origin, feeder, plan)
    written = _own_or_new_net(feeder, plan)
    if any(bus.parts for bus in feeder.buses):
        mixed = Conversion(net_in_json(written.data.decode(), feeder.name)).mixed
        note = (
            "runpp will find another loss, since it gives all at a bus the plain mean of the "
            f"loads' ZIP shares, and they differ at bus {listing(mixed)}"
        )
        return replace(written, remarks=written.remarks + (note,) * bool(mixed))
    return written


def _own_or_new_net(feeder: Feeder, plan: Plan) -> Written:
    if not isinstance(feeder._origin, Origin):
        return _new_net(feeder, plan)
    try:
        return own_net_file(feeder._origin, feeder, plan)
    except CannotKeepError as reason:
        note = (
            "the file is a new net with the same load flow, but without the switches and names of "
            f"the one that was read: {reason}"
        )
        written = _new_net(feeder, plan)
        return replace(written, remarks=(note, *written.remarks))


def _new_net(feeder: Feeder, plan: Plan) -> Written:
    import pandapower as pp

    net, index = pp.create_empty_network(feeder.name, f_hz=_HERTZ), bus_numbers(feeder, least=0)
    kv = {bus.id: bus.kv for bus in feeder.buses}
    pp.create_buses(net, len(kv), list(kv.values()), index=list(index.values()), name=list(kv))
    if placed := {index[bus.id]: bus.xy for bus in feeder.buses if bus.xy}:
        points = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in placed.values()]
        net.bus.loc[list(placed), "geo"] = points
    _add_loads(pp, net, feeder, index)
    for source in feeder.sources:
        pp.create_ext_grid(net, index[source.bus], source.v_pu, source.angle_deg)
    for bus in feeder.buses:
        if bus.shunt_kw or bus.shunt_kvar:
            pp.create_shunt(net, index[bus.id], -bus.shunt_kvar / 1e3, bus.shunt_kw / 1e3)
        if bus.v_set_pu:
            pp.create_gen(net, index[bus.id], 0.0, bus.v_set_pu)
    apart = _add_generation(pp, net, feeder, plan, index)
    lines, rerated = [], []
    for branch in feeder.branches:
        transforms = branch.tap != 1 or branch.shift_deg or kv[branch.from_bus] != kv[branch.to_bus]
        if (branch.r_ohm or branch.x_ohm) and not transforms:
            lines.append(branch)
        else:
            _add_other(pp, net, branch, bool(transforms), index, kv)
            rerated += [branch.label] * (bool(transforms) != bool(branch.rating_kva))
    if lines:
        pp.create_lines_from_parameters(
            net,
            [index[b.from_bus] for b in lines],
            [index[b.to_bus] for b in lines],
            1.0,
            [b.r_ohm for b in lines],
            [b.x_ohm for b in lines],
            [b.b_siemens / (2e-9 * math.pi * _HERTZ) for b in lines],
            [
                b.rating_kva / (1e3 * math.sqrt(3) * kv[b.to_bus]) if b.rating_kva else _UNRATED_KA
                for b in lines
            ],
            in_service=[b.closed for b in lines],
        )
    note = (
        f"branch {listing(rerated)} has another rating in the file: a switch gets none, and a "
        f"transformer without one gets {_UNRATED_MVA:g} MVA"
    )
    remarks = (note,) * bool(rerated) + note_on_traces(apart)
    return Written(str(pp.to_json(net)).encode(), index, remarks)


def _add_loads(pp: Any, net: Any, feeder: Feeder, index: dict[str, int]) -> None:
    loaded = [bus for bus in feeder.buses if load_at(bus)]
    mva = [load_at(bus) / 1e3 for bus in loaded]
    pp.create_loads(
        net, [index[b.id] for b in loaded], [s.real for s in mva], [s.imag for s in mva]
    )
    if any(bus.parts for bus in loaded):
        shares = [shares_at(bus) or {} for bus in loaded]
        for column in shares[0]:
            net.load[column] = [row[column] for row in shares]


def _add_generation(
    pp: Any, net: Any, feeder: Feeder, plan: Plan, index: dict[str, int]
) -> list[str]:
    """Returns the buses where it is kept apart from the load."""
    busbars = Busbars()
    for branch in (b for b in feeder.branches if b.closed and not (b.r_ohm or b.x_ohm)):
        busbars.join(branch.from_bus, branch.to_bus)
    varying, apart = {busbars.of(bus.id) for bus in feeder.buses if bus.parts}, []
    made = [(b.id, generation_at(b), "existing") for b in feeder.buses if generation_at(b)]
    made += [(unit.bus, complex(unit.p_kw, unit.q_kvar), UNIT_NAME) for unit in plan.units]
    for bus, kva, name in made:
        at = index[bus]
        if busbars.of(bus) in varying:
            at = pp.create_bus(net, net.bus.vn_kv[at], name=f"{name} at {bus}")
            pp.create_impedance(net, **trace_of_reactance(index[bus], at, abs(kva)))
            apart.append(bus)
        pp.create_sgen(net, at, kva.real / 1e3, kva.imag / 1e3, name=name)
    return list(dict.fromkeys(apart))


def _add_other(
    pp: Any, net: Any, branch: Branch, transforms: bool, index: dict[str, int], kv: dict[str, float]
) -> None:
    """A switch or a transformer. Neither has charging, so that becomes two shunts."""
    start, end, level = index[branch.from_bus], index[branch.to_bus], kv[branch.to_bus]
    for bus, ratio in (
        ((start, branch.tap), (end, 1.0)) if branch.b_siemens and branch.closed else ()
    ):
        pp.create_shunt(net, bus, -branch.b_siemens / 2 * (level / ratio) ** 2)
    if not transforms:
        pp.create_switch(net, start, end, "b", closed=branch.closed)
        return
    if not (branch.r_ohm or branch.x_ohm):
        raise InputError(
            f"pandapower has no transformer without impedance, as branch {branch.label} is."
        )
    mva = branch.rating_kva / 1e3 if branch.rating_kva else _UNRATED_MVA
    percent = 100 * mva / level**2
    vk = math.copysign(percent * math.hypot(branch.r_ohm, branch.x_ohm), branch.x_ohm)
    pp.create_transformer_from_parameters(
        net,
        start,
        end,
        mva,
        kv[branch.from_bus] * branch.tap,
        level,
        percent * branch.r_ohm,
        vk,
        0.0,
        0.0,
        shift_degree=branch.shift_deg,
        in_service=branch.closed,
    )
