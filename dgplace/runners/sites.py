"""`sites`: the unit that each method would place at each bus, and what it saves."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace._version import __version__
from dgplace.budget import Budget
from dgplace.cases.loading import Case
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.errors import DgplaceError, InputError, NoSolutionError, OptionError, cause_of, listing
from dgplace.plan import Plan, Unit, tidied
from dgplace.powerflow.controls import controls_of
from dgplace.powerflow.judge import Verdict, judge, judge_idle
from dgplace.powerflow.pace import MOST_RESERVED, seconds_for_a_plan
from dgplace.problem.problem import Problem, instance_of
from dgplace.proof.proving import search
from dgplace.proof.search.overtime import seconds_to_begin
from dgplace.proof.search.relaxations import proof_for
from dgplace.results.sites import OPTIMUM, Baseline, SiteRow, SiteTable
from dgplace.results.stored import plain
from dgplace.runners.stages.failures import failure_of
from dgplace.runners.stages.last_check import notes_on_the_sample
from dgplace.runners.stages.methods import (
    METHODS,
    Method,
    MethodFunction,
    method_of,
    methods_of,
    with_options,
)
from dgplace.runners.stages.request import KEYWORDS, Request
from dgplace.runners.stages.settling import notes_on_holding

_SECONDS_A_ROW = 4e-5  # to make it and write it, even if its bus is not tried
_NO_OTHERS = "there was no time to place the other units. Raise --time-limit"


@warning_filters_kept()
@engine_kept()
@with_keywords(KEYWORDS)
def sites(
    case: Case | Problem,
    *,
    methods: Iterable[str | MethodFunction] | None = None,
    method_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> SiteTable:
    """Give each method's size, power factor and saving at every candidate bus, by load flow.

    With `units` above 1, the last unit is tried at every bus, beside the buses that the method
    chooses for the others. The methods share the time limit.

    Args:
        case: A built-in name, a path, several paths, a pandapower net or a `Feeder`; or a
            `Problem`, which no keyword may then contradict.
        methods: Names, or your own functions. "optimum" is the best size, with a proof for each
            bus. By default, that and the four methods that are not swarms.
        method_options: Keywords for the methods, as NAME or METHOD.NAME.
        **options: Listed from the table of options.

    Returns:
        A row for each method and bus.

    Example:
        >>> sites("ieee33", kind="pq", methods=["critical-bus", "optimum"]).to_frame()
    """
    request = Request.of(case, options)
    for name in ("formulation", "solver"):
        if options.get(name) is not None:
            raise InputError(f"--{name} has no effect on the table of sites. Drop it.")
    if request.constraints:
        raise InputError("the table of sites takes no --constraints. Use solve, with --best.")
    require_one_unit_at_a_time(request.problem)
    if request.problem.sites:
        raise InputError("--sites leaves no bus to choose. Give the buses as --candidates.")
    notes = (*request.instance.notes, *request.notes, *notes_on_holding(request, "sites"))
    chosen = _chosen(request.problem, methods, method_options)
    if options.get("gap") is not None and None not in chosen:
        raise InputError("--gap applies to --method optimum.")
    budget, stopped = request.budget(checks_a_plan=False), None
    notes += notes_on_the_sample(request.instance, of_a_table=True)
    baselines: list[Baseline] = []
    rows: list[SiteRow] = []
    to_write = _SECONDS_A_ROW * len(chosen) * len(request.instance.group.candidates)
    budget = budget.reserving(min(to_write, MOST_RESERVED * budget.seconds_left))
    with budget.catching_ctrl_c():
        for done, method in enumerate(chosen):
            own = budget.share(1 / (len(chosen) - done))
            baseline, its_rows = _of_one_method(request, method, own, budget)
            baselines.append(baseline)
            rows += its_rows
            is_cut = any(row.status == "not_tried" for row in its_rows)
            stopped = own.stop or stopped or ("time_limit" if is_cut else None)
    problem = request.problem
    recorded = {k: v for k, v in request.recorded().items() if k not in ("formulation", "solver")}
    return SiteTable(
        case=problem.feeder.name,
        objective_unit=problem.objective_unit,
        periods=len(instance_of(problem).periods.load),
        buses=_candidates(problem),
        baselines=tuple(baselines),
        rows=tuple(rows),
        stopped=stopped,
        notes=notes,
        options={**recorded, "method_options": plain(method_options or {})},
        version=__version__,
        controls=controls_of(problem.feeder),
    )


def require_one_unit_at_a_time(problem: Problem) -> None:
    if problem.reconfigure:
        raise InputError(
            "one unit is tried at each bus of one tree, so this takes no --reconfigure. Set the "
            "switches with --open and --close."
        )
    if problem.groups:
        raise InputError(
            "one unit is tried at each bus, so this takes no --group. Give that unit's options "
            "alone, such as --kind q."
        )


def _chosen(problem: Problem, given: Any, options: Mapping[str, Any] | None) -> list[Method | None]:
    """None stands for the optimum, which comes last."""
    if given is None:  # a swarm at every bus would take long, to come near the optimum
        given = [*(name for name in METHODS if "seed" not in method_of(name).keywords), OPTIMUM]
    several = isinstance(given, Iterable) and not isinstance(given, str) and not callable(given)
    given = list(given) if several else [given]
    others = [method for method in given if method != OPTIMUM]
    for method in others:
        method_of(method, [OPTIMUM]).support.require(instance_of(problem))
    if not given:
        raise InputError("give at least one method.")
    if options and not others:
        raise InputError("--method optimum takes no --option.")
    # Only a proof may go by that name.
    methods = [
        replace(method, name=f"{OPTIMUM} (your own)") if method.name == OPTIMUM else method
        for method in with_options(methods_of(others), options)
    ]
    if OPTIMUM not in given:
        return [*methods]
    proof_for(instance_of(problem)).require(instance_of(problem), "the optimum at each bus")
    return [*methods, None]


class _MethodError(Exception):
    """A bug in one method, which ends no other's rows."""

    def in_row(self, row: SiteRow) -> SiteRow:
        cause, traceback = self.args[0]
        return replace(row, status="no_plan", notes=(cause,), traceback=traceback)


