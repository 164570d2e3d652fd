"""The exact branch-flow equations (Baran and Wu, 1989), in squared voltages and currents."""

from typing import Any

import pyomo.core as pyo

from dgplace._arrays import Floats
from dgplace.models.formulation import Formulation, Grid, add_balance
from dgplace.powerflow.operating_point import OperatingPoint


def add_network(block: Any, grid: Grid) -> None:
    model = block.model()
    block.v = pyo.Var(model.buses)
    block.p, block.q, block.l = (pyo.Var(model.fed_buses) for _ in range(3))
    for source, v in grid.source_v.items():
        block.v[source].fix(v)
    add_balance(block, grid, v=block.v.__getitem__, l=block.l.__getitem__)
    add_voltage_drop(block, grid)
    add_current(block, grid)


def add_voltage_drop(block: Any, grid: Grid) -> None:
    def rule(_: Any, j: str) -> Any:
        bus = grid.buses[j]
        drop = 2 * bus.r * block.p[j] + 2 * bus.x * block.q[j] - (bus.r**2 + bus.x**2) * block.l[j]
        return block.v[j] + drop - bus.k2 * block.v[bus.parent] == 0

    block.voltage_drop = pyo.Constraint(block.model().fed_buses, rule=rule)


def add_current(block: Any, grid: Grid) -> None:
    def rule(_: Any, j: str) -> Any:
        bus = grid.buses[j]
        return block.p[j] ** 2 + block.q[j] ** 2 - bus.k2 * block.v[bus.parent] * block.l[j] == 0

    block.current = pyo.Constraint(block.model().fed_buses, rule=rule)


def limit_voltage(block: Any, bus: str, vmin: float, vmax: float) -> None:
    block.v[bus].bounds = vmin**2, vmax**2


def start_values(point: OperatingPoint) -> dict[str, Floats]:
    p, q = point.sent
    return {"v": point.state.v, "l": point.state.l, "p": p, "q": q}


BRANCH_FLOW = Formulation(add_network, limit_voltage, start_values)
