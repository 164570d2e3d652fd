"""The engine's state as a balanced feeder."""

import cmath
import math
from collections import defaultdict

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.agreement import compare
from dgplace.cases.readers.opendss.conductors import fill_by_phase
from dgplace.cases.readers.opendss.sequence import BALANCED, Sequence, Unbalanced
from dgplace.cases.readers.opendss.state import Element, Injection, State, Supply
from dgplace.cases.readers.opendss.words import BRANCHES, CONTROLS
from dgplace.errors import InputError, listing
from dgplace.feeder.elements import Branch, Bus, Source

_STIFF = 1e-7  # per unit: a source whose voltage moves less has no impedance to speak of
_ROUNDING = 1e-13  # of a branch's admittance
_DEAD_PU = 1e-3
_LEAST_KW = 1e-4
_OF_LONG_LINES = 1e-3  # the share of the loss that their shunts may hold


def fill_draft(draft: Draft, state: State) -> None:
    _require_power_flow(draft.name, state)
    draft.notes += state.notes
    live = [element for element in state.elements if element.in_service]
    if not (sources := [element for element in live if element.supply]):
        raise InputError(f"{draft.name} has no voltage source.")
    sequence = Sequence.of(sources[0])
    conversion, unbalanced, left_out = _Conversion(draft, state, sequence), [], []
    for element in (element for element in state.elements if element.kind not in CONTROLS):
        place = f"{element.place}: {element.name}"
        try:
            conversion.add(element, place)
        except (ValueError, ArithmeticError) as cause:
            if not element.in_service:
                left_out.append(element.name)
            elif isinstance(cause, Unbalanced):
                unbalanced.append(f"{place} {cause}")
            else:
                draft.fault(place, str(cause))
    unbalanced += conversion.finish()
    if unbalanced:
        draft.buses, draft.branches, draft.sources, draft.faults = [], [], [], []
        draft.places.clear()
        fill_by_phase(draft, state, _base_voltages(state, math.sqrt(3)))
        return
    opened = [e.name for e in state.elements if not e.in_service and e.kind not in CONTROLS]
    for what, names in (
        ("open or disabled, and left out", left_out),
        ("read as open", sorted(set(opened) - set(left_out))),
        (
            "what these control stays as the script leaves it, whatever units are added",
            [element.name for element in live if element.kind in CONTROLS],
        ),
    ):
        draft.notes += [f"{what}: {listing(names)}"] if names else []
    if state.mode != "snap":
        draft.notes.append(
            f"the script ends in mode={state.mode} at hour {state.hour:g}, and that moment is "
            "read. For the loads as they are defined, end it with 'Set Mode=Snapshot'"
        )
    if state.at_constant_power:
        _explain_shunt_losses(draft, conversion.shunt_loss_kw, state.at_constant_power.loss_kw)
    if not draft.faults:
        compare(draft, state, sequence)


def _explain_shunt_losses(draft: Draft, shunt_kw: dict[Element, float], total_kw: float) -> None:
    """OpenDSS counts what a branch's shunts draw as loss, and dgplace counts it apart."""
    long = {e.name: kw for e, kw in shunt_kw.items() if e.kind == "line" and e.in_service}
    if sum(long.values()) > _OF_LONG_LINES * abs(total_kw) + _LEAST_KW:
        raise InputError(
            f"{draft.name}: "
            f"LongLineCorrection moves {sum(long.values()):.3g} kW of the loss into the shunts of "
            f"{listing(sorted(long, key=long.__getitem__, reverse=True))}, where dgplace would not "
            "count it. Remove that setting, and write a long line as several short ones."
        )
    if names := [element.name for element, kw in shunt_kw.items() if kw > _LEAST_KW]:
        draft.notes.append(
            f"OpenDSS's loss includes {sum(shunt_kw.values()):.4g} kW that dgplace counts as drawn "
            f"by shunts: the no-load loss of {listing(names)}"
        )


def _require_power_flow(name: str, state: State) -> None:
    for found, setting, way_out in (
        (state.positive_sequence, "CktModel=Positive", "Remove it, and any MakePosSeq"),
        (state.mode == "direct", "Mode=Direct", "End the script with 'Set Mode=Snapshot'"),
        (
            state.load_model == "admittance",
            "LoadModel=Admittance",
            "End the script with 'Set LoadModel=PowerFlow'. If LoadMult was meant, write it out",
        ),
    ):
        if found:
            raise InputError(f"{name}: dgplace has no model of {setting}. {way_out}.")


