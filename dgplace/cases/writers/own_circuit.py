"""A short script that runs the user's own OpenDSS circuit, and adds the units to it."""

import os
from collections.abc import Iterator
from pathlib import Path

from dgplace.cases.readers.opendss.additions import Loading
from dgplace.cases.readers.opendss.origin import Origin, scripts_of
from dgplace.cases.readers.opendss.recording import digest_of
from dgplace.cases.readers.opendss.reruns import finishing_commands, run_again
from dgplace.cases.readers.opendss.syntax import Parameter, joined
from dgplace.cases.writers.opendss import HEADING
from dgplace.cases.writers.written import Written
from dgplace.errors import InputError
from dgplace.feeder.model import Feeder
from dgplace.plan import Plan


def own_circuit_file(
    feeder: Feeder, origin: Origin, plan: Plan, target: Path, loading: Loading, hold: bool
) -> Written:
    """After the circuit come the very commands by which OpenDSS checks a plan."""
    held = None
    if hold and (circuit := run_again(feeder, loading).feeder.circuit):
        held = circuit.controls
    run, remarks = run_again(feeder, loading, plan.units, held), []
    if run.failure:
        remarks.append(f"{run.failure} when it runs the file")
    if changed := [path for path, digest in origin.scripts.items() if digest_of(path) != digest]:
        remarks.append(
            f"{changed[0]} has changed since it was read, so the file holds the whole circuit as "
            "it was"
        )
    lines = [
        HEADING,
        *_circuit(origin, target, as_it_was=bool(changed)),
        *finishing_commands(origin.recording),
        *run.commands,
        "",
    ]
    return Written("\n".join(lines).encode(), remarks=tuple(remarks))


def _circuit(origin: Origin, target: Path, as_it_was: bool) -> Iterator[str]:
    if origin.master and not as_it_was:
        yield f"Redirect {joined([Parameter('', _path_to(origin.master, target.parent))])}"
    elif origin.scripts:
        yield from origin.recording.written
        return
    else:
        yield origin.text.rstrip()
    if origin.recording.ends_in_a_study:
        yield "Set Mode=Snapshot"


def _path_to(master: Path, folder: Path) -> str:
    """Relative where they share a folder, so that the two can be moved together."""
    if master.parts[:2] != folder.parts[:2]:
        return master.as_posix()
    return Path(os.path.relpath(master, folder)).as_posix()


def require_not_the_users(feeder: Feeder, target: Path) -> None:
    """A circuit's folder holds more of its files than a run reads, such as other masters."""
    if not target.exists():
        return
    if any(path.exists() and target.samefile(path) for path in scripts_of(feeder)):
        raise InputError(f"{target} is part of the circuit {feeder.name}. Choose another name.")
    if feeder.circuit and target.suffix.lower() == ".dss":
        with target.open("rb") as file:
            if (start := file.read(len(HEADING))) and start != HEADING.encode():
                raise InputError(
                    f"{target} exists, and dgplace did not write it. Choose another name."
                )
