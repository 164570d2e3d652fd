"""The sizing problem as a Pyomo model: build it, choose its sites, start it, read its plan."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyomo.core as pyo

from dgplace.errors import InputError, unknown
from dgplace.models.branch_flow import BRANCH_FLOW
from dgplace.models.formulation import Formulation, grid_of
from dgplace.models.polar import POLAR
from dgplace.plan import Plan
from dgplace.powerflow.newton import flat_state
from dgplace.powerflow.operating_point import OperatingPoint, try_flow
from dgplace.problem import FREE, KINDS, OFF, Problem, objective_scale, problem_periods, tree_of

FORMULATIONS = {"branch-flow": BRANCH_FLOW, "polar": POLAR}

_SOLVER_NOISE_PU = 1e-7  # an interior-point solver leaves this much on a unit that is off


class _Origin(NamedTuple):
    problem: Problem
    formulation: Formulation


def build_model(
    problem: Problem, formulation: str = "branch-flow", *, sites: Iterable[str] = ()
) -> Any:
    """The exact AC loss minimisation with units at `sites`, from a flat start.

    Variables are per unit of `model.base_kva`; the objective is in kW, or MWh with levels.
    """
    algebra, tree = formulation_named(formulation), tree_of(problem)
    periods = problem_periods(problem)
    grids = [grid_of(tree.at(load)) for load in periods.load.tolist()]
    model = pyo.ConcreteModel(name=problem.feeder.name)
    model._origin = _Origin(problem, algebra)
    model.base_kva = pyo.Param(initialize=tree.base_kva)
    model.buses = pyo.Set(initialize=tree.ids)
    model.fed_buses = pyo.Set(initialize=list(grids[0].buses))
    add_units(model, problem)
    model.network = pyo.Block(range(len(grids)))  # by period
    for network, grid in zip(model.network.values(), grids, strict=True):
        algebra.add_network(network, grid)
        for bus in model.fed_buses:
            algebra.limit_voltage(network, bus, problem.vmin, problem.vmax)
    add_objective(model, problem)
    flat_start(model, sites)
    return model


def formulation_named(name: str) -> Formulation:
    if name not in FORMULATIONS:
        raise unknown("--formulation", name, FORMULATIONS)
    return FORMULATIONS[name]


def add_units(model: Any, problem: Problem) -> None:
    """A unit at every bus, so that changing the sites changes no equation."""
    for name, mode in zip(("unit_p", "unit_q"), KINDS[problem.kind], strict=True):
        bounds = (None if mode == FREE else 0.0, None)
        model.add_component(name, pyo.Var(model.fed_buses, bounds=bounds, initialize=0.0))


def add_objective(model: Any, problem: Problem) -> None:
    weights = (objective_scale(problem) * problem_periods(problem).weight).tolist()
    model.objective = pyo.Objective(
        expr=sum(w * model.network[t].loss for t, w in enumerate(weights))
    )


def set_sites(model: Any, sites: Iterable[str]) -> None:
    """Free the units at `sites`, and fix all others at zero."""
    problem = model._origin.problem
    tree = tree_of(problem)
    if isinstance(sites, str):
        raise InputError(f"sites must be a list of bus ids, such as [{sites!r}].")
    chosen = {tree.ids[tree.locate(bus)] for bus in sites}
    if len(chosen) > problem.units:
        raise InputError(f"{len(chosen)} sites are more than the problem's {problem.units} units.")
    for output, mode in zip((model.unit_p, model.unit_q), KINDS[problem.kind], strict=True):
        for bus, variable in output.items():
            if bus in chosen and mode != OFF:
                variable.unfix()
            else:
                variable.fix(0.0)


def flat_start(model: Any, sites: Iterable[str]) -> None:
    """Take the sites, and start from no output, no flow and no voltage drop."""
    set_sites(model, ())
    set_sites(model, sites)
    _start_network(model, None)


def warm_start(model: Any, plan: Plan) -> None:
    """Take the plan's sites, and start from its sizes and its load flow."""
    set_sites(model, plan.sites)
    tree = tree_of(model._origin.problem)
    for unit in plan.units:
        for output, value in ((model.unit_p, unit.p_kw), (model.unit_q, unit.q_kvar)):
            if not output[unit.bus].fixed:
                output[unit.bus].set_value(value / tree.base_kva, skip_validation=True)
    _start_network(model, plan)


def read_plan(model: Any) -> Plan:
    """The units that the model's present values describe."""
    tree = tree_of(model._origin.problem)
    p, q = (
        [v.value if abs(v.value or 0.0) > _SOLVER_NOISE_PU else 0.0 for v in output.values()]
        for output in (model.unit_p, model.unit_q)
    )
    return tree.plan(tree.fed.tolist(), p, q)


def _start_network(model: Any, plan: Plan | None) -> None:
    """From the plan's load flow; flat without a plan, or where it has none."""
    problem, algebra = model._origin
    for period, load in enumerate(problem_periods(problem).load.tolist()):
        tree = tree_of(problem).at(load)
        point = try_flow(tree, plan.units) if plan else None
        point = point or OperatingPoint(tree.network, flat_state(tree.network))
        for name, array in algebra.start_values(point).items():
            by_position = array.tolist()
            for bus, variable in model.network[period].component(name).items():
                if not variable.fixed:
                    variable.set_value(by_position[tree.position[bus]], skip_validation=True)
