"""A solver's outcome as Pyomo's results, worded as Pyomo words those of the Ipopt executable."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from dgplace.solvers.route import Outcome
from dgplace.solvers.translate import Translation


class _Ending(NamedTuple):
    condition: str
    code: int  # AMPL's: solved from 0, infeasible from 200, unbounded 300, a limit 400, failed 500
    has_point: bool = True


_FAILED = _Ending("internalSolverError", 500, False)
_ENDINGS = {
    "Solve_Succeeded": _Ending("optimal", 0),
    "Solved_To_Acceptable_Level": _Ending("optimal", 1),
    "Feasible_Point_Found": _Ending("optimal", 2),  # of a square system
    "Infeasible_Problem_Detected": _Ending("infeasible", 200),
    "Diverging_Iterates": _Ending("unbounded", 300, False),
    "Maximum_Iterations_Exceeded": _Ending("maxIterations", 400),
    # Pyomo has this one word for all of the executable's limits.
    "Maximum_CpuTime_Exceeded": _Ending("maxIterations", 401),
    "Maximum_WallTime_Exceeded": _Ending("maxIterations", 402),
    "User_Requested_Stop": _Ending("maxTimeLimit", 403),
    "Search_Direction_Becomes_Too_Small": _Ending("minStepLength", 500),
    "Not_Enough_Degrees_Of_Freedom": _Ending("other", 504, False),
    # Bonmin's
    "SUCCESS": _Ending("locallyOptimal", 0),
    "GAP_LIMIT": _Ending("feasible", 100),
    "INFEASIBLE": _Ending("infeasible", 200, False),
    "CONTINUOUS_UNBOUNDED": _Ending("unbounded", 300, False),
    "COUNT_LIMIT": _Ending("maxIterations", 400),
    "LIMIT_EXCEEDED": _Ending("maxTimeLimit", 403),
    "USER_INTERRUPT": _Ending("userInterrupt", 404),
}
_SOLUTIONS = ("optimal", "feasible", "infeasible", "unbounded", "stoppedByLimit", "other")


def results_of(nlp: Translation, outcome: Outcome, suffixes: Collection[str]) -> Any:
    """With a solution that `model.solutions.load_from` takes, if the solver has a point."""
    ending, x = _ENDINGS.get(outcome.status, _FAILED), outcome.x
    has_point = ending.has_point and x is not None and bool(np.isfinite(x).all())
    if ending.code < 200 and not has_point:
        ending = _FAILED
    results = SolverResults()
    problem, report = results.problem, results.solver
    problem.number_of_variables = sum(not variable.fixed for variable in nlp.variables)
    problem.number_of_constraints = len(nlp.constraints)
    problem.number_of_objectives = int(nlp.objective is not None)
    report.termination_condition = TerminationCondition(ending.condition)
    report.status = SolverStatus.ok if ending.code < 100 else SolverStatus.warning
    if ending is _FAILED:
        report.status = SolverStatus.error
    report.message, report.id, report.error_rc = outcome.status, ending.code, 0
    report.iterations, report.has_point = outcome.iterations, has_point
    results._smap_id = results._smap = None
    if has_point:
        solution = results.solution.add()
        solution.status = SolutionStatus(_SOLUTIONS[ending.code // 100])
        solution.message, results._smap = outcome.status, _fill(solution, nlp, outcome, suffixes)
    return results


def _fill(solution: Any, nlp: Translation, outcome: Outcome, suffixes: Collection[str]) -> Any:
    assert outcome.x is not None
    columns, duals = {"Value": outcome.x.tolist()}, []
    if multipliers := outcome.multipliers:
        # Pyomo's sign: the rise of the objective for a unit rise of the bound.
        for name, side in (("ipopt_zL_out", np.minimum), ("ipopt_zU_out", np.maximum)):
            if name in suffixes:
                columns[name] = (-nlp.sign * side(multipliers.of_bounds, 0)).tolist()
        if "dual" in suffixes:
            duals = (-nlp.sign * multipliers.of_constraints).tolist()
    parts, variables, constraints = [], solution.variable, solution.constraint
    for at, variable in enumerate(nlp.variables):
        if not variable.fixed:
            variables[f"v{at}"] = {name: values[at] for name, values in columns.items()}
            parts.append((variable, f"v{at}"))
    for at, dual in enumerate(duals):
        constraints[f"c{at}"] = {"Dual": dual}
        parts.append((nlp.constraints[at], f"c{at}"))
    symbols = SymbolMap()
    symbols.addSymbols(parts)
    return symbols
