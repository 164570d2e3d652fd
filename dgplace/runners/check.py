"""`check`: what anyone's plan really loses, and whether what they claim can be true."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from dgplace._checks import number
from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.budget import Budget
from dgplace.cases.builtin import sisters_of
from dgplace.cases.loading import Case
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.errors import InputError
from dgplace.feeder.model import Feeder
from dgplace.options import LIMITS
from dgplace.plan import Plan, tidied
from dgplace.powerflow.controls import controls_of, moves_between
from dgplace.powerflow.judge import Verdict, judge, judge_idle
from dgplace.powerflow.pace import no_time_to_check, reserved, seconds_to_check
from dgplace.problem.instance import Instance
from dgplace.problem.membership import in_groups
from dgplace.problem.problem import Problem, instance_of
from dgplace.results.check import Check, Finding, Sister
from dgplace.results.solve import Result
from dgplace.runners.published.printed import LOSS_TOLERANCE, Printed
from dgplace.runners.stages.admission import Admission
from dgplace.runners.stages.claimed import Places, posed
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.last_check import notes_on_the_sample
from dgplace.runners.stages.measures import gap_to, measures_of
from dgplace.runners.stages.methods import pipeline_starts
from dgplace.runners.stages.request import KEYWORDS, Request
from dgplace.runners.stages.settling import Controls, noted, settled_pipeline

# Each keyword, with the figure of a `Verdict` that it is about.
FIGURES = {
    "claimed_loss": "loss_kw",
    "claimed_energy": "energy_mwh",
    "claimed_objective": "objective",
}
_NO_SCHEDULE = "no unit is dispatched: it has no schedule, so each gives all that it can"
_MINIMISED = {"kW": "claimed_loss", "MWh": "claimed_energy"}


@warning_filters_kept()
@engine_kept()
@with_keywords(KEYWORDS)
def check(
    case: Case | Problem,
    *,
    place: Places | None = None,
    claimed_loss: float | str | None = None,
    claimed_energy: float | str | None = None,
    claimed_objective: float | str | None = None,
    tolerance: float = LOSS_TOLERANCE,
    **options: Any,
) -> Check:
    """Judge a plan, a claimed figure or both, by load flow and against the proved optimum.

    Unless `case` is a `Problem`, the units' count, kind and groups default to the plan's. Give a
    claim as text to keep its trailing zeros.

    Args:
        case: A built-in name, a path, several paths, a pandapower net or a `Feeder`; or a
            `Problem`, which no keyword may then contradict.
        place: A `Plan`, or a list of `Unit` objects or of texts such as "61:2.24MVA:0.82". Without
            one, a claim is held against the optimum.
        claimed_loss: In kW.
        claimed_energy: The energy loss over the periods, in MWh.
        claimed_objective: In the objective's unit.
        tolerance: A claim holds within this fraction, plus the rounding of its last digit.
        **options: Listed from the table of options.

    Returns:
        The plan's figures, the optimum and the verdict.

    Example:
        >>> check("ieee69", units=3, claimed_loss=68.0).verdict
        'impossible'
    """
    request, plan = posed(case, place, options)
    figures = dict(zip(FIGURES, (claimed_loss, claimed_energy, claimed_objective), strict=True))
    claims = Claims(request.instance, figures, tolerance)
    with (budget := request.budget()).catching_ctrl_c():
        return Checker(budget, has_begun=True).check(request, plan, claims)


class Claims:
    """The figures that are claimed for one plan or problem."""

    def __init__(self, instance: Instance, figures: Mapping[str, Any], tolerance: float) -> None:
        self.tolerance = number("--tolerance (a fraction)", tolerance, least=0, below=1)
        if figures.get("claimed_energy") is not None and not instance.has_periods:
            raise InputError("--claimed-energy needs --levels or --profile.")
        self._printed: dict[str, Printed] = {}
        for name, figure in figures.items():
            if figure is not None:
                flag = f"--{name.replace('_', '-')}"
                self._printed[name] = Printed.of(figure, flag)
                least = -math.inf if name == "claimed_objective" else 0
                number(flag, self._printed[name].value, least=least)
        self.name = _MINIMISED.get(instance.objective.unit, "claimed_objective")
        # Only what is minimised has a bound.
        self.bounded = self._printed.get(self.name) or self._printed.get("claimed_objective")

    def __len__(self) -> int:
        return len(self._printed)

    def value(self, name: str) -> float | None:
        return self._printed[name].value if name in self._printed else None

    def hold_for(self, verdict: Verdict) -> bool:
        return all(
            claim.agrees(getattr(verdict, FIGURES[name]), self.tolerance)
            for name, claim in self._printed.items()
        )

    def lie_below(self, optimum: Result) -> bool | None:
        bound = math.inf if optimum.status == "infeasible" else optimum.lower_bound
        if self.bounded is None or bound is None:
            return None
        return self.bounded.lies_below(bound, self.tolerance)

    def beside(self, optimum: Result) -> Finding:
        """What the best plan says of a claim that has no plan of its own."""
        assert self.bounded
        if optimum.objective is None or self.bounded.lies_below(optimum.objective, self.tolerance):
            return "undecided"
        agrees = self.bounded.agrees(optimum.objective, self.tolerance)
        return "matches_optimum" if agrees and optimum.status == "optimal" else "possible"


class Checker:
    """Solves each problem once, however many claims are made for it."""

    def __init__(self, budget: Budget, has_begun: bool = False) -> None:
        """If it `has_begun`, the budget is that of the one check. Otherwise each gets a new one."""
        self._budget, self._has_begun = budget, has_begun
        self._optima: dict[tuple[str, str], list[tuple[Feeder, Result]]] = {}

    def check(self, request: Request, plan: Plan | None, claims: Claims) -> Check:
        if not self._has_begun:
            self._renew(request)
        if plan is not None:
            return self._with_a_plan(request, plan, claims)
        if not claims:
            raise InputError(
                "give a plan to check, with --place BUS:KW:KVAR, or a claim, with --claimed-loss."
            )
        if len(claims) > 1 or not claims.bounded:
            raise InputError(
                "without a plan, only what is minimised can be judged. Give "
                f"--{claims.name.replace('_', '-')} alone, or the plan with --place."
            )
        optimum = self._optimum(request)
        if Controls(request).settle:
            below, optimum = None, noted(
                optimum,
                "a plan that leaves the controls at other positions may do better, so no bound "
                "covers the claim. With --controls hold, one does",
            )  # fmt: skip
        else:
            below = claims.lie_below(optimum)
        return replace(
            _of_claims(request, claims, optimum, below),
            claim_holds=False if below else None,
            verdict="impossible" if below else claims.beside(optimum),
            sisters=tuple(self._optima_of_sisters(request, claims) if below else ()),
        )

    def _renew(self, request: Request) -> None:
        budget = replace(self._budget, reserve=0.0).renewed(request.time_limit)
        self._budget = reserved(budget, request.instance)

    def _with_a_plan(self, request: Request, plan: Plan, claims: Claims) -> Check:
        idle, controls = judge_idle(request.instance), Controls(request)
        admission = Admission(request, self._budget)
        plan = in_groups(request.instance, plan)
        has_time = self._budget.allows_at_the_end(seconds_to_check(request.instance))
        if plan.schedules and not has_time:
            raise InputError(
                "a sample of the periods tells too little of a plan with schedules, and "
                f"{no_time_to_check(request.instance)}."
            )
        verdict = controls.judged(tidied(plan), admission, True, has_time)
        at = controls.request_for(verdict.plan)
        engine, notes = controls.checked(at, verdict.plan)
        notes += _notes_on_shared_sites(plan)
        notes += notes_on_the_sample(request.instance) if verdict.is_sampled else ()
        dispatched = {group.name for group in request.instance.groups if group.dispatched}
        if not plan.schedules and any(unit.group in dispatched for unit in plan.units):
            notes += (_NO_SCHEDULE,)
        optimum = self._optimum(request, verdict, admission)
        for note in notes:
            optimum = noted(optimum, f"with the checked plan, {note}")
        if moves := moves_between(optimum.controls, positions := controls_of(at.problem.feeder)):
            optimum = noted(
                optimum,
                f"the checked plan leaves the controls at other positions than the best ({moves}), "
                "so no bound covers it or its claim. --controls hold judges both at the same "
                "positions",
            )
        holds, below = claims.hold_for(verdict), None if moves else claims.lie_below(optimum)
        finding: Finding = "impossible" if below else "differs"
        if holds:
            finding = "holds" if verdict.feasible else "breaks_limit"
        return replace(
            _of_claims(request, claims, optimum, below),
            units=plan.units,
            open=verdict.plan.open,
            loss_kw=verdict.loss_kw,
            energy_loss_mwh=verdict.energy_mwh,
            energy_loss_mvarh=verdict.energy_mvarh,
            objective=verdict.objective,
            violations=verdict.violations,
            measures=measures_of(at.instance, verdict, idle),
            gap_to_optimum=gap_to(optimum, request.instance, verdict.objective),
            claim_holds=holds if claims else None,
            verdict=finding if claims else None,
            sisters=() if holds else tuple(_on_sisters(request, verdict.plan, claims)),
            controls=positions,
            engine=engine,
        )

    def _optimum(
        self, request: Request, checked: Verdict | None = None, admission: Admission | None = None
    ) -> Result:
        feeder = request.problem.feeder
        alike = self._optima.setdefault((feeder.name, repr(request.recorded())), [])
        for its_feeder, known in reversed(alike):
            to_beat = math.inf if known.objective is None else known.objective
            is_beaten = checked and checked.feasible and checked.objective < to_beat
            if its_feeder == feeder and (known.status == "optimal" or not is_beaten):
                return known
        plans = [("checked plan", checked.plan)] if checked else []
        found = settled_pipeline(
            Job(request, self._budget, pipeline_starts(), plans, admission=admission)
        )
        alike.append((feeder, found))
        return found

    def _optima_of_sisters(self, request: Request, claims: Claims) -> Iterator[Sister]:
        for feeder in sisters_of(request.problem.feeder):
            self._renew(request)
            best = self._optimum(replace(request, problem=replace(request.problem, feeder=feeder)))
            if best.loss_kw is not None:
                reached = claims.beside(best) != "undecided"
                figures = best.loss_kw, best.energy_loss_mwh, reached, best.energy_loss_mvarh
                yield Sister(feeder.name, *figures)


def _on_sisters(request: Request, plan: Plan, claims: Claims) -> Iterator[Sister]:
    for feeder in sisters_of(request.problem.feeder):
        if (there := judge(instance_of(replace(request.problem, feeder=feeder)), plan)).solved:
            figures = there.loss_kw, there.energy_mwh, claims.hold_for(there), there.energy_mvarh
            yield Sister(feeder.name, *figures)


def _notes_on_shared_sites(plan: Plan) -> tuple[str, ...]:
    counts = Counter((unit.site, unit.group) for unit in plan.units if unit.p_kw or unit.q_kvar)
    return tuple(
        f"the {count} units{f' of the group {group}' if group else ''} at bus {site} count as one "
        "unit of their total size, since a bus takes only one"
        for (site, group), count in counts.items()
        if count > 1
    )


def _sags(instance: Instance) -> bool:
    return any(broken.limit == "vmin" for broken in judge_idle(instance).violations)


def _of_claims(request: Request, claims: Claims, optimum: Result, below: bool | None) -> Check:
    if below and request.problem.vmin == LIMITS["vmin"].default and _sags(request.instance):
        optimum = noted(
            optimum,
            f"the bound is for plans that lift this feeder to {request.problem.vmin:g} pu. If the "
            "paper has no such limit, give --vmin 0",
        )
    claimed = claims.bounded.value if claims.bounded else None
    return Check(
        claimed_loss_kw=claims.value("claimed_loss"),
        claimed_energy_mwh=claims.value("claimed_energy"),
        claimed_objective=claims.value("claimed_objective"),
        claim_below_bound=below,
        claim_gap_to_optimum=gap_to(optimum, request.instance, claimed),
        tolerance=claims.tolerance,
        optimum=optimum,
    )
