"""Says where OpenDSS takes loads off their law, which they keep in dgplace at every voltage."""

import cmath

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss import injections
from dgplace.cases.readers.opendss.state import Element, Solution, State
from dgplace.errors import listing

_LEAST_KVA = 1e-5


def explain_bands(draft: Draft, state: State) -> None:
    written, widened = state.as_written, state.at_constant_power
    if widened is None and (written is None or draft.circuit is None):
        draft.notes.append(
            "OpenDSS finds no voltages with these loads keeping their law, as when they are too "
            "large, a part has no ground at all, or the source's frequency is not the circuit's. "
            + ("So " if draft.circuit else "So the source is held at its setting, and ")
            + "the feeder is not compared with OpenDSS's solution"
            + (f", which loses {_kw(written)}" if written else "")
        )
    elif written is None:
        draft.notes.append(
            "OpenDSS's load flow converges only with the bands from vminpu to vmaxpu widened, so "
            "that loads and generators keep their power, as they do in dgplace"
        )
    else:
        _name_those_outside(draft, state, written, widened)


def _name_those_outside(
    draft: Draft, state: State, written: Solution, widened: Solution | None
) -> None:
    outside = []
    for element in (e for e in state.elements if e.in_service and e.injection):
        v_pu = injections.own_pu(element, written)
        if max(v_pu) <= injections.DEAD_PU:
            continue
        if injections.leaves_its_band(element, written):
            worst, kv = max(v_pu, key=lambda v: abs(v - 1)), injections.injection_of(element).kv
            outside.append((abs(worst - 1), f"{element.name} at {worst:.3f} pu of its kv={kv:g}"))
        elif widened:
            _require_one_law(draft, element, written, widened)
    if not outside:
        return
    other = f", not {_kw(widened)}" if widened else " as the script is written"
    count = (
        "1 load or generator is" if len(outside) == 1 else f"{len(outside)} loads or generators are"
    )
    draft.notes.append(
        f"OpenDSS finds a loss of {_kw(written)}{other}: {count} outside the band from "
        "vminpu to vmaxpu, where OpenDSS changes the law that dgplace keeps. Check kv, or widen "
        f"the band, of {listing([about for _, about in sorted(outside, reverse=True)], most=5)}"
    )


def _require_one_law(draft: Draft, element: Element, written: Solution, widened: Solution) -> None:
    """Within its band, an element has the same nominal power in both solutions."""
    theirs, ours = (injections.nominal_kva(element, found) for found in (written, widened))
    if (
        theirs is None
        or ours is None
        or cmath.isclose(theirs, ours, rel_tol=1e-5, abs_tol=_LEAST_KVA)
    ):
        return
    draft.fault(
        f"{element.place}: {element.name}",
        f"its power changes with the voltage, from {abs(theirs):.6g} to {abs(ours):.6g} kVA, and "
        "dgplace has no model of that. Replace it with a load",
    )


def _kw(solution: Solution) -> str:
    return f"{solution.loss_kw:.{2 if abs(solution.loss_kw) >= 1 else 4}f} kW"
