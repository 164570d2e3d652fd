"""The exact AC equations in voltage magnitudes and angles.

Each branch's flow equations are multiplied through by its impedance. The usual admittance form
is the same algebra, but cannot express z = 0 and loses all precision at z = 1e-8.
"""

import math
from typing import Any

import pyomo.core as pyo

from dgplace.features import LOAD_LAWS
from dgplace.models.formulation import Formulation, Grid, Start, Terms, add_balance


def add_network(block: Any, grid: Grid) -> Terms:
    block.vm, block.va = (pyo.Var(block.model().buses) for _ in range(2))
    for j, bus in grid.buses.items():
        if bus.held:
            block.vm[j].fix(bus.held)
        if bus.is_source:
            block.va[j].fix(0.0)

    def squared_current(k: str) -> Any:
        branch = grid.branches[k]
        return (block.p[k] ** 2 + block.q[k] ** 2) / block.vm[branch.start] ** 2 / branch.k2

    terms = add_balance(block, grid, v=lambda j: block.vm[j] ** 2, l=squared_current)
    add_ohms_law(block, grid)
    return terms._replace(magnitude=block.vm.__getitem__)


def add_ohms_law(block: Any, grid: Grid) -> None:
    """U conj(U − V_end) = (r − jx)(p + jq), where U is the voltage behind the tap."""

    def parts(k: str) -> tuple[Any, Any]:
        branch = grid.branches[k]
        product = math.sqrt(branch.k2) * (block.vm[branch.start] * block.vm[branch.end])
        return product, block.va[branch.start] - block.va[branch.end] + branch.shift

    def in_phase(_: Any, k: str) -> Any:
        (start, _, r, x, k2, *_), (product, angle) = grid.branches[k], parts(k)
        return (
            k2 * block.vm[start] ** 2 - product * pyo.cos(angle) == r * block.p[k] + x * block.q[k]
        )

    def quadrature(_: Any, k: str) -> Any:
        branch, (product, angle) = grid.branches[k], parts(k)
        return product * pyo.sin(angle) == branch.x * block.p[k] - branch.r * block.q[k]

    block.ohms_law_in_phase = pyo.Constraint(block.model().branches, rule=in_phase)
    block.ohms_law_quadrature = pyo.Constraint(block.model().branches, rule=quadrature)


def start_values(flow: Start, _grid: Grid) -> dict[str, dict[str, float]]:
    return {"vm": flow.vm, "va": flow.va, "p": flow.p, "q": flow.q}


POLAR = Formulation(add_network, start_values, meshed=True, supports=frozenset({LOAD_LAWS}))
