"""Which of a file's tables hold the lines and the loads, and what their columns are."""

from collections import Counter

from dgplace.cases.draft import Draft
from dgplace.cases.reading import Reading
from dgplace.cases.tables.blocks import Block
from dgplace.cases.tables.guessing import named_columns, readings
from dgplace.cases.tables.headers import Header
from dgplace.errors import InputError, listing

LOADS = ("p", "s", "q")


def the_two_tables(
    name: str, blocks: list[Block], reading: Reading, draft: Draft
) -> tuple[Block, Block | None]:
    """Of lines, and of loads. They are the same one where they stand side by side."""
    unnamed = [
        block for block in blocks if not block.headers and (len(block.rows) > 1 or len(blocks) == 1)
    ]
    free = [*unnamed, *(block for block in blocks if block.headers)]
    for text in reading.columns:
        count = len(text.replace(",", " ").split())
        if not free:
            raise InputError(f"--columns describes more tables than {name} has.")
        block = next((b for b in free if b.width == count), max(free, key=lambda b: len(b.rows)))
        block.headers = named_columns(block, text)
        free.remove(block)
    _guess(
        [block for block in unnamed if not block.headers],
        [block for block in blocks if block.headers],
    )
    lines = [
        block for block in blocks if block.at("from") is not None and block.at("to") is not None
    ]
    loads = [
        block
        for block in blocks
        if block.at("bus") is not None
        and any(block.at(role) is not None for role in (*LOADS, "kv"))
    ]
    if not lines:
        raise InputError(
            f"{name} is not in a format that dgplace reads: MATPOWER, pandapower, OpenDSS, or "
            "a table of lines with "
            "the columns from, to, r and x. For a table with other headers, give --columns."
        )
    for kind, found in (("lines", lines), ("loads", loads)):
        if len(found) > 1:
            places = [block.sheet.where(block.rows[0]) for block in found]
            raise InputError(
                f"{name} has several tables of {kind} ({listing(places, '; ')}). Keep one."
            )
    for block in blocks:
        if not block.headers and len(block.rows) > 1:
            draft.notes.append(f"the table at {block.sheet.where(block.rows[0])} is not used")
    for block in dict.fromkeys([*lines, *loads]):
        _note_columns(block, draft)
    return lines[0], loads[0] if loads else None


def _guess(unnamed: list[Block], named: list[Block]) -> None:
    has_lines = any(block.at("from") is not None for block in named)
    has_loads = any(block.at(role) is not None for block in named for role in LOADS)
    options = {block: readings(block) for block in unnamed}
    of_loads = [block for block in unnamed if any("bus" in layout for layout in options[block])]
    for block in sorted(unnamed, key=lambda block: -len(block.rows) * block.width):
        is_loads = block in of_loads
        if has_loads if is_loads else has_lines:
            continue
        apart = has_loads or bool(of_loads)
        found = options[block] if is_loads else readings(block, apart) or options[block]
        if len(found) != 1:
            could = " or ".join(layout.replace("-", "no", 1).replace(" ", ",") for layout in found)
            raise InputError(
                f"{block.sheet.name} has no header that dgplace knows, and its {block.width} "
                "columns "
                + (f"could be {could}" if found else "fit no usual layout in kW and ohms")
                + ". Name them, as in --columns no,from,to,r,x,p,q."
            )
        block.headers = [Header(role, None, role) for role in found[0].split()]
        has_lines, has_loads = has_lines or not is_loads, has_loads or block.at("p") is not None


def _note_columns(block: Block, draft: Draft) -> None:
    headers = [*block.headers, *[Header(None)] * (block.width - len(block.headers))]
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
    read = [
        h.role + f" ({h.unit})" * bool(h.unit) if h.role not in (None, "-") and h.role else "-"
        for h in headers
    ]
    draft.notes.append(
        f"{block.sheet.name} is read as the columns {', '.join(read)}"
        + f"; not used: {listing(strange)}" * bool(strange)
    )
