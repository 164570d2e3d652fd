"""`dgplace solve`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from dgplace._startup import import_pyomo_lazily
from dgplace.commands import console
from dgplace.commands.flags import (
    METHOD_NAMES,
    AsJson,
    Cases,
    Format,
    MethodOptions,
    Report,
    WhichTable,
    format_from,
    frame_table,
    options_from,
    taking,
)
from dgplace.commands.shared import (
    answer,
    read_case,
    require_html_name,
    require_not_an_input,
    save_with_plan,
    saved_load,
    write_report,
)
from dgplace.options import LIMITS, LOAD, READING, SOLVING
from dgplace.views.tables import frame_csv
from dgplace.views.text.solve import result_text, status_text

if TYPE_CHECKING:
    from dgplace.results.solve import Result


@taking(LIMITS, LOAD, SOLVING, READING)
def command(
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
    format: Format = None,
    table: WhichTable = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Find the plan with the least loss, and prove it."""
    format = format_from(format, as_json)
    if table is not None:
        from dgplace.views.frames import OF_A_RESULT

        frame_table(table, format, OF_A_RESULT)
    require_not_an_input(case, options, certificate, save, report)
    require_html_name(report)
    if save:
        from dgplace.cases.writers import require_savable

        require_savable(save)
    chosen, feeder = options_from(option), read_case(case, options)
    if save:
        from dgplace.cases.readers.opendss.additions import Loading
        from dgplace.cases.writers import require_written

        load = saved_load(feeder, options)
        require_written(feeder, save, Loading(load["load_scale"], load["load_model"]))
    if method in ("pipeline", "model"):
        import_pyomo_lazily()
    from dgplace.runners.solve import solve

    with console.progress_display() as progress:
        result = solve(
            feeder,
            method=method,
            method_options=chosen,
            best=best,
            siting=siting,
            certificate=certificate,
            progress=progress,
            **options,
        )
    with answer(result, _output(result, format, table or "units")):
        if certificate:
            from dgplace.runners.stages.certified import NO_CERTIFICATE

            if not any(NO_CERTIFICATE in note for note in result.notes):
                console.tell(f"Wrote {certificate}.")
        if save and result.objective is not None:
            if result.energy_loss_mwh is not None:
                held = "the heaviest load" if feeder.circuit else "the load without periods"
                console.tell(f"Note: the file has {held}, and each unit at its size.")
            save_with_plan(feeder, save, result.plan, **load)
        if report:
            write_report(report, feeder, options, result)


def _output(result: "Result", format: str, table: str) -> str | dict[str, Any]:
    if format != "csv":
        return result.to_dict() if format == "json" else result_text(result, format)
    # The rows of one table are not the whole answer.
    console.tell(f"Status: {status_text(result)}.")
    if result.plan.open is not None:
        console.tell(f"Open: {', '.join(result.open) or 'none'}.")
    return frame_csv(result.to_frame(table))
