"""Finds the tables in a sheet, among its titles, units, totals and notes."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from dgplace.cases.tables.cells import Row, Sheet
from dgplace.cases.tables.headers import Header, headers_of, is_table, regrouped
from dgplace.cases.text import plain_words

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt|suma|итого|σ)( load| loads)?")


@dataclass(eq=False)
class Block:
    """Rows of figures, and what their columns hold: empty until that is known."""

    sheet: Sheet
    rows: list[Row]
    above: list[Row]
    headers: list[Header] = field(default_factory=list)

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
        block.headers = _headers(block)
        if blocks and not block.headers and _continues(blocks[-1], block):
            blocks[-1].rows += block.rows
        elif blocks and block.headers and block.headers == blocks[-1].headers:
            blocks[-1].rows += block.rows  # a header repeated on each page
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


def _continues(before: Block, block: Block) -> bool:
    """Rows after a remark or a subheading, as against a second table without a header."""
    usual = Counter(len(row.cells) for row in block.rows).most_common(1)[0][0]
    if before.headers:
        return usual <= len(before.headers) and (
            usual > 3 or len(before.headers) <= 4 or len(block.rows) < 3
        )
    return any(len(row.cells) == usual for row in before.rows[:50]) and len(before.rows) > 1


def _headers(block: Block) -> list[Header]:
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
                    for cells in (_parted(" ".join(lines[0])), regrouped(words), words)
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

    return max(filter(is_table, readings), key=known, default=[])


def _parted(line: str) -> list[str]:
    return [part.strip() for part in re.split(r"[,;|\t]", line) if part.strip()]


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
