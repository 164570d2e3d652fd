"""A text file or workbook as sheets of cells, and a cell as a number."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dgplace.cases.text import decoded, read_bytes
from dgplace.errors import InputError

_SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’\u202f]\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’\u202f]\d{3})+(,\d*)?", re.ASCII),
}


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


class Sheet(NamedTuple):
    name: str  # for messages: the file, and the sheet within it
    rows: list[Row]  # none is blank
    decimal: str = "."

    def number(self, cell: str) -> float | None:
        """None unless the cell is a finite number."""
        if not _NUMBER.fullmatch(cell) or (self.decimal == "," and "." in cell):
            if _GROUPED[self.decimal].fullmatch(cell):
                cell = re.sub(rf"[^\d+\-{self.decimal}]", "", cell)
            cell = cell.replace(self.decimal, ".")
            if not _NUMBER.fullmatch(cell):
                return None
        value = float(cell.lower().replace("d", "e"))
        return value if math.isfinite(value) else None

    def where(self, row: Row, column: int | None = None) -> str:
        return f"{self.name}, row {row.line}" + ("" if column is None else f", column {column + 1}")


def read_sheets(path: Path) -> list[Sheet]:
    data = read_bytes(path)
    return [text_sheet(decoded(data, path), str(path))]


def text_sheet(text: str, name: str) -> Sheet:
    """Lines that start with # or % are comments, but keep their cells: one may be the header."""
    declared = re.match(r'"?sep=(.)"?\n', text)
    lines = text.split("\n")
    lines[0] = "" if declared else lines[0]
    marked = [re.match(r"\s*(#+|%+|//)\s*", line) for line in lines]
    separator = (
        declared[1]
        if declared
        else _separator(line for line, mark in zip(lines, marked, strict=True) if not mark)
    )
    bare = [
        line[mark.end() :].replace('"', "") if mark else line
        for line, mark in zip(lines, marked, strict=True)
    ]
    if separator == " ":
        bare = [line.replace("\t", " ").strip() for line in bare]
    reader = csv.reader(io.StringIO("\n".join(bare)), delimiter=separator, skipinitialspace=True)
    rows, line = [], 0
    try:
        for cells in reader:
            cells = [_clean(cell) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line + 1, cells, bool(marked[line])))
            line = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}, row {line + 1}: {error}. Is a quotation mark left open?"
        ) from None
    return Sheet(name, rows, decimal_mark(rows, separator))


def _clean(cell: str) -> str:
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _separator(lines: Iterable[str]) -> str:
    """The first of the usual ones that most rows with figures have."""
    sample = [
        re.sub(r'"[^"]*"', "0", line).strip(" ;[]") for line in lines if re.search(r"\d", line)
    ]
    sample = sample[: _SAMPLE_ROWS // 2] + sample[_SAMPLE_ROWS // 2 :][-_SAMPLE_ROWS // 2 :]
    for mark in ";|\t,":
        if 2 * sum(mark in line for line in sample) > len(sample):
            mixed = mark == "\t" and any(
                re.search(r"(?<![-/:.\d])[\d.]+ +-?[\d.]+(\s|$)", line) for line in sample
            )
            # "0,5 0,3" is two numbers, and "0,5" under a header of one word is one.
            spaced = mark == "," and all(
                re.search(r"\d,\d+ +-?\d", line) for line in sample if mark in line
            )
            return " " if mixed or spaced else mark
    return (
        " " if 2 * sum(bool(re.search(r"\S\s+\S", line)) for line in sample) > len(sample) else ";"
    )


def decimal_mark(rows: Iterable[Row], separator: str) -> str:
    """By the cells that can mean only one thing or, if there are none, by the separator."""
    votes: Counter[str] = Counter()
    for row in rows:
        for cell in () if row.comment else row.cells:
            if found := re.fullmatch(r"[+-]?[\d.,]*?(\d*)([.,])(\d+)([eE][+-]?\d+)?", cell):
                other = "." if found[2] == "," else ","
                votes[found[2] + "?" * bool(_GROUPED[other].fullmatch(cell))] += 1
    if votes["."] or votes[","]:
        return "," if votes[","] > votes["."] else "."
    return "," if votes[",?"] and separator == ";" else "."
