"""Writes a feeder, with a plan, for other tools. Each writer makes a whole file's bytes."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from dgplace._files import require_writable, written_whole
from dgplace._host import warning_filters_kept
from dgplace.cases.writers.matpower import matpower_file
from dgplace.cases.writers.opendss import opendss_file
from dgplace.cases.writers.pandapower_net import pandapower_file, require_pandapower
from dgplace.cases.writers.tables import csv_file, xlsx_file
from dgplace.cases.writers.written import Written
from dgplace.errors import InputError, listing, unknown
from dgplace.features import LOOPS, MESH, Asked, Support, unmodelled
from dgplace.feeder.model import Feeder
from dgplace.network.per_unit import network_of
from dgplace.plan import Plan, Unit, as_plan, tidied


class _Writer(NamedTuple):
    write: Callable[[Feeder, Plan, str], Written]
    support: Support


_WRITERS = {
    ".m": _Writer(matpower_file, Support("MATPOWER", MESH)),
    ".json": _Writer(pandapower_file, Support("pandapower", MESH)),
    ".dss": _Writer(opendss_file, Support("OpenDSS", frozenset({LOOPS}))),
    ".csv": _Writer(csv_file, Support("CSV", MESH)),
    ".xlsx": _Writer(xlsx_file, Support("Excel", MESH)),
}
_OF_A_UNIT = "bus p_kw q_kvar"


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

    Returns notes on the file, such as the buses that have another name in it. A feeder with
    something that the format's writer has no model of is refused.
    """
    if not isinstance(feeder, Feeder):
        raise InputError("save_case needs a Feeder; get one from load_case().")
    require_savable(path)
    writer, plan, network = _WRITERS[Path(path).suffix.lower()], as_plan(place), network_of(feeder)
    of_the_units = unmodelled("unit", plan.units, _OF_A_UNIT)
    _require_written(writer.support, Asked(feeder.name, network.features | of_the_units))
    plan = tidied(plan)
    for bus in plan.sites:
        network.locate(bus)
    written = writer.write(feeder, plan, Path(path).stem)
    with written_whole(path) as draft:
        draft.write_bytes(written.data)
    return written.notes


def _require_written(support: Support, case: Asked) -> None:
    if support.covers(case):
        return
    others = [ending for ending, writer in _WRITERS.items() if writer.support.covers(case)]
    raise InputError(
        f"{case.name} has {listing(support.lacking(case))}, which dgplace cannot write for "
        f"{support.engine}. "
        + (f"Write another format: {', '.join(others)}." if others else "Save a copy without that.")
    )
