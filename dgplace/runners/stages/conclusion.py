"""From the account of a solve to its result. The status is decided here, and nowhere else."""

import math
import time
from dataclasses import replace
from typing import Any

from dgplace._version import __version__
from dgplace.budget import Budget
from dgplace.errors import listing
from dgplace.features import OBJECTIVES
from dgplace.feeder.switches import open_in
from dgplace.options import SOLVING
from dgplace.plan import Plan
from dgplace.powerflow.dark import broken_in_the_dark
from dgplace.powerflow.judge import Verdict, judge, seconds_to_judge
from dgplace.powerflow.load_flow import flow_at_the_extremes
from dgplace.problem.instance import Instance
from dgplace.problem.periods import outputs_of
from dgplace.problem.units import UnitGroup
from dgplace.proof.proving import Proof
from dgplace.proof.search.relaxations import NODAL_PROOF, proof_for
from dgplace.results.solve import IN_THE_DARK, Alternative, Result, SolvedOn, Status
from dgplace.results.stored import plain
from dgplace.runners.stages.failures import BUG
from dgplace.runners.stages.last_check import checked_best
from dgplace.runners.stages.solve_log import SolveLog

NO_BOUND = "there is no bound, so a better plan may exist"
_ROUNDING = 1e-7  # how far the bound may lie above a feasible objective, as a gap
_SAME_OBJECTIVE = 1e-4
_SPARE, _AT_A_CAP = 1.01, 1e-3
_OVERSIZED = 10  # times the feeder's load


def conclude(
    log: SolveLog,
    proof: Proof | None,
    solver_used: str | None,
    options: dict[str, Any],
    budget: Budget,
    started: float,
) -> Result:
    instance, alone = log.instance, options["method"] != "pipeline"
    # A method answers for itself; the pipeline may also conclude that no unit helps.
    best = checked_best(log, not alone, budget)
    bound, gap = _bound_and_gap(log, best, proof)
    status: Status = "not_found"
    if best and best.feasible:
        is_closed = gap is not None and gap <= options["gap"]
        status = "optimal" if is_closed and not best.is_sampled else "feasible"
    elif proof and proof.lower_bound == math.inf:
        status = "infeasible"
    if status == "feasible" and proof and proof.why_open:
        own_gap = instance.objective.gap(proof.objective, proof.lower_bound)
        if not (log.has_refused and proof.feasible and own_gap <= options["gap"]):
            log.notes.append(proof.why_open)  # or else the user's model alone keeps it open
    shown = best if best and (best.feasible or alone) else None
    flow = flow_at_the_extremes(instance, shown.plan, shown.extreme_periods) if shown else None
    if not (best and best.feasible):
        _note_the_dark(log, best.plan.open if best else None)
    if best and not best.feasible:
        _note_the_caps(log, best)
        best = log.admission.with_its_breach(best) if log.admission else best
    for group in instance.groups:
        _note_what_stands_out(log, shown.plan if shown else Plan(), group)
    _note_failures(log, shown)
    if instance.switches and not instance.switches.loops:
        log.notes.append("no switch can change: closing those that may close makes no loop")
    _note_the_model(log, options)
    wanted = options.get("best", 1)
    listed, whole = _best_few(log, shown, proof, wanted, budget) if shown and proof else ((), False)
    if status == "optimal" and whole and options["gap"] > SOLVING["gap"].default:
        log.notes.append(
            f"the list is proved only to within --gap: a set that is left out, or other sizes, may "
            f"beat an entry by up to {100 * options['gap']:.3g} %"
        )
    if log.admission and log.admission.note:
        log.notes.insert(0, log.admission.note)
    of_loss = instance.objective.of_loss or instance.objective
    finished, network = proof.finished if proof else False, instance.network
    stop = budget.stop or ("time_limit" if log.was_hurried else None)
    return Result(
        case=instance.name,
        status=status,
        units=flow.units if flow else (),
        open=flow.open if flow else (best and best.plan.open) or open_in(instance.network.feeder),
        loss_kw=shown.loss_kw if shown else None,
        shunt_kw=flow.shunt_kw if flow else None,
        base_loss_kw=log.idle.loss_kw,
        energy_loss_mwh=shown.energy_mwh if shown else None,
        base_energy_loss_mwh=log.idle.energy_mwh,
        energy_loss_mvarh=shown.energy_mvarh if shown else None,
        base_energy_loss_mvarh=log.idle.energy_mvarh,
        objective=shown.objective if shown else None,
        base_objective=log.idle.objective,
        objective_unit=instance.objective.unit,
        cost=shown.cost if shown and of_loss.unit == "a year" else None,
        terms=shown.terms if shown else tuple(replace(t, value=None) for t in log.idle.terms),
        periods=len(instance.periods.load),
        lower_bound=bound,
        gap=gap,
        bound_for=_bound_for(instance, proof)
        if proof and (gap is not None or status == "infeasible")
        else None,
        v_min_pu=flow.v_min_pu if flow else None,
        v_min_bus=flow.v_min_bus if flow else None,
        v_max_pu=flow.v_max_pu if flow else None,
        v_max_bus=flow.v_max_bus if flow else None,
        violations=best.violations if best else (),
        nearest_units=best.plan.units if best and not shown else (),
        alternatives=listed,
        alternatives_proved=status == "optimal" and whole,
        schedules=best.plan.schedules if best else (),
        nodes=proof.nodes if proof else 0,
        seconds={"total": time.perf_counter() - started, **log.seconds},
        stopped=None if finished or (status == "optimal" and wanted == 1) else stop,
        solver=solver_used,
        steps=tuple(log.steps),
        history=plain({"swarm": log.swarm_history, "proof": proof.history if proof else ()}),
        details=plain(shown.plan.details) if shown and alone else {},
        notes=(*(shown.plan.notes if shown and alone else ()), *log.notes),
        options=options,
        version=__version__,
        _solved_on=SolvedOn(
            network.feeder, network.load_scale, network.load_model, instance.periods
        ),
        controls=circuit.controls if (circuit := network.feeder.circuit) else (),
    )


