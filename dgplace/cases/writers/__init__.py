"""Writes a feeder, with a plan, for other tools. Each writer makes a whole file's bytes."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from dgplace._files import require_writable, written_whole
from dgplace._host import warning_filters_kept
from dgplace.cases.writers.matpower import matpower_file
from dgplace.cases.writers.opendss import opendss_file
from dgplace.cases.writers.pandapower_net import pandapower_file, require_pandapower
from dgplace.cases.writers.tables import csv_file, xlsx_file
from dgplace.cases.writers.written import Written
from dgplace.errors import InputError, unknown
from dgplace.feeder.model import Feeder
from dgplace.network.per_unit import network_of
from dgplace.plan import Plan, Unit, as_plan, tidied

_WRITERS: dict[str, Callable[[Feeder, Plan, str], Written]] = {
    ".m": matpower_file,
    ".json": pandapower_file,
    ".dss": opendss_file,
    ".csv": csv_file,
    ".xlsx": xlsx_file,
}


def require_savable(path: str | os.PathLike[str]) -> None:
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise unknown("ending of a feeder's file", suffix, _WRITERS)
    require_writable(path)
    if suffix == ".json":
        require_pandapower()


@warning_filters_kept()
def save_case(
    feeder: Feeder, path: str | os.PathLike[str], *, place: Plan | Iterable[Unit] = ()
) -> tuple[str, ...]:
    """By the path's ending: .m (MATPOWER), .json (pandapower), .dss (OpenDSS), .csv or .xlsx.

    Returns notes on the file, such as the buses that have another name in it.
    """
    if not isinstance(feeder, Feeder):
        raise InputError("save_case needs a Feeder; get one from load_case().")
    require_savable(path)
    plan, network = tidied(as_plan(place)), network_of(feeder)
    for bus in plan.sites:
        network.locate(bus)
    written = _WRITERS[Path(path).suffix.lower()](feeder, plan, Path(path).stem)
    with written_whole(path) as draft:
        draft.write_bytes(written.data)
    return written.notes
