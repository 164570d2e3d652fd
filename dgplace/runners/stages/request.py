"""The keywords that `solve` and its kin share, checked and put together."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dgplace._checks import positive, whole
from dgplace.budget import Budget, Progress
from dgplace.cases.loading import Case, as_feeder
from dgplace.cases.readers.reading import ReadOptions
from dgplace.errors import InputError, unknown
from dgplace.powerflow.load_flow import FlowOptions, profile_in
from dgplace.problem.problem import Problem, problem_periods, tree_of
from dgplace.proof.search import checked_gap
from dgplace.results.stored import plain


class Options(FlowOptions, total=False):
    """Each mirrors the flag of its name in docs/cli.md. None stands for the default."""

    units: int | None
    kind: str | None
    pf: float | None
    min_pf: float | None
    min_size: float | None
    max_size: float | None
    step: float | None
    max_total: float | str | None
    vmin: float | None
    vmax: float | None
    ratings: bool | None
    no_export: bool | None
    candidates: str | Sequence[str] | None
    sites: str | Sequence[str] | None
    dispatch: bool | None
    energy_price: float | None
    peak_price: float | None
    unit_cost: float | None
    size_cost: float | None
    formulation: str | None
    solver: str | None
    seed: int | None
    gap: float | None
    time_limit: float | None
    progress: Progress | None


PIPELINE_ONLY = ("formulation", "solver", "gap")
_OF_THE_PROBLEM = [field.name for field in fields(Problem) if field.name != "feeder"]


@dataclass(frozen=True)
class Request:
    problem: Problem
    formulation: str
    solver: str = "auto"
    gap: float = 1e-6
    seed: int = 0
    time_limit: float = 60.0
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.formulation, str):
            raise InputError(f"--formulation takes one name, not {self.formulation!r}.")
        if not (self.progress is None or callable(self.progress)):
            raise InputError("progress takes a function, such as print.")
        object.__setattr__(self, "gap", checked_gap(self.gap))
        object.__setattr__(self, "seed", whole("--seed", self.seed, least=0))
        object.__setattr__(self, "time_limit", positive("--time-limit", self.time_limit))

    @classmethod
    def of(
        cls, case: Case, options: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
    ) -> "Request":
        for name in options:
            if name not in Options.__annotations__:
                raise unknown("keyword", name, Options.__annotations__)
        given = {
            **(defaults or {}),
            **{name: value for name, value in options.items() if value is not None},
        }
        feeder = as_feeder(
            case, {name: given.pop(name) for name in ReadOptions.__annotations__ if name in given}
        )
        profile = profile_in(given)
        problem = Problem(
            feeder,
            profile=profile,
            **{name: given.pop(name) for name in _OF_THE_PROBLEM if name in given},
        )
        return cls(
            problem,
            **{"formulation": "branch-flow" if tree_of(problem).radial else "polar", **given},
        )

    def budget(self) -> Budget:
        return Budget.of(self.time_limit, self.progress)

    def recorded(self) -> dict[str, Any]:
        """Every option's value, as plain data. A profile goes by its name and a digest."""
        values = {name: getattr(self.problem, name) for name in _OF_THE_PROBLEM}
        values.update(
            {name: getattr(self, name) for name in (*PIPELINE_ONLY, "seed", "time_limit")}
        )
        if profile := self.problem.profile:
            values["profile"] = {
                "name": profile.name,
                "follows_output": profile.output is not None,
                "sha256": hashlib.sha256(
                    np.array(problem_periods(self.problem)).tobytes()
                ).hexdigest(),
            }
        return plain(values)