def _bound_and_gap(
    log: SolveLog, best: Verdict | None, proof: Proof | None
) -> tuple[float | None, float | None]:
    if proof and proof.no_bound:
        log.notes.append(f"{NO_BOUND}: {proof.no_bound}")
    if proof is None or proof.no_bound or best is None or not best.feasible:
        return None, None
    gap = log.instance.objective.gap(best.objective, proof.lower_bound)
    if not gap >= -_ROUNDING:
        log.notes.append(
            f"the bound lies above the loss of a feasible plan, so it is discarded. {BUG}"
        )
        return None, None
    return min(proof.lower_bound, best.objective), max(gap, 0.0)


def _bound_for(instance: Instance, proof: Proof) -> str:
    count = len(instance.periods.load)
    text = "every AC plan within the limits" + ", with any radial switching" * bool(
        instance.switches
    )
    text += f", over all {count:,} periods" * (count > 1)
    if (circuit := instance.network.feeder.circuit) and circuit.controls:
        text += ", with the controls at these positions"
    return text + f" (from {proof.periods:,} representative ones, which can only lower it)" * (
        proof.periods < count
    )


def _best_few(
    log: SolveLog, best: Verdict, proof: Proof, wanted: int, budget: Budget
) -> tuple[tuple[Alternative, ...], bool]:
    """The best plan of each of the `wanted` best site sets, and whether the proof covers them."""
    if wanted == 1:
        return (), False
    plans, seconds = (proof.plan, *proof.others), seconds_to_judge(log.instance)
    count = sum(budget.allows_at_the_end(seconds * (at + 1)) for at in range(len(plans)))
    if count < len(plans):
        log.leave_out("to judge all the plans of --best", seconds * wanted)
    proved = [log.admitted(judge(log.instance, plan)) for plan in plans[:count]]
    whole = proof.others_proved and count == len(plans) and all(v.feasible for v in proved)
    listed = log.best_few(wanted, [best, *proved])
    return tuple(Alternative(v.plan.units, v.loss_kw, v.objective) for v in listed), whole


def _note_the_model(log: SolveLog, options: dict[str, Any]) -> None:
    inexact = [
        step for step in log.steps if step.model_error is not None and step.objective is not None
    ]
    if inexact and options["method"] == "pipeline":
        step = min(inexact, key=lambda step: step.objective or 0.0)
        log.notes.append(
            f"the {options['formulation']} model's best objective is "
            f"{step.model_objective:.7g}, with an error of "
            f"{step.model_error:.1e} pu, and its plan gives {step.objective:.7g} by load flow"
        )
    elif log.admission and log.admission.applies and options["method"] == "pipeline":
        pairs = [(s.model_objective, s.objective) for s in log.steps if s.stage == "nlp"]
        for own, true in [pair for pair in pairs if None not in pair][:1]:
            if not math.isclose(own or 0.0, true or 0.0, rel_tol=_SAME_OBJECTIVE):
                log.notes.append(
                    f"the {options['formulation']} model gives {own:.7g} for a plan that gives "
                    f"{true:.7g} by load flow. Plans are ranked and bounded by load flow"
                )
    proof = proof_for(log.instance)
    if options["method"] == "pipeline" and (lacking := proof.lacking(log.instance)):
        lack = proof.lack_in_words(log.instance)
        if proof is NODAL_PROOF:  # on a balanced tree there may be one
            beside = sorted(log.instance.network.features.difference(lacking))
            lack += f" together with {' and '.join(beside)}" * bool(beside)
        log.notes.append(f"there is no proof for {lack}, so a better plan may exist")


