"""The zero sequence of each kind of branch and of an external grid, as in `runpp_3ph`."""

import math

from dgplace._checks import is_finite
from dgplace.cases.readers.circuits.sequences import Pi
from dgplace.cases.readers.pandapower.net import Element, Net
from dgplace.cases.readers.pandapower.settings import Settings
from dgplace.cases.readers.pandapower.transformers import percent_impedance, transformer

_GROUNDED, _UNGROUNDED = ("Dyn", "YNyn", "Yzn"), ("Yy", "Yd", "Dy", "Dd")
_NEEDED = {
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
    "impedance": "rft0_pu xft0_pu",
    "ext_grid": "s_sc_max_mva rx_max x0x_max r0x0_max",
}
_VOLTAGE_FACTOR = 1.1  # c of IEC 60909, with which pandapower turns a fault level into ohms
_ZIGZAG = 1.1547  # pandapower's factor on the admittance of a zigzag winding
_TRACE = 1e-9  # of the series admittance: it ties a winding without a ground to 0 V


def missing_columns(element: Element) -> list[str]:
    needed = "" if group_of(element) in _UNGROUNDED else _NEEDED.get(element.table, "")
    return [f"{element.table}.{column}" for column in needed.split() if not element.has(column)]


def group_of(trafo: Element) -> str | None:
    """In its usual spelling, if it is one that `runpp_3ph` takes."""
    stated = str(trafo.values.get("vector_group")).lower()
    return next((group for group in _GROUNDED + _UNGROUNDED if group.lower() == stated), None)


def grid_ohms(grid: Element, kv: float) -> tuple[complex, complex]:
    """Of the zero and the negative sequence."""
    rx = grid.not_negative("rx_max")
    x = _VOLTAGE_FACTOR * kv * kv / grid.positive("s_sc_max_mva") / math.hypot(1, rx)
    x0 = x * grid.positive("x0x_max")
    return x0 * complex(grid.not_negative("r0x0_max"), 1), x * complex(rx, 1)


def of_line(line: Element, hertz: float, ratio: float) -> Pi:
    length, parallel = line["length_km"], line.positive("parallel", 1)
    z = complex(line.not_negative("r0_ohm_per_km"), line["x0_ohm_per_km"]) * length / parallel
    if not z:
        raise ValueError("its zero sequence has no impedance. Give it one, or make it a switch")
    g, c = 1e-6 * line.optional("g0_us_per_km", 0), 1e-9 * line["c0_nf_per_km"]
    half = complex(g, 2 * math.pi * hertz * c) * length * parallel / 2
    return Pi(ratio, 1 / (z * ratio**2), (half, half / ratio**2))


def of_impedance(impedance: Element, end_kv: float, ratio: float) -> Pi:
    z = complex(impedance.not_negative("rft0_pu"), impedance["xft0_pu"])
    if z != complex(impedance.optional("rtf0_pu", z.real), impedance.optional("xtf0_pu", z.imag)):
        raise ValueError(
            "dgplace has no model of an impedance that differs by direction. Set rtf0_pu and "
            "xtf0_pu to rft0_pu and xft0_pu"
        )
    if not z:
        raise ValueError("its zero sequence has no impedance. Give it one, or make it a switch")
    base = impedance["sn_mva"] / end_kv**2
    start, end = (
        base * complex(impedance.optional(f"g{side}0_pu", 0), impedance.optional(f"b{side}0_pu", 0))
        for side in "ft"
    )
    return Pi(ratio, base / z, (start * ratio**2, end))


def of_transformer(trafo: Element, net: Net, settings: Settings, positive: Pi) -> Pi:
    """A T of the two leakages and the magnetising branch, joined as the windings allow."""
    group, gain = group_of(trafo), abs(positive.ratio) ** 2
    trace = 1j * _TRACE * abs(positive.series)
    if group is None:
        raise ValueError(
            f"dgplace, like runpp_3ph, has no model of the vector_group "
            f"{trafo.values['vector_group']!r}. Give one of {', '.join(_GROUNDED + _UNGROUNDED)}, "
            "and the phase shift in shift_degree"
        )
    if group in _UNGROUNDED:
        return Pi(0, 0, (trace * gain, trace))
    if trafo.optional("rn_ohm", 0) or trafo.optional("xn_ohm", 0):
        raise ValueError(
            "dgplace has no model of a neutral's impedance, of which runpp_3ph takes only a third. "
            "Set rn_ohm and xn_ohm to 0, and count it in vk0_percent and vkr0_percent"
        )
    model = transformer(trafo, net, settings)
    stated = {  # for a 0, pandapower takes that of the positive sequence
        f"{vk}0_percent": trafo.not_negative(f"{vk}0_percent") or trafo[f"{vk}_percent"]
        for vk in ("vk", "vkr")
    }
    z = percent_impedance(Element(trafo.table, trafo.index, stated), "vk0_percent") / 100
    z, rx = z * model.base_ohm, trafo.not_negative("mag0_rx")
    core = abs(z) * trafo.positive("mag0_percent") / 100 * complex(rx, 1) / math.hypot(1, rx)
    if not 0 <= (share := trafo["si0_hv_partial"]) <= 1:
        raise ValueError(f"si0_hv_partial must be from 0 to 1, not {share:g}")
    high, low = share * z, (1 - share) * z
    products = high * low + z * core
    if group == "Dyn":
        return Pi(0, (high + core) / products, (trace * gain, 0))
    if group == "Yzn":
        if not (is_finite(base_mva := net.parameters.get("sn_mva", 1)) and base_mva > 0):
            raise ValueError(f"the net's sn_mva is {base_mva!r}, not a number above 0")
        y = (high + low * core / (low + core)) / products
        return Pi(0, _ZIGZAG * base_mva * y, (trace * gain, 0))
    if abs(positive.ratio.imag) > 1e-12 * abs(positive.ratio):
        raise ValueError(
            f"dgplace has no model of a YNyn that shifts the zero sequence by {model.shift_deg:g} "
            "degrees, as no winding does. Make its shift 0 or 180, or its vector_group Dyn"
        )
    return Pi(positive.ratio.real, core / products, (gain * low / products, high / products))
