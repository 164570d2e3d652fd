"""The exact loss formula as the objective, under the polar equations (Angalaeswari et al., 2020).

It has a term for each pair of buses that share a path to the source, so it grows as n².
"""

import math
from typing import Any

import pyomo.core as pyo

from dgplace.errors import InputError
from dgplace.features import LOAD_LAWS
from dgplace.models.formulation import Formulation, Grid, Start, Terms
from dgplace.models.formulations import polar

_MOST_PAIRS = 200_000


def add_network(block: Any, grid: Grid) -> Terms:
    R = _shared_resistance(grid)
    terms = polar.add_network(block, grid)
    add_injections(block, grid, terms)
    P, Q, vm, va = block.injected_p, block.injected_q, block.vm, block.va
    block.pairs = pyo.Set(initialize=list(R), dimen=2)
    block.alpha = pyo.Expression(
        block.pairs, rule=lambda _, i, j: R[i, j] * pyo.cos(va[i] - va[j]) / (vm[i] * vm[j])
    )
    block.beta = pyo.Expression(
        block.pairs, rule=lambda _, i, j: R[i, j] * pyo.sin(va[i] - va[j]) / (vm[i] * vm[j])
    )
    # The sum is symmetric in i and j, so each pair of different buses counts twice.
    loss = pyo.quicksum(
        (1 + (i != j))
        * (
            block.alpha[i, j] * (P[i] * P[j] + Q[i] * Q[j])
            + block.beta[i, j] * (Q[i] * P[j] - P[i] * Q[j])
        )
        for i, j in R
    )
    return terms._replace(loss=loss)


def add_injections(block: Any, grid: Grid, terms: Terms) -> None:
    """What each bus puts into its branches."""
    fed = block.model().fed_buses
    block.injected_p, block.injected_q = pyo.Var(fed), pyo.Var(fed)

    def rule(_: Any, j: str, axis: int) -> Any:
        flow, bus = (block.p, block.q)[axis], grid.buses[j]
        arriving = sum(
            flow[k] - grid.branches[k].impedance[axis] * terms.l(k) for k in bus.arriving
        )
        return (block.injected_p, block.injected_q)[axis][j] + arriving == sum(
            flow[k] for k in bus.leaving
        )

    block.injection = pyo.Constraint(fed, (0, 1), rule=rule)


def _shared_resistance(grid: Grid) -> dict[tuple[str, str], float]:
    """The bus resistance matrix's lower triangle, without its zeros. Taps refer it to each bus."""
    shared: dict[str, dict[str, float]] = {j: {} for j in grid.buses}
    pairs = 0
    for j, branch in grid.branches.items():
        own = shared[branch.start].get(branch.start, 0.0) + branch.r / grid.buses[j].v_open
        shared[j] = {**shared[branch.start], j: own}
        for i, value in shared[j].items():
            shared[i][j] = value
        if (pairs := pairs + len(shared[j])) > _MOST_PAIRS:
            raise InputError(
                f"the loss-formula model would have over {_MOST_PAIRS:,} pairs of buses. "
                "Use another formulation."
            )
    order, ratio = (
        {j: at for at, j in enumerate(grid.buses)},
        {j: math.sqrt(b.v_open) for j, b in grid.buses.items()},
    )
    return {
        (i, j): value * ratio[i] * ratio[j]
        for i, row in shared.items()
        for j, value in row.items()
        if value and order[j] <= order[i]
    }


def start_values(flow: Start, grid: Grid) -> dict[str, dict[str, float]]:
    values = polar.start_values(flow, grid)
    for axis, (name, sent) in enumerate((("injected_p", flow.p), ("injected_q", flow.q))):
        values[name] = {
            j: sum(sent[k] for k in grid.buses[j].leaving)
            - sent[j]
            + branch.impedance[axis] * flow.l[j]
            for j, branch in grid.branches.items()
        }
    return values


LOSS_FORMULA = Formulation(add_network, start_values, supports=frozenset({LOAD_LAWS}))
