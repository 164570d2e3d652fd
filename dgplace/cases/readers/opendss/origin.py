"""The script that a three-phase feeder came from, kept so that the engine can run it again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.files import read_script
from dgplace.cases.readers.opendss.recording import Recording, digest_of
from dgplace.cases.readers.opendss.state import State
from dgplace.cases.readers.opendss.words import CONTROLS
from dgplace.feeder.circuit import Circuit
from dgplace.feeder.model import Feeder

Volts = Mapping[str, Mapping[int, complex]]  # [bus][node], to the ground


class Figures(NamedTuple):
    """The engine's total loss, and its voltages as dgplace measures them."""

    loss_kw: float
    v_min_pu: float
    v_max_pu: float


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    text: str
    master: Path | None  # None for a script that is in no file
    scripts: Mapping[Path, str]  # the master and all that it redirects to, with their digests
    recording: Recording
    as_read: Circuit
    circuit: Circuit  # the same, with the controls where the feeder has them
    as_written: Figures | None  # None if the engine's load flow does not converge
    law_kept_kw: float | None  # its loss once no load leaves its law outside its band
    other_controls: tuple[str, ...]  # which act in the engine, and have no position here


class _OnlyFiles(NamedTuple):
    """All that a balanced feeder keeps, so that none of them is written over."""

    scripts: Mapping[Path, str]


def scripts_of(feeder: Feeder) -> Mapping[Path, str]:
    return feeder._origin.scripts if isinstance(feeder._origin, Origin | _OnlyFiles) else {}


def origin_of(feeder: Feeder) -> Origin | None:
    """None too for a feeder whose circuit was changed, since the script is then of another."""
    origin = feeder._origin
    return origin if isinstance(origin, Origin) and origin.circuit == feeder.circuit else None


def keep_origin(draft: Draft, state: State, text: str, path: Path) -> None:
    """Also gives the draft's circuit the positions of its controls."""
    assert state.recording is not None
    if draft.circuit is None:
        draft.origin = _OnlyFiles(state.recording.scripts)
        return
    buses = {terminal.bus for terminal in draft.circuit.terminals}
    fed = {element.name for element in state.elements if buses >= set(element.buses)}
    controlled = tuple(own for own in state.recording.controlled if own.element in fed)
    draft.circuit = circuit = replace(draft.circuit, controls=tuple(c.control for c in controlled))
    master = path.resolve() if path.is_file() and read_script(path) == text else None
    solution = state.as_written
    draft.origin = Origin(
        text,
        master,
        {**state.recording.scripts, **({master: digest_of(master)} if master else {})},
        state.recording._replace(controlled=controlled),
        circuit,
        circuit,
        figures_of(circuit, solution.volts, solution.loss_kw) if solution else None,
        state.at_constant_power.loss_kw if state.at_constant_power else None,
        tuple(
            element.name
            for element in state.elements
            if element.enabled
            and element.kind in CONTROLS
            and element.kind not in ("regcontrol", "capcontrol")
        ),
    )


def figures_of(circuit: Circuit, volts: Volts, loss_kw: float) -> Figures:
    v_pu = [
        abs(volts[t.bus].get(a, 0j) - volts[t.bus].get(b, 0j))
        / (1e3 * t.kv / (1 if t.neutral is None else math.sqrt(3)))
        for t in circuit.terminals
        for a, b in t.pairs.values()
        if t.bus in volts
    ]
    return Figures(loss_kw, min(v_pu, default=0.0), max(v_pu, default=0.0))
