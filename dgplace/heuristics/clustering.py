"""The method of Popova et al.: stack small injections on a bus while the loss falls.

The loss is that of one backward sweep from a flat start. An injection changes only the branches
between its bus and the source, so each trial walks just that path.
"""

import math
from typing import Any

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace._checks import flag, number, positive
from dgplace._compiled import inner_kernel, kernel
from dgplace.cases.periods import Periods
from dgplace.cases.tree import Network
from dgplace.errors import InputError, NoSolutionError
from dgplace.heuristics.common import STOPPED_EARLY, Stop, described, never, plan_of, stopped_at
from dgplace.plan import Plan
from dgplace.powerflow.newton import flat_state, linearise
from dgplace.problem import (
    Problem,
    candidates_of,
    capability,
    problem_periods,
    radial_tree,
    tree_of,
)

_STEPS_TO_THE_LOAD = 100  # sets the default unit size
_MOST_STEPS = 100_000
_BUSES_PER_BATCH = 128


def clustering(
    problem: Problem,
    *,
    unit_kva: float | None = None,
    angle_step_deg: float | None = None,
    rank_by_overshoot: bool = False,
    stop: Stop = never,
) -> Plan:
    """Grow a cluster at every bus, keep the best, and repeat for each unit.

    `unit_kva` is one injection; by default about a hundredth of the load. For kind pq each
    injection takes its best angle from −90° to 90°, in steps of `angle_step_deg` (20).
    `rank_by_overshoot` compares buses by their loss with the first injection that was refused,
    which the paper's text does not say, but its tables show.
    """
    radial_tree(problem, "clustering")
    rank = int(flag("rank_by_overshoot", rank_by_overshoot))
    tree, periods = tree_of(problem), problem_periods(problem)
    net = tree.network
    load_kva = tree.base_kva * periods.load.max() * float(np.hypot(net.p, net.q).sum())
    if unit_kva is None:
        unit_kva = float(f"{load_kva / _STEPS_TO_THE_LOAD:.0e}") or 1.0
    unit_kva = number("unit_kva", positive("unit_kva", unit_kva), least=load_kva / _MOST_STEPS)
    choices = unit_kva / tree.base_kva * _directions(problem, angle_step_deg)

    placed = np.zeros(len(net.parent), complex)
    notes: list[str] = []
    clusters: list[dict[str, Any]] = []
    while len(clusters) < problem.units and not notes:
        arriving = _one_sweep(net, periods, placed)
        free = np.setdiff1d(candidates_of(problem), np.flatnonzero(placed))
        site, best_change, best_counts = -1, np.inf, np.zeros(len(choices), np.int64)
        for first in range(0, len(free), _BUSES_PER_BATCH):
            buses = free[first : first + _BUSES_PER_BATCH]
            changes, counts = _grow(net, periods, arriving, buses, choices)
            change = np.where(counts.any(axis=1), changes[rank], np.inf)
            if change[row := int(np.argmin(change))] < best_change:
                site, best_change, best_counts = int(buses[row]), change[row], counts[row]
            if stop():
                notes.append(STOPPED_EARLY)
                break
        if site < 0:
            notes.append(stopped_at(len(clusters), problem, "no further injection lowers the loss"))
            break
        placed[site] = best_counts @ choices
        injections = [
            {"angle_deg": round(math.degrees(np.angle(choice)), 9), "count": int(count)}
            for choice, count in zip(choices, best_counts, strict=True)
            if count
        ]
        clusters.append({**described(tree, site, placed[site]), "injections": injections})
    return plan_of(tree, placed, notes, {"unit_kva": unit_kva, "clusters": clusters})


def _directions(problem: Problem, angle_step_deg: float | None) -> Complexes:
    able = capability(problem)
    if not able.has_choice:
        if angle_step_deg is not None:
            raise InputError("angle_step_deg needs --kind pq, without --pf.")
        return np.array(
            [1j if able.size_axis else complex(1, able.low_ratio) * abs(problem.pf or 1)]
        )
    step = number("angle_step_deg", 20 if angle_step_deg is None else angle_step_deg, least=0.1)
    widest = math.atan(able.high_ratio)
    angles = np.unique(np.clip(np.radians(np.arange(-90, 90 + 1e-9, step)), -widest, widest))
    return np.cos(angles) + 1j * np.sin(angles)


def _one_sweep(net: Network, periods: Periods, placed: Complexes) -> Complexes:
    """The power that arrives at each bus, as [period, bus] (equations 3.1 to 3.5)."""
    arriving = []
    for load, share in zip(periods.load, periods.output, strict=True):
        state = flat_state(net)
        if not linearise(
            net, load * net.p - share * placed.real, load * net.q - share * placed.imag, state
        ):
            raise NoSolutionError("the load is too heavy for a sweep from a flat start.")
        arriving.append(state.R + 1j * state.S)
    return np.array(arriving)


@kernel
def _grow(
    net: Network, periods: Periods, arriving: Complexes, buses: Ints, choices: Complexes
) -> tuple[Floats, Ints]:
    """Each bus's cluster: the change of loss [with it, with one more], and its counts by choice."""
    change, counts = np.zeros((2, len(buses))), np.zeros((len(buses), len(choices)), np.int64)
    for row in range(len(buses)):
        cluster = 0j
        for _ in range(10 * _MOST_STEPS):
            best, change[1, row] = -1, np.inf
            for choice in range(len(choices)):
                trial = _loss_change(net, periods, arriving, buses[row], cluster + choices[choice])
                if trial < change[1, row]:
                    best, change[1, row] = choice, trial
            if not change[1, row] < change[0, row]:
                break
            change[0, row] = change[1, row]
            cluster += choices[best]
            counts[row, best] += 1
    return change, counts


@inner_kernel
def _loss_change(
    net: Network, periods: Periods, arriving: Complexes, bus: int, output: complex
) -> float:
    total = 0.0
    for t in range(len(periods.load)):
        j, dR, dS = bus, -periods.output[t] * output.real, -periods.output[t] * output.imag
        while net.parent[j] >= 0:
            R, S = arriving[t, j].real, arriving[t, j].imag
            dl = (dR * (2 * R + dR) + dS * (2 * S + dS)) * (1 / net.v_open[j])
            total += periods.hours[t] * net.r[j] * dl
            j, dR, dS = net.parent[j], dR + net.r[j] * dl, dS + net.x[j] * dl
    return total
