"""What a plan really loses and costs, and which limits it breaks, by load flow."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import working_clock
from dgplace.features import (
    GROUPS,
    LOAD_LAWS,
    MESH,
    NO_PYOMO_FORM,
    OBJECTIVES,
    ON_A_TREE,
    SWITCHES,
    THREE_PHASE,
    Support,
)
from dgplace.feeder.switches import open_in
from dgplace.plan import Plan, Violation
from dgplace.powerflow.operating_point import load_flow_for
from dgplace.powerflow.over_periods import energy_loss, scan_periods
from dgplace.powerflow.scan import EXPORT, HIGHEST, LOADING, LOWEST, Cases, Scan
from dgplace.powerflow.terms import mean_terms, terms_by_case
from dgplace.problem.instance import Instance, with_switches_set
from dgplace.problem.membership import in_groups
from dgplace.problem.objective import Objective
from dgplace.problem.periods import outputs_of
from dgplace.problem.sample import Sample, flow_cost, sample_for
from dgplace.problem.switches import switch_violations
from dgplace.problem.terms import LOSS
from dgplace.problem.unit_limits import unit_violations
from dgplace.problem.units import UnitGroup
from dgplace.results.measures import Cost, TermValue

# Every answer is judged here, so a problem that this does not cover is refused whole.
JUDGE = Support(
    "dgplace",
    ON_A_TREE
    | MESH
    | SWITCHES
    | OBJECTIVES
    | {NO_PYOMO_FORM, LOAD_LAWS, THREE_PHASE, "phases", GROUPS},
)
_ON_THE_LIMIT = 1e-9  # how far past a limit still counts as on it
_QUICK = (1e-10, 40)  # tolerance and sweeps
_SECONDS_A_BUS, _WORTH_TIMING = 5e-8, 0.03  # the first is of a load flow in one period
_idle: "WeakKeyDictionary[Instance, tuple[Verdict, float]]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Verdict:
    """The figures are infinite if the plan's load flow has no solution in some period."""

    plan: Plan
    objective: float = math.inf
    loss_kw: float = math.inf  # at the heaviest load
    violations: tuple[Violation, ...] = ()
    excess: float = math.inf  # of the limit that is broken most, in per unit or as a fraction
    energy_mwh: float | None = None  # None without periods
    cost: Cost | None = None
    energy_mvarh: float | None = None
    terms: tuple[TermValue, ...] = ()
    extreme_periods: tuple[int, ...] = ()  # where the lowest and the highest voltage are
    is_sampled: bool = False  # it is of a sample of the periods, which stands for all

    @property
    def solved(self) -> bool:
        return math.isfinite(self.objective)

    @property
    def feasible(self) -> bool:
        return self.solved and not self.violations

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasible plans by objective, then the others by how near they come."""
        return self.excess, self.objective


def judge(instance: Instance, plan: Plan, explain: bool = False, in_full: bool = False) -> Verdict:
    """To `explain`, a load flow without a solution raises the error that says why.

    Unless `in_full`, periods that would take long are sampled, and the verdict says so.
    """
    JUDGE.require(instance)
    if not in_full and (sample := sample_for(instance)):
        return _on_a_sample(instance, sample, plan, explain)
    if instance.switches or plan.open is not None:
        return _with_its_switches(instance, plan, explain)
    network, periods, plan = instance.network, instance.periods, in_groups(instance, plan)
    found = scan_periods(network, plan, periods, explain)
    if found is None:
        return Verdict(plan)
    loss_kw = network.base_kva * found.loss
    energy_mwh, energy_mvarh = (
        energy_loss(network, periods, found) if instance.has_periods else (None, None)
    )
    placed = [(instance.group_named(u.group), u) for u in plan.units if u.p_kw or u.q_kvar]
    sizes = [group.relative_size_cost * abs(group.size_of(unit)) for group, unit in placed]
    measures: dict[str, Callable[[], float]] = {
        "mean_loss": lambda: float(periods.weight @ found.loss),
        "peak_loss": lambda: float(found.loss.max()),
        "units": lambda: sum(group.relative_unit_cost for group, _ in placed),
        "size": lambda: sum(sizes) / network.base_kva,
        "generation": lambda: (
            float(periods.weight @ outputs_of(plan, periods)[0].sum(axis=1)) / network.base_kva
        ),
    }
    terms = _terms(instance, plan, measures)
    measures |= {term.name: partial(float, term.value or 0.0) for term in terms}
    cost = _cost(instance.yearly_cost, measures, float(loss_kw.max()))
    of_units, excess = tuple(unit_violations(instance, plan)), _excesses(instance, found)
    of_network = tuple(_network_violations(instance, found, excess))
    # A plan of units that cannot be built is no nearest plan, whatever it does for the voltage.
    worst = float(excess.max()) * bool(of_network) + 1e3 * len(of_units)
    return Verdict(
        plan, instance.objective.value(**measures), float(loss_kw[periods.heaviest]),
        (*of_units, *of_network), worst, energy_mwh, cost, energy_mvarh, terms,
        tuple(found.worst[[LOWEST, HIGHEST]].argmax(axis=1).tolist()),
    )  # fmt: skip


def _on_a_sample(instance: Instance, sample: Sample, plan: Plan, explain: bool) -> Verdict:
    plan = in_groups(instance, plan)
    outputs_of(plan, instance.periods)  # refuses schedules that do not fit
    verdict = judge(instance.over(sample.periods), sample.of(plan), explain, in_full=True)
    chosen = sample.chosen.tolist()
    return replace(
        verdict,
        plan=replace(verdict.plan, schedules=plan.schedules),
        violations=tuple(
            replace(broken, period=broken.period and chosen[broken.period - 1] + 1)
            for broken in verdict.violations
        ),
        extreme_periods=tuple(chosen[period] for period in verdict.extreme_periods),
        is_sampled=True,
    )


def _with_its_switches(instance: Instance, plan: Plan, explain: bool) -> Verdict:
    """Where switches are chosen, the verdict's plan names all that are open."""
    fixed = with_switches_set(instance, plan.open)
    verdict, feeder = judge(fixed, replace(plan, open=None), explain, True), fixed.network.feeder
    broken = tuple(switch_violations(instance.network.feeder, instance.switches, feeder))
    return replace(
        verdict,
        plan=replace(verdict.plan, open=open_in(feeder) if instance.switches or broken else None),
        violations=(*broken, *verdict.violations),
        excess=verdict.excess + 1e3 * len(broken),
    )


