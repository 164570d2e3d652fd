"""Finds the tables in a sheet, among its titles, units, totals and notes."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, pairwise, zip_longest

import numpy as np

from dgplace.cases.readers.tables.cells import Grid, Row, Sheet
from dgplace.cases.readers.tables.headers import Header, headers_of, is_table, is_whole, regrouped
from dgplace.cases.readers.tables.values import bus_id
from dgplace.cases.readers.tables.workbook import ERROR
from dgplace.errors import InputError

TOTAL = r"(?:grand |sub[ _-]?)?(?:totals?|sum|summe|gesamt|suma|итого|σ)(?:[ _]?loads?)?[ :.=]*"
_PLAIN_ROW = re.compile(rf"(?i)(?!\0)(?:(?!{TOTAL}\0)[^\0]*+\0)*?\d++\.?\d*+\0\d++\.?\d*+(?:\0|$)")
_SETTING = re.compile(r"(?i)base|\b(kv|mva)\b")
_NUMBERED_SETTING = re.compile(r"(?i)\d+ \D*(base|slack|source|scal|voltage)")
_LEGEND = re.compile(r"\W*\d ?[=:] ?[^\W\d].*")  # 1=In service
_TITLE = re.compile(r"(?i)\b(data|system|table|matrix|feeder|test|ieee|for|var1|col(umn)? ?1)\b")
TIES = re.compile(r"(?i)\W*(\w+ )?(ties?([ _-]?(lines?|switch(es)?|data))?\b|normally.open|联络)")
_MOST_SETTINGS = 30
_NEAR = 1000  # rows, among which a spoilt row's bus is looked for
_PAIR = re.compile(r"(\w+) ?(?:-|–|->|→) ?(\w+)")


@dataclass(eq=False)
class Block:
    """Rows of figures, and what their columns hold: empty until that is known."""

    sheet: Sheet
    rows: Sequence[Row]
    above: list[Row]
    headers: list[Header] = field(default_factory=list)
    hints: list[Header] = field(default_factory=list)  # a header that names no kind of table
    ties: set[int] = field(default_factory=set)  # the lines under a subheading of ties
    width: int = 0

    def __post_init__(self) -> None:
        self.width = max((len(row.cells) for row in self.rows), default=0)

    def add(self, rows: Sequence[Row], first: bool = False) -> None:
        assert isinstance(self.rows, list)
        at = 0 if first else len(self.rows)
        self.rows[at:at] = rows
        self.width = max([self.width, *(len(row.cells) for row in rows)])

    def column(self, at: int) -> list[str]:
        if isinstance(self.rows, Grid) and at in self.rows.texts:
            return self.rows.texts[at]
        return [row.cells[at] if at < len(row.cells) else "" for row in self.rows]

    def numbers(self, at: int) -> np.ndarray:
        """NaN where a cell is no finite number."""
        if isinstance(self.rows, Grid) and at in self.rows.figures:
            return self.rows.figures[at].copy()
        return self.sheet.numbers(self.column(at))

    def at(self, role: str) -> int | None:
        return next((at for at, header in enumerate(self.headers) if header.role == role), None)

    def has(self, *roles: str) -> bool:
        """Any of them."""
        return any(header.role in roles for header in self.headers)

    def cells(self, role: str) -> list[str]:
        return [""] * len(self.rows) if (at := self.at(role)) is None else self.column(at)

    def ids(self, role: str) -> list[str]:
        text = "".join(cells := self.cells(role))
        return list(map(bus_id, cells)) if "." in text or "," in text else cells

    def where(self, row: int, column: int | None = None) -> str:
        return self.sheet.where(self.rows[row], column)


def blocks_of(sheet: Sheet) -> tuple[list[Block], list[Row]]:
    """The tables, and the other rows, which may hold settings."""
    blocks: list[Block] = []
    others: list[Row] = []
    above: list[Row] = []
    for kind, group in groupby(sheet.rows, partial(_kind, sheet)):
        if kind == "text":
            above += (rows := list(group))
            others += rows
        elif kind == "figures":
            block = Block(sheet, list(group), above)
            _part_pairs(block)
            under = _read_headers(block)
            if not block.headers:
                others += _counts_taken(block)
            of_ties = any(TIES.match(" ".join(row.cells).strip()) for row in above[-3:])
            # Rows with their figures spoilt must not pass for notes.
            if blocks:
                blocks[-1].add(_spoilt(blocks[-1], above[: len(above) - len(under)]))
            block.add(_spoilt(block, under, first=True), first=True)
            above = []
            if blocks and _continues(blocks[-1], block, of_ties):
                blocks[-1].add(block.rows)
                blocks[-1].ties.update(row.line for row in block.rows if of_ties)
            else:
                blocks.append(block)
    if blocks:
        blocks[-1].add(_spoilt(blocks[-1], above))
        blocks[-1].rows = sheet.grid or blocks[-1].rows
    elif any(is_table(headers_of(_parted(",".join(row.cells)))) for row in above[:3] + above[-3:]):
        return [Block(sheet, [], above)], others
    for block in blocks:
        _drop_unlabelled_total(block)
        if not block.headers and len(block.rows) < _MOST_SETTINGS:  # they may be numbered
            others += [row for row in block.rows if _NUMBERED_SETTING.match(" ".join(row.cells))]
    settings = set(map(id, others))
    return [b for b in blocks if b.headers or not settings.issuperset(map(id, b.rows))], others


def _kind(sheet: Sheet, row: Row) -> str:
    """Of "figures", a "total" or other "text"."""
    _, cells, comment = row
    if comment:
        return "text"
    if len(cells) > 2 and not sheet.spaced and _PLAIN_ROW.match("\0".join(cells)):
        return "figures"  # as below, but sooner
    figures = [sheet.number(cell) is not None or bool(re.match(ERROR, cell)) for cell in cells]
    if any(figures) and any(re.fullmatch(TOTAL, cell, re.I) for cell in cells[:4]):
        return "total"
    texts = [cell for cell, is_figure in zip(cells, figures, strict=True) if cell and not is_figure]
    if sum(figures) < 2 or (sheet.spaced and len(texts) > 3) or _is_legend(row):
        return "text"
    # In a setting or a title each figure has its label, unlike in a row of the bus "Airbase".
    in_a_row = not sheet.spaced and any(map(all, pairwise(figures)))
    is_setting = sum(figures) <= len(texts) and not in_a_row and any(map(_SETTING.search, texts))
    return "text" if is_setting else "figures"


def _is_legend(row: Row) -> bool:
    said = [cell for cell in row.cells if cell.strip("0.,")] if not row.cells[0] else []
    return bool(said) and all(map(_LEGEND.fullmatch, said))


def _spoilt(block: Block, rows: list[Row], first: bool = False) -> list[Row]:
    """Those that begin like the block's rows or are as wide, and are no header, note or setting."""
    sheet, found = block.sheet, []
    over = block.headers if first and not sheet.spaced else []  # a row of units must fit them
    rows = [row for row in rows if len(row.cells) > 1 and not (row.comment or _is_legend(row))]
    near = block.rows[:_NEAR] if first else block.rows[-_NEAR:]
    buses = {cell for row in near for cell in row.cells[:2] if cell} if rows else set()
    for row in rows:
        cells, said = row.cells, headers_of(row.cells)
        for own, one in zip(over, said, strict=False):
            if own.role in ("r", "x", "p", "q") and one.unit not in (None, own.unit):
                raise InputError(
                    f"{sheet.where(row)}: {own.text} is {one.text!r}, which is no unit that "
                    "dgplace knows for it. Convert the figures to ohms, kW and kvar."
                )
        if is_table(said) or (not first and re.search(r"(?i)\bslack\b", " ".join(cells))):
            continue
        begins = sheet.number(next(filter(None, cells))) is not None
        begins = begins and not (sheet.spaced and len(cells) > block.width)
        as_wide = len(cells) >= len(block.rows[0].cells) - 1 > 1 and not sheet.spaced
        as_wide = as_wide and all(" " not in cell or len(cell) < 20 for cell in cells)
        has_figure = any(sheet.number(cell) is not None for cell in cells)
        is_like = (begins or (as_wide and has_figure)) and not any(map(_SETTING.search, cells))
        names_a_bus = any(cell in buses and not cell.isdigit() for cell in cells[:2])
        if is_like or (names_a_bus and not sheet.spaced):
            found.append(row)
    return found


