"""The load flow in the user's terms: their bus ids, their branch directions, kW and kvar."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dgplace._checks import number
from dgplace._host import warning_filters_kept
from dgplace._records import Stored
from dgplace.cases.loading import Case, as_feeder
from dgplace.cases.periods import Level, Levels, checked_levels, energy_mwh, periods_of
from dgplace.cases.tree import Tree, build_tree
from dgplace.errors import InputError
from dgplace.plan import Plan, Unit
from dgplace.powerflow.operating_point import OperatingPoint, solve_flow


@dataclass(frozen=True, slots=True)
class BusFlow:
    bus: str
    v_pu: float
    angle_deg: float


@dataclass(frozen=True, slots=True)
class BranchFlow:
    """`p_kw` and `q_kvar` enter at `from_bus`; the losses are those of the series impedance."""

    from_bus: str
    to_bus: str
    p_kw: float
    q_kvar: float
    loss_kw: float
    loss_kvar: float


@dataclass(frozen=True, slots=True)
class PeriodFlow:
    load_scale: float
    hours: float
    loss_kw: float
    v_min_pu: float
    v_max_pu: float


@dataclass(frozen=True, kw_only=True)
class FlowResult(Stored, format_name="dgplace-flow", version=1):
    """A converged load flow. Buses and closed branches come in the feeder's order.

    With levels, the voltage range is over all of them, and the rest is for the heaviest load.
    """

    case: str
    load_scale: float
    units: tuple[Unit, ...]
    loss_kw: float
    loss_kvar: float
    source_kw: float
    source_kvar: float
    v_min_pu: float
    v_min_bus: str
    v_max_pu: float
    v_max_bus: str
    energy_loss_mwh: float | None = None
    periods: tuple[PeriodFlow, ...] = field(default=(), repr=False)
    buses: tuple[BusFlow, ...] = field(repr=False)
    branches: tuple[BranchFlow, ...] = field(repr=False)


@warning_filters_kept()
def flow(
    case: Case,
    *,
    place: Plan | Iterable[Unit] = (),
    load_scale: float = 1.0,
    levels: Levels = (),
    kv: float | None = None,
) -> FlowResult:
    """The load flow of a feeder with the units of `place` connected."""
    tree = build_tree(as_feeder(case, kv), number("--load-scale", load_scale, least=0))
    return flow_of(tree, units_in(place), checked_levels(levels))


def units_in(place: Plan | Iterable[Unit]) -> tuple[Unit, ...]:
    units = place.units if isinstance(place, Plan) else place
    if isinstance(units, Iterable):
        units = tuple(units)
        if all(isinstance(unit, Unit) for unit in units):
            return units
    raise InputError("a plan is a Plan or a list of Unit objects, such as [Unit('6', 2500.0)].")


def flow_of(tree: Tree, units: tuple[Unit, ...], levels: tuple[Level, ...]) -> FlowResult:
    periods = periods_of(levels)
    flows = [_one_period(tree.at(load), units) for load in periods.load.tolist()]
    lowest = min(flows, key=lambda flow: flow.v_min_pu)
    highest = max(flows, key=lambda flow: flow.v_max_pu)
    return replace(
        flows[periods.heaviest],
        load_scale=tree.load_scale,
        v_min_pu=lowest.v_min_pu,
        v_min_bus=lowest.v_min_bus,
        v_max_pu=highest.v_max_pu,
        v_max_bus=highest.v_max_bus,
        energy_loss_mwh=energy_mwh(levels, float(periods.weight @ [f.loss_kw for f in flows])),
        periods=tuple(
            PeriodFlow(*level, flow.loss_kw, flow.v_min_pu, flow.v_max_pu)
            for level, flow in zip(levels, flows, strict=False)
        ),
    )


def _one_period(tree: Tree, units: tuple[Unit, ...]) -> FlowResult:
    point = solve_flow(tree, units)
    magnitude, angle = (
        point.magnitude.tolist(),
        np.degrees(point.angle + tree.angle_offset).tolist(),
    )
    buses = tuple(
        BusFlow(bus.id, magnitude[j], angle[j])
        for bus in tree.feeder.buses
        if (j := tree.position.get(bus.id)) is not None
    )
    # Rounding must not choose among buses at one voltage: the first listed is named.
    lowest = min(buses, key=lambda bus: round(bus.v_pu, 12))
    highest = max(buses, key=lambda bus: round(bus.v_pu, 12))
    net, base = tree.network, tree.base_kva
    source_kw, source_kvar = (base * float(side[net.parent < 0].sum()) for side in point.sent)
    return FlowResult(
        case=tree.feeder.name,
        load_scale=tree.load_scale,
        units=units,
        loss_kw=base * point.loss,
        loss_kvar=base * float(np.sum(net.x * point.state.l)),
        source_kw=source_kw,
        source_kvar=source_kvar,
        v_min_pu=lowest.v_pu,
        v_min_bus=lowest.bus,
        v_max_pu=highest.v_pu,
        v_max_bus=highest.bus,
        buses=buses,
        branches=_branch_flows(tree, point),
    )


def _branch_flows(tree: Tree, point: OperatingPoint) -> tuple[BranchFlow, ...]:
    net, s = tree.network, point.state
    P, Q = point.sent
    losses = [net.r * s.l, net.x * s.l]
    downstream = tree.base_kva * np.stack([P, Q - tree.charging[0] * s.v[net.parent], *losses], 1)
    upstream = tree.base_kva * np.stack([-s.R, -s.S - tree.charging[1] * s.v, *losses], 1)
    flows = []
    for j in tree.fed[np.argsort(tree.branch[tree.fed])]:
        branch = tree.feeder.branches[tree.branch[j]]
        values = downstream[j] if branch.to_bus == tree.ids[j] else upstream[j]
        flows.append(BranchFlow(branch.from_bus, branch.to_bus, *values.tolist()))
    return tuple(flows)
