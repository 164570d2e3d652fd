"""Each column of the tables in use is read, is known not to matter, or is refused by name."""

import re

import numpy as np

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.tables.blocks import Block
from dgplace.cases.readers.tables.headers import LOADS, Header, header_of
from dgplace.cases.readers.tables.values import NO_LOAD, switch_state
from dgplace.errors import InputError, listing

_OF_LINES = {"from", "to", "r", "x", "b", "length", "tap", "shift", "open", "status", "rating"}
_DRAWN = {*LOADS, "pf", "gen_p", "gen_q", "shunt_p", "shunt_q"}
_HARMLESS = {"-", "rating", "length", "v_set", "angle", "kv", "s", "pf"}  # where they are not read
_ALL_PHASES = re.compile(r"(?i)3|three|[abc]{3}|ryb|rst|123")
_CONVERT = "If it has a factor, or is per phase, first work that into the figures."
# More than a label: a figure, a unit, an error, some phases, or a load's model, sign or kind.
_TELLING = re.compile(
    r"(?i)(?!\d{4}-\d\d-\d\d)[-+.,\de ]*([km]?(w|var?)|p\.?u\.?|%|ohms?)?|#.*|[abc]{1,2}|[zi]|"
    rf".*(impedance|current).*|lead(ing)?|{NO_LOAD}"
)


def account_for(tables: list[Block], draft: Draft) -> None:
    refused: list[str] = []
    names: list[str] = []
    seen: set[str] = set()
    for table in tables:
        name, read = table.sheet.name, _roles_read(table)
        if not table.has("from"):  # of the two tables of buses, the first has the say
            read, seen = read - seen, {h.role or "" for h in table.headers} - {"bus", "type"}
        headers = [*table.headers, *[Header(None)] * (table.width - len(table.headers))]
        roles = [header.role if header.role in read else None for header in headers]
        filled = [at for at, role in enumerate(roles) if not role and any(table.column(at))]
        left = {
            at: headers[at].text or f"column {at + 1}" for at in filled if headers[at].text != "-"
        }
        doubts = [at for at in left if _tells(table, at, headers[at])]
        lacks_p = table.has("q") and not table.has("p", "s")  # then any column may be meant
        strange = [left[at] for at in left if lacks_p or not headers[at].role]
        _require_whole(table, roles, strange, draft)
        refused += [f"{left[at]!r} in {name}{_cause(table, at, headers[at])}" for at in doubts]
        names.append(",".join(role or "skip" for role in roles))
        if changes := [str(line) for line in dict.fromkeys(table.sheet.changes)]:
            draft.notes.append(
                f"{name} is read as written, though line {listing(changes)} would change it"
            )
        shown = [
            f"{role} ({header.unit})" if role and header.unit else role or "-"
            for role, header in zip(roles, headers, strict=True)
        ]
        unused = f"; not used: {', '.join(left.values())}" if left else ""
        draft.notes.append(f"{name} is read as the columns {', '.join(shown)}{unused}")
    if refused:
        raise InputError(
            f"dgplace cannot use the column {listing(refused)}. {_CONVERT} Name what it holds "
            f'in place of skip, or leave it out, with --columns "{";".join(names)}".'
        )


def _roles_read(table: Block) -> set[str]:
    roles = {"kv", "type"} | (_OF_LINES if table.has("from") else set())
    if table.has("bus") or not table.has("from"):
        roles |= {"bus", "v_set", "angle", *_DRAWN}
    if table.has(*LOADS):
        roles |= {"status", *_DRAWN}
    return roles - {"pf" if table.has("q") else "", "s" if table.has("p") else ""}


def _tells(table: Block, at: int, header: Header) -> bool:
    """Unlike labels, a count of the rows, and a column that is all 0 or all 1."""
    if header.repeats in ("p", "q") and (used := table.at(header.repeats)) is not None:
        own, other = (np.nan_to_num(table.numbers(column)) for column in (used, at))
        in_pu = "pu" in (header_of(header.text).unit, table.headers[used].unit)
        ratios = [own.sum() / (other.sum() or 1)] if in_pu else 1e3 ** np.arange(-2, 3)
        return other.any() and all(abs(own - k * other).max() > abs(own).max() / 20 for k in ratios)
    if header.role in _HARMLESS:
        return False
    cells = list(filter(None, table.column(at)))
    if re.search(r"(?i)phases?\W*$", header.text) and header_of(header.text).unit is None:
        return not all(_ALL_PHASES.match(re.sub(r"\W", "", cell)) for cell in {*cells})
    values = table.sheet.numbers(cells)
    is_count = len(cells) > 2 and values[0] in (0, 1) and (values[1:] - values[:-1] == 1).all()
    if is_count or (values == 0).all() or (len(cells) == len(table.rows) and (values == 1).all()):
        return False
    return any(
        _TELLING.fullmatch(cell[:99]) or switch_state(cell) is False for cell in {*cells} - {"-"}
    )


def _cause(table: Block, at: int, header: Header) -> str:
    if header.text:
        return f" (it disagrees with the other column of {header.repeats})" * bool(header.repeats)
    line = next(row.line for row in table.rows if any(row.cells[at : at + 1]))
    return f" (row {line} has a cell under no header: has a comma split a figure?)"


def _require_whole(table: Block, roles: list[str | None], strange: list[str], draft: Draft) -> None:
    name, advice = table.sheet.name, "Name the columns with --columns."
    for role in (role for role in roles if role and roles.count(role) > 1):
        twice = listing([repr(header.text) for header in table.headers if header.role == role])
        raise InputError(f"{name}: {twice} all look like the column {role}. {advice}")
    if table.has("s") and not (table.has("p") and table.has("q")) and "pf" not in roles:
        raise InputError(f"{name} gives loads as kVA. Give p and q, or the power factors as pf.")
    needs = [("resistance (r)", ["r"]), ("reactance (x)", ["x"])] * table.has("from")
    needs += [("active load", ["p", "s"]), ("reactive load", ["q", "pf"])] * table.has(*LOADS)
    for what in (what for what, some in needs if not table.has(*some)):
        if strange or "load" not in what:
            unless = f", unless it is {listing(strange)}. {_CONVERT}" if strange else "."
            raise InputError(f"{name} has no column of {what}{unless} {advice}")
        draft.notes.append(f"{name} has no column of {what}, so that is 0")