def _of_one_method(
    request: Request, method: Method | None, budget: Budget, whole: Budget
) -> tuple[Baseline, list[SiteRow]]:
    if request.problem.units > 1 and not whole.allows_late(_seconds_a_row(request, method, budget)):
        baseline = replace(_without_units(request, method), notes=(_NO_OTHERS,))
        buses = _candidates(request.problem)
        return baseline, [SiteRow(method=baseline.method, bus=b, status="not_tried") for b in buses]
    try:
        baseline = baseline_of(request, method, budget)
    except _MethodError as error:
        baseline = _without_units(request, method)
        tried = (
            SiteRow(method=baseline.method, bus=bus, status="no_plan")
            for bus in _candidates(request.problem)
        )
        return baseline, list(map(error.in_row, tried))
    return baseline, list(site_rows(request, method, baseline, budget))


def _seconds_a_row(request: Request, method: Method | None, budget: Budget) -> float:
    instance = request.instance
    return seconds_for_a_plan(instance) if method else seconds_to_begin(instance, budget)


def _without_units(request: Request, method: Method | None) -> Baseline:
    objective = judge_idle(request.instance).objective
    return Baseline(method=method.name if method else OPTIMUM, units=(), objective=objective)


def baseline_of(request: Request, method: Method | None, budget: Budget) -> Baseline:
    problem, name = request.problem, method.name if method else OPTIMUM
    if problem.units == 1:
        return _without_units(request, method)
    budget.report(f"{name}: the other units")
    verdict, proved = _placed(request, replace(problem, units=problem.units - 1), method, budget)
    notes = [*verdict.plan.notes, *map(str, verdict.violations)]
    notes += ["this plan is not proved optimal"] * (method is None and not proved)
    return Baseline(
        method=name, units=verdict.plan.units, objective=verdict.objective, notes=tuple(notes)
    )


