"""The main job: warm starts, then the swarm, then Ipopt, then the proof."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dgplace._host import collector_rested
from dgplace.budget import Budget
from dgplace.errors import NoSolutionError, OptionError
from dgplace.heuristics.encoding import Encoding
from dgplace.heuristics.moves import best_moves
from dgplace.heuristics.pso import Swarm, run_swarm
from dgplace.heuristics.switching import encoding_of, exchanged, is_clearly_better, nearby_trees
from dgplace.plan import Plan
from dgplace.powerflow.judge import seconds_to_judge
from dgplace.powerflow.pace import seconds_for_a_plan, seconds_to_switch
from dgplace.problem.instance import default_formulation, with_switches_set
from dgplace.problem.problem import Problem, instance_of
from dgplace.proof.proving import Proof, improved_by_moves, search
from dgplace.proof.search.overtime import may_begin, seconds_to_begin
from dgplace.proof.search.relaxations import staging_for
from dgplace.results.solve import Result
from dgplace.results.stored import plain
from dgplace.runners.stages.admission import Admission
from dgplace.runners.stages.conclusion import NO_BOUND, conclude
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.methods import Method, as_a_start, method_of
from dgplace.runners.stages.reduction import Reduction
from dgplace.runners.stages.resizing import Resizer
from dgplace.runners.stages.solve_log import SolveLog
from dgplace.runners.stages.survivors import size_survivors

_SWARM = method_of("pso").support
_SITE_SETS_RESIZED = 3
_TREES_SEARCHED = 8
_ROUGH_GAP = 1e-3


def warm_starts(
    problem: Problem, log: SolveLog, methods: Sequence[Method], seed: int, budget: Budget
) -> None:
    seconds = seconds_for_a_plan(log.instance)
    for method in methods:
        budget.report(f"warm start: {method.name}")
        with log.step("warm_starts", method.name, OptionError, method.is_users):
            # With options of the user's it is run all the same, to refuse them in its own words.
            if not (method.support.covers(log.instance) or method.options):
                log.skip(f"not run: it {method.support.shortfall(log.instance)}")
            elif log.verdicts and (budget.spent() or not budget.allows(seconds)):
                log.skip("not run: the time for warm starts was up")
            else:
                log.enter(as_a_start(method, log.instance).run(problem, seed, budget))


class Pipeline:
    def __init__(self, job: Job) -> None:
        admission = job.admission or Admission(job.request, job.budget)
        budget = job.budget.reserving(admission.seconds_to_reserve)
        # The last plan that is found, and those of the list, are judged after the deadline.
        to_judge = (1 + job.best) * seconds_to_judge(instance := job.request.instance)
        to_judge = min(to_judge + 2 * seconds_to_switch(instance), 0.3 * budget.seconds_left)
        self.job = job = replace(job, budget=budget.reserving(to_judge))
        self.request, self.budget = job.request, job.budget
        self.resizer = Resizer(
            job.request.problem,
            job.request.formulation,
            job.request.solver,
            job.request.add_constraints,
        )
        self.log = SolveLog(job.request.instance, admission)
        self._resized: set[object] = set()  # the site sets that Ipopt has had, each with its tree
        self._is_superseded = False  # by a next round

    def run(self) -> Proof | None:
        """Fill the log. The early stages get a share of the time, and the proof the rest."""
        job, log, budget = self.job, self.log, self.budget
        staging = staging_for(log.instance)
        log.notes += [f"{NO_BOUND}: {staging.no_bound}"] if staging.no_bound else []
        for name, plan in job.known:
            with log.step("warm_starts", name):
                log.enter(plan)
        if not (log.verdicts or budget.allows_at_the_end(seconds_for_a_plan(log.instance))):
            log.leave_out("to seek a plan", self._seconds_for_a_bound())
            return None
        warm_starts(job.request.problem, log, job.methods, job.request.seed, budget.share(0.15))
        if job.is_rough and self._has_a_plan():
            return None
        if job.is_worth_a_proof and staging.searches and not staging.nlp_share:
            if budget.allows(2 * seconds_to_begin(log.instance, budget)):  # and then the proof
                self._improve(budget.share(0.25))
            if self._has_a_plan() and not self._is_worth_a_proof():
                return None
        starts = self._starts()
        flight = (self._has_a_plan() and staging.flight_from_a_plan) or staging.flight
        starts = self._swarm(starts, budget.share(staging.swarm_share), flight) or starts
        if staging.nlp_share and not (staging.searches and self.resizer.is_slow):
            self._resize(starts, budget.share(staging.nlp_share))
        if not self._is_worth_a_proof():
            return None
        if not staging.searches and log.instance.switches:
            self._search_a_plainer_problem()
            self._exchange_branches()
            self._search_nearby_trees(budget.share(0.5))
            return None
        if not staging.searches:
            if _SWARM.covers(log.instance):  # moves are ranked as its particles are
                self._move_units()
            return size_survivors(job, log, self.resizer, None)
        proof = self._prove()
        if self._is_superseded:
            return None
        if log.was_hurried:  # what time is left suffices for shorter steps
            improve = self._exchange_branches if log.instance.switches else self._move_units
            improve()
        if proof and proof.feasible:
            self._resize_the_proved(proof)
        is_ruled_out = proof and proof.lower_bound == math.inf
        if not (self._has_a_plan() or (is_ruled_out and self.resizer.is_slow)):
            self._resize(starts, budget)
        if not log.instance.switches:
            return size_survivors(job, log, self.resizer, proof)
        if log.best() and log.has_refused:
            self._exchange_branches()
        elif not self._has_a_plan():  # for the plan that comes nearest
            self._exchange_once(budget.share(0.2))
        return proof

    def _resize_the_proved(self, proof: Proof) -> None:
        """Ipopt can only confirm an optimal plan. Where it is slow, that must be asked for."""
        log, request = self.log, self.request
        is_own = bool(log.admission and log.admission.applies)
        is_asked = request.solver != "auto" or request.formulation != default_formulation(
            log.instance
        )
        is_optimal = log.instance.objective.gap(proof.objective, proof.lower_bound) <= request.gap
        if self.resizer.is_slow and is_optimal and not (is_own or is_asked):
            with log.step("nlp", f"sizes at {', '.join(proof.plan.sites)}"):
                log.skip("not run: the plan is proved and the model large. --solver ipopt runs it")
        else:
            self._resize([proof.plan], self.budget, sized=not is_own)

    def _seconds_for_a_bound(self) -> float:
        instance = self.log.instance
        return seconds_for_a_plan(instance) + seconds_to_begin(instance, Budget())

    def _has_a_plan(self) -> bool:
        return any(verdict.feasible for verdict in self.log.verdicts)

    def _is_worth_a_proof(self) -> bool:
        worth = self.job.is_worth_a_proof
        if worth and (found := self.log.best(or_no_units=True)):
            self._is_superseded = not worth(found.plan)
        return not self._is_superseded

    def _starts(self) -> list[Plan]:
        """The plans so far that the later stages can hold, best first."""
        unfit = ("units", "candidates", "sites")
        return [
            v.plan for v in self.log.ranked() if not any(b.limit in unfit for b in v.violations)
        ]

    def _swarm(self, starts: list[Plan], budget: Budget, most_iterations: int) -> list[Plan]:
        plans: list[Plan] = []
        seconds = seconds_for_a_plan(self.log.instance)
        if not _SWARM.covers(self.log.instance):
            with self.log.step("pso", "pso"):
                self.log.skip(f"not run: it {_SWARM.shortfall(self.log.instance)}")
        elif not starts or (not budget.spent() and budget.allows(seconds)):
            budget.report("particle swarm")
            with self.log.step("pso", "pso"):
                reduction = Reduction(self.request.problem)
                swarm = Swarm(64, min(20 + 10 * reduction.instance.most_units, most_iterations))
                flight = run_swarm(
                    encoding_of(reduction.instance),
                    swarm,
                    starts,
                    self.request.seed,
                    budget.spent,
                    _SITE_SETS_RESIZED,
                )
                self.log.swarm_history = flight.history
                plans = [reduction.expanded(plan) for plan in flight.plans]
                self.log.enter(plans[0])
        return plans

    def _resize(self, plans: Sequence[Plan], budget: Budget, sized: bool = False) -> None:
        for plan in plans[:_SITE_SETS_RESIZED]:
            if plan.units and self._is_unsized(plan) and not budget.spent():
                self._resized.add((plan.labels, plan.open))
                name = f"sizes at {', '.join(plan.labels)}"
                budget.report(f"NLP: {name}")
                with self.log.step("nlp", name):
                    self.log.enter(*self.resizer.resize(plan, budget, sized=sized))

    def _is_unsized(self, plan: Plan) -> bool:
        return (plan.labels, plan.open) not in self._resized

    def _search_a_plainer_problem(self) -> None:
        """One that the search over switches covers. Its plan is a start, and its bound is none."""
        problem = self.request.problem
        plain: dict[str, Any] = {"load_model": "power", "objective": None, "energy_value": None}
        if problem.groups:
            problem = Problem(problem.feeder, units=0, reconfigure=True, switches=problem.switches)
        if not may_begin(self.log.instance, self.budget):
            return
        if staging_for(plainer := instance_of(replace(problem, **plain))).searches:
            start = next(iter(self._starts()), Plan())
            with self.log.step("proof", "search for the least loss at constant power"):
                plan = search(plainer, Plan(), _ROUGH_GAP, self.budget.share(0.25)).plan
                self.log.enter(plan := plan if plan.units else replace(start, open=plan.open))
            self._resize([plan], self.budget)

    def _exchange_branches(self) -> None:
        """Where no proof will improve the tree, improve it and the units by turns."""
        log, before = self.log, None
        while (best := log.best(or_no_units=True)) and not self.budget.spent():
            if before and not is_clearly_better(best, before):
                return
            before = best
            self._exchange_once(self.budget)
            self._resize(self._starts()[:1], self.budget)
            self._move_units()

    def _search_nearby_trees(self, budget: Budget) -> None:
        """Another tree may pay only with other sites and sizes, which no exchange tries."""
        log, before, searched = self.log, None, set()
        while (best := log.best(or_no_units=True)) and log.instance.most_units:
            if log.has_refused or (before and not is_clearly_better(best, before)):
                return
            if budget.spent():
                return
            before = best
            for tree in nearby_trees(log.instance, best.plan, budget.spent)[:_TREES_SEARCHED]:
                if budget.spent() or not may_begin(log.instance, self.budget):
                    return
                fixed = with_switches_set(log.instance, tree)
                if fixed.network.features or not staging_for(fixed).searches:
                    return
                if tree not in searched:
                    searched.add(tree)
                    # The search needs a load flow without units, which a long tree may lack.
                    name = "search over sites on a nearby tree"
                    with log.step("proof", name), suppress(NoSolutionError):
                        start = replace(best.plan, open=None)
                        found = search(fixed, start, _ROUGH_GAP, budget.share(0.2))
                        log.enter(replace(found.plan, open=tree))
            self._exchange_branches()

    def _exchange_once(self, budget: Budget) -> None:
        if not self.budget.allows(seconds_for_a_plan(self.log.instance)):
            return
        budget.report("exchanging branches")
        with self.log.step("pso", "branches exchanged"):
            start = next(iter(self._starts()), Plan())
            self.log.enter(exchanged(self.log.instance, start, budget.spent, self.log.admitted))

    def _move_units(self) -> None:
        """Where no proof will improve the sites, move one unit at a time while that pays."""
        reduction, before = Reduction(self.request.problem), None
        while self.log.best() and not self.budget.spent():
            start = next((plan for plan in self._starts() if plan.units), before)
            if start is None or start is before:
                return
            before = start
            on_its_tree = Encoding(with_switches_set(reduction.instance, before.open))
            moves = best_moves(on_its_tree, before, self.budget.spent)
            moves = [replace(move, open=before.open) for move in moves]
            if moves and self.budget.spent():  # with no time left to size it
                with self.log.step("pso", "one unit moved"):
                    self.log.enter(moves[0])
            self._resize(list(filter(self._is_unsized, moves)), self.budget)

    def _improve(self, budget: Budget) -> None:
        """That is mostly enough to tell whether the controls stay, at a part of a search's cost."""
        start = next(iter(self._starts()), Plan())
        with self.log.step("proof", "moves by estimates"):
            self.log.enter(
                improved_by_moves(self.log.instance, start, budget, not self.job.has_been_moved)
            )

    def _prove(self) -> Proof | None:
        """Runs even when the time is up, if its first turn is short: that gives the gap."""
        job, log = self.job, self.log
        if not may_begin(log.instance, job.budget):
            log.leave_out("for a bound, so a better plan may exist", self._seconds_for_a_bound())
            return None
        proof, start = None, next(iter(self._starts()), Plan())

        def goes_on(estimated: Plan) -> bool:
            if job.is_worth_a_proof and estimated.labels != start.labels:
                log.enter(estimated)
                return self._is_worth_a_proof()
            return True

        job.budget.report("proof")
        # If the user's model forbids the best plan so far, it will need time for other sites.
        budget = job.budget.share(0.5) if log.has_refused else job.budget
        with log.step(
            "proof", "search over " + "switches and " * bool(log.instance.switches) + "sites"
        ):
            how = job.request.gap, budget, job.best, goes_on
            proof = search(log.instance, start, *how, has_been_moved=job.has_been_moved)
            log.enter(proof.plan)
        return proof


@collector_rested()
def run_pipeline(job: Job) -> Result:
    pipeline = Pipeline(job)
    proof, resizer = pipeline.run(), pipeline.resizer
    options = {
        **job.request.recorded(),
        "method": "pipeline",
        "method_options": plain(job.method_options or {}),
        "best": job.best,
    }
    solver = resizer.solver.describe() if resizer.has_model else None
    return conclude(pipeline.log, proof, solver, options, pipeline.budget, job.started)
