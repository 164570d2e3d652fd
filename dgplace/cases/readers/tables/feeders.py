"""A feeder from a table of lines, with the loads in it or in a table of their own."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.blocks import blocks_of
from dgplace.cases.readers.tables.bus_types import marked_buses
from dgplace.cases.readers.tables.cells import Sheet
from dgplace.cases.readers.tables.columns import Columns
from dgplace.cases.readers.tables.layout import LOADS, the_two_tables
from dgplace.cases.readers.tables.orientation import far_ends, find_source
from dgplace.cases.readers.tables.values import remarks_in, stated_base, stated_source
from dgplace.errors import InputError, listing, unknown
from dgplace.feeder.elements import Branch, Bus, Source

_PLACEHOLDER_KV = 1.0  # any value gives the same per-unit network


def read_tables(name: str, sheets: Sequence[Sheet], reading: Reading) -> Draft:
    draft, blocks = Draft(name, states_switches=False), []
    remarks: list[str] = []
    draft.units_hint = "Check --kv, --power-unit and --impedance-unit"
    for sheet in sheets:
        found, others = blocks_of(sheet)
        blocks += found
        remarks += remarks_in(sheet, others)
    draft.states_switches = "meshed true" in remarks
    lines, loads = the_two_tables(name, blocks, reading, draft)
    _Assembly(
        Columns(lines, draft, reading, remarks),
        Columns(loads, draft, reading, remarks) if loads else None,
    ).fill()
    return draft


class _Assembly:
    def __init__(self, lines: Columns, loads: Columns | None) -> None:
        self._lines, self._loads, self._draft, self._reading = (
            lines,
            loads,
            lines.draft,
            lines.reading,
        )
        self._ends = list(zip(lines.ids("from"), lines.ids("to"), strict=True))
        self._closed, self._beside = (
            lines.closed(),
            loads is not None and loads.block is lines.block,
        )
        self._skipped = [not all(pair) for pair in self._ends]
        figures = zip(*map(lines.cells, ("r", "x", *LOADS)), strict=True)
        for row, (pair, cells) in enumerate(zip(self._ends, figures, strict=True)):
            # In a list of buses with their parents, the source has none.
            is_root = pair[1] and not pair[0] and not "".join(cells).strip("0.,-")
            if not all(pair) and not is_root and (any(pair) or not self._beside):
                lines.fault(row, "to" if pair[0] else "from", "is empty")
        self._own_loads = not self._beside and any(lines.has(role) for role in LOADS)
        if self._own_loads and loads and any(loads.has(role) for role in LOADS):
            raise InputError(
                f"{self._draft.name} has loads both beside its lines and in a table of their "
                "own. Keep one."
            )
        if not self._own_loads and not loads:
            raise InputError(
                f"{self._draft.name} has lines but no loads. Give the table of loads as a "
                "second file."
            )

    def fill(self) -> None:
        draft, listed = self._draft, self._listed_buses()
        kv = self._base_voltages(listed)
        loads = self._loads.loads() if self._loads else []
        loaded = {bus for bus, row in listed if loads[row]}
        marked, held = self._marked(listed, loaded)
        sources = self._sources(listed, kv, loaded, marked)
        by_line = self._loads_by_line([source.bus for source in sources]) if self._own_loads else {}
        if table := self._loads:
            shunt_p, shunt_q, v_set = (
                table.power("shunt_p"),
                table.power("shunt_q"),
                table.numbers("v_set"),
            )
            for bus, row in listed:
                load, shunt = by_line.pop(bus, (0j, 0j, ""))[:2]
                load, shunt = load + loads[row], shunt + complex(shunt_p[row], shunt_q[row])
                extras = {"shunt_kw": shunt.real, "shunt_kvar": shunt.imag}
                bus_row = Bus(
                    bus,
                    kv[bus],
                    load.real,
                    load.imag,
                    **extras,
                    v_set_pu=v_set[row] if bus in held else None,
                )
                draft.add(bus_row, table.block.sheet.where(table.block.rows[row]))
        known = {bus for bus, _ in listed}
        unlisted = [bus for bus in kv if bus not in known]
        at_source = {source.bus for source in sources}
        strays = [bus for bus in unlisted if bus not in at_source] if self._loads else []
        # A table that lists unloaded buses too lists them all, so a bus or two more are slips.
        if 0 < len(strays) <= 2 and not self._own_loads and self._lists_all(known, loaded, strays):
            unlisted = [bus for bus in unlisted if bus in at_source]
        elif strays:
            draft.notes.append(f"not in the table of loads, so without load: bus {listing(strays)}")
        for bus in unlisted:
            load, shunt, place = by_line.get(bus, (0j, 0j, draft.name))
            draft.add(
                Bus(bus, kv[bus], load.real, load.imag, shunt_kw=shunt.real, shunt_kvar=shunt.imag),
                place,
            )
        for source in sources:
            draft.add(source, draft.name)
        self._add_branches(kv)

    def _marked(
        self, listed: list[tuple[str, int]], loaded: set[str]
    ) -> tuple[list[str], set[str]]:
        if (table := self._loads) is None or (at := table.block.at("type")) is None:
            return [], set()
        types = table.cells("type")
        sources, held = marked_buses(
            {bus: types[row] for bus, row in listed},
            table.block.headers[at].text,
            loaded & {end for _, end in self._ends},
        )
        return sources, set(held)

    def _lists_all(self, known: set[str], loaded: set[str], strays: list[str]) -> bool:
        """The strays are dead ends, and it lists an unloaded bus or one that no branch reaches."""
        degree = Counter(bus for pair in self._ends for bus in pair)
        return all(degree[bus] == 1 for bus in strays) and bool(
            known - loaded or loaded - degree.keys()
        )

    def _listed_buses(self) -> list[tuple[str, int]]:
        if self._loads is None:
            return []
        ids = self._loads.ids("bus")
        for row, bus in enumerate(ids):
            if not bus and not self._beside:
                self._loads.fault(row, "bus", "is empty")
        return [(bus, row) for row, bus in enumerate(ids) if bus]

    def _base_voltages(self, listed: list[tuple[str, int]]) -> dict[str, float]:
        kv = dict.fromkeys(
            [
                *(bus for bus, _ in listed),
                *(bus for pair in self._ends if all(pair) for bus in pair),
            ],
            0.0,
        )
        rows = [(bus, row) for row, pair in enumerate(self._ends) if all(pair) for bus in pair]
        for table, members in ((self._lines, rows), (self._loads, listed)):
            if table and table.has("kv") and not (self._beside and table is self._lines):
                values, in_volts = table.numbers("kv"), table.unit("kv") == "v"
                levels = sorted(set(values) - {0.0})
                if len(levels) > 3 and any(b < 1.005 * a for a, b in pairwise(levels)):
                    table.note("the buses' voltages look like a load flow's, and are not used")
                    continue
                for bus, row in (member for member in members if values[member[1]]):
                    kv[bus] = values[row] / (
                        1e3 if in_volts or values[row] >= (1500 if table.unit("kv") else 200) else 1
                    )
        if all(kv.values()):
            return kv
        stated = set(kv.values()) - {0.0} or stated_base(self._lines.remarks, "kv")
        level = self._reading.kv or (min(stated) if len(stated) == 1 else None)
        if (
            level is None
            and not stated
            and "pu" in (self._lines.unit("r"), self._reading.impedance_unit)
            and self._lines.unit("rating") not in ("a", "ka")
        ):
            self._draft.notes.append(
                f"no base voltage is given: {_PLACEHOLDER_KV:g} kV stands in, which changes no "
                "power or per-unit voltage"
            )
            level = _PLACEHOLDER_KV
        elif level is None:
            cause = (
                f"states several base voltages ({listing([f'{v:g}' for v in sorted(stated)])} kV)"
                if stated
                else "states no base voltage"
            )
            raise InputError(f"{self._draft.name} {cause}. Give it with --kv.")
        elif stated and not any(abs(level - value) < 1e-6 * level for value in stated):
            self._draft.notes.append(
                f"--kv {level:g} is used, though the file speaks of {min(stated):g} kV"
            )
        elif not self._reading.kv:
            self._draft.notes.append(f"the base voltage is {level:g} kV, as the file states")
        return {bus: own or level for bus, own in kv.items()}

    def _sources(
        self,
        listed: list[tuple[str, int]],
        kv: dict[str, float],
        loaded: set[str],
        marked: list[str],
    ) -> list[Source]:
        v_pu, angle = {}, {}
        if table := self._loads:
            v_pu, angle = (
                {bus: column[row] for bus, row in listed}
                for column in (table.numbers("v_set"), table.numbers("angle"))
            )
        lowered = {bus.lower(): bus for bus in kv}
        stated = [lowered[bus] for bus in stated_source(self._lines.remarks) if bus in lowered]
        buses = list(self._reading.source) or marked or stated
        for bus in buses:
            if bus not in kv:
                raise unknown("bus in --source", bus, kv)
        if not buses:
            live = [
                pair
                for pair, closed in zip(self._ends, self._closed, strict=True)
                if closed and all(pair)
            ]
            by_line = {
                end
                for (_, end), load in zip(self._ends, self._lines.cells("p"), strict=True)
                if load.strip("0.,")
            }
            tops = {start for start, _ in live} - {end for _, end in live}
            buses = [
                find_source(self._draft.name, live, loaded | (by_line if len(tops) == 1 else set()))
            ]
            self._draft.notes.append(
                f"the source is taken to be bus {buses[0]}, at 1 pu (--source sets it)"
            )
        return [Source(bus, v_pu.get(bus) or 1.0, angle_deg=angle.get(bus, 0.0)) for bus in buses]

    def _loads_by_line(self, sources: list[str]) -> dict[str, tuple[complex, complex, str]]:
        """Each row's load and shunt lie at its branch's far end, whichever way it is written."""
        lines, ends, block = self._lines, self._ends, self._lines.block
        loads, shunts = (
            lines.loads(),
            list(map(complex, lines.power("shunt_p"), lines.power("shunt_q"))),
        )
        rows = [row for row in range(len(ends)) if not self._skipped[row]]
        far = far_ends(
            ends, sorted(rows, key=lambda row: (not self._closed[row], not loads[row])), sources
        )
        found = {
            bus: (loads[row], shunts[row], block.sheet.where(block.rows[row]))
            for row, bus in far.items()
        }
        if backwards := [
            "-".join(ends[row]) for row, bus in far.items() if bus != ends[row][1] and loads[row]
        ]:
            self._draft.notes.append(
                f"written backwards, so its load is put at the far end: branch {listing(backwards)}"
            )
        for row in (row for row in rows if row not in far and loads[row]):
            if found.get(ends[row][1], [None])[0] == loads[row]:
                lines.note("a load that is repeated on a tie's row counts once")
            else:
                lines.fault(
                    row,
                    "p",
                    f"gives bus {ends[row][1]} a second load: branch {'-'.join(ends[row])} is "
                    "not its only supply",
                )
        return found

    def _add_branches(self, kv: dict[str, float]) -> None:
        lines, levels = self._lines, [kv.get(end, _PLACEHOLDER_KV) for _, end in self._ends]
        spared = [
            skipped or not closed
            for skipped, closed in zip(self._skipped, self._closed, strict=True)
        ]
        r, x = lines.ohms("r", levels, spared), lines.ohms("x", levels, spared)
        power_unit = (self._loads or lines).power_unit
        # In MW with charging and taps, a table is a transmission program's, and those use pu.
        like_matpower = power_unit == "mw" and lines.has("b") and lines.has("tap")
        if "impedance_unit" in self._draft.assumed_units and (like_matpower or power_unit == "pu"):
            raise InputError(
                f"{lines.block.sheet.name}: are r and x in per unit or in ohms? Give "
                "--impedance-unit pu with --base-mva, or --impedance-unit ohm."
            )
        b, taps, shifts, ratings = (
            lines.siemens(levels),
            lines.numbers("tap"),
            lines.numbers("shift"),
            lines.ratings(levels),
        )
        for row, pair in enumerate(self._ends):
            if not self._skipped[row]:
                branch = Branch(
                    *pair,
                    r[row],
                    x[row],
                    b_siemens=b[row],
                    tap=taps[row] or 1.0,
                    shift_deg=shifts[row],
                    closed=self._closed[row],
                    rating_kva=ratings[row],
                )
                self._draft.add(branch, lines.block.sheet.where(lines.block.rows[row]))
