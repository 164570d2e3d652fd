"""A net as a three-phase circuit, from its sequence data."""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from dgplace.cases.readers.circuits import sequences
from dgplace.cases.readers.circuits.drafting import fill_with_circuit
from dgplace.cases.readers.circuits.sequences import Pi
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.pandapower import zero_sequence
from dgplace.cases.readers.pandapower.conversion import Conversion, Section
from dgplace.cases.readers.pandapower.demand import Demand
from dgplace.cases.readers.pandapower.net import Element
from dgplace.errors import listing
from dgplace.feeder import circuit
from dgplace.feeder.elements import Source

_TRACE_OHM_PER_KV2 = 1e-10j  # for a switch, whose admittance must be finite
_OF_RUNPP_3PH = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
# Where the net's own data hold against runpp_3ph.
DIFFERS = "the answer differs from that of runpp_3ph, which"
_LEFT_OUT = "leaves out what is not a load or sgen of the type wye or delta"
_CONSTANT = "takes no ZIP shares"
_UNLIMITED = "enforces no limits"
_SWITCH = "takes a third of a switch's z_ohm"
_SHUNTS = "takes nine times the shunts of an impedance"
_CONDUCTANCE = "takes no g0_us_per_km"
_AT_THE_GRID = "takes a shunt at an ext_grid in place of that grid's zero sequence"


def draft_of(read: Conversion, three_phase: bool) -> Draft:
    """Balanced, unless an element is not or three phases are asked for."""
    is_sound = read.draft.sources and not read.draft.faults
    return _ByPhase(read).draft if is_sound and (three_phase or read.unbalanced) else read.draft