def _continues(before: Block, block: Block, of_ties: bool) -> bool:
    """Rows after a remark or a subheading, as against a second table without a header."""
    if block.headers or block.hints:  # a header may be repeated on each page
        return (block.headers, block.hints) == (before.headers, before.hints)
    usual = Counter(len(row.cells) for row in block.rows).most_common(1)[0][0]
    if of_ties and usual <= (before.at("x") or 0):
        return False  # in columns of their own
    if before.headers:
        return usual <= len(before.headers) and (
            usual > 3 or len(before.headers) <= 4 or len(block.rows) < 3
        )
    return any(len(row.cells) == usual for row in before.rows[:50]) and len(before.rows) > 1


def _part_pairs(block: Block) -> None:
    """A column of branches such as 1-2 becomes two, of their ends."""
    head = block.above[-1].cells if block.above else []
    if {"from", "to"} & {h.role for h in headers_of(head)} and not any(map(_PAIR.fullmatch, head)):
        return
    for at, cell in enumerate(block.rows[0].cells[:2]):
        pairs = map(_PAIR.fullmatch, block.column(at) if _PAIR.fullmatch(cell) else ())
        ends = [pair.groups() for pair in pairs if pair]
        # Unlike names such as L-1, they chain.
        if len(ends) == len(block.rows) and len({a for a, _ in ends} & {b for _, b in ends}) > 1:
            block.rows = [
                row._replace(cells=[*row.cells[:at], *pair, *row.cells[at + 1 :]])
                for row, pair in zip(block.rows, ends, strict=True)
            ]
            block.width += 1
            if len(head) == block.width - 1:
                cells = [*head[:at], "from", "to", *head[at + 1 :]]
                block.above = [*block.above[:-1], block.above[-1]._replace(cells=cells)]
            return


