"""`prove`: runs the search over sites, and says what it has shown."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

from dgplace._checks import positive, whole
from dgplace._host import one_blas_thread
from dgplace._wording import Worded
from dgplace.budget import Budget
from dgplace.errors import InputError
from dgplace.options import checked_gap
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge
from dgplace.powerflow.pace import advice, no_time_to_check, reserved, seconds_to_check
from dgplace.problem.instance import Instance
from dgplace.problem.problem import Problem, instance_of
from dgplace.problem.sample import sample_for
from dgplace.proof.objectives import with_a_credit
from dgplace.proof.search.branch_and_bound import BranchAndBound
from dgplace.proof.search.incumbents import Incumbent
from dgplace.proof.search.overtime import may_begin, seconds_to_begin
from dgplace.proof.search.relaxations import NODAL_PROOF, proof_for, views_of

_ROUGH_GAP = 1e-4
_NO_REGIONS = (
    "with groups the search cuts no regions, which it can need where an upper limit binds or a "
    "branch has no resistance"
)
_NOT_SIZED = "there was no time to finish sizing the units. Raise --time-limit"


@dataclass(frozen=True, kw_only=True)
class Proof(Worded):
    """The best plan that the search found, and a bound on the objective of every feasible plan.

    Without a feasible plan it is the nearest one. The bound is infinite if there can be none.

    Attributes:
        plan: The best that was found.
        feasible: It meets the limits.
        objective: Of that plan, in the problem's `objective_unit`.
        lower_bound: In the same unit.
        nodes: How many bounds were computed.
        finished: Every site set was ruled out or sized.
        periods: How many the finest bound used. It holds for all of the problem's.
        others: The plans of the next best site sets.
        history: Rows of nodes, best objective and bound.
        others_proved: No site set that is left out beats them by more than the gap.
        no_bound: Why `lower_bound` is only 0.
        why_open: What may have kept a gap open.
        sampled: Why `feasible` and `objective` are only those of a sample of the periods.
    """

    plan: Plan
    feasible: bool
    objective: float
    lower_bound: float
    nodes: int
    finished: bool
    periods: int = 1
    others: tuple[Plan, ...] = ()
    history: tuple[tuple[int, float, float], ...] = field(default=(), repr=False)
    others_proved: bool = False
    no_bound: str | None = None
    why_open: str | None = None
    sampled: str | None = None


def prove(
    problem: Problem,
    start: Plan | None = None,
    *,
    gap: float = 1e-6,
    time_limit: float = 60.0,
    best: int = 1,
) -> Proof:
    """Search all site sets by branch and bound, for the best plan and a bound on every other.

    Args:
        problem: What to solve.
        start: A plan to beat, which may be poor or absent.
        gap: The relative gap at which the search ends.
        time_limit: In seconds.
        best: List so many of the best site sets.

    Returns:
        The plan and the bound.
    """
    budget, instance = Budget.of(positive("--time-limit", time_limit)), instance_of(problem)
    if start and (count := len(set(start.labels))) > instance.most_units:
        raise InputError(
            f"the start has {count} units, but the problem allows {instance.most_units}."
        )
    gap, best = checked_gap("--gap", gap), whole("--best", best, least=1)
    proof_for(instance).require(instance)
    budget, start = reserved(budget, instance), start or Plan()
    with budget.catching_ctrl_c():
        if may_begin(instance, budget):
            proof = search(instance, start, gap, budget, best)
        else:
            proof = _without_a_search(instance, start)
    if not sample_for(instance):
        return proof
    if budget.allows_at_the_end(seconds_to_check(instance)):
        verdict = judge(instance, proof.plan, in_full=True)
        return replace(proof, feasible=verdict.feasible, objective=verdict.objective)
    # A sample cannot show that a whole schedule is within the limits.
    verdict = judge(instance, plan := replace(proof.plan, schedules=()))
    proof = replace(proof, plan=plan, feasible=verdict.feasible, objective=verdict.objective)
    return replace(proof, finished=False, sampled=no_time_to_check(instance))


def _without_a_search(instance: Instance, start: Plan) -> Proof:
    verdict, seconds = judge(instance, start), seconds_to_begin(instance, Budget())
    is_signed = bool(instance.objective.weight("generation"))
    return Proof(
        plan=verdict.plan,
        feasible=verdict.feasible,
        objective=verdict.objective,
        lower_bound=-math.inf if is_signed else 0.0,
        nodes=0,
        finished=False,
        no_bound=f"there was no time to begin the search. {advice(instance, seconds)}",
    )


def improved_by_moves(instance: Instance, start: Plan, budget: Budget, always: bool) -> Plan:
    """Sizes the start, and moves one unit at a time while estimates show that this pays.

    Unless `always`, a start that can be sized within the limits keeps its sites.
    """
    proof_for(instance).require(instance)
    with one_blas_thread:
        state = BranchAndBound(instance, _ROUGH_GAP, 1, budget, proving=False)
        state.begin_with(start)
        if always or not state.leaves.incumbents.feasible:
            state.move_single_units(budget)
    return state.leaves.incumbents.best.plan


def search(
    instance: Instance,
    start: Plan,
    gap: float,
    budget: Budget,
    best: int = 1,
    is_worth_a_proof: Callable[[Plan], bool] = lambda _: True,
    rival: Incumbent | None = None,
    has_been_moved: bool = False,
) -> Proof:
    """The function may end it early, with the plan that a search by estimates has found.

    If the start `has_been_moved` one unit at a time, that search does not begin with such moves.
    A `rival` is a plan with other switches. It is the answer unless one of these beats it.
    """
    proof_for(instance).require(instance)
    if instance.switches:
        return _over_switches(instance, start, gap, budget, best)
    if instance.objective.weight("generation") and not instance.objective.offset:
        return with_a_credit(instance, start, gap, lambda *own: search(*own, budget, best))  # type: ignore[call-arg]
    given = start
    if len(views := views_of(instance, budget.seconds_left)) > 1 and not rival:
        # Each better plan is sized on every period, so find a good one on a few first.
        coarse, own = instance.over(views[0][0]), budget.share(0.3)
        if own.allows(seconds_to_begin(coarse, own)):
            start = Plan(search(coarse, Plan(start.units), max(gap, 1e-4), own).plan.units)
    with one_blas_thread if proof_for(instance) is NODAL_PROOF else nullcontext():
        state = BranchAndBound(instance, gap, best, budget)
        state.begin_with(start)
        if rival:  # only now, so that the prices are first estimated at a plan of this tree
            state.leaves.incumbents.take(rival)
        unfinished, incumbents = (
            state.run(is_worth_a_proof, has_been_moved),
            state.leaves.incumbents,
        )
        if not unfinished:
            state.refine()
        state.restart_unresolved()
    scale, ranked = instance.objective.scale, incumbents.feasible
    feasible, objective = bool(ranked), scale * incumbents.best.objective
    every_period = state.leaves.periods == len(instance.periods.load)
    was_cut = state.leaves.overtime.has_refused
    plan = start if was_cut and not incumbents.changes else incumbents.best.plan
    if not every_period or plan is start:  # it was sized on representative ones
        verdict = judge(instance, plan)
        # A dispatch's sizes can be vast, and are no plan without its schedules.
        is_unsized = plan is start and start is not given and not verdict.feasible
        if is_unsized and (before := judge(instance, given)).feasible:
            plan, verdict = given, before
        feasible, objective = verdict.feasible, verdict.objective
    last = (state.nodes, scale * incumbents.best.objective, scale * state.bound)
    return Proof(
        plan=plan,
        feasible=feasible,
        objective=objective,
        lower_bound=scale * state.bound,
        nodes=state.nodes,
        finished=not (unfinished or was_cut),
        periods=state.leaves.periods,
        others=tuple(found.plan for found in ranked[1:]),
        history=(*state.history, last) if ranked else (),
        others_proved=every_period
        and not unfinished
        and not (state.leaves.unresolved or state.leaves.list_in_doubt),
        no_bound=None if state.bound == math.inf else state.leaves.relaxation.no_bound,
        why_open=state.leaves.relaxation.why_open()
        or (
            _NOT_SIZED
            if was_cut
            else _NO_REGIONS
            if instance.has_groups and not unfinished
            else None
        ),
    )


def _over_switches(instance: Instance, start: Plan, gap: float, budget: Budget, best: int) -> Proof:
    # Imported here because most problems need none of its kernels.
    from dgplace.proof.switching.search import SwitchSearch, TreeSearched

    def on_a_tree(
        fixed: Instance, own: Plan, time: Budget, rival: Incumbent | None
    ) -> TreeSearched:
        found = search(fixed, own, gap, time, rival=rival)
        return TreeSearched(found.plan, found.lower_bound, found.nodes, found.finished)

    require_listable(instance, best)
    state = SwitchSearch(instance, gap, budget, on_a_tree)
    state.begin_with(start)
    unfinished, scale, found = state.run(), instance.objective.scale, state.incumbents.best
    last = (state.nodes, scale * found.objective, scale * state.bound)
    return Proof(
        plan=found.plan,
        feasible=bool(state.incumbents.feasible),
        objective=scale * found.objective,
        lower_bound=scale * state.bound,
        nodes=state.nodes,
        finished=not unfinished,
        periods=len(views_of(instance)[-1][0].load)
        if instance.group.count
        else len(instance.periods.load),
        history=(*state.history, last) if state.incumbents.feasible else (),
        why_open=state.why_open,
    )


def require_listable(instance: Instance, best: int) -> None:
    if best > 1 and instance.switches:
        raise InputError(
            "--best lists site sets on one tree, so it does not go with --reconfigure. Set the "
            "switches with --open and --close instead."
        )
    if best > 1:
        proof_for(instance).require(instance, "--best")
