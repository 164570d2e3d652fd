"""Plans that were ranked on a sample of the periods: the best is judged in all, if time allows."""

from dgplace.budget import Budget
from dgplace.powerflow.judge import Verdict, judge
from dgplace.powerflow.pace import no_time_to_check, seconds_to_check
from dgplace.problem.instance import Instance
from dgplace.problem.sample import sample_for
from dgplace.runners.stages.solve_log import SolveLog


def _in_full(instance: Instance, verdict: Verdict, budget: Budget) -> Verdict:
    """In every period; but as it is, if there is no time for that or it has failed already."""
    if not (verdict.is_sampled and verdict.feasible):
        return verdict
    if not budget.allows_at_the_end(seconds_to_check(instance)):
        return verdict
    budget.report(f"checking the plan in all {len(instance.periods.load):,} periods")
    return judge(instance, verdict.plan, in_full=True)


def checked_best(log: SolveLog, or_no_units: bool, budget: Budget) -> Verdict | None:
    """A sample tells too little of a schedule, so no plan with one stands without its check."""
    while (best := log.best(or_no_units)) and best.is_sampled and best.feasible:
        checked = _in_full(log.instance, best, budget)
        if checked.is_sampled and best.plan.schedules:
            log.verdicts = [verdict for verdict in log.verdicts if not verdict.plan.schedules]
            log.notes.append(f"plans with schedules are left out: {no_time_to_check(log.instance)}")
            continue
        log.revise(best, checked)
        if checked.feasible:
            log.notes += notes_on_the_sample(log.instance) if checked.is_sampled else ()
            return checked
    return best


def notes_on_the_sample(instance: Instance, of_a_table: bool = False) -> tuple[str, ...]:
    if not (sample := sample_for(instance)):
        return ()
    count, why = len(instance.periods.load), "solve or check judges a plan in all"
    subject = "the rows are" if of_a_table else "the plan is"
    return (
        f"{subject} judged in {len(sample.chosen):,} of the {count:,} periods, which include the "
        f"extremes of load and output, and are weighted to stand for all: "
        + (why if of_a_table else no_time_to_check(instance)),
    )
