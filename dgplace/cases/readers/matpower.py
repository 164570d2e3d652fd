"""Reads a MATPOWER case file (format 1 or 2) into a feeder."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace.cases.readers import matpower_columns as columns
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.matlab import MatlabError, Workspace, read_script
from dgplace.cases.readers.matpower_fields import require_modelled, unknown_parts
from dgplace.cases.readers.reading import Reading
from dgplace.errors import Fault, FeederError, InputError, listing
from dgplace.feeder.elements import Branch, Bus, Source
from dgplace.options import POWER_UNITS

_READ = {
    "bus": (columns.BUS, "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV"),
    "gen": (columns.GEN, "GEN_BUS PG QG VG GEN_STATUS"),
    "branch": (columns.BRANCH, "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"),
}
_PQ, _PV, _REF, _ISOLATED = columns.BUS_TYPES.values()
_PLACEHOLDER_KV = 1.0  # any value gives the same per-unit network
_UNITS_HINT = (
    "MATPOWER expects MW, MVAr and per-unit impedances: if the matrices hold kW or ohms, "
    "give --power-unit kW or --impedance-unit ohm"
)


class _Row(NamedTuple):
    place: str
    cell: dict[str, float]

    def bus(self, column: str) -> str:
        return f"{self.cell[column]:.15g}"


def is_matpower(text: str) -> bool:
    """Other programs also call their matrices bus and branch, but theirs are narrower."""
    fields = defaultdict(set)
    for field in re.finditer(r"(baseMVA|bus|gen|branch)\s*=", text[: text.rfind("=") + 1]):
        owner = re.search(r"[\w.]*\Z", text[max(field.start() - 80, 0) : field.start()])
        fields[owner[0] if owner else ""].add(field[1])
    owners = [
        owner
        for owner, names in fields.items()
        if (owner == "mpc." and names != {"gen"})
        or (owner.endswith(".") and names >= {"baseMVA", "bus", "branch"})
        or (not owner and len(names) == 4)
    ]
    return any(not _is_narrow(text, owner) for owner in owners)


def _is_narrow(text: str, owner: str) -> bool:
    def width(table: str) -> float:
        start = rf"{re.escape(owner)}{table}\s*=\s*\[(?:\s|\.\.\.|%.*+)*+"
        row = re.search(start + r"([-+\d.eE \t,]++)[;\n%]", text)
        return len(row[1].replace(",", " ").split()) if row else math.nan

    return (
        width("branch") < columns.BRANCH["BR_STATUS"] and not width("bus") >= columns.BUS["BASE_KV"]
    )


def read_matpower(text: str, path: Path, reading: Reading) -> Draft:
    """--kv stands in for base voltages of 0, also where the file's conversions use them."""
    written: dict[str, Floats] = {}

    def as_assigned(variable: str, value: Floats) -> Floats:
        value = _with_kv(variable, value, reading.kv)
        written.setdefault(variable, value)
        return value

    try:
        case = _Case(str(path), read_script(text, columns.INDEX_FUNCTIONS, as_assigned))
    except MatlabError as error:
        raise InputError(f"{path}, {error}.") from None
    return _draft(case, reading, written, dict(enumerate(text.split("\n"), 1)))


def read_variables(
    space: Workspace, path: Path, reading: Reading, comments: Mapping[int, str]
) -> Draft:
    """A case that a .mat, JSON or Python file holds as plain matrices."""
    written = {
        variable: _with_kv(variable, value, reading.kv)
        for variable, value in space.values.items()
        if not isinstance(value, MatlabError)
    }
    space.values.update(written)
    try:
        case = _Case(str(path), space)
    except MatlabError as error:
        raise InputError(f"{path}, {error}.") from None
    return _draft(case, reading, written, {line: f"%{text}" for line, text in comments.items()})


def _with_kv(variable: str, value: Floats, kv: float | None) -> Floats:
    at = columns.BUS["BASE_KV"] - 1
    if kv and variable.rpartition(".")[2] == "bus" and value.shape[1] > at:
        value = value.copy()
        value[value[:, at] == 0, at] = kv
    return value


def _draft(
    case: "_Case", reading: Reading, written: dict[str, Floats], lines: Mapping[int, str]
) -> Draft:
    case.require_finite()
    notes = _convert(case, reading, written)
    draft = _Assembly(case).draft()
    draft.notes += notes or _unit_doubts(case, lines)
    draft.notes += unknown_parts(case.space, case.prefix)
    return draft


