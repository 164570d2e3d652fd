"""A checked plan and the recomputed papers as text for people."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from dgplace.runners.checking import Check, Sister
from dgplace.runners.reproducing import Entry, Reproduction
from dgplace.runners.text.results import (
    amount,
    best_plan_text,
    breaches,
    energy_text,
    labelled,
    percent,
    problem_text,
    units_table,
)
from dgplace.runners.text.tables import table


def check_text(check: Check) -> str:
    best, measures = check.optimum, check.measures
    lines = [("Loss", _losses(check))]
    if best.objective_unit == "a year":
        lines.insert(0, ("Cost", amount(check.objective, best.objective_unit)))
    lines.append(("Voltage", f"{measures.v_min_pu:.4f} pu to {measures.v_max_pu:.4f} pu"))
    lines += [("Limit", text) for text in breaches(check.violations)] or [("Limits", "all are met")]
    if best.objective is not None and check.gap_to_optimum is not None:
        side = "above" if check.gap_to_optimum >= 0 else "below"
        sites = f" at {', '.join(best.plan.sites)}" * bool(best.units)
        distance = f"this plan is {percent(abs(check.gap_to_optimum))} % {side} it"
        lines.append(("Best", f"{amount(best.objective, best.objective_unit)}{sites}; {distance}"))
    lines.append(("Status", best_plan_text(best)))
    if check.claim_holds is not None:
        claims = ((check.claimed_loss_kw, "kW"), (check.claimed_energy_mwh, "MWh"))
        claimed = " and ".join(
            f"{value:.10g} {unit}" for value, unit in claims if value is not None
        )
        text = f"{claimed} {'holds' if check.claim_holds else 'does not hold'}"
        if check.claim_below_bound:
            text += "; it lies below the proven bound, so no plan within the limits reaches it"
        lines.append(("Claim", text))
    for sister in check.sisters:
        effect = "explains" if sister.claim_holds else "does not explain"
        losses = _losses(sister)
        lines.append(
            ("Data", f"on {sister.case} the plan loses {losses}, which {effect} the claim")
        )
    return "\n\n".join([problem_text(best), units_table(check.units), labelled(lines)])


def _losses(of: Check | Sister) -> str:
    peak = amount(of.loss_kw, "kW")
    if of.energy_loss_mwh is None:
        return peak
    return f"{energy_text(of.energy_loss_mwh, of.energy_loss_mvarh)}, {peak} at the heaviest load"


def reproduction_text(reproduction: Reproduction, details: bool) -> str:
    parts = []
    for (method, paper), of_paper in groupby(
        reproduction.rows, lambda row: (row.method, row.paper)
    ):
        parts.append(f"== {method}: {paper}")
        for _, rows in groupby(of_paper, lambda row: row.table):
            parts.append(_paper_table(list(rows), details))
    counts = Counter(row.verdict for row in reproduction.rows)
    return "\n\n".join(
        [*parts, "Rows: " + ", ".join(f"{n} {name}" for name, n in counts.most_common())]
    )


def _paper_table(rows: Sequence[Entry], details: bool) -> str:
    first = rows[0]
    heading = f"Table {first.table}, on {first.case}" + f": {first.table_note}" * bool(
        first.table_note
    )
    header = ("Row", "Figure", "Published", "Recomputed", "Its plan", "Optimum", "Verdict")
    cells = [
        (
            row.label,
            row.quantity,
            f"{row.published:.10g}",
            *(
                "-" if v is None else f"{v:.6g}"
                for v in (row.recomputed, row.published_plan, row.optimum)
            ),
            row.verdict,
        )
        for row in rows
    ]
    return "\n".join([heading, table(header, cells, (0, 1, 6)), *_remarks(rows, details)])


def _remarks(rows: Sequence[Entry], details: bool) -> Iterator[str]:
    for row in rows:
        if shown := [figure for figure in row.figures[1:] if details or not figure.agrees]:
            pairs = (f"{f.name} {f.published} -> {f.recomputed}" for f in shown)
            yield f"  {row.label}: {'; '.join(pairs)}"
    for why in dict.fromkeys(row.explanation for row in rows if row.explanation):
        labels = "; ".join(row.label for row in rows if row.explanation == why)
        yield f"  Why ({labels}): {why}."
