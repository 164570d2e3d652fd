"""The power, in MVA, that each kind of element draws from its bus at 1 pu."""

import math
from collections.abc import Callable

from dgplace.cases.readers.pandapower.net import Element
from dgplace.cases.readers.pandapower.settings import Settings


def _load(load: Element, _settings: Settings) -> complex:
    return complex(load["p_mw"], load.number("q_mvar", 0)) * load.number("scaling", 1)


def _sgen(sgen: Element, settings: Settings) -> complex:
    q = sgen.number("q_mvar", 0)
    if settings.enforce_q_lims:
        _refuse_reactive_limits(sgen, limited=False)
        q = _clipped(sgen, "q_mvar", q)
    return _gen(sgen, settings) - 1j * q * sgen.optional("scaling", 1)


def _gen(gen: Element, settings: Settings) -> complex:
    if settings.enforce_q_lims and gen.table == "gen":
        _refuse_reactive_limits(gen, limited=gen.has("min_q_mvar") or gen.has("max_q_mvar"))
    p = _clipped(gen, "p_mw", gen["p_mw"]) if settings.enforce_p_lims else gen["p_mw"]
    return -p * gen.number("scaling", 1)


def _clipped(element: Element, column: str, value: float) -> float:
    least, most = (
        element.values[name] if element.has(name) else unlimited
        for name, unlimited in ((f"min_{column}", -math.inf), (f"max_{column}", math.inf))
    )
    if least > most:
        raise ValueError(f"min_{column} is above max_{column}")
    return min(max(value, least), most)


def _refuse_reactive_limits(element: Element, limited: bool) -> None:
    if limited or element.flag("reactive_capability_curve", False):
        raise ValueError(
            "dgplace has no model of its reactive limits. Remove enforce_q_lims from "
            "net.user_pf_options"
        )


def _motor(motor: Element, _settings: Settings) -> complex:
    p = motor["pn_mech_mw"] * motor["loading_percent"] / motor.positive("efficiency_percent")
    p *= motor.number("scaling", 1)
    if not 0 < abs(motor["cos_phi"]) <= 1:
        raise ValueError(f"cos_phi must be above 0 and at most 1, not {motor['cos_phi']:g}")
    return complex(p, abs(p) * math.sqrt(motor["cos_phi"] ** -2 - 1))


def _phases(element: Element, _settings: Settings) -> complex:
    return sum(mva_by_phase(element))


def mva_by_phase(element: Element) -> list[complex]:
    """Of an asymmetric load or sgen."""
    factor = element.number("scaling", 1) * (-1 if element.table.endswith("sgen") else 1)
    return [factor * complex(element[f"p_{k}_mw"], element[f"q_{k}_mvar"]) for k in "abc"]


def _ward(ward: Element, _settings: Settings) -> complex:
    return complex(ward["ps_mw"], ward["qs_mvar"])


DRAWN_MVA: dict[str, Callable[[Element, Settings], complex]] = {
    "gen": _gen,
    "load": _load,
    "sgen": _sgen,
    "storage": _load,
    "motor": _motor,
    "asymmetric_load": _phases,
    "asymmetric_sgen": _phases,
    "ward": _ward,
}
