"""The table of formulations, and the curve of unit counts, as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dgplace.runners.text.results import buses_text, figure, problem_text, status_text
from dgplace.runners.text.tables import Table, checked_format, comma_separated, document

if TYPE_CHECKING:
    from dgplace.runners.counting import Curve
    from dgplace.runners.laboratory import Experiment, Experiments

_OF_A_RESULT = (
    "status", "termination", "variables", "constraints", "iterations", "seconds", "model_objective",
    "model_bound", "model_error", "objective", "loss_kw",
)  # fmt: skip


def experiments_text(experiments: Experiments, format: str) -> str:
    rows, optimum = experiments.rows, experiments.optimum
    if checked_format(format) == "csv":
        columns = (
            "formulation",
            "solver",
            "start",
            "buses",
            "build_seconds",
            *_OF_A_RESULT,
            "error",
        )
        values = (
            [
                row.formulation, row.solver, row.start, _buses(row), row.build_seconds,
                *(getattr(row.result, name, None) for name in _OF_A_RESULT), row.error,
            ]
            for row in rows
        )  # fmt: skip
        return comma_separated(columns, values)
    unit = optimum.objective_unit
    header = (
        "Formulation",
        "Solver",
        "Start",
        "Buses",
        "Vars",
        "Rows",
        "Iter",
        "Build (ms)",
        "Solve (ms)",
        f"Model ({unit})",
        f"AC ({unit})",
        "Error (pu)",
        "Status",
    )
    remarks = [
        f"{row.formulation}, {row.solver}, {row.start}: {remark}."
        for row in rows
        if (remark := _remark(row))
    ]
    best = "" if optimum.objective is None else f"{figure(optimum.objective)} {unit}, "
    remarks.append(f"The pipeline's plan: {best}{status_text(optimum)}.")
    return document(
        format,
        problem_text(optimum),
        [Table(header, list(map(_cells, rows)), (0, 1, 2, 3, 12))],
        remarks,
    )


def _buses(row: Experiment) -> str:
    units = row.result.units if row.result else ()
    return buses_text(units) if len(units) <= 10 else f"({len(units)} buses)"


def _cells(row: Experiment) -> list[str]:
    if not (found := row.result):
        return [row.formulation, row.solver, row.start, *"-" * 9, "failed"]
    return [
        row.formulation,
        row.solver,
        row.start,
        _buses(row) or "-",
        str(found.variables),
        str(found.constraints),
        "-" if found.iterations is None else str(found.iterations),
        f"{1e3 * row.build_seconds:.0f}",
        f"{1e3 * found.seconds:.0f}",
        *(
            "-" if value is None else f"{value:.7g}"
            for value in (found.model_objective, found.objective)
        ),
        "-" if found.model_error is None else f"{found.model_error:.0e}",
        found.status,
    ]


def _remark(row: Experiment) -> str | None:
    if row.result and row.result.violations:
        return f"by load flow, {row.result.violations[0]}"
    if row.result and not row.result.converged:
        return f"the solver stopped with {row.result.termination}"
    return row.error


def curve_text(curve: Curve) -> str:
    last = curve.rows[-1].result
    unit = last.objective_unit
    header = (
        "Units",
        "Buses",
        "Total (kW)",
        "Total (kvar)",
        f"Objective ({unit})",
        "Saving",
        "Status",
    )
    rows: list[tuple[str, ...]] = [("0", "-", "-", "-", figure(last.base_objective), "-", "-")]
    for row in curve.rows:
        result = row.result
        totals = (
            "-"
            if result.objective is None
            else f"{sum(getattr(u, name) for u in result.units):z.2f}"
            for name in ("p_kw", "q_kvar")
        )
        status = result.status + (
            f", gap {100 * result.gap:.3g} %" if result.status == "feasible" and result.gap else ""
        )
        rows.append(
            (
                str(row.most_units),
                buses_text(result.units) or "-",
                *totals,
                figure(result.objective),
                figure(row.saving),
                status,
            )
        )
    return document("table", problem_text(last), [Table(header, rows, (1, 6))], [])
