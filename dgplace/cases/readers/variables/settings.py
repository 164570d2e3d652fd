"""The single values beside a document's tables: used, harmless, named, or refused."""

import re
from typing import Any

from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.tables.values import SOURCE, require_unscaled, stated_base, stated_source
from dgplace.cases.readers.text import plain_words
from dgplace.cases.readers.variables.document import Document, number_in
from dgplace.cases.readers.variables.sheets import Contents
from dgplace.errors import InputError, listing

_HARMLESS = re.compile(
    r"name|title|description|comments?|notes?|authors?|date|version|licen[cs]e|reference|url|"
    r"f hz|freq\w*( hz)?"
)
_OF_THE_FEEDER = re.compile(
    rf"\b({SOURCE}|bases?|system|feeder|grid|net(work)?|general|info|meta\w*|config\w*|param\w*|"
    r"settings)\b"
)


def sheets_of(document: Document, reading: Reading) -> tuple[list[Sheet], list[str]]:
    """The tables and then a sheet of settings, and notes on what is left."""
    contents, path = Contents(document), document.path
    notes = [f"{path}: {name} is not used: it {why}" for name, why in contents.unread.items()]
    rows = [
        Row(line, text.split(), True) for line, text in document.comments.items() if text.strip()
    ]
    unused = []
    for name, value in contents.settings.items():
        *owners, last = name.split(".")
        label = f"{owners[-1]} bus" if owners and last.lower() in ("bus", "node") else last
        remark = f"{label}={value!s:.200}"
        _require_no_effect(f"{path} sets {name} to {value!r:.60}", name, value, reading)
        said = [remark.lower()]
        used = stated_base(said, "kv") or stated_base(said, "mva") or stated_source(said)
        # The kv of a transformer is not the feeder's.
        if owners and not _is_of_the_feeder(owners, contents):
            unused.append(name)
            continue
        rows.append(Row(0, [remark], True))
        if not (used or _HARMLESS.fullmatch(plain_words(last))):
            unused.append(name)
    if unused:
        notes.append(f"{path}: not used: {listing(unused)}")
    return [*contents.sheets, Sheet(str(path), rows, spaced=True)], notes


def _is_of_the_feeder(owners: list[str], contents: Contents) -> bool:
    holds_tables = any(f"{held}.".startswith(f"{'.'.join(owners)}.") for held in contents.owners)
    return holds_tables or bool(_OF_THE_FEEDER.search(plain_words(owners[-1])))


def _require_no_effect(sets: str, name: str, value: Any, reading: Reading) -> None:
    """Refuses what would change the figures, and what no table's reader would see."""
    words, last = plain_words(name), plain_words(name.rpartition(".")[2])
    figure = value if isinstance(value, int | float) else number_in(value)
    if figure is not None:
        require_unscaled(sets, name, figure)
    if not re.search(r"\b(units?|pu)\b", words) or not (isinstance(value, str) or value is True):
        return
    unit = last if value is True else plain_words(value)
    per_unit = re.search(r"\b(p ?u|per unit)\b", unit) and not re.search(r"\b(v|volt\w*)\b", last)
    of_power = re.search(r"\b(p|q|power|loads?)\b", last)
    if re.search(r"\b(m ?ohms?|ohms? (per )?(k?m|mi|mile|k?ft))\b", unit):
        raise InputError(f"{sets}. Remove it, and name the unit in the keys, as in r_ohm_per_km.")
    if (re.search(r"\b(m?w|m?var)\b", unit) or (per_unit and of_power)) and not reading.power_unit:
        raise InputError(f"{sets}. Confirm the unit of the loads with --power-unit.")
    if per_unit and not of_power and not reading.impedance_unit:
        raise InputError(f"{sets}. Confirm the unit of the impedances with --impedance-unit.")
