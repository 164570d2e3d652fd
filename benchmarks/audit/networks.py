"""Random problems for the second bound: three phases, loads that depend on voltage, and loops."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.audit import trees
from benchmarks.audit.trees import Drawn
from dgplace import Branch, Bus, Feeder
from dgplace.feeder.elements import LoadPart
from tests.circuit_oracle import Scripted, ThreePhaseCircuit
from tests.oracle import Circuit, random_features, random_feeder
from tests.port_flow import Flows
from tests.random_circuits import random_circuit, random_circuit_features

_MOST_SITES = {1: 12, 2: 5, 3: 4}  # by the count of units, so that enumeration stays quick
_HEAVIEST = 1.1  # of any period's load


def three_phase(rng: Generator) -> tuple[Scripted, dict[str, Any]]:
    """Every option at random, on circuits with the features of `random_circuit`."""
    by, of_the_load = rng.choice(trees.SCALES), _load_options(rng, 0.15)
    while True:
        features = random_circuit_features(rng)
        scripted = random_circuit(rng, int(rng.integers(4, 7)), features, 2000.0 * by)
        if "load_model" in of_the_load:  # which leaves open whether a negative load follows it
            consumers = [one._replace(is_generator=one.kva.real < 0) for one in scripted.consumers]
            scripted = scripted._replace(consumers=tuple(consumers))
        if idle := _idle(ThreePhaseCircuit(scripted, of_the_load.get("load_model")), of_the_load):
            break
    options = trees.unit_options(rng, _most_units(rng))
    options |= trees.period_options(rng, options) | of_the_load
    if rng.random() < 0.3:
        options["phases"], by = 1, by / 2
    if rng.random() < 0.25:
        scripted, options["ratings"] = _rated(rng, scripted), True
    options = _aimed(rng, options, idle, scripted.sites(options.get("phases")))
    return scripted, trees.sized(options, by)


def voltage_dependent(rng: Generator) -> Drawn:
    """Each load with its own law, or all with one, mostly on a tree."""
    while True:
        feeder, of_the_load = _weakened(rng, _tree(rng)), _load_options(rng, 0.5)
        if "load_model" not in of_the_load or rng.random() < 0.3:
            feeder = replace(feeder, buses=[_with_a_law(rng, bus) for bus in feeder.buses])
        elif rng.random() < 0.5:
            feeder = replace(feeder, buses=[_with_generation(rng, bus) for bus in feeder.buses])
        feeder = _with_loops(rng, feeder) if rng.random() < 0.2 else feeder
        if drawn := _balanced(rng, feeder, of_the_load):
            return drawn


def meshed(rng: Generator) -> Drawn:
    """Parallel branches, ties between sources, and loops that drive a current round."""
    while True:
        feeder = _with_loops(rng, _weakened(rng, _tree(rng)))
        if drawn := _balanced(rng, feeder, _load_options(rng, 0.0)):
            return drawn


FAMILIES = {
    family.__name__.replace("_", "-"): family for family in (three_phase, voltage_dependent, meshed)
}


def _most_units(rng: Generator) -> int:
    return 2 + (rng.random() < 0.15)


def _load_options(rng: Generator, chance_of_a_model: float) -> dict[str, Any]:
    options = {"load_scale": rng.uniform(0.3, 1.4)} if rng.random() < 0.2 else {}
    if rng.random() < chance_of_a_model:
        models = [(1.0, 1.0), (2.0, 2.0), (0.92, 4.04), (0.18, 6.0), *[_exponents(rng)] * 2]
        options["load_model"] = models[rng.integers(len(models))]
    return options


def _exponents(rng: Generator) -> tuple[float, float]:
    return rng.uniform(-1, 5), rng.uniform(-1, 12)


def _idle(circuit: Circuit | ThreePhaseCircuit, of_the_load: dict[str, Any]) -> Flows | None:
    """The load flow without units; None if the feeder cannot carry its heaviest load."""
    flows = circuit.flows(of_the_load.get("load_scale", 1) * np.array([1, _HEAVIEST]), (), ())
    return flows if flows.voltage.min() > 0.7 else None


def _aimed(
    rng: Generator, options: dict[str, Any], idle: Flows, sites: list[str]
) -> dict[str, Any]:
    """With voltage limits near the feeder's own voltages, and few enough sites."""
    low, high = idle.voltage[:, 0].min(), idle.voltage[:, 0].max()
    vmin, vmax = [(0.9, 1.1), (0.8, 1.2), (0.8, 1.2), (0.5, 1.5)][rng.integers(4)]
    vmin = low + rng.uniform(-0.005, 0.025) if "vmin" in options else vmin
    vmax = high + rng.uniform(-0.004, 0.015) if "vmax" in options else vmax
    options |= {"vmin": vmin, "vmax": max(vmax, vmin + 0.01), "dispatch": False}
    options |= {"energy_price": rng.uniform(0, 0.2)} if rng.random() < 0.1 else {}
    if rng.random() < 0.12 and "step" not in options:  # units far above the load
        options.pop("max_total", None)
        options |= [
            {"min_size": rng.uniform(2e3, 8e3), "max_size": 2e4},
            {"max_size": rng.uniform(4e3, 4e4)},
            {"max_size": None, "vmin": min(low + rng.uniform(0.02, 0.08), options["vmax"] - 0.01)},
        ][rng.integers(3)]
    units = options["units"] = min(options["units"], len(sites))
    if units == 3 and "step" in options:
        options["step"] = 450.0
    shuffled = rng.permutation(sites).tolist()
    options["candidates"], options["sites"] = None, None
    if rng.random() < 0.08 and units * 600 <= options.get("max_total", 1e9):
        options["sites"] = shuffled[:units]
    elif len(sites) > _MOST_SITES[units] or rng.random() < 0.1:
        options["candidates"] = shuffled[: min(_MOST_SITES[units], max(len(sites) - 1, units))]
    return {name: value for name, value in options.items() if value is not None}


