"""What a plan really loses and costs, and which limits it breaks, by load flow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.plan import Plan, Violation
from dgplace.powerflow.batch import (
    EXPORT,
    HIGHEST,
    LOADING,
    LOWEST,
    Scan,
    energy_loss,
    scan,
    scan_periods,
)
from dgplace.problem.problem import (
    Problem,
    has_periods,
    objective_of,
    prices_of,
    problem_periods,
    tree_of,
)
from dgplace.problem.unit_limits import unit_violations
from dgplace.results.measures import Cost

_ON_THE_LIMIT = 1e-9  # how far past a limit still counts as on it
_QUICK = (1e-10, 40)  # tolerance and sweeps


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


def judge(problem: Problem, plan: Plan, explain: bool = False) -> Verdict:
    """To `explain`, a load flow without a solution raises the error that says why."""
    network, periods = tree_of(problem), problem_periods(problem)
    found = scan_periods(network, plan, periods, explain)
    if found is None:
        return Verdict(plan)
    loss_kw = network.base_kva * found.loss
    energy_mwh, energy_mvarh = (
        energy_loss(network, periods, found) if has_periods(problem) else (None, None)
    )
    cost = _cost(problem, plan, loss_kw)
    objectives = {"kW": float(loss_kw[0]), "MWh": energy_mwh or 0.0, "a year": cost.total}
    of_units, excess = tuple(unit_violations(problem, plan)), _excesses(problem, found)
    of_network = tuple(_network_violations(problem, found, excess))
    # A plan of units that cannot be built is no nearest plan, whatever it does for the voltage.
    worst = float(excess.max()) * bool(of_network) + 1e3 * len(of_units)
    return Verdict(
        plan, objectives[problem.objective_unit], float(loss_kw[periods.heaviest]),
        (*of_units, *of_network), worst, energy_mwh, cost, energy_mvarh,
    )  # fmt: skip


def judge_idle(problem: Problem) -> Verdict:
    """The feeder without units. If that has no load flow, the error says why."""
    return judge(problem, Plan(), explain=True)


def _cost(problem: Problem, plan: Plan, loss_kw: Floats) -> Cost:
    price, periods = prices_of(problem), problem_periods(problem)
    energy = price["energy_price"] * periods.hours_a_year * float(periods.weight @ loss_kw)
    peak = price["peak_price"] * float(loss_kw.max())
    sizes = [u.q_kvar if problem.kind == "q" else u.p_kw for u in plan.units if u.p_kw or u.q_kvar]
    units = price["unit_cost"] * len(sizes) + price["size_cost"] * sum(map(abs, sizes))
    return Cost(energy, peak, units, energy + peak + units, float(loss_kw.max()))


def _excesses(problem: Problem, found: Scan) -> Floats:
    """How far each case lies beyond each limit, as [extreme, case]."""
    excess = np.zeros_like(found.worst)
    with np.errstate(invalid="ignore"):  # where a sweep did not converge
        excess[LOWEST] = problem.vmin - np.sqrt(-found.worst[LOWEST])
        excess[HIGHEST] = np.sqrt(found.worst[HIGHEST]) - problem.vmax
        if problem.ratings:
            excess[LOADING] = np.sqrt(found.worst[LOADING]) - 1
    if problem.no_export:
        excess[EXPORT] = found.worst[EXPORT]
    return excess


def _network_violations(problem: Problem, found: Scan, excess: Floats) -> Iterator[Violation]:
    network = tree_of(problem)
    limits = (("vmin", problem.vmin), ("vmax", problem.vmax), ("ratings", 1.0), ("no-export", 0.0))
    for extreme, (limit, allowed) in enumerate(limits):
        if excess[extreme, period := int(np.argmax(excess[extreme]))] > _ON_THE_LIMIT:
            worst = float(found.worst[extreme, period])
            value = network.base_kva * worst if extreme == EXPORT else math.sqrt(abs(worst))
            bus = network.ids[found.where[extreme, period]]
            yield Violation(
                limit, bus, value, allowed, period + 1 if has_periods(problem) else None
            )


def judge_batch(
    problem: Problem, sites: Ints, p: Floats, q: Floats, shares: Floats | None = None
) -> tuple[Floats, Floats]:
    """The per-unit objective and worst excess of many plans, given as arrays [plan, unit].

    Both are infinite where a sweep does not converge. The units' own limits are not checked.
    `shares` replaces the periods' output.
    """
    network, periods, objective = tree_of(problem), problem_periods(problem), objective_of(problem)
    shares = periods.output if shares is None else shares
    shape = len(shares), len(sites)
    each_p, each_q = (
        np.multiply.outer(shares, part).reshape(-1, sites.shape[1]) for part in (p, q)
    )
    found = scan(
        network,
        np.repeat(periods.load, shape[1]),
        np.tile(sites, (shape[0], 1)),
        each_p,
        each_q,
        *_QUICK,
    )
    loss = found.loss.reshape(shape)
    value = objective.energy * (periods.weight @ loss) if objective.energy else np.zeros(shape[1])
    if objective.peak:
        value += objective.peak * loss.max(axis=0)
    if objective.unit_cost or objective.size_cost:
        value += objective.unit_cost * ((p != 0) | (q != 0)).sum(axis=1)
        value += objective.size_cost * (q if problem.kind == "q" else p).sum(axis=1)
    excess = _excesses(problem, found).reshape(-1, shape[1]).max(axis=0)
    return value, np.where(np.isfinite(value), excess, np.inf)
