"""What a formulation is given, and what it must provide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.core as pyo

from dgplace.cases.tree import Tree
from dgplace.powerflow.operating_point import OperatingPoint


class BusData(NamedTuple):
    """A bus that is not a source, with the branch into it, in per unit. See `Network`."""

    parent: str
    children: list[str]
    r: float
    x: float
    k2: float
    p: float
    q: float
    g: float
    b: float


@dataclass(frozen=True)
class Grid:
    """The feeder by bus id. Each branch goes by the id of the bus that it feeds."""

    buses: Mapping[str, BusData]
    source_v: Mapping[str, float]  # squared voltages


@dataclass(frozen=True)
class Formulation:
    """The algebra of the network.

    `add_network` gives its block the variables `p` and `q` (power sent into each branch), the
    equations that hold them together, and the expression `loss`. The rest is shared.
    """

    add_network: Callable[[Any, Grid], None]
    limit_voltage: Callable[[Any, str, float, float], None]  # block, bus, vmin, vmax
    start_values: Callable[[OperatingPoint], Mapping[str, Any]]  # variable name -> array by bus


def grid_of(tree: Tree) -> Grid:
    net = tree.network
    columns = zip(
        *(a.tolist() for a in (net.r, net.x, net.k2, net.p, net.q, net.g, net.b)), strict=True
    )
    buses: dict[str, BusData] = {}
    source_v: dict[str, float] = {}
    for j, (bus, values) in enumerate(zip(tree.ids, columns, strict=True)):
        if net.parent[j] < 0:
            source_v[bus] = float(net.v_open[j])
            continue
        buses[bus] = BusData(tree.ids[net.parent[j]], [], *values)
        if buses[bus].parent in buses:
            buses[buses[bus].parent].children.append(bus)
    return Grid(buses, source_v)


def add_balance(block: Any, grid: Grid, v: Callable[[str], Any], l: Callable[[str], Any]) -> None:
    """What arrives at a bus, with its unit's output, meets its load and its branches' draw.

    `v` and `l` give a bus's squared voltage, and the squared current of the branch into it.
    """
    model = block.model()

    def active(_: Any, j: str) -> Any:
        bus = grid.buses[j]
        onward = sum(block.p[child] for child in bus.children)
        shunt = bus.g * v(j) if bus.g else 0
        return block.p[j] - bus.r * l(j) + model.unit_p[j] - shunt - onward == bus.p

    def reactive(_: Any, j: str) -> Any:
        bus = grid.buses[j]
        onward = sum(block.q[child] for child in bus.children)
        shunt = bus.b * v(j) if bus.b else 0
        return block.q[j] - bus.x * l(j) + model.unit_q[j] + shunt - onward == bus.q

    block.active_balance = pyo.Constraint(model.fed_buses, rule=active)
    block.reactive_balance = pyo.Constraint(model.fed_buses, rule=reactive)
    block.loss = pyo.Expression(expr=sum(bus.r * l(j) for j, bus in grid.buses.items()))
