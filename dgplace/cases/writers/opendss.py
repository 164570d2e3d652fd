"""A balanced three-phase OpenDSS circuit, with stiff sources and constant-power loads."""

from collections.abc import Iterator

from dgplace.cases.writers.naming import distinct_words, word
from dgplace.cases.writers.written import Written
from dgplace.errors import InputError
from dgplace.feeder.elements import Branch
from dgplace.feeder.model import Feeder
from dgplace.network.per_unit import network_of
from dgplace.plan import Plan

_LEAST_OHM_PER_KV2 = 1e-8  # OpenDSS inverts impedances, so none may be 0
_AT_ANY_VOLTAGE = "vminpu=0 vmaxpu=100"


def opendss_file(feeder: Feeder, plan: Plan, stem: str) -> Written:
    network, name = network_of(feeder), distinct_words(feeder)
    if held := [bus.id for bus in feeder.buses if bus.v_set_pu]:
        raise InputError(
            f"bus {held[0]} is voltage-controlled, which OpenDSS does not hold exactly. Write "
            "another format."
        )
    if len(network.links.start) and any(
        branch.shift_deg and branch.closed for branch in feeder.branches
    ):
        raise InputError(
            "OpenDSS has no free phase shift, which a meshed network would need. Write another "
            "format."
        )
    kv, lines = {bus.id: bus.kv for bus in feeder.buses}, ["! Written by dgplace.", "Clear"]
    for at, source in enumerate(feeder.sources):
        ohm = f"{_LEAST_OHM_PER_KV2 * kv[source.bus] ** 2 / 10:.3g}"
        lines.append(
            f"New {f'Vsource.s{at}' if at else f'Circuit.{word(stem)}'} "
            f"bus1={name[source.bus]} basekv={kv[source.bus]:.15g} "
            f"pu={source.v_pu:.15g} angle={source.angle_deg:.15g} r1=0 x1={ohm} r0=0 x0={ohm}"
        )
    for at, branch in enumerate(feeder.branches, 1):
        lines += _branch(f"b{at}", branch, name, kv)
    for bus in (bus for bus in feeder.buses if bus.id in network.position):
        at_bus = f"bus1={name[bus.id]} kv={bus.kv:.15g}"
        if bus.p_kw or bus.q_kvar:
            lines.append(
                f"New Load.load_{name[bus.id]} {at_bus} kw={bus.p_kw:.15g} "
                f"kvar={bus.q_kvar:.15g} {_AT_ANY_VOLTAGE} vlowpu=0"
            )
        if bus.shunt_kw or bus.shunt_kvar:
            lines.append(
                f"New Load.shunt_{name[bus.id]} {at_bus} kw={bus.shunt_kw:.15g} "
                f"kvar={-bus.shunt_kvar:.15g} model=2"
            )
    for unit in plan.units:
        # A generator of 0 kW gives no kvar either, so a capacitor is a negative load.
        kind, sign, more = ("Generator", 1, "") if unit.p_kw > 0 else ("Load", -1, " vlowpu=0")
        lines.append(
            f"New {kind}.unit_{name[unit.bus]} bus1={name[unit.bus]} kv={kv[unit.bus]:.15g} "
            f"kw={sign * unit.p_kw + 0.0:.15g} kvar={sign * unit.q_kvar:.15g} model=1 "
            f"{_AT_ANY_VOLTAGE}{more}"
        )
    levels = " ".join(f"{level:.15g}" for level in sorted(set(kv.values())))
    lines += [
        f"Set VoltageBases=[{levels}]",
        "CalcVoltageBases",
        "Set Tolerance=1e-9 MaxIterations=500",
        "Solve",
        "",
    ]
    return Written("\n".join(lines).encode(), name)


def _branch(
    label: str, branch: Branch, name: dict[str, str], kv: dict[str, float]
) -> Iterator[str]:
    start, end, level, state = (
        name[branch.from_bus],
        name[branch.to_bus],
        kv[branch.to_bus],
        " enabled=no" * (not branch.closed),
    )
    least = _LEAST_OHM_PER_KV2 * level**2
    r, x = branch.r_ohm, branch.x_ohm if abs(branch.x_ohm) + branch.r_ohm > least else least
    if branch.tap == 1 and kv[branch.from_bus] == level:
        b, amps = 1e6 * branch.b_siemens, (branch.rating_kva or 0) / (3**0.5 * level)
        yield (
            f"New Line.{label} bus1={start} bus2={end} r1={r:.15g} x1={x:.15g} b1={b:.15g} "
            f"r0={r:.15g} x0={x:.15g} b0={b:.15g} length=1 normamps={amps:.15g}{state}"
        )
        return
    kva = branch.rating_kva or 1e6
    percent = kva / (10 * level**2)
    yield (
        f"New Transformer.{label} buses=[{start} {end}] "
        f"kvs=[{kv[branch.from_bus] * branch.tap:.15g} {level:.15g}] "
        f"kvas=[{kva:.15g} {kva:.15g}] %loadloss={percent * r:.15g} "
        f"xhl={percent * (x or least):.15g} ppm=0{state}"
    )
    for side, (bus, ratio) in enumerate(
        ((branch.from_bus, branch.tap), (branch.to_bus, 1.0)) if branch.b_siemens else ()
    ):
        kvar = 500 * branch.b_siemens * (level / ratio) ** 2
        yield (
            f"New Load.charging_{label}_{side} bus1={name[bus]} "
            f"kv={kv[bus]:.15g} kw=0 kvar={-kvar:.15g} model=2{state}"
        )
