"""A table's columns as figures in dgplace's units, with each bad cell as a fault."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.blocks import TIES, Block
from dgplace.cases.readers.tables.values import bus_id, stated_base, switch_state
from dgplace.cases.readers.text import plain_words
from dgplace.errors import InputError
from dgplace.options import POWER_UNITS

_OF_POWER = {"var": "w", "kvar": "kw", "mvar": "mw", "kva": "kw", "mva": "mw"}
_MENTIONS = {
    "power_unit": (("kw", "kw"), ("mw", "mw")),
    "impedance_unit": (
        ("ohm", "ohm"),
        ("pu", "p.u"),
        ("pu", "per unit"),
        ("pu", "(pu)"),
        ("pu", "in pu"),
    ),
}
_ASSUMED = {
    "kw": "loads are taken as kW and kvar",
    "mw": "loads are taken as MW and Mvar",
    "ohm": "impedances are taken as ohms",
    "pu": "impedances are taken as per unit",
}
_NO_FIGURE = ("", "-", "–", "—", "--")


@dataclass
class Columns:
    block: Block
    draft: Draft
    reading: Reading
    remarks: Sequence[str]
    power_unit: str | None = None  # once settled

    def has(self, role: str) -> bool:
        return self.block.at(role) is not None

    def unit(self, role: str) -> str | None:
        at = self.block.at(role)
        return None if at is None else self.block.headers[at].unit

    def cells(self, role: str) -> list[str]:
        at = self.block.at(role)
        return [""] * len(self.block.rows) if at is None else self.block.column(at)

    def fault(self, row: int, role: str, cause: str) -> None:
        at = self.block.at(role)
        name = self.block.headers[at].text if at is not None else role
        self.draft.fault(self.block.sheet.where(self.block.rows[row], at), f"{name} {cause}")

    def ids(self, role: str) -> list[str]:
        return [bus_id(cell) for cell in self.cells(role)]

    def numbers(
        self, role: str, blank: float | None = 0.0, skip: Sequence[bool] = ()
    ) -> list[float]:
        """An empty cell is `blank`, or a fault if that is None. A bad cell counts as 0."""
        values = []
        for row, cell in enumerate(self.cells(role)):
            value = blank if cell in _NO_FIGURE else self.block.sheet.number(cell)
            if value is None and not (skip and skip[row]):
                self.fault(row, role, f"is {cell!r}, not a number" if cell else "is empty")
            values.append(value or 0.0)
        return values

    def closed(self) -> list[bool]:
        if not (self.has("open") or self.has("status")):
            return self._not_ties()
        role, states = "open" if self.has("open") else "status", []
        for row, cell in enumerate(self.cells(role)):
            state = switch_state(cell) if cell else True
            if state is None:
                self.fault(row, role, f"is {cell!r}, not open, closed, 0 or 1")
            # Under "open", yes means open; the words open and closed mean what they say.
            answers = (
                role == "open"
                and cell
                and not any(word in cell.lower() for word in ("open", "close", "tie", "section"))
            )
            states.append(state is None or state != bool(answers))
        return states

    def _not_ties(self) -> list[bool]:
        """Without a status, a branch is open if its type or its subheading calls it a tie."""
        ties = {row for row, cell in enumerate(self.cells("type")) if TIES.match(cell)}
        ties = set() if self.reading.meshed else ties | self.block.ties
        if ties:
            self.note(
                f"{len(ties)} branches are called ties, so they are open (--meshed closes them)"
            )
        return [row not in ties for row in range(len(self.block.rows))]

    def base_mva(self) -> float:
        stated = stated_base(self.remarks, "mva")
        if self.reading.base_mva is None and len(stated) != 1:
            raise InputError(
                f"{self.block.sheet.name} is in per unit, but of which base power? Give --base-mva."
            )
        mva = self.reading.base_mva or min(stated)
        self.note(f"per-unit figures are on {mva:g} MVA")
        return mva

    def note(self, text: str) -> None:
        if text not in self.draft.notes:
            self.draft.notes.append(text)

    def settled_unit(self, roles: Sequence[str], option: str, default: str) -> str:
        """Of the first role: by its header, the option, its partner's header, or the default."""
        own, *others = (_OF_POWER.get(unit or "", unit) for unit in map(self.unit, roles))
        given, flag = getattr(self.reading, option), f"--{option.replace('_', '-')}"
        if own and given and own.removesuffix("/km") != given:
            raise InputError(
                f"{self.block.sheet.name} gives {roles[0]} in {self.unit(roles[0])}, which "
                f"contradicts {flag} {given}."
            )
        unit = own or given or next(filter(None, others), None)
        if unit is None:
            # A remark may speak of something else, so the figures must still bear it out.
            self.draft.assumed_units.add(option)
            said = " ".join(" ".join(row.cells) for row in self.block.above).lower()
            label = plain_words(self.block.sheet.label).split()
            said += "".join(f" ({word})" for word in label if word in ("pu", "kw", "mw", "ohm"))
            unit = next((name for name, word in _MENTIONS[option] if word in said), None)
            self.note(f"{_ASSUMED[unit or default]} ({flag} sets it)")
        return unit or default

    def power(self, role: str) -> list[float]:
        if not self.has(role):
            return [0.0] * len(self.block.rows)
        unit = self.settled_unit((role, "p", "q"), "power_unit", "kw")
        if unit not in POWER_UNITS:
            raise InputError(
                f"{self.block.sheet.name} gives {role} in {unit}, which is no power. Name the "
                "columns with --columns."
            )
        self.power_unit = self.power_unit or unit
        factor = POWER_UNITS[unit] or 1e3 * self.base_mva()
        return [factor * value for value in self.numbers(role)]

    def loads(self) -> list[complex]:
        """Less any generation."""
        p, q = self.power("p"), self.power("q")
        if self.has("pf") and not self.has("q"):
            factors, sizes = self.numbers("pf", blank=1.0), self.power("s")
            for row in (
                row for row, pf in enumerate(factors) if not 0 < pf <= 1 and (p[row] or sizes[row])
            ):
                self.fault(row, "pf", "must be above 0 and at most 1")
            factors = [pf if 0 < pf <= 1 else 1.0 for pf in factors]
            p = p if self.has("p") else [size * pf for size, pf in zip(sizes, factors, strict=True)]
            q = [
                active * math.sqrt(1 - pf * pf) / pf for active, pf in zip(p, factors, strict=True)
            ]
        elif self.has("s") and not self.has("p"):
            raise InputError(
                f"{self.block.sheet.name} gives loads as kVA. Add a column of power factors, "
                "headed pf."
            )
        if min(p) < 0 and max(p) <= 0:
            self.note("no load is above 0, so all count as generation: are the signs reversed?")
        if self.has("gen_p") or self.has("gen_q"):
            self.note("generation counts as negative load")
        parts = zip(p, q, self.power("gen_p"), self.power("gen_q"), strict=True)
        loads = [complex(p - gen_p, q - gen_q) for p, q, gen_p, gen_q in parts]
        if self.has("status") and not self.has("from"):
            return [load * on for load, on in zip(loads, self.closed(), strict=True)]
        return loads

    def ohms(self, role: str, kv: Sequence[float], skip: Sequence[bool]) -> list[float]:
        unit = self.settled_unit((role, "r", "x"), "impedance_unit", "ohm")
        factors = [1e-3 if unit == "mohm" else 1.0] * len(kv)
        if self.has("length") and unit == "ohm" and not self.unit(role):
            self.note("the lengths are not used (for ohms per km, head the columns r_ohm_per_km)")
        if unit == "pu":
            mva = self.base_mva()
            factors = [level * level / mva for level in kv]
        elif unit == "ohm/km" and self.unit("length") in ("km", "m"):
            factors = [
                length * (1e-3 if self.unit("length") == "m" else 1)
                for length in self.numbers("length", None)
            ]
        elif unit not in ("ohm", "mohm"):
            raise InputError(
                f"{self.block.sheet.name} gives {role} in {unit}. Give ohms, per unit, or "
                "ohm/km with a length in km or m."
            )
        return [
            value * factor
            for value, factor in zip(self.numbers(role, None, skip), factors, strict=True)
        ]

    def siemens(self, kv: Sequence[float]) -> list[float]:
        values = self.numbers("b")
        unit = self.unit("b") or (
            "pu" if self.unit("r") == "pu" or self.reading.impedance_unit == "pu" else None
        )
        if any(values) and unit not in ("pu", "us", "siemens"):
            raise InputError(
                f"{self.block.sheet.name} has line charging in no known unit. Head it "
                "b_siemens, b_us or b_pu."
            )
        if unit == "pu" and any(values):
            mva = self.base_mva()
            return [
                value * mva / (level * level or 1) for value, level in zip(values, kv, strict=True)
            ]
        return [value * (1e-6 if unit == "us" else 1) for value in values]

    def ratings(self, kv: Sequence[float]) -> list[float | None]:
        unit = self.unit("rating")
        per_kv = {"a": math.sqrt(3), "ka": 1e3 * math.sqrt(3)}.get(unit or "")
        factor = {"kva": 1.0, "kw": 1.0, "mva": 1e3, "mw": 1e3}.get(unit or "")
        if not (per_kv or factor):
            if self.has("rating"):
                self.note(
                    "the ratings are not used, for want of a unit (head them rating_kva or "
                    "rating_a)"
                )
            return [None] * len(kv)
        return [
            value * (factor or (per_kv or 0) * level) or None
            for value, level in zip(self.numbers("rating"), kv, strict=True)
        ]
