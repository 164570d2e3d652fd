"""Holds a feeder against the engine's own solution, and names whatever differs."""

import cmath
import math
from collections import defaultdict

import numpy as np

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.sequence import Sequence
from dgplace.cases.readers.opendss.state import Element, Injection, Solution, State
from dgplace.errors import InputError, listing

_OF_FLOW, _OF_LOSS = 2e-4, 1e-4
_ROUNDING = 1e-14  # of the power that a short circuit would draw
_LEAST_KVA = 1e-5


def compare(draft: Draft, state: State, sequence: Sequence) -> None:
    if state.at_constant_power is None:
        draft.notes.append(
            "OpenDSS finds no voltages with these loads at constant power, as when they are too "
            "large or the source's frequency is not the circuit's. So the source is held at its "
            "setting, and the feeder is not compared with OpenDSS's solution"
            + (f", which loses {written.loss_kw:.2f} kW" if (written := state.as_written) else "")
        )
        return
    _require_balance(draft, state, state.at_constant_power, sequence)
    _explain_bands(draft, state, state.at_constant_power)


def _require_balance(draft: Draft, state: State, solution: Solution, sequence: Sequence) -> None:
    """The feeder has the engine's solution if, at those voltages, power balances at every bus."""
    base = {bus.id: bus.kv for bus in draft.buses}
    kv = {bus: sequence.kv(solution, bus) for bus in base}
    drawn: dict[str, list[complex]] = defaultdict(list)  # kVA
    rounding: dict[str, float] = defaultdict(lambda: _LEAST_KVA)
    for bus in draft.buses:
        # A load without a voltage is the feeder's own fault, which has a better message.
        if (v_pu := abs(kv[bus.id]) / bus.kv) > 1e-3:
            shunt = complex(bus.shunt_kw, -bus.shunt_kvar)
            drawn[bus.id] += [complex(bus.p_kw, bus.q_kvar), shunt * v_pu**2]
    for branch in (branch for branch in draft.branches if branch.closed):
        start, end = branch.from_bus, branch.to_bus
        ratio = cmath.rect(branch.tap * base[start] / base[end], math.radians(branch.shift_deg))
        sides, y = (kv[start] / ratio, kv[end]), 1 / complex(branch.r_ohm, branch.x_ohm)
        for at, (near, far) in ((start, sides), (end, sides[::-1])):
            current = y * (near - far) + 0.5j * branch.b_siemens * near
            drawn[at].append(1e3 * near * current.conjugate())
            rounding[at] += _ROUNDING * 1e3 * abs(y * near**2)
    for element in state.elements:
        if element.supply and element.in_service and element.siemens is not None:
            at = element.buses[0]
            drawn[at].append(solution.drawn_kva[element.name])
            rounding[at] += _ROUNDING * 1e3 * np.abs(element.siemens).max() * abs(kv[at]) ** 2
    excess = {
        bus: abs(sum(powers)) - _OF_FLOW * sum(map(abs, powers)) - rounding[bus]
        for bus, powers in drawn.items()
    }
    lost = abs(sum(map(sum, drawn.values())).real)
    if max(excess.values(), default=0) > 0:
        worst = max(excess, key=excess.__getitem__)
    elif lost > _OF_LOSS * abs(solution.loss_kw) + sum(rounding.values()):
        worst = max(drawn, key=lambda bus: abs(sum(drawn[bus]).real))
    else:
        return
    there = [e.name for e in state.elements if e.in_service and worst in e.buses]
    raise InputError(
        f"{draft.name}: "
        f"a balanced feeder does not give OpenDSS's solution: {abs(sum(drawn[worst])):.3g} kVA is "
        f"not accounted for at bus {worst}. Check the phases and connections of {listing(there)}."
    )


def _explain_bands(draft: Draft, state: State, widened: Solution) -> None:
    """Names the elements whose power OpenDSS changes with the voltage, where dgplace does not."""
    written = state.as_written
    if written is None:
        draft.notes.append(
            "OpenDSS's load flow converges only with the bands from vminpu to vmaxpu widened, so "
            "that loads and generators keep their power, as they do in dgplace"
        )
        return
    outside = []
    for element in state.elements:
        if not element.in_service or not element.injection or element.injection.model == 2:
            continue
        theirs, ours = written.drawn_kva[element.name], widened.drawn_kva[element.name]
        if cmath.isclose(theirs, ours, rel_tol=1e-5, abs_tol=_LEAST_KVA):
            continue
        v_pu, (low, high) = _own_pu(element, element.injection, written), element.injection.band_pu
        if low + 1e-3 < v_pu < high - 1e-3 and element.injection.model == 1:
            draft.fault(
                f"{element.place}: {element.name}",
                f"its power changes with the voltage, from {abs(theirs):.6g} to {abs(ours):.6g} "
                "kVA, and dgplace has no model of that. Replace it with a load",
            )
        about = f"{element.name} at {v_pu:.3f} pu of its kv={element.injection.kv:g}"
        outside.append((abs(theirs - ours), about))
    if outside:
        names = [about for _, about in sorted(outside, reverse=True)]
        draft.notes.append(
            f"OpenDSS finds a loss of {written.loss_kw:.2f} kW, not {widened.loss_kw:.2f} kW: "
            "dgplace keeps loads and generators at their power, which OpenDSS changes outside the "
            f"band from vminpu to vmaxpu. Check kv, or widen the band, of {listing(names, most=5)}"
        )


def _own_pu(element: Element, injection: Injection, solution: Solution) -> float:
    """The voltage across its first phase, against its own rating."""
    volts, nodes = solution.volts[element.buses[0]], element.nodes
    back = nodes[1] if injection.delta else nodes[-1]
    rated = injection.kv / (math.sqrt(3) if element.phases > 1 and not injection.delta else 1)
    return abs(volts.get(nodes[0], 0j) - volts.get(back, 0j)) / (1e3 * rated)
