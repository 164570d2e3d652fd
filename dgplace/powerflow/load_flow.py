"""The load flow in the user's terms: their bus ids, their branch directions, kW and kvar."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace._host import warning_filters_kept
from dgplace._option_table import given_among, taken_out, with_keywords
from dgplace.cases.loading import Case, as_feeder
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.cases.readers.profiles.keywords import profile_in
from dgplace.errors import InputError
from dgplace.features import Asked, Support
from dgplace.feeder.switches import open_in
from dgplace.network.model import Network
from dgplace.network.per_unit import network_of, network_under
from dgplace.options import GROUPING, LOAD, READING, ProblemOptions
from dgplace.plan import Plan, Unit, as_plan
from dgplace.powerflow.by_phase import flow_by_phase
from dgplace.powerflow.controls import (
    differences,
    engine_check,
    notes_on_controls,
    settled,
    without_units,
)
from dgplace.powerflow.operating_point import solve_phasors
from dgplace.powerflow.over_periods import energy_loss, scan_periods
from dgplace.powerflow.phasors import NodalState, Phasors
from dgplace.powerflow.scan import HIGHEST, LOWEST
from dgplace.problem.instance import Instance, features_asked
from dgplace.problem.keywords import take_out_agreeing
from dgplace.problem.membership import in_groups
from dgplace.problem.periods import Periods, outputs_of, periods_of, units_at
from dgplace.problem.problem import Problem, instance_of
from dgplace.problem.sample import plan_among
from dgplace.results.flow import BranchFlow, BusFlow, FlowResult, PeriodFlow

# The voltage limits always have a value, and a load flow has no use for them.
FLOW = Support("flow", frozenset({"load_scale", "levels", "profile", "vmin", "vmax"}))


class _Lists(NamedTuple):
    """What a flow has records of."""

    buses: bool
    branches: bool


_ALL, _NONE = _Lists(True, True), _Lists(False, False)


@warning_filters_kept()
@engine_kept()
@with_keywords(LOAD, GROUPING, READING)
def flow(case: Case | Problem, *, place: Plan | Iterable[Unit] = (), **options: Any) -> FlowResult:
    """Solve the load flow of a feeder with some units connected.

    Args:
        case: A built-in name, a path, several paths, a pandapower net or a `Feeder`; or a
            `Problem`, which no keyword may then contradict. Its limits are not checked: see
            `check`.
        place: A `Plan`, or a list of `Unit` objects.
        **options: Listed from the table of options.

    Returns:
        The losses, and each bus's voltage and each branch's flow.

    Raises:
        NoSolutionError: The feeder cannot carry that load.
    """
    given = given_among(options, LOAD | GROUPING | READING)
    if isinstance(case, Problem):
        take_out_agreeing(case, given)
        return _of_a_problem(case, as_plan(place))
    profile, groups = profile_in(given), given.pop("groups", None)
    load = ProblemOptions(profile=profile, **taken_out(given, LOAD))
    FLOW.require(Asked("the load flow", features_asked(load)))
    periods = periods_of(load.levels, profile) if load.levels or profile else None
    network = network_of(as_feeder(case, given), load.load_scale, load.load_model)
    if groups:  # they say which output each unit follows
        problem = Problem(network.feeder, groups=groups, levels=load.levels, profile=profile)
        place = in_groups(instance_of(problem), as_plan(place))
        periods = periods and instance_of(problem).periods
    elif profile and profile.output is not None:
        _require_no_groups(place := as_plan(place))
    if not network.nodal:
        return flow_of(network, as_plan(place), periods)
    return _with_controls(network, as_plan(place), periods, hold=load.controls == "hold")


def _of_a_problem(problem: Problem, plan: Plan) -> FlowResult:
    instance = instance_of(problem)
    network = network_of(problem.feeder, problem.load_scale, problem.load_model)
    periods = instance.periods if instance.has_periods else None
    if problem.groups:
        plan = in_groups(instance, plan)
    if not network.nodal:
        return flow_of(network, plan, periods)
    return _with_controls(network, plan, periods, hold=problem.controls == "hold")


def _require_no_groups(plan: Plan) -> None:
    if group := next((unit.group for unit in plan.units if unit.group), None):
        raise InputError(
            f"the group {group} may have an output of its own, and not follow the profile's. Give "
            "the groups with --group, as in solve."
        )


def _with_controls(network: Network, plan: Plan, periods: Periods | None, hold: bool) -> FlowResult:
    when = periods or periods_of((), None)
    run = settled(network, when, plan if periods else Plan(plan.units))
    feeder, notes = run.feeder, notes_on_controls(network.feeder, when)
    if hold or not run.figures:
        feeder, notes = without_units(network, when)
    if feeder is not network.feeder:
        network = network_of(feeder, network.load_scale, network.load_model)
    found = flow_of(network, plan, periods)
    return replace(found, engine=engine_check(run), notes=(*notes, *differences(run, found)))


def plan_flow(instance: Instance, plan: Plan) -> FlowResult:
    return flow_of(instance.network, plan, instance.periods if instance.has_periods else None)


def flow_at_the_extremes(
    instance: Instance, plan: Plan, extremes: Iterable[int], with_buses: bool = False
) -> FlowResult:
    """As `plan_flow`, at the cost of three periods. Its energies and periods are only theirs.

    It lists no branches. On a large feeder the lists take ten times as long as the load flow.
    """
    chosen = np.unique([instance.periods.heaviest, *extremes])
    few = instance.periods.among(chosen) if instance.has_periods else None
    return flow_of(instance.network, plan_among(plan, chosen), few, _Lists(with_buses, False))


def heaviest_flow(network: Network, plan: Plan, periods: Periods) -> FlowResult:
    """It lists no branches."""
    return flow_in_period(network, plan, periods, periods.heaviest, _Lists(True, False))


def flow_in_period(
    network: Network, plan: Plan, periods: Periods, period: int, lists: _Lists = _ALL
) -> FlowResult:
    network = network_under(network, plan)
    plan = network.named(plan)
    units = units_at(plan, outputs_of(plan, periods), period)
    return _one_period(network.at(float(periods.load[period])), units, lists)


def flow_of(
    network: Network, plan: Plan, periods: Periods | None, lists: _Lists = _ALL
) -> FlowResult:
    network = network_under(network, plan)
    plan = network.named(plan)
    if periods is None:
        if plan.schedules:
            raise InputError("the plan has schedules, which need their levels or profile.")
        return _one_period(network, plan.units, lists)
    found, output = scan_periods(network, plan, periods, explain=True), outputs_of(plan, periods)
    assert found is not None
    low, high = np.sqrt(-found.worst[LOWEST]), np.sqrt(found.worst[HIGHEST])
    if not network.nodal:  # behind an impedance, a source's bus is not at a fixed voltage
        at_sources = np.sqrt(network.tree.v_open[network.tree.parent < 0])
        low, high = np.minimum(low, at_sources.min()), np.maximum(high, at_sources.max())
    shown = periods.heaviest, int(low.argmin()), int(high.argmax())
    flows = {
        period: _one_period(
            network.at(float(periods.load[period])),
            units_at(plan, output, period),
            lists if period == periods.heaviest else _NONE,
        )
        for period in set(shown)
    }
    heaviest, lowest, highest = map(flows.__getitem__, shown)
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


def _one_period(network: Network, units: tuple[Unit, ...], lists: _Lists = _ALL) -> FlowResult:
    point, edges = solve_phasors(network, units), network.edges
    if isinstance(point, NodalState):
        return flow_by_phase(network, units, point.y, lists.branches)
    lowest = _first_at(network, point.magnitude, float(point.magnitude.min()))
    highest = _first_at(network, point.magnitude, float(point.magnitude.max()))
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
        v_min_pu=float(point.magnitude[lowest]),
        v_min_bus=network.ids[lowest],
        v_max_pu=float(point.magnitude[highest]),
        v_max_bus=network.ids[highest],
        buses=_bus_flows(network, point) if lists.buses else (),
        branches=_branch_flows(network, point) if lists.branches else (),
        open=open_in(network.feeder),
    )


def _first_at(network: Network, magnitude: Floats, level: float) -> int:
    """Rounding must not choose among buses at one voltage: the first listed is named."""
    near = np.flatnonzero(np.abs(magnitude - level) < 2e-12)
    pairs = zip(near.tolist(), magnitude[near].tolist(), strict=True)
    alike = (j for j, own in pairs if round(own, 12) == round(level, 12))
    return min(alike, key=network.feeder._forest.bus.__getitem__)


def _bus_flows(network: Network, point: Phasors) -> tuple[BusFlow, ...]:
    magnitude = point.magnitude.tolist()
    angle = np.degrees(point.angle + network.angle_offset).tolist()
    return tuple(
        BusFlow(bus.id, magnitude[j], angle[j])
        for bus in network.feeder.buses
        if (j := network.position.get(bus.id)) is not None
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