def _base_voltages(state: State, root: float) -> dict[str, float]:
    """Those of the script or, without them, those of the source and the windings."""
    kv: dict[str, float] = {}
    joined = defaultdict(list)
    for in_service in (True, False):  # an open branch settles only what nothing else does
        for element in (e for e in state.elements if e.in_service == in_service):
            ends = element.buses
            if element.supply and in_service:
                kv[ends[0]] = element.supply.kv
            elif element.windings:
                for at, (bus, winding) in enumerate(zip(ends, element.windings, strict=True)):
                    nodes = element.nodes[2 * at : 2 * at + 2] if element.phases == 1 else ()
                    to_neutral = any(node not in (1, 2, 3) for node in nodes)
                    kv.setdefault(bus, winding.kv * (root if to_neutral else 1))
            elif element.kind in BRANCHES and len(ends) == 2:
                joined[ends[0]].append(ends[1])
                joined[ends[1]].append(ends[0])
        for start in list(kv):
            reached = [start]
            for bus in reached:
                new = [other for other in dict.fromkeys(joined[bus]) if other not in kv]
                reached += new
                kv |= dict.fromkeys(new, kv[start])
    for bus, base in state.base_kv.items():
        # A stated base that is far off belongs to another level, or to another count of phases.
        if 0.85 < base * root / (kv.setdefault(bus, 1.0) or 1) < 1.15:
            kv[bus] = round(base * root, 9)
    return kv