class _ByPhase:
    def __init__(self, read: Conversion) -> None:
        self.draft, self._read = Draft(read.draft.name, notes=list(read.notes)), read
        self._kv = {bus.id: bus.kv for bus in read.draft.buses}
        self._elements: list[circuit.Element] = []
        self._departures: dict[str, list[str]] = defaultdict(list)
        self._refuse_what_is_lacking()
        if not self.draft.faults:
            self._fill()
        if self.draft.faults:  # so that no fault is made up of what was not read
            found = read.draft
            self.draft = replace(found, faults=self.draft.faults, notes=[*read.notes, self._why()])

    def _why(self) -> str:
        if not (unbalanced := self._read.unbalanced):
            return "it is read with three phases, since --three-phase is given"
        return (
            f"it is read with three phases, since they differ at {listing(unbalanced)}. For the "
            "balanced load flow of runpp, give each of those the same power on every phase"
        )

    def _refuse_what_is_lacking(self) -> None:
        read, lacking = self._read, defaultdict(list)
        holders = [holder for holders in read.holders.values() for holder in holders]
        unmodelled = {"gen": "an sgen or an ext_grid", "trafo3w": "transformers with two windings"}
        used = [*holders, *(section.element for section in read.sections)]
        for element in {element.place: element for element in used}.values():
            if instead := unmodelled.get(element.table):
                cause = f"dgplace has no three-phase model of it. Replace it by {instead}"
                self.draft.fault(element.place, cause)
            elif columns := zero_sequence.missing_columns(element):
                lacking[", ".join(columns)].append(element.place)
        for names, places in lacking.items():
            self.draft.fault(
                listing(places), f"three phases need the zero-sequence data {names}. Give those"
            )
        if read.settings.trafo_model == "pi":
            self.draft.fault(
                "user_pf_options",
                "dgplace has no three-phase model of trafo_model='pi'. Remove it from "
                "net.user_pf_options",
            )

    def _fill(self) -> None:
        read, draft = self._read, self.draft
        for source in read.draft.sources:
            self._add(read.holders[source.bus][0], self._source, source)
        for section in read.sections:
            self._add(section.element, self._branch, section)
        for element, bus, kva in (shunt for shunt in read.shunts if shunt.kva):
            siemens = kva.conjugate() / (1e3 * self._kv[bus] ** 2)
            self._elements.append(sequences.grounded_wye(element.place, bus, siemens))
            if any(read.busbars.of(s.bus) == read.busbars.of(bus) for s in read.draft.sources):
                self._departures[_AT_THE_GRID].append(element.place)
        if draft.faults:
            return
        loads = [load for demand in read.demands for load in self._loads(demand)]
        lengths = {
            own.place: own["length_km"] if own.table == "line" else 0.0 for own, *_ in read.sections
        }
        fill_with_circuit(
            draft, self._kv, self._elements, loads, stated_kv=self._kv, lengths_km=lengths
        )
        xy = {bus.id: bus.xy for bus in read.draft.buses}
        draft.buses = [replace(bus, xy=xy[bus.id]) for bus in draft.buses]
        self._refuse_wye_without_a_ground(loads)
        draft.notes.append(self._why())
        draft.notes += [
            f"{DIFFERS} {what}: {listing(places)}" for what, places in self._departures.items()
        ]
        zigzags = [s.element for s in read.sections if zero_sequence.group_of(s.element) == "Yzn"]
        if zigzags and (base_mva := read.net.parameters.get("sn_mva", 1)) != 1:
            draft.notes.append(
                "as in runpp_3ph, the zero-sequence impedance of a Yzn is divided by the net's "
                f"sn_mva of {base_mva:g}: {listing([trafo.place for trafo in zigzags])}"
            )

    def _add(self, element: Element, make: Callable[..., circuit.Element], part: object) -> None:
        try:
            self._elements.append(make(part))
        except (ValueError, TypeError, ArithmeticError) as error:
            self.draft.fault(element.place, str(error))

    def _source(self, source: Source) -> circuit.Element:
        """It holds the positive sequence at its bus, so only the other two have an impedance."""
        grids, kv = self._read.holders[source.bus], self._kv[source.bus]
        by_sequence = zip(*(zero_sequence.grid_ohms(grid, kv) for grid in grids), strict=True)
        zero, negative = (1 / sum(1 / z for z in ohms) for ohms in by_sequence)
        held = cmath.rect(source.v_pu * kv, math.radians(source.angle_deg))
        return sequences.source_of(grids[0].place, source.bus, held, (zero, 0, negative))

    def _branch(self, section: Section) -> circuit.Element:
        element, branch, shunts, live = section
        ends = branch.from_bus, branch.to_bus
        # A bus that is out of service has the other's base voltage.
        start_kv, end_kv = (self._kv.get(bus) or self._kv[ends[live[1]]] for bus in ends)
        ratio = end_kv / (start_kv * branch.tap)
        z = complex(branch.r_ohm, branch.x_ohm) or _TRACE_OHM_PER_KV2 * end_kv**2
        if z.real < 0:
            raise ValueError("its resistance is negative")
        turned = cmath.rect(ratio, -math.radians(branch.shift_deg))
        positive = Pi(turned, 1 / z, (shunts[0] * ratio**2, shunts[1]))
        zero = self._zero(element, positive, end_kv)
        if not all(live):
            side = live.index(True)
            return sequences.open_ended(element.place, ends[side], side, zero, positive)
        kva = (branch.rating_kva or 0) / math.sqrt(3)
        amps = [kva / min(start_kv, end_kv)] * 3
        if element.table == "trafo":
            amps = [kva / end_kv * ratio] * 3 + [kva / end_kv] * 3
        return sequences.branch_of(element.place, ends, zero, positive, amps)

    def _zero(self, element: Element, positive: Pi, end_kv: float) -> Pi:
        net, ratio = self._read.net, abs(positive.ratio)
        if element.table == "trafo":
            return zero_sequence.of_transformer(element, net, self._read.settings, positive)
        if element.table == "line":
            if element.optional("g0_us_per_km", 0):
                self._departures[_CONDUCTANCE].append(element.place)
            return zero_sequence.of_line(element, net.parameters.get("f_hz", 50), ratio)
        if element.table == "impedance":
            zero = zero_sequence.of_impedance(element, end_kv, ratio)
            if any(zero.shunts + positive.shunts):
                self._departures[_SHUNTS].append(element.place)
            return zero
        if element.optional("z_ohm", 0) > 0:
            self._departures[_SWITCH].append(element.place)
        return positive

    def _loads(self, demand: Demand) -> Iterator[circuit.Load]:
        element, bus, settings = demand.element, demand.bus, self._read.settings
        kind = element.values.get("type") if element.table in _OF_RUNPP_3PH else None
        limited = element.table == "sgen" and (settings.enforce_p_lims or settings.enforce_q_lims)
        for what, applies in (
            (_LEFT_OUT, kind not in ("wye", "delta") and any(demand.by_phase)),
            (_CONSTANT, demand.shares),
            (_UNLIMITED, limited),
        ):
            if applies:
                self._departures[what].append(element.place)
        is_delta = str(kind).strip().lower() == "delta"
        kv = self._kv[bus] / (1 if is_delta else math.sqrt(3))
        for phase, kva in enumerate(demand.by_phase, 1):
            between = phase, (phase % 3 + 1 if is_delta else circuit.GROUND)
            if kva:
                yield circuit.Load(
                    element.place, bus, between, kv, kva.real, kva.imag, demand.parts(kva),
                    demand.is_generation,
                )  # fmt: skip

    def _refuse_wye_without_a_ground(self, loads: list[circuit.Load]) -> None:
        found = self.draft.circuit
        assert found is not None
        floating = {terminal.bus for terminal in found.terminals if terminal.neutral is None}
        wye = [x.name for x in loads if x.bus in floating and circuit.GROUND in x.between]
        if wye:
            self.draft.fault(
                listing(list(dict.fromkeys(wye))),
                "a wye needs a ground, and its bus has none. Make it a load or sgen of the type "
                "delta, or give the transformer the vector_group Dyn",
            )
