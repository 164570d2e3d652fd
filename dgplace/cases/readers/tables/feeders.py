"""A feeder from a table of lines, with the loads in it or in a table of their own."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, compress, pairwise

import numpy as np

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.blocks import blocks_of
from dgplace.cases.readers.tables.bus_types import marked_buses
from dgplace.cases.readers.tables.cells import Sheet
from dgplace.cases.readers.tables.columns import Columns
from dgplace.cases.readers.tables.headers import LOADS
from dgplace.cases.readers.tables.layout import the_two_tables
from dgplace.cases.readers.tables.orientation import far_ends, find_source
from dgplace.cases.readers.tables.values import remarks_in, stated_base, stated_source
from dgplace.errors import InputError, listing, unknown
from dgplace.feeder.elements import Branch, Bus, Source, from_columns

_PLACEHOLDER_KV = 1.0  # any value gives the same per-unit network


@np.errstate(all="ignore")  # a figure that overflows is among the feeder's faults
def read_tables(name: str, sheets: Sequence[Sheet], reading: Reading) -> Draft:
    draft = Draft(name, units_hint="Check --kv, --power-unit and --impedance-unit")
    parted = [(sheet, *blocks_of(sheet)) for sheet in sheets]
    remarks = [remark for sheet, _, others in parted for remark in remarks_in(sheet, others)]
    draft.states_switches = "meshed true" in remarks
    lines, loads = the_two_tables([b for _, found, _ in parted for b in found], reading, draft)
    _Assembly(
        Columns(lines, draft, reading, remarks).keyed(("from", "to"), lines is loads),
        Columns(loads, draft, reading, remarks).keyed(("bus",), lines is loads),
        beside=lines is loads,
    ).fill()
    return draft


class _Assembly:
    """The table of loads has no rows where they are on the lines' rows."""

    def __init__(self, lines: Columns, loads: Columns, beside: bool) -> None:
        self._lines, self._loads, self._beside = lines, loads, beside
        self._draft, self._reading = lines.draft, lines.reading
        self._starts, self._ends = lines.block.ids("from"), lines.block.ids("to")
        self._listed, self._closed = loads.block.ids("bus"), lines.closed()
        self._by_line = not beside and lines.block.has(*LOADS)

    def fill(self) -> None:
        lines, table, listed = self._lines, self._loads, self._listed
        kv, loads = self._base_voltages(), table.loads()
        loaded = set(compress(listed, loads.tolist()))
        marked, held = marked_buses(table.block, loaded.intersection(self._ends))
        sources = list(self._reading.source) or marked or self._unmarked_source(kv, loaded)
        for bus in (bus for bus in sources if bus not in kv):
            raise unknown("bus in --source", bus, kv)
        buses = [*listed, *self._unlisted(kv, loaded, sources)]
        drawn = np.zeros((2, len(buses)), complex)  # the loads and the shunts
        drawn[:, : len(listed)] = loads, table.shunts()
        if self._by_line:
            drawn += self._drawn_by_line(buses, sources)
        v_set, angle = table.set_points({*sources, *held})
        self._draft.buses = from_columns(
            Bus, id=buses, kv=list(map(kv.__getitem__, buses)),
            p_kw=drawn[0].real.tolist(), q_kvar=drawn[0].imag.tolist(),
            shunt_kw=drawn[1].real.tolist(), shunt_kvar=drawn[1].imag.tolist(),
            v_set_pu=[v_set[bus] if bus in held else None for bus in buses],
        )  # fmt: skip
        for bus in sources:
            source = Source(bus, v_set.get(bus) or 1.0, angle_deg=angle.get(bus, 0.0))
            self._draft.add(source, self._draft.name)
        self._add_branches(np.array(list(map(kv.__getitem__, self._ends))))
        # Bound to no draft, since a reference cycle would keep every row alive.
        name, of_buses = self._draft.name, table.block
        self._draft.locators = {
            "bus": lambda at: of_buses.where(at) if at < len(listed) else name,
            "branch": lines.block.where,
        }

    def _unlisted(self, kv: dict[str, float], loaded: set[str], sources: list[str]) -> list[str]:
        known = set(self._listed)
        unlisted = [bus for bus in kv if bus not in known] if known else list(kv)
        strays = [bus for bus in unlisted if bus not in sources] if known else []
        # A table that lists unloaded buses too lists them all, so a dead end or two are slips.
        if 0 < len(strays) <= 2 and not self._by_line:
            degree = Counter(self._starts + self._ends)
            if all(degree[bus] == 1 for bus in strays) and (known - loaded or loaded - {*degree}):
                return [bus for bus in unlisted if bus in sources]
        if strays and not self._by_line:
            self._lines.note(f"not in the table of loads, so without load: bus {listing(strays)}")
        return unlisted

    def _base_voltages(self) -> dict[str, float]:
        lines, ends = self._lines, chain.from_iterable(zip(self._starts, self._ends, strict=True))
        kv = dict.fromkeys(chain(self._listed, ends), 0.0)
        of_lines = [] if self._beside else [(lines, self._starts), (lines, self._ends)]
        stated: set[float] = set()
        for table, buses in (*of_lines, (self._loads, self._listed)):
            values = table.kilovolts().tolist() if table.block.has("kv") else []
            levels = sorted(set(values) - {0.0})
            if len(levels) > 3 and any(b < 1.005 * a for a, b in pairwise(levels)):
                table.note("the buses' voltages look like a load flow's, and are not used")
            elif levels:
                kv.update((bus, value) for bus, value in zip(buses, values, strict=True) if value)
                stated = set(kv.values()) - {0.0}
        if all(kv.values()):
            return kv
        stated = stated or stated_base(lines.remarks, "kv")
        level = self._reading.kv or (min(stated) if len(stated) == 1 else None)
        in_pu = "pu" in (lines.unit("r"), self._reading.impedance_unit)
        if level is None and not stated and in_pu and lines.unit("rating") not in ("a", "ka"):
            level = _PLACEHOLDER_KV
            lines.note(
                f"no base voltage is given: {level:g} kV stands in, which changes no power or "
                "per-unit voltage"
            )
        elif level is None:
            several = f"several base voltages ({listing([f'{v:g}' for v in sorted(stated)])} kV)"
            cause = several if stated else "no base voltage"
            raise InputError(f"{self._draft.name} states {cause}. Give it with --kv.")
        elif stated and not any(abs(level - value) < 1e-6 * level for value in stated):
            lines.note(f"--kv {level:g} is used, though the file speaks of {min(stated):g} kV")
        elif not self._reading.kv:
            lines.note(f"the base voltage is {level:g} kV, as the file states")
        kv.update(dict.fromkeys([bus for bus, own in kv.items() if not own], level))
        return kv

    def _unmarked_source(self, kv: dict[str, float], loaded: set[str]) -> list[str]:
        if stated := stated_source(self._lines.remarks):
            lowered = {bus.lower(): bus for bus in kv}
            if found := [lowered[bus] for bus in stated if bus in lowered]:
                return found
        starts, ends = (list(compress(ids, self._closed)) for ids in (self._starts, self._ends))
        cells = zip(self._ends, self._lines.block.cells("p"), strict=True)
        by_line = (end for end, load in cells if load.strip("0.,"))
        source = find_source(self._draft.name, starts, ends, loaded, by_line)
        self._lines.note(f"the source is taken to be bus {source}, at 1 pu (--source sets it)")
        return [source]

    def _drawn_by_line(self, buses: list[str], sources: list[str]) -> np.ndarray:
        """Each row's load and shunt lie at its branch's far end, whichever way it is written."""
        lines, starts, ends = self._lines, self._starts, self._ends
        drawn = np.array([lines.loads(), lines.shunts()])
        carries, closed = drawn.any(axis=0), np.array(self._closed, bool)
        order = np.lexsort((~carries, ~closed))[: np.count_nonzero(closed | carries)]
        far = far_ends(starts, ends, order.tolist(), sources)
        turned = [row for row, bus in far.items() if bus != ends[row] and carries[row]]
        if turned:
            labels = listing([f"{starts[row]}-{ends[row]}" for row in turned])
            lines.note(f"written backwards, so its load is put at the far end: branch {labels}")
        number = dict(zip(buses, range(len(buses)), strict=True))
        at_buses = np.zeros((2, len(buses)), complex)
        at_buses[:, list(map(number.__getitem__, far.values()))] = drawn[:, list(far)]
        carries[list(far)] = False
        for row in np.flatnonzero(carries).tolist():
            if (at_buses[:, number[ends[row]]] == drawn[:, row]).all():
                lines.note("a load that is repeated on a tie's row counts once")
            else:
                cause = f"branch {starts[row]}-{ends[row]} is not its only supply"
                lines.fault(row, "p", f"gives bus {ends[row]} a second load: {cause}")
        return at_buses

    def _add_branches(self, kv: np.ndarray) -> None:
        lines = self._lines
        r, x = (lines.ohms(role, kv, self._closed).tolist() for role in ("r", "x"))
        power_unit = self._loads.power_unit or lines.power_unit
        # In MW with charging and taps, a table is a transmission program's, and those use pu.
        like_matpower = power_unit == "mw" and lines.block.has("b") and lines.block.has("tap")
        if "impedance_unit" in self._draft.assumed_units and (like_matpower or power_unit == "pu"):
            raise InputError(
                f"{lines.block.sheet.name}: are r and x in per unit or in ohms? Give "
                "--impedance-unit pu with --base-mva, or --impedance-unit ohm."
            )
        self._draft.branches = from_columns(
            Branch, from_bus=self._starts, to_bus=self._ends, r_ohm=r, x_ohm=x, closed=self._closed,
            b_siemens=lines.siemens(kv).tolist(), shift_deg=lines.numbers("shift").tolist(),
            tap=[tap or 1.0 for tap in lines.numbers("tap").tolist()],
            rating_kva=[kva or None for kva in lines.ratings(kv).tolist()],
        )  # fmt: skip
