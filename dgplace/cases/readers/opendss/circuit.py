"""The engine's elements as a balanced feeder: the positive sequence of each one's admittances."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.draft import Draft
from dgplace.errors import InputError, listing
from dgplace.feeder.elements import Branch, Bus, Source

_BALANCED = 1e-4
_STIFF = 1e-7  # per unit: a source whose voltage moves less has no impedance to speak of
_TURN = cmath.exp(-2j * math.pi / 3)
_Element = Mapping[str, Any]


class _Unbalanced(ValueError):
    pass


def fill_draft(draft: Draft, circuit: Mapping[str, Any], places: Mapping[str, str]) -> None:
    live = [e for e in circuit["elements"] if e["enabled"] and not any(map(all, e["open"]))]
    if off := [
        e["name"] for e in circuit["elements"] if not e["enabled"] or any(map(all, e["open"]))
    ]:
        draft.notes.append(f"open or disabled, and left out: {listing(off)}")
    if not any(e["name"].startswith("vsource.") for e in live):
        raise InputError(f"{draft.name} has no voltage source.")
    conversion, unbalanced = _Conversion(draft, circuit, live), []
    for element in live:
        place = f"{places.get(element['name'], draft.name)}: {element['name']}"
        try:
            conversion.add(element, place)
        except _Unbalanced as cause:
            unbalanced.append(f"{place} {cause}")
        except (ValueError, ArithmeticError) as cause:
            draft.fault(place, str(cause))
    unbalanced += conversion.finish()
    if unbalanced:
        raise InputError(
            f"{draft.name} is an unbalanced circuit, and dgplace models only balanced ones: "
            f"{listing(unbalanced, '; ', 4)}."
        )
    if circuit["vminpu"] > 0.5:
        draft.notes.append(
            "loads keep their power at any voltage, where OpenDSS lets them give way below "
            f"{circuit['vminpu']:g} pu"
        )


def _bus(terminal: str) -> str:
    return terminal.partition(".")[0].lower()


class _Conversion:
    def __init__(self, draft: Draft, circuit: Mapping[str, Any], elements: list[_Element]) -> None:
        self._draft, self._converged = draft, circuit["converged"]
        self._phases = next(e["phases"] for e in elements if e["name"].startswith("vsource."))
        self._root = math.sqrt(self._phases)  # from a phase's voltage to the base voltage
        self._kv = self._base_voltages(circuit["buses"], elements)
        self._drawn: dict[str, Complexes] = defaultdict(
            lambda: np.zeros((2, 7), complex)
        )  # [load or shunt, connection]

    def _base_voltages(
        self, stated: Mapping[str, float], elements: list[_Element]
    ) -> dict[str, float]:
        """Those of the script or, without them, those of the source and the windings."""
        kv: dict[str, float] = {}
        joined = defaultdict(list)
        for element in elements:
            ends = [_bus(terminal) for terminal in element["buses"]]
            if "windings" in element:
                kv |= {
                    bus: winding[0]
                    for bus, winding in zip(ends, element["windings"], strict=True)
                    if bus not in kv
                }
            elif element["name"].startswith("vsource."):
                kv[ends[0]] = element["kv"]
            elif len(ends) == 2:
                joined[ends[0]].append(ends[1])
                joined[ends[1]].append(ends[0])
        for start in list(kv):
            reached = [start]
            for bus in reached:
                reached += (
                    new := [other for other in dict.fromkeys(joined[bus]) if other not in kv]
                )
                kv |= dict.fromkeys(new, kv[start])
        own = {bus: kv.get(bus, 1.0) for bus in stated}
        # A stated base that is far off belongs to another level, or to another count of phases.
        return {
            bus: round(base * self._root, 9)
            if 0.85 < base * self._root / (own[bus] or 1) < 1.15
            else own[bus]
            for bus, base in stated.items()
        }

    def add(self, element: _Element, place: str) -> None:
        kind, ends = (
            element["name"].partition(".")[0],
            [_bus(terminal) for terminal in element["buses"]],
        )
        if any(map(any, element["open"])):
            raise _Unbalanced("is open in some phases")
        if kind in ("load", "generator", "pvsystem"):
            return self._add_load(element, ends[0])
        if element["phases"] != self._phases or self._phases not in (1, 3):
            raise _Unbalanced(
                f"has {element['phases']} of {self._phases if self._phases == 1 else 3} phases"
            )
        if kind == "vsource":
            return self._add_source(element, ends[0], place)
        if len(ends) > 2:
            raise ValueError("dgplace has no model of a transformer with three windings")
        Y = self._positive_sequence(element)
        if len(ends) == 1 or ends[0] == ends[1]:
            return self._add_shunt(ends[0], Y[0, 0])
        windings = element.get("windings")
        turns = (
            windings[0][0] * windings[0][1] / (windings[1][0] * windings[1][1]) if windings else 1.0
        )
        # Y21 = −y e^(−j shift) / turns, and Y12 has the opposite shift.
        shift = cmath.phase(Y[0, 1] / Y[1, 0]) / 2
        y = -turns * complex(Y[0, 1]) * cmath.exp(-1j * shift)
        rest = [complex(Y[0, 0]) - y / turns**2, complex(Y[1, 1]) - y]
        rest = [0j if abs(part) < 1e-13 * abs(y) else part for part in rest]
        charging = 0.0 if windings else rest[1].imag
        for bus, part in zip(ends, rest, strict=True):
            self._add_shunt(
                bus, 0j if abs(part - 1j * charging) < 1e-13 * abs(y) else part - 1j * charging
            )
        z, kv = 1 / y, self._kv[ends[1]]
        rating = windings[0][2] if windings else element.get("amps", 0) * self._root * kv
        branch = Branch(
            ends[0],
            ends[1],
            z.real if abs(z.real) > 1e-12 * abs(z) else 0.0,
            z.imag,
            b_siemens=2 * charging,
            tap=turns * kv / self._kv[ends[0]],
            shift_deg=round(math.degrees(shift), 9) + 0.0,
            rating_kva=rating or None,
        )
        return self._draft.add(branch, place)

    def _positive_sequence(self, element: _Element) -> Complexes:
        """The admittances between terminals, if a balanced voltage draws a balanced current."""
        nodes = np.array(element["nodes"]).reshape(len(element["buses"]), -1)
        Y = np.array(element["y"]).view(complex).reshape(nodes.size, nodes.size).T
        phasors = np.where((nodes >= 1) & (nodes <= self._phases), _TURN ** (nodes - 1.0), 0)
        terminals = np.flatnonzero(phasors.any(axis=1))
        if (np.count_nonzero(phasors[terminals], axis=1) != self._phases).any():
            raise _Unbalanced("is not connected to every phase")
        modes = np.stack(
            [(phasors * (np.arange(len(nodes)) == at)[:, None]).ravel() for at in terminals], axis=1
        )
        reduced = modes.conj().T @ Y @ modes / self._phases
        on_phases = phasors.ravel() != 0
        if (
            np.abs((Y @ modes - modes @ reduced)[on_phases]).max()
            > _BALANCED * np.abs(reduced).max()
        ):
            raise _Unbalanced("differs between its phases")
        return reduced

    def _add_shunt(self, bus: str, siemens: complex) -> None:
        self._drawn[bus][1, 0] += 1e3 * self._kv[bus] ** 2 * siemens.conjugate()

    def _add_source(self, source: _Element, bus: str, place: str) -> None:
        v_pu, angle = source["pu"] * source["kv"] / self._kv[bus], source["angle"]
        terminal = complex(*source["volts"][:2]) * self._root / (1e3 * self._kv[bus])
        if not terminal:
            self._draft.notes.append(
                f"OpenDSS finds no voltage at source bus {bus}, as when the source's frequency is "
                f"not the circuit's: it is held at {v_pu:g} pu"
            )
        elif self._converged and abs(abs(terminal) - v_pu) > _STIFF:
            v_pu, angle = abs(terminal), math.degrees(cmath.phase(terminal))
            self._draft.notes.append(
                f"source bus {bus} is held at {v_pu:.6f} pu, which is what the source's "
                "impedance leaves at this load"
            )
        self._draft.add(Source(bus, v_pu, angle_deg=angle), place)

    def _add_load(self, element: _Element, bus: str) -> None:
        is_load, power = (
            element["name"].startswith("load."),
            complex(element["kw"], element["kvar"]),
        )
        if element["model"] not in ((1, 2) if is_load else (1, 7)):
            raise ValueError(
                f"dgplace has no model of model={element['model']}, only of constant power"
                + " and impedance" * is_load
            )
        if not is_load and not self._converged:
            raise ValueError("its output is unknown, since OpenDSS's load flow does not converge")
        phases = sorted({node for node in element["nodes"] if 1 <= node <= 3})
        whole = element["phases"] == len(phases) == self._phases
        if not whole and (element["phases"] != 1 or not phases or self._phases == 1):
            raise _Unbalanced("is on some of the phases")
        if element["model"] == 2:
            across = self._kv[bus] / (self._root if not whole and len(phases) == 1 else 1)
            power *= (across / element["kv"]) ** 2
        # Three like loads, one on each phase or between each pair, are balanced.
        connection = 0 if whole else phases[0] if len(phases) == 1 else 1 + sum(phases)
        self._drawn[bus][int(element["model"] == 2), connection] += power

    def finish(self) -> list[str]:
        """Adds the buses. Returns those whose single-phase loads differ."""
        uneven = []
        for bus, kv in self._kv.items():
            drawn = self._drawn[bus]
            by_phase = drawn[:, 1:].reshape(2, 2, 3)
            if (
                np.abs(by_phase - by_phase.mean(axis=2, keepdims=True)).max()
                > _BALANCED * np.abs(drawn).max()
            ):
                uneven.append(f"the load at bus {bus} differs between the phases")
            load, shunt = drawn.sum(axis=1).tolist()
            self._draft.add(
                Bus(
                    bus, kv, load.real, load.imag, shunt_kw=shunt.real, shunt_kvar=0.0 - shunt.imag
                ),
                self._draft.name,
            )
        return uneven
