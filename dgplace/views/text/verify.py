"""A verified certificate as text."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any

from dgplace.checker import Verification
from dgplace.checker.verification import OPTIMAL_GAP
from dgplace.feeder.circuit import Control
from dgplace.views.text.phases import controls_lines
from dgplace.views.text.wording import labelled

_SAYS_NOTHING = {"ratings": False, "no_export": False, "per_kw": 1, "unit_cost": 0, "size_cost": 0}


def verification_text(found: Verification) -> str:
    if not found.valid or found.problem is None or found.gap is None:
        return f"The certificate fails: {found.reason}."
    problem = dict(found.problem)
    controls = [Control(**control) for control in problem.pop("controls", ())]
    lines = [
        ("Problem", _problem_text(problem)),
        *controls_lines(controls),
        ("Plan", f"meets the limits, with an objective of {found.objective:.8g}"),
        (
            "Bound",
            f"{found.lower_bound:.8g}, from {found.leaves:,} leaves that cover every placement",
        ),
        ("Status", f"{'optimal' if found.optimal else 'feasible'}, {_gap_text(found.gap)}"),
    ]
    return f"The certificate holds.\n\n{labelled(lines)}"


def _problem_text(problem: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name.replace('_', '-')} {value}"
        for name, value in problem.items()
        if value is not None and value != _SAYS_NOTHING.get(name)
    )


def _gap_text(gap: float) -> str:
    if gap <= OPTIMAL_GAP:
        return f"gap {gap:.1e}"
    percent = Context(prec=3, rounding=ROUND_CEILING).create_decimal(100 * gap)
    return f"proved only to within {percent:f} %"
