"""Bare MATLAB matrices as rows of cells. The statements around them are not run."""

import re
from collections.abc import Iterator

from dgplace.cases.matlab import MatlabError, read_script
from dgplace.errors import InputError

_OPENING = re.compile(r"\s*([A-Za-z][\w.]*)\s*=\s*\[")
_ARITHMETIC = re.compile(r"[\d.eE+\-*/^()]*[\d)][*/^+-][\d.eE+\-*/^()]+")
_Row = tuple[int, list[str], bool]  # line, cells, and whether it is no row of figures


def bare_matrices(text: str, file: str) -> list[tuple[str, list[_Row]]]:
    """Each matrix of several rows, and last the other lines, which may state the base voltage."""
    lines, matrices = enumerate(text.split("\n"), 1), []
    others: list[_Row] = []
    heading: list[_Row] = []
    in_block_comment = False
    for number, line in lines:
        code, _, comment = line.partition("%")
        if in_block_comment or line.strip() == "%{":
            in_block_comment = line.strip() != "%}"
        elif opening := _OPENING.match(code):
            rows = list(_rows(number, line[opening.end() :], lines, f"{file}, matrix {opening[1]}"))
            if sum(not is_comment for _, _, is_comment in rows) > 1:
                matrices.append((f", matrix {opening[1]}", [*heading, *rows]))
            heading = []
        elif code.strip():
            others += [
                (number, [statement], True) for statement in code.split(";") if statement.strip()
            ]
            heading = []
        elif comment.strip("% \t"):
            heading.append((number, comment.strip("%").split(), True))
            others.append(heading[-1])
    return [*matrices, ("", others)] if matrices else []


def _rows(number: int, line: str, lines: Iterator[tuple[int, str]], where: str) -> Iterator[_Row]:
    carried, count = "", 0
    while True:
        code, _, comment = line.partition("%")
        if comment.strip("% \t") and not code.strip(" \t."):
            yield number, comment.strip("%").split(), True
        code, continues, _ = code.partition("...")
        inside, closes, after = (carried + code).partition("]")
        *rows, carried = (inside + ("" if continues and not closes else ";")).split(";")
        for row in rows:
            if cells := re.sub(r"\s*([*/^])\s*", r"\1", row).replace(",", " ").split():
                count += 1
                yield number, [_worked_out(cell) for cell in cells], False
        if closes:
            if (rest := after.partition(";")[0].strip(" \t,")) and count > 1:
                raise InputError(
                    f"{where} is followed by {rest!r} on line {number}, which would change it. "
                    "Write the plain figures."
                )
            return
        carried += " "
        number, line = next(lines, (number, "]"))


def _worked_out(cell: str) -> str:
    if not (len(cell) < 200 and _ARITHMETIC.fullmatch(cell)):
        return cell
    try:
        value = read_script(f"x = {cell};", {}, lambda _, value: value).get("x")
    except MatlabError:
        return cell
    return cell if value is None else repr(float(value.item()))
