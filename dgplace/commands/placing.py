"""The commands that find plans."""

from typing import Annotated, Any

import typer

from dgplace._startup import import_pyomo_lazily
from dgplace.commands import console
from dgplace.commands.flags import (
    LIMITS,
    LOAD,
    METHOD_NAMES,
    READING,
    SOLVING,
    AsJson,
    Cases,
    Format,
    MethodOptions,
    Report,
    format_from,
    options_from,
    taking,
)
from dgplace.commands.shared import (
    answer,
    conclude,
    read_case,
    require_html_name,
    require_not_an_input,
    save_with_plan,
    write_report,
)
from dgplace.runners.text import results as wording


@taking(LIMITS, LOAD, SOLVING, READING)
def solve(
    case: Cases,
    method: Annotated[
        str, typer.Option(help=f"pipeline, model, or one alone: {METHOD_NAMES}.")
    ] = "pipeline",
    option: MethodOptions = None,
    best: Annotated[int, typer.Option(help="List this many of the best distinct site sets.")] = 1,
    siting: Annotated[
        str | None, typer.Option(help="For --method model: binary, relaxed or fixed.")
    ] = None,
    certificate: Annotated[
        str | None, typer.Option(metavar="FILE.json", help="Save the proof, for 'dgplace verify'.")
    ] = None,
    save: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Save the feeder with its plan: .m, .json, .dss, .csv or .xlsx."
        ),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Find the plan with the least loss, and prove it."""
    require_not_an_input(case, options, certificate, save, report)
    require_html_name(report)
    if save:
        from dgplace.cases.writers import require_savable

        require_savable(save)
    chosen, feeder = options_from(option), read_case(case, options)
    if method in ("pipeline", "model"):
        import_pyomo_lazily()
    from dgplace.runners import solving

    with console.progress_display() as progress:
        result = solving.solve(
            feeder,
            method=method,
            method_options=chosen,
            best=best,
            siting=siting,
            certificate=certificate,
            progress=progress,
            **options,
        )
    with answer(result, result.to_dict() if as_json else wording.result_text(result)):
        if certificate and not any(solving.NO_CERTIFICATE in note for note in result.notes):
            console.tell(f"Wrote {certificate}.")
        if save and result.objective is not None:
            save_with_plan(feeder, save, result.units, options.get("load_scale", 1.0))
        if report:
            write_report(report, feeder, options, result)


@taking(LIMITS, LOAD, SOLVING, READING)
def curve(case: Cases, as_json: AsJson = False, **options: Any) -> None:
    """Find the optimum for 1 to --units units, and what each further one saves."""
    feeder = read_case(case, options)
    import_pyomo_lazily()
    from dgplace.runners import counting
    from dgplace.runners.text import experiments

    with console.progress_display() as progress:
        result = counting.curve(feeder, progress=progress, **options)
    conclude(
        result.rows[-1].result, result.to_dict() if as_json else experiments.curve_text(result)
    )


@taking(LIMITS, LOAD, SOLVING, READING)
def formulations(
    case: Cases,
    start: Annotated[
        str | None, typer.Option(metavar="START,...", help="flat, or a method's name.")
    ] = None,
    siting: Annotated[str, typer.Option(help="fixed, relaxed or binary.")] = "fixed",
    format: Format = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Tabulate formulations, solvers and starts. Each of the three flags may list several."""
    format, feeder = format_from(format, as_json), read_case(case, options)
    import_pyomo_lazily()
    from dgplace.runners import laboratory

    with console.progress_display() as progress:
        result = laboratory.formulations(
            feeder, starts=start, siting=siting, progress=progress, **options
        )
    conclude(result.optimum, result.to_dict() if format == "json" else result.to_text(format))