class _Case:
    """The base power and the rows of the three matrices, each row with its place."""

    def __init__(self, name: str, space: Workspace) -> None:
        self.name, self.space = name, space
        if len(space.outputs) == 1:
            self.prefix = f"{space.outputs[0]}."
        else:  # format 1 returns bare matrices; a script may use either way
            structs = [n.removesuffix("bus") for n in space.values if n.endswith(".bus")]
            self.prefix = "mpc." if "mpc." in structs else "".join(structs[:1])
        space.get(f"{self.prefix}bus")  # raises if the struct itself was set in an unknown way
        require_modelled(name, space, self.prefix)
        base = self._matrix("baseMVA")
        if base.size != 1 or not 0 < base.item() < math.inf:
            line = space.first_line[f"{self.prefix}baseMVA"]
            raise MatlabError(line, "baseMVA must be one number above 0")
        self.base_mva = float(base.item())
        self.rows = {table: self._rows(table) for table in _READ}

    def _matrix(self, field: str) -> Floats:
        value = self.space.get(self.prefix + field)
        if value is None and field == "gen":
            return np.zeros((0, 0))
        if value is None:
            raise InputError(f"{self.name} does not set {self.prefix}{field}, which a case needs.")
        return value.astype(float)

    def _rows(self, table: str) -> list[_Row]:
        value, variable = self._matrix(table), self.prefix + table
        if not value.size:
            return []
        numbers, names = _READ[table][0], _READ[table][1].split()
        first, width = self.space.first_line[variable], numbers[names[-1]]
        if value.shape[1] < width:
            cause = f"{variable} has {value.shape[1]} columns, but needs at least {width}"
            raise MatlabError(first, cause)
        lines = self.space.row_lines[variable]
        lines = lines if len(lines) == len(value) else [first] * len(value)
        cells = value[:, [numbers[name] - 1 for name in names]].tolist()
        return [
            _Row(
                f"line {line}" if line else f"row {at} of {table}",
                dict(zip(names, row, strict=True)),
            )
            for at, (line, row) in enumerate(zip(lines, cells, strict=True), 1)
        ]

    def require_finite(self) -> None:
        faults = [
            Fault(f"{row.place}: column {column} of {table} is {value}, not a finite number.")
            for table, rows in self.rows.items()
            for row in rows
            for column, value in row.cell.items()
            if not math.isfinite(value) and column != "RATE_A"
        ]
        converted = f"{self.prefix}branch" in self.space.edited
        if faults and converted and any(row.cell["BASE_KV"] == 0 for row in self.rows["bus"]):
            raise InputError(
                f"{self.name}: baseKV is 0, so the file's conversion to per unit gives no finite "
                "impedances. Give the base voltage with --kv."
            )
        if faults:
            raise FeederError(self.name, faults)


