"""Which of a file's tables hold the lines and the loads, and what their columns are."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables import guessing
from dgplace.cases.readers.tables.accounting import account_for
from dgplace.cases.readers.tables.blocks import TIES, Block
from dgplace.cases.readers.tables.cells import Row
from dgplace.cases.readers.tables.headers import LOADS, Header, header_of
from dgplace.cases.readers.tables.values import bus_id
from dgplace.cases.readers.text import plain_words
from dgplace.errors import InputError, listing
from dgplace.options import POWER_UNITS

_EQUIPMENT = re.compile(
    r"(s?gen(erat\w+)?|dgs?|ders?|pv|wt|wind|solar|cap(acitor)?s?|cb|shunts?|sv[cg]|evs?|evcs|"
    r"b?ess|storage|batter\w+|res|results?)( ?(data|table|list|\d+))?"
)
_BARE = "has a header but no rows of plain numbers"
_LEAST_SHARE_LOADED = 0.3  # of the buses, for a matrix among others to pass for the loads


def the_two_tables(blocks: list[Block], reading: Reading, draft: Draft) -> tuple[Block, Block]:
    """Of lines, and of buses: the same one where they stand side by side, or one without rows."""
    name, longest = draft.name, max((len(block.rows) for block in blocks), default=0)
    usable = [b for b in blocks if b.rows and not _is_an_aside(b, longest)]
    usable = usable or [block for block in blocks if block.rows]
    bare = "".join(f" {b.sheet.name} {_BARE}." for b in blocks if not b.rows)
    if bare and not any(block.width > 3 for block in usable):
        raise InputError(bare.strip())
    _name_by_option(name, usable, reading)
    unnamed = [
        block
        for block in sorted(usable, key=lambda block: -len(block.rows) * block.width)
        if not block.headers and not block.sheet.of_vectors
        if len(block.rows) > 1 or len(usable) == 1
    ]
    lines = _lines(name, usable, unnamed, reading)
    loads = _loads(name, usable, [block for block in unnamed if not block.headers], lines)
    with_loads = [block for block in dict.fromkeys([lines, *loads]) if block.has(*LOADS)]
    if len(with_loads) > 1:
        raise InputError(
            f"{name} has loads both beside its lines and in a table of their own. Keep one."
        )
    account_for(list(dict.fromkeys([lines, *loads])), draft)
    if not with_loads and not any(block.has("gen_p", "shunt_q") for block in loads):
        raise InputError(f"{name} has lines but no loads.{bare} Give their table as another file.")
    for block in (block for block in blocks if block.rows and block not in (lines, *loads)):
        draft.notes.append(f"the table at {block.where(0)} is not used")
    if loads and not loads[0].has("bus"):
        loads[0] = _with_buses(loads[0], lines, draft)
    return lines, _joined(*loads) if len(loads) > 1 else (*loads, Block(lines.sheet, [], []))[0]


def _is_an_aside(block: Block, longest: int) -> bool:
    """By the name of its sheet or matrix, it lists ties, other equipment or results."""
    label = plain_words(block.sheet.label.rpartition(".")[2])
    if TIES.match(label):
        return 2 * len(block.rows) < longest
    return bool(_EQUIPMENT.fullmatch(label)) and not block.sheet.of_vectors


def _name_by_option(name: str, blocks: list[Block], reading: Reading) -> None:
    free = list(blocks)
    for text in reading.columns:
        names = text.replace(",", " ").split()
        if not free:
            raise InputError(f"--columns describes more tables than {name} has.")
        block = max(free, key=partial(_fit, names))
        block.headers = guessing.named_columns(block, text)
        free.remove(block)


def _fit(names: list[str], block: Block) -> tuple[int, ...]:
    """By its width, by the headers that agree, by the want of a header, and by its length."""
    own = block.headers or block.hints
    agreed = sum(h.role == header_of(name).role != "-" for h, name in zip(own, names, strict=False))
    is_as_wide = len(names) in (block.width, len(own))
    return is_as_wide, len(block.rows) > 1, agreed, not block.headers, len(block.rows)


def _lines(name: str, blocks: list[Block], unnamed: list[Block], reading: Reading) -> Block:
    found = [block for block in blocks if block.has("from") and block.has("to")]
    found = [block for block in found if block.has("r")] or found
    if found:
        return _only(name, "lines", found)
    kw = POWER_UNITS[reading.power_unit or "kw"] or 1e3
    options = {block: guessing.line_readings(block, kw) for block in unnamed}
    rest = [block for block in unnamed if options[block] or not guessing.load_readings(block)]
    if found := [block for block in rest if options[block]]:
        # A few rows beside a feeder are not a second one.
        block = _only(name, "lines", [b for b in found if 5 * len(b.rows) > len(found[0].rows)])
        apart = len(rest) < len(unnamed) or any(block.has(*LOADS) for block in blocks)
        fitting = [layout for layout in options[block] if apart != ("p" in layout.split())]
        _settle(block, fitting or options[block])
        return block
    for block in (block for block in rest if block.width > 3):
        _settle(block, [])
    raise InputError(
        f"{name} is not in a format that dgplace reads: MATPOWER, pandapower, OpenDSS, or "
        "a table of lines with the columns from, to, r and x. For other headers, give --columns."
    )


def _loads(name: str, blocks: list[Block], unnamed: list[Block], lines: Block) -> list[Block]:
    """The table of loads and then, if the buses' own figures stand apart, their table."""
    found = [block for block in blocks if block.has("bus") and block.has(*LOADS)]
    found = [block for block in found if block.has("p") or not block.has("q")] or found
    buses = [] if lines.has(*LOADS) else _buses_of(lines)
    # A list of a few buses is the loads only for want of a fuller one: it may be of generators.
    if buses and not any(_covers(block.ids("bus"), buses) for block in found):
        in_order = [
            block
            for block in blocks
            if block.has(*LOADS) and not block.has("bus")
            if len(buses) - len(block.rows) in (0, 1) or not block.sheet.of_vectors
        ]
        unnamed = [block for block in unnamed if not (found and block.hints)]
        found = in_order or _guessed_loads(name, unnamed, buses) or found
    extras = [b for b in blocks if b.has("bus") and b.has("kv", "type") and not b.has(*LOADS)]
    return [_only(name, kind, some) for kind, some in (("loads", found), ("buses", extras)) if some]


