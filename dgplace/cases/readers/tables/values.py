"""Cells as bus ids and switch states, and the settings that stand around a table."""

import re
from collections.abc import Iterable, Iterator
from itertools import filterfalse, pairwise

from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.text import plain_words
from dgplace.errors import InputError

_STATES = {
    True: re.compile(
        r"1|closed?|c|nc|on|true|yes|y|in|in service|normally closed|wahr|geschlossen|"
        r"sectionali[sz]\w+( switch)?|active"
    ),
    False: re.compile(
        r"0|open(ed)?|o|no|n|off|false|out|out of service|normally open|tie( line| switch)?|"
        r"falsch|offen|inactive"
    ),
}
_SCALE = re.compile(r"((load|demand) ?)?(scal(e|ing)( factor)?|multiplier)|load ?mult")
SOURCE = r"(slack|source|swing|substation|root)( ?bus)?"
NO_LOAD = r"s?gen(erat(or|ion))?|dg|solar|wind|capacitor|storage|battery"
_VOLTAGE = r"(v|vm|u|voltage|v ?set|pu)( pu| p u)?"
_SOURCE_VOLTAGE = re.compile(rf"(.* )?({SOURCE} ?{_VOLTAGE}|{_VOLTAGE} ?{SOURCE}( pu)?)")
_TO_NEUTRAL = re.compile(r"^\W*phase voltage|(\bl-?n|to.(neutral|ground|earth))\b")
_MOST_KV = 70  # a higher voltage in a title is the grid's
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_LABELS = {
    "kv": (
        r"(?:base|nominal|rated|system)[ _]?(?:kv|voltage|volts?|v)|"
        r"kv[ _]?b(?:ase)?|[vu][ _]?(?:base|b|nom|n)|voltage(?: level)?|kv"
    ),
    "mva": r"base[ _]?(?:mva|kva|power|s)|[mk]va[ _]?b(?:ase)?|s[ _]?b(?:ase)?|mva",
}
_UNITS = {"kv": {"kv": 1.0, "v": 1e-3, "volts": 1e-3}, "mva": {"mva": 1.0, "kva": 1e-3, "va": 1e-6}}


def bus_id(cell: str) -> str:
    """A spreadsheet's 7.0 is bus 7, and so is MATLAB's 7.000e+00."""
    if cell.isdigit():
        return cell
    if re.fullmatch(r"\d\.\d+[eE]\+0\d\d?", cell, re.ASCII) and float(cell).is_integer():
        return str(int(float(cell)))
    return re.sub(r"^(\d+)[.,]0*$", r"\1", cell)


def switch_state(cell: str, under_open: bool = False) -> bool | None:
    """True for closed. Under "open", yes means open, but open and closed mean what they say."""
    words = plain_words(bus_id(cell)) if not cell.startswith("-") else ""
    answers = under_open and not re.search("open|close|tie|section|offen|geschlossen", words)
    return next(
        (state != answers for state, said in _STATES.items() if said.fullmatch(words)), None
    )


def require_unscaled(sets: str, label: str, value: float) -> None:
    """Refuses a setting that would change the figures, and that no table's reader applies."""
    if value != 1 and _SCALE.fullmatch(plain_words(label.rpartition(".")[2])):
        raise InputError(f"{sets}, which is not applied. Remove it, and give --load-scale.")
    if value != 1 and 0.8 < value < 1.2 and _SOURCE_VOLTAGE.fullmatch(plain_words(label)):
        raise InputError(
            f"{sets}, which is not applied. Remove it, and give the source's bus a row among "
            "the loads, with that figure in a column v_set."
        )


def remarks_in(sheet: Sheet, rows: list[Row]) -> Iterator[str]:
    """Each row as a line of text, and each label with the figure under it."""
    for row in rows:
        yield (line := " ".join(row.cells)[:300].lower())
        setting = re.fullmatch(rf"[\d ]*(\D+?)[ =:]+{_NUMBER}( p\.?u\.?)?", line)
        if setting and not row.comment:
            value = float(setting[2].replace(",", "."))
            require_unscaled(
                f"{sheet.where(row)} sets {setting[1]} to {value:g}", setting[1], value
            )
    top = [[cell for cell in row.cells if cell] for row in sheet.rows[:8]]
    counted = [sum(sheet.number(cell) is not None for cell in cells) for cells in top] + [0]
    for at, (labels, figures) in enumerate(pairwise(top)):
        if len(labels) == len(figures) and counted[at] == counted[at + 2] == 0:
            yield from (f"{a} {b}".lower() for a, b in zip(labels, figures, strict=True))


def stated_base(remarks: Iterable[str], what: str) -> set[float]:
    """Each base in kV ("kv") or MVA ("mva") that is labelled or, failing that, mentioned."""
    units = "|".join(_UNITS[what])
    labelled, mentioned = set(), set()
    for remark in filterfalse(_TO_NEUTRAL.search, remarks):
        pattern = (
            rf"(?<![a-z_])({_LABELS[what]})(?:[ _]*[(\[]?(?:in )?({units})[)\]]?)?[ "
            rf"=:,;]+{_NUMBER} *({units}|p\.?u)?(?![a-z\d.*/^])"
        )
        for label, before, figure, after in re.findall(pattern, remark):
            value = float(figure.replace(",", "."))
            unit = (
                after
                or before
                or next((unit for unit in ("kva", "mva", "kv") if unit in label), None)
            )
            # Without a unit, the size tells: no feeder is at 200 kV or has a base of a million MVA.
            by_size = (
                (1e-3 if value >= 200 else 1.0) if what == "kv" else (1e-6 if value >= 1e6 else 1.0)
            )
            in_doubt = 0.9 <= value <= 1.1 if what == "kv" else 200 < value < 1e6  # pu? kVA?
            if unit in _UNITS[what] or (unit is None and not in_doubt):
                value *= _UNITS[what].get(unit or "", by_size)
                labelled.add(round(value / 1e3 if what == "kv" and value >= 1500 else value, 9))
        if what == "kv" or "base" in remark:
            mentioned |= {
                float(figure.replace(",", "."))
                for figure in re.findall(rf"(?<![\d.,]){_NUMBER} ?{what}\b", remark)
            }
    return (labelled or {v for v in mentioned if what != "kv" or v <= _MOST_KV}) - {0.0}


def stated_source(remarks: Iterable[str]) -> list[str]:
    pattern = (
        r"\s*(?:\w+\.)?(?:slack|source|swing|substation|root|reference)[ _]?(?:bus|node)?"
        r"[ =:,]+(\S+)\s*"
    )
    return [bus_id(found[1]) for remark in remarks if (found := re.fullmatch(pattern, remark))]