def judge_idle(instance: Instance) -> Verdict:
    """The feeder without units. If that has no load flow, the error says why."""
    if (timed := _timed_idle(instance)) and timed[0].solved:
        return timed[0]
    return judge(instance, Plan(), explain=True)


def solves_without_units(instance: Instance) -> bool:
    return (timed[0] if (timed := _timed_idle(instance)) else judge(instance, Plan())).solved


def seconds_to_judge(instance: Instance) -> float:
    """One plan. For a small problem it follows from the size, so that no clock decides a thing."""
    return timed[1] if (timed := _timed_idle(instance)) else _foreseen_seconds(instance)


def _foreseen_seconds(instance: Instance) -> float:
    return _SECONDS_A_BUS * flow_cost(instance) * len(instance.periods.load)


def _timed_idle(instance: Instance) -> tuple[Verdict, float] | None:
    """Kept, since several stages ask. None for a small problem."""
    if instance not in _idle:
        if _foreseen_seconds(instance) < _WORTH_TIMING and not sample_for(instance):
            return None
        if len(instance.periods.load) > 1:  # loads the kernels
            judge(instance.over(instance.periods.among(np.array([0]))), Plan())
        sample_for(instance)
        started = working_clock()
        _idle[instance] = judge(instance, Plan()), working_clock() - started
    return _idle[instance]


def _terms(
    instance: Instance, plan: Plan, measures: Mapping[str, Callable[[], float]]
) -> tuple[TermValue, ...]:
    if (objective := instance.objective).of_loss is None:
        return ()
    asked = objective.to_measure(unweighted=True)
    values = mean_terms(instance.network, asked, plan, instance.periods)
    values[LOSS] = objective.of_loss.value(**measures)
    return tuple(
        TermValue(t.name, t.weight, values[t.name], t.base, t.unit) for t in objective.terms
    )


