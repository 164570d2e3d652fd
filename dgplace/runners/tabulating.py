"""One table of text cells as Markdown or LaTeX, and one of values as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {mark: "\\" + mark for mark in "&%$#_{}"}


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int]) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = line(":--" if at in left else "--:" for at in range(len(header)))
    head, *body = (line(map(markdown_text, row)) for row in (header, *rows))
    return "\n".join([head, rule, *body])


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|<>\[\]&]", r"\\\g<0>", " ".join(text.split()))


def latex(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int]) -> str:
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


def as_data(cell: object) -> object:
    """Keeps a spreadsheet from taking a name for a formula."""
    risky = isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{cell}" if risky else cell