def _guessed_loads(name: str, unnamed: list[Block], buses: list[str]) -> list[Block]:
    def covers(block: Block, layout: str) -> bool:
        if "bus" not in layout:
            return len(buses) - len(block.rows) in (0, 1) and not _counts_rows(block)
        ids = set(map(bus_id, block.column(layout.split().index("bus"))))
        are_buses = len(ids.difference(buses)) <= 0.2 * len(ids)
        return not block.sheet.label or (are_buses and _covers(ids, buses))

    options = {
        block: [one for one in guessing.load_readings(block) if covers(block, one)]
        for block in unnamed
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
        _settle(_only(name, "loads", found), options[found[0]], "bus,p,q")
    return found


def _covers(ids: Iterable[str], buses: list[str]) -> bool:
    return len(set(ids).intersection(buses)) >= _LEAST_SHARE_LOADED * len(buses)


def _counts_rows(block: Block) -> bool:
    """Its first column goes up by one, as buses do, and no load does."""
    first = [block.sheet.number(cell) or 0.0 for cell in block.column(0)]
    return all(value == first[0] + at for at, value in enumerate(first))


def _only(name: str, kind: str, found: list[Block]) -> Block:
    if len(found) > 1:
        places = [block.where(0) for block in found]
        raise InputError(
            f"{name} has several tables of {kind} ({listing(places, '; ')}). Keep one."
        )
    return found[0]


def _settle(block: Block, layouts: list[str], usual: str = "from,to,r,x,p,q") -> None:
    if len(layouts) == 1:
        block.headers = guessing.guessed_headers(block, layouts[0])
        return
    could = " or ".join(re.sub(r"any|flag|-|\?", "skip", one).replace(" ", ",") for one in layouts)
    cause = f"could be {could}" if layouts else "fit no usual layout in kW and ohms"
    cause = f"has no header, and its {block.width} columns {cause}"
    example = ",".join([*usual.split(","), *["skip"] * block.width][: block.width])
    advice = f"Name them in their order, as in --columns {example}"
    if block.hints:
        kind = "loads" if "bus" in usual else "lines"
        cause = f"has no {kind} that dgplace knows under {listing([h.text for h in block.hints])}"
        example = ",".join(h.role if h.role in usual.split(",") else "skip" for h in block.hints)
        advice = f"If it holds any, name them ({usual}) in place of skip in --columns {example}"
    raise InputError(f"{block.sheet.name} {cause}. {advice}.")


def _buses_of(lines: Block) -> list[str]:
    """In the order of their numbers."""
    buses = {*lines.ids("from"), *lines.ids("to")} - {""}
    return sorted(sorted(buses), key=len)


def _with_buses(loads: Block, lines: Block, draft: Draft) -> Block:
    """Loads without buses go by their place, where that can mean only one thing."""
    buses = _buses_of(lines)
    # One row short, they might go by bus or by branch.
    if len(loads.rows) == len(buses) - 1 and lines.ids("to")[: len(loads.rows)] == buses[1:]:
        buses = buses[1:]
    if len(loads.rows) != len(buses) or not all(bus.isdigit() for bus in buses):
        raise InputError(
            f"{loads.sheet.name} has {len(loads.rows)} loads for {len(buses)} buses, and does not "
            "say which is where. Add a column of buses, or name it with --columns."
        )
    draft.notes.append(f"the loads are taken to be at buses {buses[0]} to {buses[-1]}, in order")
    return _widened(loads, loads.rows, [Header("bus", None, "bus")], [[bus] for bus in buses])


def _joined(loads: Block, buses: Block) -> Block:
    """The loads, with each bus's own figures beside its load."""
    own, ids = loads.ids("bus"), buses.ids("bus")
    beside = {bus: row.cells for bus, row in zip(ids, buses.rows, strict=True)}
    if len(beside) < len(ids) or "" in beside:
        raise InputError(f"{buses.sheet.name} repeats a bus or lacks one. Give each row its own.")
    spare, unloaded = sorted(sorted(beside.keys() - {*own}), key=len), dict.fromkeys(LOADS, "0")
    line = loads.rows[-1].line
    fillings = [{**unloaded, "pf": "1", "bus": bus} for bus in spare]
    rows = [Row(line, [one.get(h.role or "", "") for h in loads.headers]) for one in fillings]
    # The type of a load is not the type of its bus.
    loads.headers = [Header("-") if h.role == "type" else h for h in loads.headers]
    cells = [beside.get(bus, []) for bus in (*own, *spare)]
    return _widened(loads, [*loads.rows, *rows], buses.headers, cells)


def _widened(
    block: Block, rows: Sequence[Row], headers: list[Header], cells: Sequence[list[str]]
) -> Block:
    width = len(block.headers)
    rows = [
        Row(row.line, [*row.cells, *[""] * width][:width] + more)
        for row, more in zip(rows, cells, strict=True)
    ]
    return Block(block.sheet, rows, block.above, block.headers + headers)