def _cost(yearly: Objective, measures: Mapping[str, Callable[[], float]], peak_kw: float) -> Cost:
    parts = yearly.parts(**measures)
    energy, peak, units, size = (
        parts.get(term, 0.0) for term in ("mean_loss", "peak_loss", "units", "size")
    )
    credit = 0.0 - parts.get("generation", 0.0)
    return Cost(energy, peak, units + size, yearly.value(**measures), peak_kw, credit)


def _excesses(instance: Instance, found: Scan) -> Floats:
    """How far each case lies beyond each limit, as [extreme, case]."""
    excess = np.zeros_like(found.worst)
    with np.errstate(invalid="ignore"):  # where a sweep did not converge
        excess[LOWEST] = instance.limits.vmin - np.sqrt(-found.worst[LOWEST])
        excess[HIGHEST] = np.sqrt(found.worst[HIGHEST]) - instance.limits.vmax
        if instance.limits.ratings:
            excess[LOADING] = np.sqrt(found.worst[LOADING]) - 1
    if instance.limits.no_export:
        excess[EXPORT] = found.worst[EXPORT]
    return excess


def _network_violations(instance: Instance, found: Scan, excess: Floats) -> Iterator[Violation]:
    network = instance.network
    limits = (
        ("vmin", instance.limits.vmin),
        ("vmax", instance.limits.vmax),
        ("ratings", 1.0),
        ("no-export", 0.0),
    )
    for extreme, (limit, allowed) in enumerate(limits):
        if excess[extreme, period := int(np.argmax(excess[extreme]))] > _ON_THE_LIMIT:
            worst = float(found.worst[extreme, period])
            value = network.base_kva * worst if extreme == EXPORT else math.sqrt(abs(worst))
            bus = network.ids[found.where[extreme, period]]
            yield Violation(
                limit, bus, value, allowed, period + 1 if instance.has_periods else None
            )


def _sizes_by_cost(groups: Sequence[UnitGroup], p: Floats, q: Floats) -> Floats:
    on_q, cost = np.array([(g.capability.size_axis, g.relative_size_cost) for g in groups]).T
    total: Floats = (np.where(on_q, q, p) * cost).sum(axis=1)
    return total


def judge_batch(
    instance: Instance, sites: Ints, p: Floats, q: Floats, shares: Floats | None = None
) -> tuple[Floats, Floats]:
    """The per-unit objective and worst excess of many plans, given as arrays [plan, unit].

    Both are infinite where a sweep does not converge. The units' own limits are not checked.
    Each group has as many columns as it may have units. `shares`, by period or by period and unit,
    replaces their output.
    """
    JUDGE.require(instance)
    network, periods, objective = instance.network, instance.periods, instance.objective
    groups = instance.groups
    if instance.has_groups:
        groups = tuple(group for group in groups for _ in range(group.count))
    if shares is None:
        shares = np.array([periods.output_of(group.name) for group in groups]).T
    shape = len(shares), len(sites)
    each_p, each_q = (
        (shares.reshape(len(shares), 1, -1) * part).reshape(-1, sites.shape[1]) for part in (p, q)
    )
    cases = Cases(np.repeat(periods.load, shape[1]), np.tile(sites, (shape[0], 1)), each_p, each_q)
    found = load_flow_for(network).scan(network, cases, *_QUICK)
    loss = found.loss.reshape(shape)
    others = (
        terms_by_case(network, asked, cases, *_QUICK) if (asked := objective.to_measure()) else {}
    )
    value = objective.per_unit(
        **{name: partial(np.dot, periods.weight, v.reshape(shape)) for name, v in others.items()},
        generation=lambda: (periods.weight @ shares * p).sum(axis=1),
        mean_loss=lambda: periods.weight @ loss,
        peak_loss=lambda: loss.max(axis=0),
        units=lambda: (((p != 0) | (q != 0)) * [g.relative_unit_cost for g in groups]).sum(axis=1),
        size=lambda: _sizes_by_cost(groups, p, q),
    )
    excess = _excesses(instance, found).reshape(-1, shape[1]).max(axis=0)
    return value, np.where(np.isfinite(value) & np.isfinite(loss).all(axis=0), excess, np.inf)
