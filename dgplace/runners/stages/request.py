"""The keywords that `solve` and its kin share, checked and put together."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dgplace._option_table import Option, given_among, table_of, taken_out
from dgplace.budget import Budget, Progress, start_of_a_problem
from dgplace.cases.loading import Case
from dgplace.errors import InputError
from dgplace.options import EVERY_OPTION, POSING, SOLVING, SolveOptions, groups_in
from dgplace.powerflow.controls import without_units
from dgplace.powerflow.pace import reserved
from dgplace.problem.instance import Instance, default_formulation
from dgplace.problem.keywords import take_out_agreeing
from dgplace.problem.problem import Problem, instance_of
from dgplace.results.stored import plain
from dgplace.runners.stages.constraints_file import constraints_from, name_of

_PROGRESS = "A function that is called with lines of status, such as `print`."
KEYWORDS = EVERY_OPTION | {"progress": Option("progress", Callable, None, help=_PROGRESS)}
PIPELINE_ONLY = ("formulation", "solver", "gap")


@dataclass(frozen=True)
class Request(SolveOptions):
    problem: Problem
    progress: Progress | None = None
    notes: tuple[str, ...] = ()  # on a circuit's controls
    began: float = field(default_factory=start_of_a_problem, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.progress is None or callable(self.progress)):
            raise InputError("progress takes a function, such as print.")
        if self.constraints is not None:
            object.__setattr__(self, "constraints", constraints_from(self.constraints))
        if self.formulation is None:
            object.__setattr__(self, "formulation", default_formulation(self.instance))

    @classmethod
    def of(cls, case: Case | Problem, options: Mapping[str, Any]) -> "Request":
        began, given = start_of_a_problem(), given_among(options, KEYWORDS)
        if isinstance(case, Problem):
            take_out_agreeing(problem := case, given)
        else:
            problem = Problem(case, **taken_out(given, POSING))
        request = cls(problem, began=began, **given)
        feeder, notes = without_units(request.instance.network, request.instance.periods)
        if feeder is not problem.feeder:  # values without units are those at these positions
            problem = replace(problem, feeder=feeder)
        return replace(request, problem=problem, notes=notes)

    @property
    def instance(self) -> Instance:
        return instance_of(self.problem)

    @property
    def add_constraints(self) -> Callable[[Any], object] | None:
        return self.constraints if callable(self.constraints) else None

    def budget(self, checks_a_plan: bool = True) -> Budget:
        """It counts from when the reading began."""
        budget = Budget(self.began + self.time_limit, self.progress)
        return reserved(budget, self.instance) if checks_a_plan else budget

    def recorded(self) -> dict[str, Any]:
        """Every option's value, as plain data. A profile goes by its name and a digest."""
        values = {name: getattr(self.problem, name) for name in table_of(type(self.problem))}
        values |= {name: getattr(self, name) for name in SOLVING}
        values["constraints"] = self.constraints and name_of(self.constraints)
        if profile := self.problem.profile:
            values["profile"] = {
                "name": profile.name,
                "follows_output": profile.output is not None,
                "sha256": hashlib.sha256(np.array(self.instance.periods[:3]).tobytes()).hexdigest(),
            }
        return plain(values | {"groups": recorded_groups(self.problem)})


def recorded_groups(problem: Problem) -> list[Mapping[str, Any]] | None:
    """An output of a group's own goes by its digest."""
    return [
        {**group, "output": {"sha256": hashlib.sha256(np.array(shares).tobytes()).hexdigest()}}
        if isinstance(shares := group.get("output"), tuple)
        else group
        for group in groups_in(problem)
    ] or None
