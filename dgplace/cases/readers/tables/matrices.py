"""Bare MATLAB matrices as rows of cells. The statements around them are not run."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from dgplace.cases.readers.matlab import MatlabError, read_script

_OPENING = re.compile(r"(?:.{0,200}?;)??\s*([A-Za-z][\w.]*)\s*=\s*([\w.*/^()+-]+\s*\*)?\s*\[")
_ASSIGNED = re.compile(r"\s*([A-Za-z][\w.]*)\s*(\(.*?\))?\s*=(?!=)(.*)")
_ARITHMETIC = re.compile(r"[\d.eE+\-*/^()]*[\d)][*/^+-][\d.eE+\-*/^()]+")
_PART = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(
    rf"(?:(-?{_PART})(?=[+-]))?([+-]?)(?:1?[ij]\*({_PART})|({_PART})(?:\*1?)?[ij])"
)
_PLAIN = re.compile(rf"[+-]?{_PART}")
_SHORTEST_VECTOR = 3
_Row = tuple[int, list[str], bool]  # line, cells, and whether it is no row of figures


class Matrix(NamedTuple):
    name: str
    rows: list[_Row]
    changes: list[int]  # the lines whose statements would change its figures
    of_vectors: bool = False  # vectors of one length as columns, under their names


def bare_matrices(text: str) -> list[Matrix]:
    """Each matrix, and last the other lines, which may state the base voltage."""
    lines = enumerate(text.split("\n") if "=" in text and "[" in text else (), 1)
    found: list[Matrix] = []
    latest: dict[str, Matrix] = {}
    others: list[_Row] = []
    heading: list[_Row] = []
    in_block_comment = False
    for number, line in lines:
        code, _, comment = line.partition("%")
        if in_block_comment or line.strip() == "%{":
            in_block_comment = line.strip() != "%}"
            continue
        if not code.strip():
            if comment.strip("% \t"):
                heading.append((number, comment.strip("%").split(), True))
                others.append(heading[-1])
            continue
        while code.strip():
            opening = _OPENING.match(code)
            for statement in code[: opening.start(1) if opening else None].split(";"):
                others += [(number, [_setting(statement, comment)], True)] * bool(statement.strip())
                assigned = _ASSIGNED.match(statement[:500])
                if assigned and assigned[1] in latest:
                    latest[assigned[1]].changes.append(number)
            if not opening:
                break
            remark = [(number, comment.strip("%").split(), True)] * (
                bool(comment.strip("% \t")) and not code[opening.end() :].strip(" \t.")
            )
            name, first = opening[1], number
            rows, number, after = _rows(number, code[opening.end() :], lines)
            suffix, _, code = after.partition(";")
            matrix = _finished(name, rows, opening[2] or "", suffix, number)
            if _is_figures(matrix):
                matrix.rows[:0] = [*heading, *remark]
                found.append(matrix)
                latest[name] = matrix
            elif name in latest:
                latest[name].changes.append(first)
            heading, comment = [], ""
        heading = []
    matrices = _with_vectors_joined(found)
    return [*matrices, Matrix("", others, [])] if matrices else []


def _rows(number: int, code: str, lines: Iterator[tuple[int, str]]) -> tuple[list[_Row], int, str]:
    """Up to the closing bracket: the rows, its line, and what follows it there."""
    rows: list[_Row] = []
    carried = ""
    while True:
        code, continues, _ = code.partition("...")
        inside, closes, after = (carried + code).partition("]")
        *whole, carried = (inside + ("" if continues and not closes else ";")).split(";")
        for row in whole:
            if cells := re.sub(r"\s*([*/^])\s*|\s+([+-])\s+", r"\1\2", row).replace(",", " "):
                parts = [part for cell in cells.split() for part in _parts(cell)]
                rows += [(number, parts, False)] * bool(parts)
        if closes:
            return rows, number, after
        carried += " "
        number, line = next(lines, (number, "]"))
        code, _, comment = line.partition("%")
        if comment.strip("% \t") and not code.strip(" \t."):
            rows.append((number, comment.strip("%").split(), True))


def _parts(cell: str) -> list[str]:
    """A complex cell, such as r + jx, is two columns."""
    if _PLAIN.fullmatch(cell):
        return [cell]
    if len(cell) < 80 and ("i" in cell or "j" in cell) and (found := _COMPLEX.fullmatch(cell)):
        return [*filter(None, [found[1]]), found[2].strip("+") + (found[3] or found[4])]
    return [_worked_out(cell)]


def _finished(name: str, rows: list[_Row], prefix: str, suffix: str, line: int) -> Matrix:
    """Transposed and multiplied as the file says, where the factor is a plain number."""
    suffix = re.sub(r"\s|\.(?=[*/^'])", "", suffix).strip(",")
    if "'" in suffix:
        columns = zip(*(cells for _, cells, remark in rows if not remark), strict=False)
        if len({len(cells) for _, cells, remark in rows if not remark}) == 1:
            rows, suffix = (
                [(line, list(cells), False) for cells in columns],
                suffix.replace("'", ""),
            )
    around = re.sub(r"\s|\.(?=\*)", "", prefix) + "({})" + suffix
    if around == "({})":
        return Matrix(name, rows, [])
    if "{" in suffix or "}" in suffix or not _PLAIN.fullmatch(_worked_out(around.format("1*1"))):
        return Matrix(name, rows, [line])
    scaled = [
        (at, cells if remark else [_worked_out(around.format(cell)) for cell in cells], remark)
        for at, cells, remark in rows
    ]
    return Matrix(name, scaled, [])


def _is_figures(matrix: Matrix) -> bool:
    """As against brackets that join other variables."""
    cells = [cell for _, row, remark in matrix.rows if not remark for cell in row][:500]
    figures = sum(bool(_PLAIN.fullmatch(cell)) for cell in cells)
    return len(cells) >= _SHORTEST_VECTOR and 3 * figures > len(cells)


def _with_vectors_joined(found: list[Matrix]) -> list[Matrix]:
    matrices: list[Matrix] = []
    by_length: dict[int, list[tuple[Matrix, list[tuple[int, str]]]]] = defaultdict(list)
    for matrix in found:
        rows = [(line, cells) for line, cells, remark in matrix.rows if not remark]
        if len(rows) > 1 and any(len(cells) > 1 for _, cells in rows):
            matrices.append(matrix)
        else:
            vector = [(line, cell) for line, cells in rows for cell in cells]
            by_length[len(vector)].append((matrix, vector))
    for group in by_length.values():
        names = [matrix.name.rpartition(".")[2] for matrix, _ in group]
        table: list[_Row] = [
            (cells[0][0], [cell for _, cell in cells], False)
            for cells in zip(*(vector for _, vector in group), strict=True)
        ]
        changes = [line for matrix, _ in group for line in matrix.changes]
        matrices.append(Matrix(", ".join(names), [(0, names, False), *table], changes, True))
    return matrices


def _setting(statement: str, comment: str) -> str:
    """With its value worked out, and the unit of a base power that its comment gives."""
    name, equals, value = statement.partition("=")
    units = set(re.findall(r"(?i)\b[km]va\b", comment)) if re.match(r"(?i)\s*s_?b", name) else ()
    unit = "".join(units) if len(units) == 1 and _PLAIN.fullmatch(value.strip()) else ""
    return f"{name}={_worked_out(''.join(value.split()))} {unit}" if equals else statement


def _worked_out(cell: str) -> str:
    if len(cell) >= 200 or _PLAIN.fullmatch(cell) or not _ARITHMETIC.fullmatch(cell):
        return cell
    try:
        value = read_script(f"x = {cell};", {}, lambda _, value: value).get("x")
    except MatlabError:
        return cell
    return cell if value is None else repr(float(value.item()))
