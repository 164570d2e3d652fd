"""The commands that judge methods, plans, papers and proofs."""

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
    Places,
    Report,
    format_from,
    options_from,
    taking,
    unit_from,
)
from dgplace.commands.shared import (
    answer,
    conclude,
    read_case,
    require_html_name,
    require_not_an_input,
    write_report,
)
from dgplace.errors import InputError


@taking(LIMITS, LOAD, SOLVING, READING)
def compare(
    case: Cases,
    method: Annotated[
        list[str] | None, typer.Option(help=f"Only these, repeated or with commas: {METHOD_NAMES}.")
    ] = None,
    option: MethodOptions = None,
    seeds: Annotated[int, typer.Option(help="Run each swarm with this many seeds.")] = 1,
    format: Format = None,
    report: Report = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Set every method beside the proven optimum."""
    require_not_an_input(case, options, report)
    require_html_name(report)
    format = format_from(format, as_json)
    names = [name.strip() for text in method for name in text.split(",")] if method else None
    chosen, feeder = options_from(option), read_case(case, options)
    import_pyomo_lazily()
    from dgplace.runners import comparing

    with console.progress_display() as progress:
        result = comparing.compare(
            feeder, methods=names, method_options=chosen, seeds=seeds, progress=progress, **options
        )
    with answer(result.optimum, result.to_dict() if format == "json" else result.to_text(format)):
        if report:
            write_report(report, feeder, options, result)


@taking(LIMITS, LOAD, SOLVING, READING)
def check(
    case: Cases,
    place: Places = None,
    claimed_loss: Annotated[
        str | None, typer.Option(metavar="KW", help="The loss claimed.")
    ] = None,
    claimed_energy: Annotated[
        str | None, typer.Option(metavar="MWH", help="The energy loss claimed over the periods.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="How far off a claim may be, as a fraction.")
    ] = 3e-4,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Judge a plan and its claimed loss. --units and --kind default to the plan's."""
    units, feeder = [unit_from(text) for text in place or ()], read_case(case, options)
    import_pyomo_lazily()
    from dgplace.runners import checking
    from dgplace.runners.text import verdicts

    with console.progress_display() as progress:
        result = checking.check(
            feeder, place=units, claimed_loss=claimed_loss, claimed_energy=claimed_energy,
            tolerance=tolerance, progress=progress, **options,
        )  # fmt: skip
    conclude(result.optimum, result.to_dict() if as_json else verdicts.check_text(result))


def reproduce(
    method: Annotated[
        str | None, typer.Argument(help="One published method; else all five.")
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="List every figure.")] = False,
    summary: Annotated[
        bool,
        typer.Option("--summary", help="Only the counts and the methods' misses, as Markdown."),
    ] = False,
    seeds: Annotated[
        int | None, typer.Option(help="Run a swarm with this many seeds; by default 5.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Recompute the papers' result tables."""
    from dgplace.runners import reproducing
    from dgplace.runners.text.reproduction import reproduction_summary, reproduction_text

    if summary and (details or as_json):
        raise InputError("--summary cannot be combined with --details or --json.")
    with console.progress_display(ctrl_c_keeps_plan=False) as progress:
        result = reproducing.reproduce(method, seeds=seeds, progress=progress)
    text = reproduction_summary(result) if summary else reproduction_text(result, details)
    console.show(result.to_dict() if as_json else text)


@taking(READING)
def verify(
    case: Annotated[
        list[str],
        typer.Argument(metavar="CERTIFICATE CASE", help="The certificate, then its feeder."),
    ],
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Check a saved proof against a feeder. Exits with 1 if it fails."""
    from dataclasses import asdict

    from dgplace.runners import certifying
    from dgplace.runners.text import certificates

    if len(case) < 2:
        raise InputError(
            "give the certificate and then its feeder, as in: dgplace verify proof.json ieee69."
        )
    found = certifying.verify(case[0], read_case(case[1:], options))
    console.show(asdict(found) if as_json else certificates.verification_text(found))
    if not found.valid:
        raise typer.Exit(1)
