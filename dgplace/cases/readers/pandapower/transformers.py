"""A transformer at its tap position, and one with three windings as three with two."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from dgplace.cases.readers.pandapower.net import Element, Net
from dgplace.cases.readers.pandapower.settings import Settings
from dgplace.cases.readers.pandapower.vocabulary import TAP_TABLE

SIDES = ("hv", "mv", "lv")
_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


class Transformer(NamedTuple):
    """A π section in ohms and siemens, on the low-voltage side of an ideal ratio."""

    turns: float
    shift_deg: float
    z: complex
    shunts: tuple[complex, complex]
    rated_ka: float  # times √3
    base_ohm: float  # of its figures in percent
    idle_taps: list[str]  # why a position that is set moves nothing


def transformer(trafo: Element, net: Net, settings: Settings) -> Transformer:
    rated = {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    kv, idle_taps = dict(rated), []
    shift = trafo.number("shift_degree", 0) if settings.calculate_voltage_angles else 0.0
    tabled = _row_of_the_tap_table(trafo, net)
    for tap in ("tap", "tap2"):
        side = str(trafo.values.get(f"{tap}_side"))
        if tabled and tap == "tap":
            ratio = cmath.rect(tabled.positive("voltage_ratio"), math.radians(tabled["angle_deg"]))
        elif lacking := _lacking(trafo, tap):
            idle_taps.append(f"{trafo.place} has no {lacking}")
            continue
        else:
            ratio = _ratio(trafo, tap)
        if side in kv:
            kv[side] *= abs(ratio)
            shift += math.degrees(cmath.phase(ratio)) * (1 if side == "hv" else -1)
    mva, parallel = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    z = percent_impedance(tabled or trafo, "vk_percent") / 100 * kv["lv"] ** 2 / mva / parallel
    y = no_load_mva(trafo, mva).conjugate() * parallel / kv["lv"] ** 2
    if settings.trafo_model == "pi":
        series, shunts = z, (y / 2, y / 2)
    else:  # the T, as the π that is equal to it
        high = complex(
            z.real * trafo.optional("leakage_resistance_ratio_hv", 0.5),
            z.imag * trafo.optional("leakage_reactance_ratio_hv", 0.5),
        )
        series = z + high * (z - high) * y
        shunts = (z - high) * y / series, high * y / series
    # The π's resistance can be a hair below 0 where the transformer has none.
    series = complex(max(series.real, min(z.real, 0.0)), series.imag)
    # Off the neutral tap, one winding reaches its rated current before the other.
    turns = kv["hv"] / kv["lv"]
    rated_ka = mva * parallel * trafo.number("df", 1) * min(1 / rated["lv"], turns / rated["hv"])
    return Transformer(
        turns, shift, series, shunts, rated_ka, kv["lv"] ** 2 / mva / parallel, idle_taps
    )


def no_load_mva(trafo: Element, rated_mva: float) -> complex:
    iron, whole = trafo.number("pfe_kw", 0) / 1e3, trafo.number("i0_percent", 0) / 100 * rated_mva
    return complex(iron, math.sqrt(max(whole**2 - iron**2, 0)))


def percent_impedance(trafo: Element, column: str) -> complex:
    real = column.replace("vk", "vkr")
    vk, vkr = trafo[column], trafo[real]
    if not vk or abs(vkr) > abs(vk):
        raise ValueError(f"{real} is above {column}" if vk else f"{column} is 0")
    return complex(vkr, math.copysign(math.sqrt(vk**2 - vkr**2), vk))


def _changer(trafo: Element, tap: str) -> Any:
    if f"{tap}_changer_type" in trafo.values:
        return trafo.values[f"{tap}_changer_type"]
    if "tap_changer_type" in trafo.values and f"{tap}_phase_shifter" not in trafo.values:
        return None
    return "Ideal" if trafo.flag(f"{tap}_phase_shifter", False) else "Ratio"  # before version 3


def _lacking(trafo: Element, tap: str) -> str | None:
    """The column without which pandapower passes over a position that is off neutral."""
    if not trafo.has(f"{tap}_pos") or trafo[f"{tap}_pos"] == trafo.optional(f"{tap}_neutral", 0):
        return None
    if trafo.values.get(f"{tap}_side") not in SIDES:
        return f"{tap}_side"
    if _changer(trafo, tap) not in _CHANGERS:
        return f"{tap}_changer_type of {' or '.join(_CHANGERS)}"
    if _changer(trafo, tap) != "Ideal" and not trafo.has(f"{tap}_step_percent"):
        return f"{tap}_step_percent"
    return None if trafo.has(f"{tap}_neutral") else f"{tap}_neutral"


def _ratio(trafo: Element, tap: str) -> complex:
    neutral = trafo.optional(f"{tap}_neutral", 0)
    steps = trafo.optional(f"{tap}_pos", neutral) - neutral
    size = steps * trafo.optional(f"{tap}_step_percent", 0) / 100
    angle = math.radians(trafo.optional(f"{tap}_step_degree", 0))
    if _changer(trafo, tap) != "Ideal":
        return 1 + cmath.rect(size, angle)
    if size and angle:
        raise ValueError(
            f"an ideal phase shifter takes {tap}_step_percent or {tap}_step_degree. Set one to 0"
        )
    return cmath.rect(1, steps * angle if angle else 2 * math.asin(size / 2))


def _row_of_the_tap_table(trafo: Element, net: Net) -> Element | None:
    _refuse(trafo, "tap_dependent_impedance", "tap2_dependency_table")
    if not trafo.flag("tap_dependency_table", False):
        return None
    table, step = trafo["id_characteristic_table"], trafo["tap_pos"]
    for other in net.elements("trafo"):
        # Of those that share a table, pandapower gives all the row of one.
        shared = other.values.get("id_characteristic_table") == table
        if shared and other.flag("tap_dependency_table", False) and other["tap_pos"] != step:
            raise ValueError(
                f"it shares a table of taps with {other.place} at another step, which pandapower "
                "mixes up. Give each its own id_characteristic_table"
            )
    rows = [
        row
        for row in net.elements(TAP_TABLE)
        if (row.values.get("id_characteristic"), row.values.get("step")) == (table, step)
    ]
    if len(rows) != 1:
        raise ValueError(
            f"{TAP_TABLE} has {len(rows)} rows for its step {step:g}. Give it one, or set "
            "tap_dependency_table to False"
        )
    return rows[0]


def _refuse(trafo: Element, *columns: str) -> None:
    for column in columns:
        if trafo.flag(column, False):
            raise ValueError(f"dgplace has no model of its {column}. Set that to False")


def windings(trafo: Element, settings: Settings) -> Iterator[tuple[str, Element]]:
    """The star of transformers that pandapower makes. Its centre is at the high voltage."""
    _refuse(trafo, "tap_dependency_table", "tap_dependent_impedance")
    mva = {side: trafo.positive(f"sn_{side}_mva") for side in SIDES}
    # vk_hv is measured from hv to mv, vk_mv from mv to lv, and vk_lv from lv to hv.
    between = [
        percent_impedance(trafo, f"vk_{side}_percent") / min(mva[side], mva[other])
        for side, other in zip(SIDES, ("mv", "lv", "hv"), strict=True)
    ]
    for at, side in enumerate(SIDES):
        z = mva[side] * (between[at] + between[at - 1] - between[at - 2]) / 2
        lossy = trafo.values.get("loss_side", settings.trafo3w_losses) == side
        values = {
            "sn_mva": mva[side],
            "vn_hv_kv": trafo.positive("vn_hv_kv"),
            "vn_lv_kv": trafo.positive(f"vn_{side}_kv"),
            "vk_percent": math.copysign(abs(z), z.imag),
            "vkr_percent": z.real,
            "pfe_kw": trafo.number("pfe_kw", 0) * lossy,
            "i0_percent": trafo.number("i0_percent", 0) * lossy,
            "shift_degree": trafo.number(f"shift_{side}_degree", 0),
            **_tap_of_the_winding(trafo, side),
        }
        yield side, Element(trafo.table, trafo.index, values, trafo.assumed)


def _tap_of_the_winding(trafo: Element, side: str) -> dict[str, Any]:
    tap = {name: value for name, value in trafo.values.items() if str(name).startswith("tap_")}
    if tap.get("tap_side") != side:
        return {} if tap.get("tap_side") in SIDES or side != "hv" else tap
    outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
    if not trafo.flag("tap_at_star_point", False) or _lacking(trafo, "tap"):
        return tap | {"tap_side": outer}
    neutral = trafo.optional("tap_neutral", 0)
    if not (steps := trafo.optional("tap_pos", neutral) - neutral):
        return {}
    if "tap_step_degree" in tap and not trafo.has("tap_step_degree"):
        raise ValueError(
            "pandapower passes over a tap at the star point without a tap_step_degree. Set that "
            "to 0"
        )
    step = cmath.rect(trafo["tap_step_percent"], math.radians(trafo.optional("tap_step_degree", 0)))
    step *= -100 / (100 + step * steps)  # the inverse ratio, on the winding's other side
    return tap | {
        "tap_side": inner,
        "tap_step_percent": abs(step),
        "tap_step_degree": math.degrees(cmath.phase(step)),
    }
