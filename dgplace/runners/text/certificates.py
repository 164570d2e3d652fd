"""A verified certificate as text."""

from dgplace.checker import Verification
from dgplace.runners.text.results import labelled


def verification_text(found: Verification) -> str:
    if not found.valid or found.problem is None:
        return f"The certificate fails: {found.reason}."
    asked = ", ".join(
        f"{name} {value}"
        for name, value in found.problem.items()
        if value and (name, value) != ("per_kw", 1)
    )
    lines = [
        ("Problem", asked.replace("_", "-")),
        ("Plan", f"meets the limits, with an objective of {found.objective:.8g}"),
        (
            "Bound",
            f"{found.lower_bound:.8g}, from {found.leaves:,} leaves that cover every placement",
        ),
        ("Status", f"{'optimal' if found.optimal else 'feasible'}, gap {found.gap:.1e}"),
    ]
    return f"The certificate holds.\n\n{labelled(lines)}"
