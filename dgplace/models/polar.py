"""The exact AC equations in voltage magnitudes and angles.

Each branch's flow equations are multiplied through by its impedance. The usual admittance form
is the same algebra, but cannot express z = 0 and loses all precision at z = 1e-8.
"""

import math
from typing import Any

import pyomo.core as pyo

from dgplace._arrays import Floats
from dgplace.models.formulation import Formulation, Grid, add_balance
from dgplace.powerflow.operating_point import OperatingPoint


def add_network(block: Any, grid: Grid) -> None:
    model = block.model()
    block.vm, block.va = (pyo.Var(model.buses) for _ in range(2))
    block.p, block.q = (pyo.Var(model.fed_buses) for _ in range(2))
    for source, v in grid.source_v.items():
        block.vm[source].fix(math.sqrt(v))
        block.va[source].fix(0.0)

    def squared_current(j: str) -> Any:
        bus = grid.buses[j]
        return (block.p[j] ** 2 + block.q[j] ** 2) / (bus.k2 * block.vm[bus.parent] ** 2)

    add_balance(block, grid, v=lambda j: block.vm[j] ** 2, l=squared_current)
    add_ohms_law(block, grid)


def add_ohms_law(block: Any, grid: Grid) -> None:
    """U conj(U − V_j) = (r − jx)(p + jq), where U = k V_parent."""

    def sending(j: str) -> tuple[Any, Any]:
        bus = grid.buses[j]
        return math.sqrt(bus.k2) * block.vm[bus.parent], block.va[bus.parent] - block.va[j]

    def in_phase(_: Any, j: str) -> Any:
        bus, (u, angle) = grid.buses[j], sending(j)
        return u**2 - u * block.vm[j] * pyo.cos(angle) == bus.r * block.p[j] + bus.x * block.q[j]

    def quadrature(_: Any, j: str) -> Any:
        bus, (u, angle) = grid.buses[j], sending(j)
        return u * block.vm[j] * pyo.sin(angle) == bus.x * block.p[j] - bus.r * block.q[j]

    block.ohms_law_in_phase = pyo.Constraint(block.model().fed_buses, rule=in_phase)
    block.ohms_law_quadrature = pyo.Constraint(block.model().fed_buses, rule=quadrature)


def limit_voltage(block: Any, bus: str, vmin: float, vmax: float) -> None:
    block.vm[bus].bounds = vmin, vmax


def start_values(point: OperatingPoint) -> dict[str, Floats]:
    p, q = point.sent
    return {"vm": point.magnitude, "va": point.angle, "p": p, "q": q}


POLAR = Formulation(add_network, limit_voltage, start_values)