def _counts_taken(block: Block) -> list[Row]:
    """A short first row that counts the buses or branches, as programs' input files have."""
    first, rest = block.rows[0], len(block.rows) - 1
    counts = {block.sheet.number(cell) for cell in first.cells}
    is_short = rest > 3 and len(first.cells) < min(4, len(block.rows[1].cells))
    if is_short and counts & {rest, rest + 1}:
        block.rows = block.rows[1:]
        return [first]
    return []


def _read_headers(block: Block) -> list[Row]:
    """The best reading of up to three rows, alone or joined. Gives the rows under that header."""
    number = block.sheet.number
    worded = [at for at, row in enumerate(block.above) if re.search(r"\w", "".join(row.cells))]
    near = [at for at in worded if all(number(c) is None for c in block.above[at].cells[:1])][-4:]
    readings: list[tuple[list[Header], int]] = []
    hints: list[list[Header]] = []
    for first, last in ((a, b) for a in range(len(near)) for b in range(a, min(a + 3, len(near)))):
        lines = [block.above[at].cells for at in near[first : last + 1]]
        text, is_worded = " ".join(lines[0]), len(lines[0]) == 1 or block.sheet.spaced
        if is_worded:
            ways = (_parted(text), regrouped(text.split()), text.split(), lines[0])
            if not (fitting := next((cells for cells in ways if len(cells) == block.width), None)):
                continue
            lines = [fitting, *(_under(fitting, line) for line in lines[1:])]
        columns = zip_longest(*lines, fillvalue="")
        headers = headers_of([" ".join(filter(None, column)) for column in columns])
        readings.append((headers, near[last]))
        roles = {header.role for header in headers}
        # Words may be a title or a remark that happens to have one for each column.
        is_remark = block.above[near[first]].comment or len(block.above[near[first]].cells) == 1
        is_header = not _TITLE.search(text) and all(number(cell) is None for cell in lines[0])
        is_header = is_header and (not is_remark or bool(roles & {"bus", "from", "q", "x"}))
        if len(headers) >= max(2, block.width - 1) and (is_header or {"r", "x"} <= roles):
            hints.append(headers)

    def known(headers: list[Header]) -> int:
        return sum(2 * (h.role not in (None, "-")) + (h.unit is not None) for h in headers)

    if sound := [one for one in readings if is_table(one[0]) and _is_sound(block, one[0])]:
        block.headers, last = max(sound, key=lambda one: known(one[0]))
        return block.above[last + 1 :]
    block.hints = max(hints, key=known, default=[])
    return []


def _is_sound(block: Block, headers: list[Header]) -> bool:
    """Words parted at spaces fall under the wrong columns too easily for a part to be trusted."""
    roles = [header.role for header in headers]
    all_known = None not in roles and len(set(roles)) == len(roles)
    return not block.sheet.spaced or is_whole(headers) or all_known


def _parted(line: str) -> list[str]:
    return [part.strip() for part in re.split(r"[,;|\t](?![^(]*\))", line[:2000]) if part.strip()]


def _under(headers: list[str], words: list[str]) -> list[str]:
    """A row of units parted at spaces has lost its blanks, which were under the buses."""
    return [""] * (len(headers) - len(words)) + words if len(words) <= len(headers) else []


def _drop_unlabelled_total(block: Block) -> None:
    """A last row without buses, if one of its figures is the sum of those above."""
    last = replace(block, rows=block.rows[-1:])
    if not block.has("from", "bus") or any(last.cells(role)[0] for role in ("from", "to", "bus")):
        return
    for at in range(last.width):
        *parts, total = np.nan_to_num(block.numbers(at)).tolist()
        if total and len(parts) > 1 and math.isclose(sum(parts), total, rel_tol=0.01):
            block.rows = block.rows[:-1]
            return