class _Conversion:
    def __init__(self, draft: Draft, state: State, sequence: Sequence) -> None:
        self._draft, self._sequence, self._solution = draft, sequence, state.at_constant_power
        self._kv = _base_voltages(state, sequence.root)
        self._buses = list(state.base_kv)
        self.shunt_loss_kw: dict[Element, float] = defaultdict(float)  # of the branches
        # [bus][constant power or impedance, connection]
        self._drawn: dict[str, Complexes] = defaultdict(lambda: np.zeros((2, 7), complex))

    def add(self, element: Element, place: str) -> None:
        if not element.enabled:
            raise ValueError("it is disabled")
        if element.in_service and any(map(any, element.open)):
            raise Unbalanced("is open in some phases")
        if element.kind in BRANCHES:
            self._add_branch(element, place)
        elif element.in_service and element.injection:
            self._add_injection(element, element.injection)
        elif element.in_service and element.supply:
            self._add_source(element, element.supply, place)
        else:
            raise ValueError(f"dgplace has no model of the class {element.kind}. Disable it")

    def _add_branch(self, element: Element, place: str) -> None:
        ends = element.buses
        self._sequence.require_every_phase(element)
        if len(ends) > 2:
            raise ValueError(
                "dgplace has no model of a transformer with three windings. Write it as "
                "transformers with two"
            )
        Y = self._sequence.admittances(element)
        is_shunt = len(Y) == 1 or ends[0] == ends[1]
        if is_shunt and element.in_service:
            return self._add_shunt(ends[0], complex(Y.sum()))
        if is_shunt or not all(bus in self._kv for bus in ends):
            raise ValueError("it joins no two buses of the feeder")
        branch, shunts = self._pi_section(element, Y)
        if not element.in_service:
            if branch.r_ohm < 0:
                raise ValueError("its resistance is negative")
            shunts = [0j, 0j]
            for near, far in ((0, 1), (1, 0)):
                if not any(element.open[near]):  # charged from this end
                    shunt = Y[near, near] - Y[near, far] * Y[far, near] / Y[far, far]
                    shunts[near] = _cleaned(complex(shunt), abs(Y[near, near]))
        for bus, shunt in zip(ends, shunts, strict=True):
            self._add_shunt(bus, shunt)
            if kw := 1e3 * shunt.real * abs(self._voltage_pu(bus) * self._kv[bus]) ** 2:
                self.shunt_loss_kw[element] += kw
        return self._draft.add(branch, place)

    def _pi_section(self, element: Element, Y: Complexes) -> tuple[Branch, list[complex]]:
        """The branch, and what is left at each end, in siemens."""
        (start, end), windings = element.buses, element.windings
        turns = 1.0
        if windings:
            turns = windings[0].kv * windings[0].tap / (windings[1].kv * windings[1].tap)
        # Y21 = −y e^(−j shift) / turns, and Y12 has the opposite shift.
        shift = cmath.phase(Y[0, 1] / Y[1, 0]) / 2
        y = -turns * complex(Y[0, 1]) * cmath.exp(-1j * shift)
        if abs(Y[1, 1] + y) < abs(Y[1, 1] - y):  # halving the angle lost half a turn
            y, shift = -y, shift - math.copysign(math.pi, shift)
        rest = [complex(Y[0, 0]) - y / turns**2, complex(Y[1, 1]) - y]
        charging = 0.0 if windings else _cleaned(rest[1], abs(y)).imag
        z, kv = 1 / y, self._kv[end]
        rating = windings[0].kva if windings else element.amps * self._sequence.root * kv
        branch = Branch(
            start,
            end,
            z.real if abs(z.real) > 1e-12 * abs(z) else 0.0,
            z.imag,
            b_siemens=2 * charging,
            tap=turns * kv / self._kv[start],
            shift_deg=round(math.degrees(shift), 9) + 0.0,
            closed=element.in_service,
            rating_kva=rating or None,
        )
        return branch, [_cleaned(part - 1j * charging, abs(y)) for part in rest]

    def _add_shunt(self, bus: str, siemens: complex) -> None:
        self._drawn[bus][1, 0] += 1e3 * self._kv[bus] ** 2 * siemens.conjugate()

    def _voltage_pu(self, bus: str) -> complex:
        return self._sequence.kv(self._solution, bus) / self._kv[bus] if self._solution else 0j

    def _add_source(self, element: Element, supply: Supply, place: str) -> None:
        self._sequence.require_every_phase(element)
        if supply.sequence.startswith("zero"):
            raise Unbalanced("has the same angle in every phase")
        if any(element.nodes[element.phases :]):
            raise ValueError("dgplace has no model of a source between two buses. Remove its bus2")
        bus = element.buses[0]
        v_pu, angle = supply.v_pu * supply.kv / self._kv[bus], supply.angle_deg
        terminal = self._voltage_pu(bus)
        if terminal and abs(terminal - cmath.rect(v_pu, math.radians(angle))) > _STIFF:
            v_pu, angle = abs(terminal), math.degrees(cmath.phase(terminal))
            self._draft.notes.append(
                f"source bus {bus} is held at {v_pu:.6f} pu, which is what the source's "
                "impedance leaves at this load"
            )
        self._draft.add(Source(bus, v_pu, angle_deg=angle), place)

    def _add_injection(self, element: Element, injection: Injection) -> None:
        bus, count = element.buses[0], self._sequence.phases
        phases = sorted({node for node in element.nodes if 1 <= node <= 3})
        whole = element.phases == len(phases) == count
        if not whole and (element.phases != 1 or not phases or count == 1):
            raise Unbalanced("is on some of the phases")
        if injection.model not in ((1, 2, 7) if element.kind == "generator" else (1, 2)):
            raise ValueError(
                f"dgplace has no model of model={injection.model}. Give it model=1 for constant "
                "power, or model=2 for constant impedance"
            )
        is_impedance, power = injection.model == 2, injection.stated_kva
        if is_impedance and power is not None:
            across = self._kv[bus] / (self._sequence.root if not whole and len(phases) == 1 else 1)
            power *= (across / injection.kv) ** 2
        if self._solution and (v_pu := abs(self._voltage_pu(bus))) > _DEAD_PU:
            drawn = self._solution.drawn_kva[element.name] / (v_pu**2 if is_impedance else 1)
            # The stated figure has no rounding errors.
            power = (
                power if power is not None and cmath.isclose(power, drawn, rel_tol=1e-6) else drawn
            )
        elif self._solution and element.kind != "load":
            self._draft.notes.append(f"{element.name} has no path to a source, and is left out")
            return
        if power is None:
            raise ValueError(
                f"its power is unknown, since OpenDSS finds no voltage at bus {bus}. Disable it, "
                "or mend the load flow"
            )
        # Three like loads, one on each phase or between each pair, are balanced.
        connection = 0 if whole else phases[0] if len(phases) == 1 else 1 + sum(phases)
        self._drawn[bus][int(is_impedance), connection] += power

    def finish(self) -> list[str]:
        """Adds the buses. Returns those whose single-phase loads differ."""
        uneven = []
        ends = (bus for branch in self._draft.branches for bus in (branch.from_bus, branch.to_bus))
        for bus in dict.fromkeys((*self._buses, *ends)):
            drawn = self._drawn[bus]
            by_phase = drawn[:, 1:].reshape(2, 2, 3)
            spread = np.abs(by_phase - by_phase.mean(axis=2, keepdims=True)).max()
            if spread > BALANCED * np.abs(drawn).max():
                uneven.append(f"the load at bus {bus} differs between the phases")
            load, shunt = drawn.sum(axis=1).tolist()
            shunts = {"shunt_kw": shunt.real, "shunt_kvar": 0.0 - shunt.imag}
            self._draft.add(
                Bus(bus, self._kv[bus], load.real, load.imag, **shunts), self._draft.name
            )
        return uneven


def _cleaned(siemens: complex, beside: float) -> complex:
    return 0j if abs(siemens) < _ROUNDING * beside else siemens
