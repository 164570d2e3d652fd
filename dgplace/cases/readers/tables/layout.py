"""Which of a file's tables hold the lines and the loads, and what their columns are."""

import re
from collections import Counter
from collections.abc import Iterable

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.blocks import TIES, Block
from dgplace.cases.readers.tables.cells import Row
from dgplace.cases.readers.tables.guessing import (
    guessed_headers,
    line_readings,
    load_readings,
    named_columns,
)
from dgplace.cases.readers.tables.headers import Header
from dgplace.cases.readers.tables.values import bus_id
from dgplace.cases.readers.text import plain_words
from dgplace.errors import InputError, listing
from dgplace.options import POWER_UNITS

LOADS = ("p", "s", "q")
_EQUIPMENT = re.compile(
    r"(s?gen(erat\w+)?|dgs?|ders?|pv|wt|wind|solar|cap(acitor)?s?|cb|shunts?|sv[cg]|evs?|evcs|"
    r"b?ess|storage|batter\w+|res|results?)( ?(data|table|list|\d+))?"
)
_LEAST_SHARE_LOADED = 0.3  # of the buses, for a matrix among others to pass for the loads


def the_two_tables(
    name: str, blocks: list[Block], reading: Reading, draft: Draft
) -> tuple[Block, Block | None]:
    """Of lines, and of loads. They are the same one where they stand side by side."""
    longest = max((len(block.rows) for block in blocks), default=0)
    usable = [block for block in blocks if not _is_an_aside(block, longest)] or blocks
    _name_by_option(name, usable, reading)
    unnamed = [
        block
        for block in sorted(usable, key=lambda block: -len(block.rows) * block.width)
        if not block.headers and not block.sheet.of_vectors
        if len(block.rows) > 1 or len(usable) == 1
    ]
    lines = _lines(name, usable, unnamed, reading)
    loads = _loads(name, usable, [block for block in unnamed if not block.headers], lines)
    for block in blocks:
        place = block.sheet.where(block.rows[0])
        if block in (lines, *loads):
            _note_columns(block, draft)
        elif len(block.rows) > 1:
            draft.notes.append(f"the table at {place} is not used")
    if not loads:
        return lines, None
    if loads[0].at("bus") is None:
        _number_the_buses(loads[0], lines, draft)
    return lines, _joined(*loads) if len(loads) > 1 else loads[0]


def _is_an_aside(block: Block, longest: int) -> bool:
    """By the name of its sheet or matrix, it lists ties, other equipment or results."""
    label = plain_words(block.sheet.label.rpartition(".")[2])
    if TIES.match(label):
        return 2 * len(block.rows) < longest
    return bool(_EQUIPMENT.fullmatch(label)) and not block.sheet.of_vectors


def _name_by_option(name: str, blocks: list[Block], reading: Reading) -> None:
    free = sorted(blocks, key=lambda block: (bool(block.headers), -len(block.rows)))
    for text in reading.columns:
        count = len(text.replace(",", " ").split())
        if not free:
            raise InputError(f"--columns describes more tables than {name} has.")
        fitting = [block for block in free if block.width == count]
        block = next(
            (block for block in fitting if len(block.rows) > 1),
            max(fitting or free, key=lambda block: len(block.rows)),
        )
        block.headers = named_columns(block, text)
        free.remove(block)


def _lines(name: str, blocks: list[Block], unnamed: list[Block], reading: Reading) -> Block:
    found = [block for block in blocks if None not in (block.at("from"), block.at("to"))]
    found = [block for block in found if block.at("r") is not None] or found
    if found:
        return _only(name, "lines", found)
    kw = POWER_UNITS[reading.power_unit or "kw"] or 1e3
    options = {block: line_readings(block, kw) for block in unnamed}
    rest = [block for block in unnamed if options[block] or not load_readings(block)]
    if found := [block for block in rest if options[block]]:
        # A few rows beside a feeder are not a second one.
        block = _only(name, "lines", [b for b in found if 5 * len(b.rows) > len(found[0].rows)])
        apart = len(rest) < len(unnamed) or any(map(_has_loads, blocks))
        fitting = [layout for layout in options[block] if apart != ("p" in layout.split())]
        _settle(block, fitting or options[block])
        return block
    for block in (block for block in rest if block.width > 3):
        _settle(block, [])
    raise InputError(
        f"{name} is not in a format that dgplace reads: MATPOWER, pandapower, OpenDSS, or "
        "a table of lines with "
        "the columns from, to, r and x. For a table with other headers, give --columns."
    )


