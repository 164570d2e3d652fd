"""Writes a feeder, with a plan, for other tools. Each writer makes a whole file's bytes."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dgplace._files import require_writable, written_whole
from dgplace._host import warning_filters_kept
from dgplace.cases.writers.matpower import matpower_file
from dgplace.cases.writers.opendss import opendss_file
from dgplace.cases.writers.pandapower_net import pandapower_file, require_pandapower
from dgplace.cases.writers.tables import csv_file, xlsx_file
from dgplace.cases.writers.written import Written
from dgplace.cases.writers.zip_shares import shares_at
from dgplace.errors import InputError, listing, unknown
from dgplace.features import LOAD_LAWS, LOOPS, MESH, Asked, Support, unmodelled
from dgplace.feeder.model import Feeder
from dgplace.network.model import Network
from dgplace.network.per_unit import network_of
from dgplace.plan import Plan, Unit, as_plan, tidied


class _Writer(NamedTuple):
    write: Callable[[Feeder, Plan, str], Written]
    support: Support


_OTHER_LAWS = "load laws that are no ZIP shares"
_WRITERS = {
    ".m": _Writer(matpower_file, Support("MATPOWER", MESH)),
    ".json": _Writer(pandapower_file, Support("pandapower", MESH | {LOAD_LAWS})),
    ".dss": _Writer(opendss_file, Support("OpenDSS", frozenset({LOOPS, LOAD_LAWS, _OTHER_LAWS}))),
    ".csv": _Writer(csv_file, Support("CSV", MESH)),
    ".xlsx": _Writer(xlsx_file, Support("Excel", MESH)),
}
_OF_A_UNIT = "bus p_kw q_kvar phases"  # only a three-phase feeder has a site on one phase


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
    require_written(path, network, plan.units)
    plan = tidied(plan)
    for bus in plan.sites:
        network.locate(bus)
    written = writer.write(feeder, plan, Path(path).stem)
    with written_whole(path) as draft:
        draft.write_bytes(written.data)
    scheduled = [schedule.bus for schedule in plan.schedules]
    note = "the file is one load flow, so the size stands for the schedule of the unit at bus"
    return (*written.notes, *[f"{note} {listing(scheduled)}"] * bool(scheduled))


def require_written(
    path: str | os.PathLike[str], network: Network, units: Sequence[Unit] = ()
) -> None:
    """That the path's format has a model of all this."""
    features = network.features | unmodelled("unit", units, _OF_A_UNIT)
    if any(bus.parts and shares_at(bus) is None for bus in network.feeder.buses):
        features |= {_OTHER_LAWS}
    support, case = _WRITERS[Path(path).suffix.lower()].support, Asked(network.name, features)
    if support.covers(case):
        return
    others = [ending for ending, writer in _WRITERS.items() if writer.support.covers(case)]
    raise InputError(
        f"{case.name} has {listing(support.lacking(case))}, which dgplace cannot write for "
        f"{support.engine}. "
        + (f"Write another format: {', '.join(others)}." if others else "Save a copy without that.")
    )
