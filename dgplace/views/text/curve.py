"""The optimum for each number of units, as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dgplace.views.tables import Table, document
from dgplace.views.text.solve import problem_text
from dgplace.views.text.wording import buses_text, figure

if TYPE_CHECKING:
    from dgplace.results.curve import Curve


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
