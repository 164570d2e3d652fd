"""Tables of text for a terminal, Markdown or LaTeX, and of values as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from dgplace._files import as_data
from dgplace.errors import unknown

FORMATS = ("table", "csv", "markdown", "latex")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {mark: "\\" + mark for mark in "&%$#_{}"}


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)


def checked_format(format: str, others: Sequence[str] = ()) -> str:
    if format not in (*FORMATS, *others):
        raise unknown("--format", format, (*FORMATS, *others))
    return format


def document(format: str, heading: str, tables: Sequence[Table], remarks: Sequence[str]) -> str:
    if format == "table":
        parts = [heading, *(table(*part) for part in tables), "\n".join(remarks)]
    elif format == "markdown":
        listed = "\n".join(f"- {_markdown_text(remark)}" for remark in remarks)
        parts = [_markdown_text(heading), *(_markdown(*part) for part in tables), listed]
    else:
        comments = "\n".join(f"% {' '.join(line.split())}" for line in (heading, *remarks))
        parts = [comments, *(_latex(*part) for part in tables)]
    return "\n\n".join(filter(None, parts))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Columns of plain text, which no terminal width cuts short. `left` are not right-aligned."""
    lines = [header, *rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])

    def cell(at: int, text: str) -> str:
        padding = " " * (widths[at] - cell_len(text))
        return text + padding if at in left else padding + text

    return "\n".join("  ".join(map(cell, range(len(line)), line)).rstrip() for line in lines)


def within(width: int, whole: Table) -> list[Table]:
    """The table in parts that are no wider, where that can be. Each has the first column."""
    widths = [max(map(cell_len, column)) for column in zip(whole.header, *whole.rows, strict=True)]
    parts = [[0]]
    for at in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[k] + 2 for k in parts[-1]) + widths[at] > width:
            parts.append([0])
        parts[-1].append(at)
    return [
        Table(
            [whole.header[k] for k in part],
            [[row[k] for k in part] for row in whole.rows],
            [at for at, k in enumerate(part) if k in whole.left],
        )
        for part in parts
    ]


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int]) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = line(":--" if at in left else "--:" for at in range(len(header)))
    head, *body = (line(map(_markdown_text, row)) for row in (header, *rows))
    return "\n".join([head, rule, *body])


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|<>\[\]&$~]", r"\\\g<0>", " ".join(text.split()))


def _latex(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int]) -> str:
    """A plain `tabular`, which needs no package."""
    columns = "".join("l" if at in left else "r" for at in range(len(header)))
    head, *body = (" & ".join(map(_latex_text, row)) + r" \\" for row in (header, *rows))
    rule = r"\hline"
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", rule, head, rule, *body, rule, r"\end{tabular}"]
    )


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))


def comma_separated(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(map(as_data, row) for row in rows)])
    return text.getvalue().removesuffix("\n")
