"""The load flow in the user's terms: their bus ids, their branch directions, kW and kvar."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from dgplace._checks import number
from dgplace._host import warning_filters_kept
from dgplace.cases.loading import Case, as_feeder
from dgplace.cases.readers.reading import ReadOptions
from dgplace.cases.readers.tables.profiles import ProfileSource, load_profile
from dgplace.errors import InputError
from dgplace.network.model import Network
from dgplace.network.per_unit import network_of
from dgplace.plan import Plan, Unit, as_plan
from dgplace.powerflow.batch import HIGHEST, LOWEST, energy_loss, scan_periods
from dgplace.powerflow.operating_point import solve_phasors
from dgplace.powerflow.phasors import Phasors
from dgplace.problem.periods import Periods, outputs_of, periods_of, units_at
from dgplace.problem.problem import Problem, has_periods, problem_periods, tree_of
from dgplace.profile import Levels, Profile, checked_levels
from dgplace.results.flow import BranchFlow, BusFlow, FlowResult, PeriodFlow


class FlowOptions(ReadOptions, total=False):
    load_scale: float | None
    levels: Levels | None
    profile: ProfileSource | None
    output: str | os.PathLike[str] | None
    load_column: str | None
    period_hours: float | None


@warning_filters_kept()
def flow(
    case: Case, *, place: Plan | Iterable[Unit] = (), **options: Unpack[FlowOptions]
) -> FlowResult:
    """The load flow of a feeder with the units of `place` connected. Keywords mirror the flags."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    scale = number("--load-scale", given.pop("load_scale", 1.0), least=0)
    levels, profile = checked_levels(given.pop("levels", ())), profile_in(given)
    periods = periods_of(levels, profile) if levels or profile else None
    return flow_of(network_of(as_feeder(case, given), scale), as_plan(place), periods)


def profile_in(options: dict[str, Any]) -> Profile | None:
    """Takes the profile, and the options for reading it, out of `options`."""
    profile = options.pop("profile", None)
    reading = {
        name: options.pop(name)
        for name in ("output", "load_column", "period_hours")
        if name in options
    }
    if profile is not None and not isinstance(profile, Profile):
        return load_profile(profile, **reading)
    for name in reading:
        raise InputError(f"--{name.replace('_', '-')} applies to a file given with --profile.")
    return profile


def problem_flow(problem: Problem, plan: Plan) -> FlowResult:
    return flow_of(
        tree_of(problem), plan, problem_periods(problem) if has_periods(problem) else None
    )


def flow_of(network: Network, plan: Plan, periods: Periods | None) -> FlowResult:
    if periods is None:
        if plan.schedules:
            raise InputError("the plan has schedules, which need their levels or profile.")
        return _one_period(network, plan.units)
    found, output = scan_periods(network, plan, periods, explain=True), outputs_of(plan, periods)
    assert found is not None
    at_sources = network.tree.v_open[network.tree.parent < 0]
    low = np.sqrt(np.minimum(-found.worst[LOWEST], at_sources.min()))
    high = np.sqrt(np.maximum(found.worst[HIGHEST], at_sources.max()))
    heaviest, lowest, highest = (
        _one_period(network.at(float(periods.load[period])), units_at(plan, output, period))
        for period in (periods.heaviest, int(low.argmin()), int(high.argmax()))
    )
    loss_kw, loss_kvar = network.base_kva * found.loss, network.base_kva * found.reactive_loss
    columns = (periods.load, periods.hours, loss_kw, low, high, periods.output, loss_kvar)
    mwh, mvarh = energy_loss(network, periods, found)
    return replace(
        heaviest,
        load_scale=network.load_scale,
        units=plan.units,
        v_min_pu=lowest.v_min_pu,
        v_min_bus=lowest.v_min_bus,
        v_max_pu=highest.v_max_pu,
        v_max_bus=highest.v_max_bus,
        energy_loss_mwh=mwh,
        energy_loss_mvarh=mvarh,
        periods=tuple(map(PeriodFlow, *(column.tolist() for column in columns))),
    )


def _one_period(network: Network, units: tuple[Unit, ...]) -> FlowResult:
    point, edges = solve_phasors(network, units), network.edges
    magnitude, angle = (
        point.magnitude.tolist(),
        np.degrees(point.angle + network.angle_offset).tolist(),
    )
    buses = tuple(
        BusFlow(bus.id, magnitude[j], angle[j])
        for bus in network.feeder.buses
        if (j := network.position.get(bus.id)) is not None
    )
    # Rounding must not choose among buses at one voltage: the first listed is named.
    lowest = min(buses, key=lambda bus: round(bus.v_pu, 12))
    highest = max(buses, key=lambda bus: round(bus.v_pu, 12))
    supply = network.base_kva * complex(point.supply[network.tree.parent < 0].sum())
    return FlowResult(
        case=network.feeder.name,
        load_scale=network.load_scale,
        units=units,
        loss_kw=network.base_kva * float(np.sum(edges.r * point.l)),
        loss_kvar=network.base_kva * float(np.sum(edges.x * point.l)),
        shunt_kw=network.base_kva * float(network.tree.g @ point.magnitude**2),
        source_kw=supply.real,
        source_kvar=supply.imag,
        v_min_pu=lowest.v_pu,
        v_min_bus=lowest.bus,
        v_max_pu=highest.v_pu,
        v_max_bus=highest.bus,
        buses=buses,
        branches=_branch_flows(network, point),
    )


def _branch_flows(network: Network, point: Phasors) -> tuple[BranchFlow, ...]:
    edges, v = network.edges, point.magnitude**2
    loss = (edges.r + 1j * edges.x) * point.l
    at_start = point.sent - 1j * edges.start_charging * v[edges.start]
    at_end = loss - point.sent - 1j * edges.end_charging * v[edges.end]
    powers = (network.base_kva * np.stack([at_start, at_end, loss], axis=1)).tolist()
    ends, loading, flows = edges.end.tolist(), np.sqrt(point.l / edges.l_max).tolist(), []
    for index, at in sorted(zip(edges.branch.tolist(), range(len(ends)), strict=True)):
        branch, (forward, backward, lost) = network.feeder.branches[index], powers[at]
        power = forward if branch.to_bus == network.ids[ends[at]] else backward
        figures = (
            power.real,
            power.imag,
            lost.real,
            lost.imag,
            loading[at] if branch.rating_kva else None,
        )
        flows.append(BranchFlow(branch.from_bus, branch.to_bus, *figures))
    return tuple(flows)
