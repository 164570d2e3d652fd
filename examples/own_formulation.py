"""Try a new formulation: write the network's algebra, and get units, limits and periods for free.

This one keeps the branch losses, but reckons each current at 1 pu.
"""

from typing import Any

import pyomo.environ as pyo

import dgplace
from dgplace.models import Formulation, Grid, Start, Terms, add_balance, register_formulation


def add_network(block: Any, grid: Grid) -> Terms:
    block.v = pyo.Var(list(grid.buses))
    for name, bus in grid.buses.items():
        if bus.is_source:
            block.v[name].fix(bus.v_open)
    terms = add_balance(
        block, grid, v=lambda j: block.v[j], l=lambda k: block.p[k] ** 2 + block.q[k] ** 2
    )

    @block.Constraint(list(grid.branches))
    def voltage_drop(block: Any, name: str) -> Any:
        branch = grid.branches[name]
        drop = 2 * (branch.r * block.p[name] + branch.x * block.q[name])
        return block.v[branch.end] == branch.k2 * block.v[branch.start] - drop

    return terms


def start_values(flow: Start, grid: Grid) -> dict[str, dict[str, float]]:
    return {"v": {bus: vm**2 for bus, vm in flow.vm.items()}, "p": flow.p, "q": flow.q}


register_formulation(
    "nominal-current", Formulation(add_network, start_values, nature="approximation")
)

table = dgplace.formulations(
    "ieee33", units=2, formulation="branch-flow,nominal-current,linear", starts="flat"
)
print(table.to_text())
