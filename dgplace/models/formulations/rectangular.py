"""The exact AC equations with V = e + jf. Every one is linear or quadratic."""

import cmath
import math
from typing import Any

import pyomo.core as pyo

from dgplace.features import LOAD_LAWS
from dgplace.models.formulation import (
    Formulation,
    Grid,
    Start,
    Terms,
    add_balance,
    add_squared_voltages,
)
from dgplace.models.formulations import branch_flow


def add_network(block: Any, grid: Grid) -> Terms:
    model = block.model()
    add_squared_voltages(block, grid)
    block.e, block.f, block.l = pyo.Var(model.buses), pyo.Var(model.buses), pyo.Var(model.branches)
    for j, bus in grid.buses.items():
        if bus.is_source:
            block.e[j].fix(bus.held)
            block.f[j].fix(0.0)
    terms = add_balance(block, grid, block.v.__getitem__, block.l.__getitem__)
    block.magnitude = pyo.Constraint(
        model.fed_buses, rule=lambda b, j: b.e[j] ** 2 + b.f[j] ** 2 == b.v[j]
    )
    branch_flow.add_current(block, grid)
    add_ohms_law(block, grid)
    return terms


def add_ohms_law(block: Any, grid: Grid) -> None:
    """U conj(U − V_end) = (r − jx)(p + jq), where U is the voltage behind the tap."""
    e, f = block.e, block.f

    def product(k: str) -> tuple[Any, Any]:
        """The real and imaginary parts of U conj(V_end)."""
        i, j, _, _, k2, shift, _ = grid.branches[k]
        turn, real, imag = (
            cmath.rect(math.sqrt(k2), shift),
            e[i] * e[j] + f[i] * f[j],
            f[i] * e[j] - e[i] * f[j],
        )
        if not shift:
            return turn.real * real, turn.real * imag
        return turn.real * real - turn.imag * imag, turn.real * imag + turn.imag * real

    def in_phase(_: Any, k: str) -> Any:
        start, _, r, x, k2, *_ = grid.branches[k]
        return k2 * block.v[start] - product(k)[0] == r * block.p[k] + x * block.q[k]

    def quadrature(_: Any, k: str) -> Any:
        return product(k)[1] == grid.branches[k].x * block.p[k] - grid.branches[k].r * block.q[k]

    block.ohms_law_in_phase = pyo.Constraint(block.model().branches, rule=in_phase)
    block.ohms_law_quadrature = pyo.Constraint(block.model().branches, rule=quadrature)


def start_values(flow: Start, grid: Grid) -> dict[str, dict[str, float]]:
    voltage = {j: cmath.rect(vm, flow.va[j]) for j, vm in flow.vm.items()}
    e, f = {j: v.real for j, v in voltage.items()}, {j: v.imag for j, v in voltage.items()}
    return {**branch_flow.start_values(flow, grid), "e": e, "f": f}


RECTANGULAR = Formulation(add_network, start_values, meshed=True, supports=frozenset({LOAD_LAWS}))
