"""The program: its commands, and its way of ending."""

import sys
from typing import Annotated

import typer

from dgplace._startup import own_process
from dgplace._version import __version__
from dgplace.commands import (
    console,
    feeders,
    judging,
    pictures,
    placing,
    shared,
    sites,
    studying,
)
from dgplace.errors import DgplaceError

app = typer.Typer(
    help="Place and size generators on a distribution feeder for the least loss, with a proof.",
    no_args_is_help=True,
    add_completion=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        console.show(f"dgplace {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


for _command in (
    placing.solve, placing.curve, placing.formulations, judging.compare, judging.check,
    judging.reproduce, judging.verify, feeders.flow, feeders.inspect, feeders.export, feeders.cases,
    sites.sites, pictures.plot, studying.study,
):  # fmt: skip
    app.command()(_command)


def run(arguments: list[str]) -> None:
    """Run one command. Always ends in `SystemExit`."""
    shared.arguments = arguments
    try:
        app(arguments, prog_name="dgplace")
    except DgplaceError as error:
        console.tell(f"Error: {error}")
        sys.exit(error.exit_status)


def main() -> None:
    with own_process():
        run(sys.argv[1:])
