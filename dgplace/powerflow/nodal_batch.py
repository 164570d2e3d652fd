"""`flow_batch` on the nodal model: for three phases, loops, and loads that depend on voltage."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel
from dgplace.errors import InputError
from dgplace.feeder.circuit import GROUND, Circuit, Load
from dgplace.network.assembly import of_balanced
from dgplace.network.model import Network
from dgplace.powerflow.nodal_readings import impedances_of, losses, readings_of, squares
from dgplace.powerflow.nodal_sweep import FINEST, LANES, Drawn, Factors, Rows, factored, sweep

_ROOT_3 = math.sqrt(3)


class _Terms(NamedTuple):
    """Each is a share of a column's P and Q, in per unit of each kW and kvar."""

    column: Ints
    exponent: Floats
    of_p: Floats
    of_q: Floats


class NodalBatch(NamedTuple):
    factors: Factors  # with a port for each term
    terms: _Terms
    impedances: Rows
    voltages: Rows
    place: Ints  # of each voltage, in a case's row of the answer
    base_kva: float


def prepared(network: Network) -> NodalBatch:
    feeder, nodal = network.feeder, network.nodal or of_balanced(network)
    index = {node: at for at, node in enumerate(nodal.nodes)}
    listed = {bus.id: at for at, bus in enumerate(feeder.buses)}

    def ends(bus: str, pair: tuple[int, int]) -> list[int]:
        return [-1 if end == GROUND else index[bus, end] for end in pair]

    if feeder.circuit:
        loads, measured = feeder.circuit.loads, list(_phases(feeder.circuit, listed))
        base_kv = {terminal.bus: terminal.kv / _ROOT_3 for terminal in feeder.circuit.terminals}
    else:
        loads = tuple(
            Load(f"bus {bus.id}", bus.id, (1, GROUND), 1.0, bus.p_kw, bus.q_kvar, bus.parts)
            for bus in feeder.buses
        )
        measured = [(listed[bus], bus, (1, GROUND), 1.0) for bus in network.ids]
        base_kv = dict.fromkeys(network.ids, 1.0)
    terms = [
        (column, exponent, *shares * (base_kv[load.bus] / load.kv) ** exponent / network.base_kva)
        for column, load in enumerate(loads)
        if load.bus in base_kv
        for exponent, shares in _shares(load).items()
    ]
    columns, *figures = np.array(terms).reshape(-1, 4).T.copy()
    column = columns.astype(np.int64)
    ports = [ends(loads[at].bus, loads[at].between) for at in column.tolist()]
    factors = factored(nodal, np.array(ports, np.int64).reshape(-1, 2))
    voltages = sparse.dok_array((len(measured), len(nodal.emf)), dtype=complex)
    for row, (_, bus, pair, base) in enumerate(measured):
        for sign, node in zip((1, -1), ends(bus, pair), strict=True):
            if node >= 0:
                voltages[row, node] = sign / base
    return NodalBatch(
        factors,
        _Terms(column, *figures),
        impedances_of(factors, nodal),
        readings_of(factors, voltages),
        np.array([place for place, *_ in measured], np.int64),
        network.base_kva,
    )


def _phases(
    circuit: Circuit, listed: dict[str, int]
) -> Iterator[tuple[int, str, tuple[int, int], float]]:
    """Each one's place in the answer, bus, pair of conductors, and voltage at 1 pu."""
    for terminal in circuit.terminals:
        base = _ROOT_3 if terminal.neutral is None else 1.0
        for phase, pair in terminal.pairs.items():
            yield 3 * listed[terminal.bus] + phase - 1, terminal.bus, pair, base


def _shares(load: Load) -> dict[float, Floats]:
    """By exponent, the shares of the load's P and of its Q."""
    whole = np.array([load.p_kw, load.q_kvar])
    shares: dict[float, Floats] = defaultdict(lambda: np.zeros(2))
    shares[0.0] += 1
    for *power, exponent in load.parts:
        if np.any((whole == 0) & (np.array(power) != 0)):
            raise InputError(
                f"the parts of the load of {load.name} cancel, so flow_batch cannot tell what "
                "share of a new load each has. Give that load a total that is not 0."
            )
        share = np.divide(power, np.where(whole == 0, 1, whole))
        shares[exponent] += share
        shares[0.0] -= share
    return {exponent: share for exponent, share in shares.items() if share.any()}


@kernel
def solve_cases(
    batch: NodalBatch, tolerance: float, most_steps: int, p_kw: Floats, q_kvar: Floats,
    loss_kw: Floats, v_pu: Floats,
) -> None:  # fmt: skip
    terms, count = batch.terms, len(batch.terms.column)
    mean_change = max(tolerance / math.sqrt(max(count, 1)), FINEST)  # so none passes `tolerance`
    for first in range(0, len(p_kw), LANES):
        lanes = min(LANES, len(p_kw) - first)
        p, q = np.empty((count, lanes)), np.empty((count, lanes))
        for at in range(count):
            for lane in range(lanes):
                p[at, lane] = terms.of_p[at] * p_kw[first + lane, terms.column[at]]
                q[at, lane] = terms.of_q[at] * q_kvar[first + lane, terms.column[at]]
        units = np.empty((lanes, 0), np.int64), np.empty((lanes, 0), np.complex128)
        drawn = Drawn(np.arange(count), terms.exponent, p, q, *units)
        y = sweep(batch.factors, drawn, mean_change, most_steps)
        loss, v = losses(batch.impedances, y), squares(batch.voltages, y)
        for at in range(len(v)):
            for lane in range(lanes):
                v[at, lane] = np.sqrt(v[at, lane])
        for lane in range(lanes):
            loss_kw[first + lane], row = batch.base_kva * loss[0, lane], v_pu[first + lane]
            for at in range(len(row)):
                row[at] = np.nan
            for at in range(len(v)):
                row[batch.place[at]] = v[at, lane]
