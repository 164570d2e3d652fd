"""A feeder's loads as a file must state them: at the problem's scale, and with its load model."""

from dataclasses import replace

from dgplace.feeder.circuit import Load
from dgplace.feeder.elements import Bus, LoadPart
from dgplace.feeder.model import Feeder
from dgplace.network.laws import LoadModel, demand_of, modelled

_ROUNDING = 1e-12


def with_loads(feeder: Feeder, scale: float, model: LoadModel | None) -> Feeder:
    """The feeder whose own load flow is that of `feeder` with these two options."""

    def scaled(parts: tuple[LoadPart, ...]) -> tuple[LoadPart, ...]:
        return tuple(
            LoadPart(scale * p_kw, scale * q_kvar, exponent)
            for p_kw, q_kvar, exponent in parts
            if exponent and scale and (p_kw or q_kvar)
        )

    def of_bus(bus: Bus) -> Bus:
        return replace(
            bus,
            p_kw=scale * bus.p_kw,
            q_kvar=scale * bus.q_kvar,
            parts=scaled(modelled(*demand_of(bus), model) if model else bus.parts),
            generation_kw=scale * bus.generation_kw,
            generation_kvar=scale * bus.generation_kvar,
        )

    def of_load(load: Load) -> Load:
        own = load.parts
        parts = modelled(load.p_kw, load.q_kvar, model) if model and not load.is_generation else own
        return load._replace(
            p_kw=scale * load.p_kw, q_kvar=scale * load.q_kvar, parts=scaled(parts)
        )

    if circuit := feeder.circuit:
        return replace(
            feeder,
            buses=tuple(replace(of_bus(bus), parts=()) for bus in feeder.buses),
            circuit=replace(circuit, loads=tuple(map(of_load, circuit.loads))),
        )
    return replace(feeder, buses=tuple(map(of_bus, feeder.buses)))


def generation_at(bus: Bus) -> complex:
    return complex(bus.generation_kw, bus.generation_kvar)


def load_at(bus: Bus) -> complex:
    """In kVA at 1 pu, before existing generation is taken off."""
    return _without_rounding(complex(bus.p_kw, bus.q_kvar) + generation_at(bus), generation_at(bus))


def terms_at(bus: Bus) -> dict[float, complex]:
    """That load by exponent, with 0 for its constant rest."""
    terms = {0.0: load_at(bus)}
    for p_kw, q_kvar, exponent in bus.parts:
        terms[0.0] -= complex(p_kw, q_kvar)
        terms[exponent] = terms.get(exponent, 0j) + complex(p_kw, q_kvar)
    terms[0.0] = _without_rounding(terms[0.0], load_at(bus))
    return {exponent: power for exponent, power in terms.items() if power}


def _without_rounding(rest: complex, whole: complex) -> complex:
    return complex(
        rest.real * (abs(rest.real) > _ROUNDING * abs(whole.real)) + 0.0,
        rest.imag * (abs(rest.imag) > _ROUNDING * abs(whole.imag)) + 0.0,
    )