def _rated(rng: Generator, scripted: Scripted) -> Scripted:
    """About half of the lines get a rating near their current."""

    def with_ratings(amps: dict[int, float]) -> Scripted:
        commands = [
            command.replace("normamps=0", f"normamps={amps.get(at, 0)}")
            for at, command in enumerate(scripted.network)
        ]
        return scripted._replace(network=tuple(commands))

    lines = [at for at, command in enumerate(scripted.network) if "normamps=0" in command]
    amps = {}
    for at in rng.permutation(lines)[: (len(lines) + 1) // 2].tolist():
        loading = ThreePhaseCircuit(with_ratings({at: 1.0})).flows([1.0], (), ()).loading
        amps[at] = np.nanmax(np.r_[loading[:, 0], 1.0]) * rng.uniform(0.7, 1.6)
    return with_ratings(amps)


def _balanced(rng: Generator, feeder: Feeder, of_the_load: dict[str, Any]) -> Drawn | None:
    circuit = Circuit(feeder, of_the_load.get("load_model"))
    if not (idle := _idle(circuit, of_the_load)) or not Circuit(feeder).solve():
        return None
    feeder, options = trees.random_options(rng, feeder, _most_units(rng))
    return feeder, _aimed(rng, options | of_the_load, idle, circuit.sites())


def _tree(rng: Generator) -> Feeder:
    return random_feeder(rng, int(rng.integers(5, 7)), random_features(rng))


def _weakened(rng: Generator, feeder: Feeder) -> Feeder:
    """Some with a weak source, a switch or a branch without resistance, and some weak all over."""
    weak_source, length = rng.random() < 0.25, rng.choice([1, 1, 2.5])

    def changed(branch: Branch) -> Branch:
        if weak_source and "b0" in (branch.from_bus, branch.to_bus):
            return replace(branch, r_ohm=rng.choice([0.0, 0.5]), x_ohm=rng.uniform(2, 7))
        if rng.random() < 0.06:
            return replace(branch, r_ohm=1e-7, x_ohm=0.0)
        return replace(branch, r_ohm=length * branch.r_ohm, x_ohm=length * branch.x_ohm)

    return replace(feeder, branches=[changed(branch) for branch in feeder.branches])


def _with_loops(rng: Generator, tree: Feeder) -> Feeder:
    """Each link fits the tree's taps and shifts, or misses them by up to 30 degrees."""
    voltage, links = Circuit(tree).unloaded, []
    for _ in range(rng.integers(1, 4)):
        start, end = rng.choice(len(tree.buses), 2, replace=False)
        ratio, (r, x) = voltage[start] / voltage[end], rng.uniform(0.3, 4, 2)
        tap, shift = abs(ratio), math.degrees(np.angle(ratio))
        if (kind := rng.random()) < 0.3:
            tap, shift = tap * rng.uniform(0.98, 1.02), shift + rng.uniform(-3, 3)
        elif kind < 0.37:
            x, shift = rng.uniform(30, 100), shift + rng.choice([-30, 30])
        elif kind < 0.5:
            r = 0.0
        elif kind < 0.56 and not any(link.r_ohm == 1e-7 for link in links):
            r, x = 1e-7, 0.0
        ends = tree.buses[start].id, tree.buses[end].id
        links.append(Branch(*ends, r, x, tap=tap, shift_deg=shift))
    return replace(tree, branches=[*tree.branches, *links], meshed=True)


def _with_a_law(rng: Generator, bus: Bus) -> Bus:
    """Exponents, or shares of impedance and current that may be negative or above the whole."""
    p, q = bus.p_kw, bus.q_kvar
    if (kind := rng.random()) < 0.4:
        of_p, of_q = _exponents(rng)
        parts = LoadPart(p, 0.0, of_p), LoadPart(0.0, q, of_q)
    else:
        parts = tuple(LoadPart(*rng.uniform(-0.5, 1.2, 2) * [p, q], power) for power in (1.0, 2.0))
    return replace(bus, parts=parts) if kind < 0.85 and (p or q) else bus


def _with_generation(rng: Generator, bus: Bus) -> Bus:
    if bus.p_kw <= 0 or rng.random() < 0.6:
        return bus
    p, q = rng.uniform(0, 2, 2) * [bus.p_kw, 0.2 * bus.p_kw]
    return replace(
        bus, p_kw=bus.p_kw - p, q_kvar=bus.q_kvar - q, generation_kw=p, generation_kvar=q
    )