def _note_the_dark(log: SolveLog, opened: tuple[str, ...] | None) -> None:
    """With the switches of the nearest plan, since they can help after dark."""
    for broken in broken_in_the_dark(log.instance, opened):
        log.notes.append(f"{IN_THE_DARK}, and there {broken}. Relax that limit")


def _note_the_caps(log: SolveLog, nearest: Verdict) -> None:
    """Where the nearest plan lacks output, name the limits on sizes that hold it back."""
    lacks_output = any(broken.limit in ("vmin", "ratings") for broken in nearest.violations)
    if not lacks_output or any(note.startswith(IN_THE_DARK) for note in log.notes):
        return
    for group in log.instance.groups:
        capability, base_kva = group.capability, log.instance.network.base_kva
        sizes = [group.size_of(u) / base_kva for u in nearest.plan.units if u.group == group.name]
        caps = (("--max-size", max(sizes, default=0), capability.most),)
        for flag, size, cap in (*caps, ("--max-total", sum(sizes), capability.total)):
            if math.isclose(size, cap, rel_tol=_AT_A_CAP):
                whose = f" of the group {group.name}" * (group.name is not None)
                log.notes.append(f"the nearest plan is at the {flag}{whose}, and more may help")


def _note_what_stands_out(log: SolveLog, plan: Plan, group: UnitGroup) -> None:
    instance = log.instance
    peak = instance.network.load_scale * instance.periods.load.max()
    load_kva = peak * sum(math.hypot(bus.p_kw, bus.q_kvar) for bus in instance.network.feeder.buses)
    capped = min(group.capability.most, group.capability.total) < math.inf
    free = not (capped or instance.objective.weight("size") * group.relative_size_cost)
    shares = instance.periods.output_of(group.name)
    is_scheduled = any(schedule.group == group.name for schedule in plan.schedules)
    if is_scheduled and free and (shares[shares > 0] < shares.max()).any():
        log.notes.append(
            "nothing limits the sizes, so the periods of least output set them, and the rest is "
            "curtailed. Give --max-size or --size-cost"
        )
    elif is_scheduled and (spare := _larger_than_scheduled(instance, plan, group)):
        log.notes.append(
            f"the unit at bus {listing(spare)} is larger than its schedule needs, and its size "
            "may be one of many that are as good. --size-cost finds the least"
        )
    elif not capped:
        why = (
            "--objective or --energy-value rewards it"
            if instance.features & OBJECTIVES
            else "it shifts the voltage through a branch with little or no resistance"
        )
        log.notes += [
            f"the unit at bus {unit.site} gives over {_OVERSIZED} times the load: no size is "
            f"capped, and {why}"
            for unit in plan.units
            if unit.group == group.name
            if shares.max() * math.hypot(unit.p_kw, unit.q_kvar) > _OVERSIZED * load_kva > 0
        ]


def _larger_than_scheduled(instance: Instance, plan: Plan, group: UnitGroup) -> list[str]:
    if instance.objective.weight("size") * group.relative_size_cost:
        return []
    capability, base_kva = group.capability, instance.network.base_kva
    output = outputs_of(plan, instance.periods)[capability.size_axis] / base_kva
    shares = instance.periods.output_of(group.name)[:, None]
    needed = base_kva * capability.size_to_give(output, shares, 0.0)
    return [
        unit.site
        for unit, size in zip(plan.units, needed, strict=True)
        if unit.group == group.name and group.size_of(unit) > _SPARE * size
    ]


def _note_failures(log: SolveLog, shown: Verdict | None) -> None:
    for step in log.steps:
        if step.traceback or (step.error and step.stage == "warm_starts"):
            where = ". The traceback is in the result's 'steps'" * bool(step.traceback)
            log.notes.append(f"{step.name} gave no plan: {step.error}{where}")
    for stage in ("pso", "nlp", "proof") if shown else ("pso", "proof"):
        steps = [step for step in log.steps if step.stage == stage]
        if steps and all(step.error for step in steps) and not steps[0].traceback:
            log.notes.append(f"the {stage} stage gave no plan: {steps[0].error}")
