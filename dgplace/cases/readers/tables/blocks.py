"""Finds the tables in a sheet, among its titles, units, totals and notes."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.tables.headers import Header, headers_of, is_table, is_whole, regrouped
from dgplace.cases.readers.text import plain_words

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt|suma|итого|σ)( load| loads)?")
TIES = re.compile(r"(?i)\W*(\w+ )?(ties?([ _-]?(lines?|switch(es)?|data))?\b|normally.open|联络)")
_PAIR = re.compile(r"(\w+) ?(?:-|–|->|→) ?(\w+)")


@dataclass(eq=False)
class Block:
    """Rows of figures, and what their columns hold: empty until that is known."""

    sheet: Sheet
    rows: list[Row]
    above: list[Row]
    headers: list[Header] = field(default_factory=list)
    hints: list[Header] = field(default_factory=list)  # a header that is known only in part
    ties: set[int] = field(default_factory=set)  # the rows under a subheading of ties

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def column(self, at: int) -> list[str]:
        return [row.cells[at] if at < len(row.cells) else "" for row in self.rows]

    def at(self, role: str) -> int | None:
        return next((at for at, header in enumerate(self.headers) if header.role == role), None)


def blocks_of(sheet: Sheet) -> tuple[list[Block], list[Row]]:
    """The tables, and the other rows, which may hold settings."""
    blocks: list[Block] = []
    others: list[Row] = []
    above: list[Row] = []
    rows = [
        row
        for row in sheet.rows
        if not any(
            _TOTAL.fullmatch(plain_words(c))
            for c in row.cells[:4]
            if c[:1].isalpha() and _has_figures(sheet, row, 1)
        )
    ]
    for is_data, group in groupby(rows, lambda row: _is_data(sheet, row)):
        if not is_data:
            above = list(group)
            others += above
            if blocks:  # rows with their figures spoilt must not pass for notes
                blocks[-1].rows += [row for row in above if _is_spoilt(blocks[-1], row)]
            continue
        block = Block(sheet, list(group), above)
        _part_pairs(block)
        _read_headers(block)
        if not block.headers:
            others += _counts_taken(block)
        before = blocks[-1] if blocks else None
        of_ties = any(TIES.match(" ".join(row.cells).strip()) for row in above[-3:])
        if before and (
            block.headers == before.headers  # a header repeated on each page
            if block.headers
            else _continues(before, block, of_ties)
        ):
            first = len(before.rows)
            before.rows += block.rows
            before.ties.update(range(first, len(before.rows)) if of_ties else ())
        else:
            blocks.append(block)
    for block in blocks:
        _drop_unlabelled_total(block)
    return blocks, others


def _has_figures(sheet: Sheet, row: Row, least: int) -> bool:
    return sum(sheet.number(cell) is not None for cell in row.cells) >= least


def _is_data(sheet: Sheet, row: Row) -> bool:
    if row.comment:
        return False
    texts = [cell for cell in row.cells if cell and sheet.number(cell) is None]
    figures = sum(map(bool, row.cells)) - len(texts)
    if any(re.search(r"(?i)base|\b(kv|mva)\b", text) for text in texts) and figures <= len(texts):
        return False  # a setting or a title
    return figures >= 2 and not (sheet.spaced and len(texts) > 3)


def _is_spoilt(block: Block, row: Row) -> bool:
    """Begins as the block's rows do or is as wide, and is no header, note or setting."""
    if (
        row.comment
        or is_table(headers_of(row.cells))
        or re.search(r"(?i)base|\b(kv|mva|slack)\b", " ".join(row.cells))
    ):
        return False
    first = next(cell for cell in row.cells if cell)
    numbered = (
        block.sheet.number(first) is not None
        and len(row.cells) > 1
        and not (block.sheet.spaced and len(row.cells) > block.width)
    )
    as_wide = (
        len(row.cells) >= len(block.rows[0].cells) - 1 > 1
        and not block.sheet.spaced
        and all(" " not in c or len(c) < 20 for c in row.cells)
    )
    return numbered or (as_wide and _has_figures(block.sheet, row, 1))


def _continues(before: Block, block: Block, of_ties: bool) -> bool:
    """Rows after a remark or a subheading, as against a second table without a header."""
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
    if {"from", "to"} & {header.role for header in headers_of(head)} and not any(
        map(_PAIR.fullmatch, head)
    ):
        return
    for at in range(min(2, block.width)):
        pairs = [_PAIR.fullmatch(cell) for cell in block.column(at)[:1]]
        pairs = [_PAIR.fullmatch(cell) for cell in block.column(at)] if all(pairs) else []
        ends = [pair.groups() for pair in pairs if pair]
        # Unlike names such as L-1, they chain.
        if len(ends) == len(block.rows) and len({a for a, _ in ends} & {b for _, b in ends}) > 1:
            block.rows = [
                row._replace(cells=[*row.cells[:at], *pair, *row.cells[at + 1 :]])
                for row, pair in zip(block.rows, ends, strict=True)
            ]
            if len(head) == block.width - 1:
                cells = [*head[:at], "from", "to", *head[at + 1 :]]
                block.above = [*block.above[:-1], block.above[-1]._replace(cells=cells)]
            return


def _counts_taken(block: Block) -> list[Row]:
    """A short first row that counts the buses or branches, as programs' input files have."""
    first, rest = block.rows[0], len(block.rows) - 1
    counts = {block.sheet.number(cell) for cell in first.cells}
    if (
        rest > 3
        and len(first.cells) < min(4, len(block.rows[1].cells))
        and counts & {rest, rest + 1}
    ):
        return [block.rows.pop(0)]
    return []


def _read_headers(block: Block) -> None:
    """The best reading of up to three rows above the figures, alone or joined column by column."""
    near, readings = (
        [row.cells for row in block.above[-4:] if re.search(r"\w", "".join(row.cells))],
        [],
    )
    for first in range(len(near)):
        for last in range(first, min(first + 3, len(near))):
            lines = near[first : last + 1]
            if len(lines[0]) == 1 or block.sheet.spaced:
                words = " ".join(lines[0]).split()
                fitting = [
                    cells
                    for cells in (_parted(" ".join(lines[0])), regrouped(words), words, lines[0])
                    if len(cells) == block.width
                ]
                if not fitting:
                    continue
                lines = [fitting[0], *(_under(fitting[0], line) for line in lines[1:])]
            readings.append(
                headers_of(
                    [" ".join(filter(None, column)) for column in zip_longest(*lines, fillvalue="")]
                )
            )

    def known(headers: list[Header]) -> int:
        return sum(
            2 * (header.role not in (None, "-")) + (header.unit is not None) for header in headers
        )

    sound = [one for one in readings if is_table(one) and _is_sound(block, one)]
    block.headers = max(sound, key=known, default=[])
    if not block.headers:
        partial = [one for one in readings if len(one) == block.width]
        if block.sheet.spaced:
            partial = [one for one in partial if {"r", "x"} <= {header.role for header in one}]
        block.hints = max(partial, key=known, default=[])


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
    keys = [at for role in ("from", "to", "bus") if (at := block.at(role)) is not None]
    if (
        keys
        and len(block.rows) > 2
        and not any(block.rows[-1].cells[at : at + 1] not in ([], [""]) for at in keys)
    ):
        block.rows.pop()
