"""The user's own pandapower net with three phases, given the plan's units."""

import cmath
from collections.abc import Iterator
from typing import Any

from dgplace.cases.readers.pandapower.conversion import Conversion
from dgplace.cases.readers.pandapower.origin import Origin
from dgplace.cases.readers.pandapower.phases import DIFFERS, draft_of
from dgplace.cases.writers.net_json import CannotKeepError, edited_json
from dgplace.cases.writers.own_net import UNIT_NAME, at_the_scale_of
from dgplace.cases.writers.written import Written
from dgplace.errors import InputError
from dgplace.feeder.circuit import Circuit, Load
from dgplace.feeder.model import Feeder
from dgplace.plan import ALL_PHASES, Plan, Unit


def three_phase_net_file(origin: Origin, feeder: Feeder, plan: Plan) -> Written:
    """The net is read again and held against the circuit, so no change can be lost."""
    assert feeder.circuit is not None
    net, notes = at_the_scale_of(feeder, origin.net, draft_of(Conversion(origin.net), True).buses)
    found = draft_of(Conversion(net), True)
    try:
        _require_the_same(found.circuit, feeder.circuit)
        floating = {t.bus for t in feeder.circuit.terminals if t.neutral is None}
        for unit in plan.units:
            table, row = _row(unit)
            kind = "delta" if unit.bus in floating else "wye"
            net = net.with_rows(table, [{"name": UNIT_NAME, "type": kind, **row}])
        text = edited_json(origin.saved, net.edits)
    except CannotKeepError as reason:
        raise InputError(
            f"{feeder.name} has three phases, so it is saved only into the net that was read, but "
            f"{reason}."
        ) from None
    notes += [note for note in found.notes if note.startswith(DIFFERS)]
    return Written(text.encode(), remarks=tuple(notes))


def _row(unit: Unit) -> tuple[str, dict[str, Any]]:
    bus, mw, mvar = int(unit.bus), unit.p_kw / 1e3, unit.q_kvar / 1e3
    if unit.phases == ALL_PHASES:
        return "sgen", {"bus": bus, "p_mw": mw, "q_mvar": mvar}
    row: dict[str, Any] = {"bus": bus}
    for phase, letter in zip(ALL_PHASES, "abc", strict=True):
        on = phase in unit.phases
        row |= {f"p_{letter}_mw": mw if on else 0.0, f"q_{letter}_mvar": mvar if on else 0.0}
    return "asymmetric_sgen", row


def _require_the_same(found: Circuit | None, circuit: Circuit) -> None:
    if found is None or (found.terminals, found.elements) != (circuit.terminals, circuit.elements):
        raise CannotKeepError("its network was changed after reading. Change the net instead")
    old, new = (list(_figures(loads)) for loads in (found.loads, circuit.loads))
    if len(old) != len(new) or not all(
        one[0] == other[0] and cmath.isclose(one[1], other[1], rel_tol=1e-11)
        for one, other in zip(old, new, strict=True)
    ):
        raise CannotKeepError(
            "its loads were changed by more than a scale, and runpp_3ph has only constant power. "
            "Drop --load-model, or change the net instead"
        )


def _figures(loads: tuple[Load, ...]) -> Iterator[tuple[object, complex]]:
    for load in loads:
        for p_kw, q_kvar, exponent in ((load.p_kw, load.q_kvar, 0.0), *load.parts):
            if p_kw or q_kvar:
                yield (load.bus, load.between, load.kv, exponent), complex(p_kw, q_kvar)