def _loads(name: str, blocks: list[Block], unnamed: list[Block], lines: Block) -> list[Block]:
    """The table of loads and then, if the buses' own figures stand apart, their table."""
    of_buses = [block for block in blocks if block.at("bus") is not None]
    found = [block for block in of_buses if _has_loads(block)]
    found = [
        block for block in found if block.at("q") is None or block.at("p") is not None
    ] or found
    buses = _buses_of(lines)
    by_place = (len(buses), len(buses) - 1)
    # A list of a few buses is the loads only for want of a fuller one: it may be of generators.
    if not _has_loads(lines) and not any(_covers(_ends(block, "bus"), buses) for block in found):
        in_order = [
            block
            for block in blocks
            if _has_loads(block) and block.at("bus") is None
            if len(block.rows) in by_place or not block.sheet.of_vectors
        ]
        found = in_order or _guessed_loads(name, unnamed, buses) or found
    extras = [
        block
        for block in of_buses
        if not _has_loads(block) and (block.at("kv"), block.at("type")) != (None, None)
    ]
    return [_only(name, kind, some) for kind, some in (("loads", found), ("buses", extras)) if some]


def _guessed_loads(name: str, unnamed: list[Block], buses: list[str]) -> list[Block]:
    def covers(block: Block, layout: str) -> bool:
        if "bus" not in layout:
            return len(buses) - len(block.rows) in (0, 1) and not _counts_rows(block)
        ids = set(map(bus_id, block.column(layout.split().index("bus"))))
        are_buses = len(ids.difference(buses)) <= 0.2 * len(ids)
        return not block.sheet.label or (are_buses and _covers(ids, buses))

    options = {
        block: [one for one in load_readings(block) if covers(block, one)] for block in unnamed
    }
    found = [block for block in unnamed if any("bus" in one for one in options[block])]
    found = found or [block for block in unnamed if options[block]]
    found = found or [block for block in unnamed if 2 * len(block.rows) >= len(buses)][:1]
    for is_likelier in (
        lambda block: re.search("load|demand", block.sheet.label.lower()),
        lambda block: re.search("bus|node", block.sheet.label.lower()),
        lambda block: len(buses) - len(block.rows) in (0, 1),
    ):
        found = list(filter(is_likelier, found)) or found
    if found:
        _settle(_only(name, "loads", found), options[found[0]], "bus,p,q,-")
    return found


def _covers(ids: Iterable[str], buses: list[str]) -> bool:
    return len(set(ids).intersection(buses)) >= _LEAST_SHARE_LOADED * len(buses)


def _counts_rows(block: Block) -> bool:
    """Its first column goes up by one, as buses do, and no load does."""
    first = [block.sheet.number(cell) or 0.0 for cell in block.column(0)]
    return all(value == first[0] + at for at, value in enumerate(first))


def _has_loads(block: Block) -> bool:
    return any(block.at(role) is not None for role in LOADS)


def _only(name: str, kind: str, found: list[Block]) -> Block:
    if len(found) > 1:
        places = [block.sheet.where(block.rows[0]) for block in found]
        raise InputError(
            f"{name} has several tables of {kind} ({listing(places, '; ')}). Keep one."
        )
    return found[0]


def _settle(block: Block, layouts: list[str], example: str = "no,from,to,r,x,p,q") -> None:
    if len(layouts) != 1:
        could = " or ".join(re.sub("any|flag", "-", one).replace(" ", ",") for one in layouts)
        raise InputError(
            f"{block.sheet.name} has no header that dgplace knows, and its {block.width} columns "
            + (f"could be {could}" if layouts else "fit no usual layout in kW and ohms")
            + f". Name them, as in --columns {example}."
        )
    block.headers = guessed_headers(block, layouts[0])


def _ends(lines: Block, role: str) -> list[str]:
    return [bus_id(cell) for cell in lines.column(lines.at(role) or 0)]


def _buses_of(lines: Block) -> list[str]:
    """In the order of their numbers."""
    buses = {*_ends(lines, "from"), *_ends(lines, "to")} - {""}
    return sorted(buses, key=lambda bus: (len(bus), bus))


