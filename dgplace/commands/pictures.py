"""The command that draws figures."""

from typing import Annotated, Any

import typer

from dgplace._startup import import_pyomo_lazily
from dgplace.commands import console
from dgplace.commands.flags import (
    LIMITS,
    LOAD,
    READING,
    SOLVING,
    Cases,
    Places,
    taking,
    unit_from,
)
from dgplace.commands.shared import answer, read_case, require_not_an_input
from dgplace.errors import InputError, unknown
from dgplace.runners.text.results import result_text

_OF_A_PLAN = {
    "feeder": "feeder_diagram",
    "voltage": "voltage_profile",
    "branches": "branch_losses",
    "periods": "load_and_output",
}
_FIGURES = (*_OF_A_PLAN, "convergence", "curve", "sites", "methods")


def _refuse(options: dict[str, Any], unused: set[str], given: str) -> None:
    for name in sorted(unused.intersection(options)):
        raise InputError(f"--{name.replace('_', '-')} has no effect with {given}. Drop it.")


@taking(LIMITS, LOAD, SOLVING, READING)
def plot(
    case: Cases,
    to: Annotated[str, typer.Option(metavar="FILE", help="The picture: .svg, .pdf or .png.")],
    figure: Annotated[str, typer.Option(help=f"One of: {', '.join(_FIGURES)}.")] = "feeder",
    place: Places = None,
    bare: Annotated[bool, typer.Option("--bare", help="Draw the feeder without units.")] = False,
    **options: Any,
) -> None:
    """Solve, and draw a figure. With --place or --bare, draw that plan instead."""
    if figure not in _FIGURES:
        raise unknown("--figure", figure, _FIGURES)
    if place and bare:
        raise InputError("--place and --bare contradict each other. Drop one.")
    if (place or bare) and figure not in _OF_A_PLAN:
        raise InputError(f"--place and --bare apply to --figure {', '.join(_OF_A_PLAN)}.")
    if figure == "periods" and not (options.get("levels") or options.get("profile")):
        raise InputError("--figure periods needs --levels or --profile.")
    if place or bare:
        _refuse(options, {*LIMITS, *SOLVING} - {"vmin", "vmax"}, "--place or --bare")
    elif figure == "sites":
        _refuse(options, {"units", *SOLVING} - {"time_limit"}, "--figure sites")
    require_not_an_input(case, options, to)
    import_pyomo_lazily()
    from dgplace import plots
    from dgplace.plots.files import format_of
    from dgplace.runners import comparing, counting, solving
    from dgplace.runners.request import Request
    from dgplace.runners.text.experiments import curve_text

    def save(drawn: Any) -> None:
        plots.save_figure(drawn, to)
        console.tell(f"Wrote {to}.")

    format_of(to)
    units, feeder = [unit_from(text) for text in place or ()], read_case(case, options)
    request = Request.of(feeder, options)
    if place or bare:
        save(getattr(plots, _OF_A_PLAN[figure])(request.problem, units))
    elif figure == "sites":
        with console.progress_display() as progress:
            drawn = plots.loss_by_site(
                request.problem, time_limit=request.time_limit, progress=progress
            )
        save(drawn)
    elif figure == "curve":
        with console.progress_display() as progress:
            curve = counting.curve(feeder, progress=progress, **options)
        with answer(curve.rows[-1].result, curve_text(curve)):
            save(plots.unit_curve(curve))
    elif figure == "methods":
        with console.progress_display() as progress:
            comparison = comparing.compare(feeder, progress=progress, **options)
        with answer(comparison.optimum, comparison.to_text()):
            save(plots.method_gaps(comparison))
    else:
        with console.progress_display() as progress:
            result = solving.solve(feeder, progress=progress, **options)
        with answer(result, result_text(result)):
            if result.objective is not None and figure == "convergence":
                save(plots.convergence(result))
            elif result.objective is not None:
                save(getattr(plots, _OF_A_PLAN[figure])(request.problem, result))