@dataclass
class _Assembly:
    """Turns rows into a feeder, and gathers the faults and assumptions on the way."""

    case: _Case

    def __post_init__(self) -> None:
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.places: dict[str, list[str]] = defaultdict(list)  # of each component kept
        buses = self.case.rows["bus"]
        self.kv = {row.bus("BUS_I"): row.cell["BASE_KV"] or _PLACEHOLDER_KV for row in buses}
        self.isolated = {row.bus("BUS_I") for row in buses if row.cell["BUS_TYPE"] == _ISOLATED}
        self.generators: dict[str, list[_Row]] = defaultdict(list)
        for row in self.case.rows["gen"]:
            if (bus := row.bus("GEN_BUS")) not in self.kv:
                self._fault(row, f"a generator is at unknown bus {bus}")
            elif row.cell["GEN_STATUS"] > 0:
                self.generators[bus].append(row)

    def draft(self) -> Draft:
        sources = self._sources()
        buses, branches = self._buses({source.bus for source in sources}), self._branches()
        return Draft(
            self.case.name, list(buses), list(branches), list(sources), places=self.places,
            notes=self.notes, faults=self.faults, units_hint=_UNITS_HINT,
        )  # fmt: skip

    def _fault(self, row: _Row, cause: str) -> None:
        self.faults.append(Fault(f"{row.place}: {cause}."))

    def _sources(self) -> tuple[Source, ...]:
        slacks = [row for row in self.case.rows["bus"] if row.cell["BUS_TYPE"] == _REF]
        listed = {row.bus("GEN_BUS") for row in self.case.rows["gen"]}
        any_running = any(self.generators[row.bus("BUS_I")] for row in slacks)
        sources = []
        for row in slacks:
            bus = row.bus("BUS_I")
            if not self.generators[bus] and bus in listed and any_running:
                self.notes.append(f"slack bus {bus} is read as a load bus: its generator is off")
                continue
            if not self.generators[bus]:
                self.notes.append(f"slack bus {bus} has no running generator: its Vm is used")
            sources.append(Source(bus, self._set_point(row), angle_deg=row.cell["VA"]))
            self.places["source"].append(row.place)
        return tuple(sources)

    def _set_point(self, row: _Row) -> float:
        bus = row.bus("BUS_I")
        voltages = sorted({generator.cell["VG"] for generator in self.generators[bus]})
        if len(voltages) > 1:
            self._fault(row, f"the generators at bus {bus} set different voltages {voltages}")
        return voltages[0] if voltages else row.cell["VM"]

    def _buses(self, sources: set[str]) -> tuple[Bus, ...]:
        buses: list[Bus] = []
        generating: list[str] = []
        holding: list[str] = []
        for row in self.case.rows["bus"]:
            bus, cell = row.bus("BUS_I"), row.cell
            if cell["BUS_TYPE"] == _ISOLATED:
                left_out = f"{1e3 * cell['PD']:g} kW"
                self.notes.append(f"bus {bus} is out of service (type 4): {left_out} is left out")
                continue
            running = [] if bus in sources else self.generators[bus]
            if cell["BUS_TYPE"] not in (_PQ, _PV, _REF):
                self._fault(row, f"bus {bus} has type {cell['BUS_TYPE']:g}, not 1, 2, 3 or 4")
            elif running:
                (holding if cell["BUS_TYPE"] == _PV else generating).append(bus)
            v_set = self._set_point(row) if holding[-1:] == [bus] else None
            mw = sum(generator.cell["PG"] for generator in running)
            mvar = sum(generator.cell["QG"] for generator in running if v_set is None)
            p_kw, q_kvar = 1e3 * (cell["PD"] - mw), 1e3 * (cell["QD"] - mvar)
            extras: dict[str, Any] = {"shunt_kw": 1e3 * cell["GS"], "shunt_kvar": 1e3 * cell["BS"]}
            extras |= {"generation_kw": 1e3 * mw, "generation_kvar": 1e3 * mvar}
            buses.append(Bus(bus, self.kv[bus], p_kw, q_kvar, **extras, v_set_pu=v_set))
            self.places["bus"].append(row.place)
        if holding:
            self.notes.append(
                f"generators hold the voltage, without reactive limits, at bus {listing(holding)}"
            )
        if generating:
            self.notes.append(f"generation counts as negative load at bus {listing(generating)}")
        if any(row.cell["BASE_KV"] == 0 for row in self.case.rows["bus"]):
            self.notes.append(
                f"baseKV is 0: {_PLACEHOLDER_KV:g} kV stands in, which changes no power "
                "or per-unit voltage (--kv sets it)"
            )
        return tuple(buses)

    def _branches(self) -> tuple[Branch, ...]:
        branches = []
        for row in self.case.rows["branch"]:
            start, end, cell = row.bus("F_BUS"), row.bus("T_BUS"), row.cell
            if start in self.isolated or end in self.isolated:
                continue
            if cell["BR_STATUS"] not in (0, 1):
                self._fault(
                    row, f"branch {start}-{end} has status {cell['BR_STATUS']:g}, not 0 or 1"
                )
            kv = self.kv.get(end, _PLACEHOLDER_KV)
            base_ohm = kv * kv / self.case.base_mva
            branch = Branch(
                start,
                end,
                cell["BR_R"] * base_ohm,
                cell["BR_X"] * base_ohm,
                b_siemens=cell["BR_B"] / base_ohm if base_ohm else math.nan,
                tap=cell["TAP"] or 1.0,
                shift_deg=cell["SHIFT"],
                closed=cell["BR_STATUS"] != 0,
                rating_kva=1e3 * cell["RATE_A"] if 0 < cell["RATE_A"] < math.inf else None,
            )
            branches.append(branch)
            self.places["branch"].append(row.place)
        return tuple(branches)


def _convert(case: _Case, reading: Reading, written: dict[str, Floats]) -> list[str]:
    """Does by the options what a file leaves to the program that loads it."""
    kv = {row.bus("BUS_I"): row.cell["BASE_KV"] for row in case.rows["bus"]}
    notes = []
    for table, unit, usual, names in (
        ("bus", reading.power_unit, "mw", ("PD", "QD")),
        ("branch", reading.impedance_unit, "pu", ("BR_R", "BR_X")),
    ):
        if unit in (None, usual):
            continue
        rows, first = case.rows[table], written[case.prefix + table]
        before = first[:, _READ[table][0][names[0]] - 1 :][:, :1].ravel()
        if before.any() and not any(
            a and a == r.cell[names[0]] for a, r in zip(before, rows, strict=False)
        ):
            raise InputError(f"{case.name} converts {table} itself. Drop the option for its unit.")
        for row in rows:
            if table == "bus":
                factor = (POWER_UNITS[str(unit)] or 1e3 * case.base_mva) / 1e3
            elif level := kv.get(row.bus("T_BUS"), _PLACEHOLDER_KV):
                factor = case.base_mva / level / level
            else:
                raise InputError(f"{case.name}: baseKV is 0, so ohms need --kv.")
            row.cell.update({name: factor * row.cell[name] for name in names})
        notes.append(f"{' and '.join(names)} are converted from {unit}")
    return notes


def _unit_doubts(case: _Case, lines: Mapping[int, str]) -> list[str]:
    """Matrices whose heading speaks of physical units, but which nothing converts."""
    doubts = []
    for table, word, taken_as in (("branch", "ohm", "per unit"), ("bus", "kW", "MW")):
        variable = case.prefix + table
        line = case.space.first_line[variable]
        comment = lines.get(line, "").partition("%")[2]
        if variable not in case.space.edited and re.search(rf"(?i)\b{word}s?\b", comment):
            doubts.append(
                f"the units look wrong: line {line} speaks of {word}, but no statement converts "
                f"{variable}, so it is read as {taken_as}"
            )
    return doubts