def site_rows(
    request: Request, method: Method | None, baseline: Baseline, budget: Budget
) -> Iterator[SiteRow]:
    """A row for each candidate that the baseline leaves free."""
    problem, taken = request.problem, [unit.site for unit in baseline.units]
    seconds, is_late = _seconds_a_row(request, method, budget), False
    for bus in (bus for bus in _candidates(problem) if bus not in taken):
        row = SiteRow(method=baseline.method, bus=bus, status="not_tried")
        if is_late := is_late or budget.spent() or not budget.allows(seconds):
            yield row
            continue
        budget.report(f"{baseline.method}: bus {bus}")
        buses = [*taken, bus]
        try:
            narrowed = replace(
                problem, units=len(buses), candidates=buses, sites=None if method else buses
            )
        except InputError:  # the one contradiction that fixing the sites can bring
            note = "--max-total leaves no room for one more unit of the least size"
            yield replace(row, status="no_plan", notes=(note,))
            continue
        try:
            verdict, proved = _placed(request, narrowed, method, budget)
        except NoSolutionError as error:
            yield replace(row, status="no_plan", notes=(cause_of(error),))
            continue
        except _MethodError as error:
            yield error.in_row(row)
            continue
        if method or verdict.feasible:
            yield _filled(row, verdict, proved, baseline)
        else:
            yield replace(row, status="no_plan", notes=("no plan within the limits was found",))


def _candidates(problem: Problem) -> tuple[str, ...]:
    """In the feeder's order."""
    instance, order = (
        instance_of(problem),
        {bus.id: at for at, bus in enumerate(problem.feeder.buses)},
    )
    network, size = instance.network, len(instance.network.ids)
    sites = sorted(
        instance.group.candidates.tolist(),
        key=lambda site: (order[network.ids[site % size]], network.phases_at(site)),
    )
    return tuple(map(network.site_name, sites))


def _placed(
    request: Request, problem: Problem, method: Method | None, budget: Budget
) -> tuple[Verdict, bool]:
    """The plan by load flow, and whether it is proved optimal."""
    if method is None:
        proof = search(instance_of(problem), Plan(), request.gap, budget)
        verdict = judge(instance_of(problem), tidied(proof.plan), explain=True)
        gap = instance_of(problem).objective.gap(verdict.objective, proof.lower_bound)
        return verdict, verdict.feasible and not verdict.is_sampled and abs(gap) <= request.gap
    try:
        plan = tidied(method.run(problem, request.seed, budget))
    except Exception as error:
        if isinstance(error, OptionError) or (
            isinstance(error, DgplaceError) and not method.is_users
        ):
            raise
        raise _MethodError(failure_of(error, method.name, users=method.is_users)) from error
    network, allowed = (
        instance_of(problem).network,
        set(instance_of(problem).group.candidates.tolist()),
    )
    if outside := [bus for bus in plan.sites if network.locate(bus) not in allowed]:
        raise InputError(
            f"{method.name} placed a unit at bus {listing(outside)}, which is not among "
            "problem.candidates. A method must keep to those to be tried at each bus."
        )
    units = tuple(network.unit_at(network.locate(u.site), u.p_kw, u.q_kvar) for u in plan.units)
    return judge(instance_of(problem), replace(plan, units=units), explain=True), False


def _filled(row: SiteRow, verdict: Verdict, proved: bool, baseline: Baseline) -> SiteRow:
    plan = verdict.plan
    unit = next((unit for unit in plan.units if unit.site == row.bus), Unit(row.bus))
    size = math.hypot(unit.p_kw, unit.q_kvar)
    return replace(
        row,
        status="optimal" if proved else "feasible" if verdict.feasible else "breaks_limit",
        p_kw=unit.p_kw,
        q_kvar=unit.q_kvar,
        size_kva=size,
        power_factor=abs(unit.p_kw) / size if size else None,
        objective=verdict.objective,
        saving=baseline.objective - verdict.objective,
        units=plan.units,
        violations=verdict.violations,
        details=plain(plan.details),
        notes=plan.notes,
    )