def _number_the_buses(loads: Block, lines: Block, draft: Draft) -> None:
    """Loads without buses go by their place, where that can mean only one thing."""
    buses = _buses_of(lines)
    # One row short, they might go by bus or by branch.
    if len(loads.rows) == len(buses) - 1 and _ends(lines, "to")[: len(loads.rows)] == buses[1:]:
        buses = buses[1:]
    if len(loads.rows) != len(buses) or not all(bus.isdigit() for bus in buses):
        raise InputError(
            f"{loads.sheet.name} has {len(loads.rows)} loads for {len(buses)} buses, and does not "
            "say which is where. Add a column of buses, or name it with --columns."
        )
    width = max(loads.width, len(loads.headers))
    loads.rows = [_extended(row, width, [bus]) for row, bus in zip(loads.rows, buses, strict=True)]
    loads.headers = [*_all_headers(loads, width), Header("bus", None, "bus")]
    draft.notes.append(f"the loads are taken to be at buses {buses[0]} to {buses[-1]}, in order")


def _joined(loads: Block, buses: Block) -> Block:
    """The loads, with each bus's base voltage, type and set point beside its load."""
    added = [
        at
        for role in ("kv", "type", "v_set", "angle")
        if (at := buses.at(role)) is not None and loads.at(role) in (None, loads.at("type"))
    ]
    beside = dict(
        zip(_ends(buses, "bus"), zip(*map(buses.column, added), strict=True), strict=False)
    )
    key, width = loads.at("bus") or 0, max(loads.width, len(loads.headers))
    own = _ends(loads, "bus")
    rows = [
        _extended(row, width, beside.get(bus, ())) for row, bus in zip(loads.rows, own, strict=True)
    ]
    rows += [
        _extended(Row(loads.rows[-1].line, [""] * key + [bus]), width, beside[bus])
        for bus in sorted(beside.keys() - {*own, ""}, key=lambda bus: (len(bus), bus))
    ]
    # The type of a load is not the type of its bus.
    headers = [Header("-") if h.role == "type" else h for h in _all_headers(loads, width)]
    return Block(loads.sheet, rows, loads.above, [*headers, *(buses.headers[at] for at in added)])


def _extended(row: Row, width: int, cells: list[str] | tuple[str, ...]) -> Row:
    return row._replace(cells=[*row.cells, *[""] * (width - len(row.cells)), *cells])


def _all_headers(block: Block, width: int) -> list[Header]:
    return [*block.headers, *[Header(None)] * (width - len(block.headers))]


def _note_columns(block: Block, draft: Draft) -> None:
    headers = _all_headers(block, block.width)
    counts = Counter(header.role for header in headers if header.role not in (None, "-"))
    for role in (role for role, count in counts.items() if count > 1):
        twice = listing([repr(header.text) for header in headers if header.role == role])
        raise InputError(
            f"{block.sheet.name}: {twice} all look like the column {role}. Name the columns "
            "with --columns."
        )
    if "from" in counts and not {"r", "x"} <= counts.keys():
        raise InputError(
            f"{block.sheet.name} has no column of "
            f"{'reactance (x)' if 'r' in counts else 'resistance (r)'}. Name the columns with "
            "--columns."
        )
    strange = [
        h.text or f"column {at + 1}"
        for at, h in enumerate(headers)
        if h.role is None and any(block.column(at))
    ]
    for what, roles in (("active", {"p", "s"}), ("reactive", {"q", "pf", "s"})):
        if counts.keys() & LOADS and not counts.keys() & roles:
            lack = f"{block.sheet.name} has no column of {what} load"
            if strange:
                raise InputError(
                    f"{lack}, unless it is {listing(strange)}. Name the columns with --columns."
                )
            draft.notes.append(f"{lack}, so that is 0")
    if changes := block.sheet.changes:
        draft.notes.append(
            f"{block.sheet.name} is read as written, though line "
            f"{listing([str(line) for line in dict.fromkeys(changes)])} would change it"
        )
    read = [
        h.role + f" ({h.unit})" * bool(h.unit) if h.role not in (None, "-") and h.role else "-"
        for h in headers
    ]
    draft.notes.append(
        f"{block.sheet.name} is read as the columns {', '.join(read)}"
        + f"; not used: {listing(strange)}" * bool(strange)
    )
