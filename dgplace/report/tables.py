"""The report's tables. The long ones are folded away."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version

from dgplace.plots.subject import Subject
from dgplace.results.solve import Result
from dgplace.views.markup import element, table
from dgplace.views.text.wording import buses_text, figure, sizes_text

_LIBRARIES = ("numpy", "scipy", "numba", "pyomo", "casadi", "pyswarms", "matplotlib")
_MOST_ROWS = 2000
_QUANTITIES = (("Voltage", "pu"), ("Loss", "kW"))


def listed(subject: Subject, result: Result) -> list[str]:
    flows = [subject.before, subject.after][: 1 + bool(subject.plan.units)]
    states = ("without units", "with the plan")[: len(flows)]
    when = ", at the heaviest load" * bool(subject.before.periods)
    buses = [
        (rows[0].bus, *(f"{row.v_pu:.5f}" for row in rows))
        for rows in zip(*(flow.buses for flow in flows), strict=True)
    ]
    branches = [
        (rows[0].from_bus, rows[0].to_bus, *(f"{row.loss_kw:z.4f}" for row in rows))
        for rows in zip(*(flow.branches for flow in flows), strict=True)
    ]
    periods = [
        (
            str(at),
            f"{rows[0].load_scale:g}",
            f"{rows[0].hours:g}",
            *(figure(row.loss_kw) for row in rows),
        )
        for at, rows in enumerate(zip(*(flow.periods for flow in flows), strict=True), 1)
    ]
    voltages, losses = ([f"{name} {s} ({unit})" for s in states] for name, unit in _QUANTITIES)
    return [
        _alternatives(result),
        _folded(f"Buses{when}", ("Bus", *voltages), buses),
        _folded(f"Branches{when}", ("From", "To", *losses), branches, (0, 1)),
        _folded("Periods", ("Period", "Load scale", "Hours", *losses), periods),
        _steps(result),
    ]


def versions(result: Result) -> str:
    rows = [("dgplace", result.version), *[("Solver", result.solver or "")] * bool(result.solver)]
    rows.append(("Python", f"{platform.python_version()} on {platform.system()}"))
    return table(("Software", "Version"), [*rows, *((n, _version(n)) for n in _LIBRARIES)], (0, 1))


def options(result: Result) -> str:
    rows = [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in result.options.items()
        if value not in (None, [], {})
    ]
    return _folded("Every option's value", ("Option", "Value"), rows, (0, 1))


def _alternatives(result: Result) -> str:
    rows = [
        (buses_text(row.units) or "-", sizes_text(row.units), f"{row.objective:.7g}")
        for row in result.alternatives
    ]
    name = "The best site sets" + (", proved" if result.alternatives_proved else " that were found")
    header = ("Buses", "Sizes (kW+jkvar)", f"Objective ({result.objective_unit})")
    return _folded(name, header, rows, (0, 1))


def _steps(result: Result) -> str:
    rows = [
        (
            step.name,
            buses_text(step.units) or "-",
            figure(step.objective),
            "-" if step.objective is None else "met" if step.feasible else "broken",
            "; ".join(filter(None, (step.error, *step.notes))),
        )
        for step in result.steps
    ]
    header = ("Step", "Buses", f"Objective ({result.objective_unit})", "Limits", "Remarks")
    return _folded("Steps of the search", header, rows, (0, 1, 3, 4))


def _folded(
    name: str, header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)
) -> str:
    if len(rows) > _MOST_ROWS:
        name += f" (the first {_MOST_ROWS:,} of {len(rows):,})"
    shown = table(header, rows[:_MOST_ROWS], left)
    return f"<details>{element('summary', name)}{shown}</details>" if shown else ""


def _version(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return "unknown"
