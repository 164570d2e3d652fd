"""`reproduce`: the five papers' tables, recomputed and set beside the optimum."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

from dgplace._host import warning_filters_kept
from dgplace._records import Stored
from dgplace.budget import Budget, Progress
from dgplace.cases.loading import load_case
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge
from dgplace.problem import Problem
from dgplace.proof.search import relative_gap, search
from dgplace.runners.claims import Printed
from dgplace.runners.methods import METHODS, Method
from dgplace.runners.published import PAPERS, Published, published_rows
from dgplace.runners.published.figures import LOSS_TOLERANCE, figures_of, tolerance_of

if TYPE_CHECKING:
    from pandas import DataFrame

Outcome = Literal["reproduced", "differs", "below the bound", "possible"]
_GAP = 1e-6
_OBJECTIVES = ("loss_kw", "energy_loss_mwh")


@dataclass(frozen=True)
class Figure:
    name: str
    published: str
    recomputed: str
    agrees: bool


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One row of a paper's table. The four values are of its first figure, named `quantity`."""

    method: str
    paper: str
    table: str
    table_note: str | None
    label: str
    case: str
    quantity: str
    published: float
    recomputed: float | None  # by the method; for a quoted result, by load flow of its plan
    published_plan: float | None  # by load flow
    optimum: float | None
    verdict: Outcome
    figures: tuple[Figure, ...]
    explanation: str | None


@dataclass(frozen=True)
class Reproduction(Stored, format_name="dgplace-reproduction", version=1):
    rows: tuple[Entry, ...]

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each of the papers' rows."""
        from dgplace.runners.frames import reproduction_frame

        return reproduction_frame(self)

    def _repr_html_(self) -> str:
        from dgplace.runners.text.html import reproduction_html

        return reproduction_html(self)


@warning_filters_kept()
def reproduce(method: str | None = None, *, progress: Progress | None = None) -> Reproduction:
    """Recompute the result tables of one method's paper, or of all five."""
    rows = [
        row for name in (PAPERS if method is None else [method]) for row in published_rows(name)
    ]
    budget, entries = Budget(progress=progress), []
    for row in rows:
        budget.report(f"{row.method}, table {row.table}: {row.label}")
        entries.append(_entry(row))
    return Reproduction(tuple(entries))


def _entry(row: Published) -> Entry:
    problem = Problem(load_case(row.case), **row.problem)
    theirs = None if row.plan is None else Plan(row.plan)
    ours = (
        Method(row.method, METHODS[row.method], row.options).run(problem, 0, Budget())
        if row.run
        else theirs
    )
    quantity, printed = next((name, Printed.of(text)) for name, text in row.figures.items())
    computed = figures_of(problem, ours) if ours else {}
    figures = tuple(
        _figure(name, text, ours, computed) for name, text in row.figures.items() if ours
    )
    optimum = _optimum(problem) if quantity in _OBJECTIVES and row.plan != () else None
    verdict: Outcome = "reproduced" if all(f.agrees for f in figures) else "differs"
    if optimum is not None and printed.lies_below(optimum, LOSS_TOLERANCE):
        verdict = "below the bound"
    elif not figures:
        verdict = "possible"
    quoted = None if row.run else "the load flow of the printed plan does not give this figure"
    return Entry(
        method=row.method,
        paper=row.paper,
        table=row.table,
        table_note=row.note,
        label=row.label,
        case=row.case,
        quantity=quantity,
        published=printed.value,
        recomputed=computed[quantity][0] if ours else None,
        published_plan=figures_of(problem, theirs)[quantity][0] if theirs else None,
        optimum=optimum,
        verdict=verdict,
        figures=figures,
        explanation=None if verdict in ("reproduced", "possible") else row.why or quoted,
    )


def _figure(name: str, text: str, plan: Plan, computed: dict[str, list[float]]) -> Figure:
    if name == "buses":
        return Figure(name, text, " ".join(plan.sites), tuple(text.split()) == plan.sites)
    printed, values = [Printed.of(part) for part in text.split()], computed[name]
    agrees = len(printed) == len(values) and all(
        figure.agrees(value, tolerance_of(name))
        for figure, value in zip(printed, values, strict=True)
    )
    return Figure(name, text, " ".join(f"{value:.6g}" for value in values), agrees)


@cache
def _optimum(problem: Problem) -> float | None:
    """None unless it is proved."""
    proof = search(problem, Plan(), _GAP, Budget())
    verdict = judge(problem, proof.plan)
    proved = (
        verdict.feasible and relative_gap(problem, verdict.objective, proof.lower_bound) <= _GAP
    )
    return verdict.objective if proved else None
