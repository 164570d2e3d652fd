"""The keywords that `solve`, `compare` and `check` share, checked and put together."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from dgplace._checks import positive, whole
from dgplace._records import plain
from dgplace.budget import Budget, Progress
from dgplace.cases.loading import Case, as_feeder
from dgplace.cases.periods import Levels
from dgplace.errors import unknown
from dgplace.problem import Problem
from dgplace.proof.search import checked_gap


class Options(TypedDict, total=False):
    """Each mirrors the flag of its name in docs/cli.md. None stands for the default."""

    units: int | None
    kind: str | None
    vmin: float | None
    vmax: float | None
    load_scale: float | None
    levels: Levels | None
    formulation: str | None
    solver: str | None
    seed: int | None
    gap: float | None
    time_limit: float | None
    kv: float | None
    progress: Progress | None


PIPELINE_ONLY = ("formulation", "solver", "gap")
_OF_THE_PROBLEM = [field.name for field in fields(Problem) if field.name != "feeder"]


@dataclass(frozen=True)
class Request:
    problem: Problem
    formulation: str = "branch-flow"
    solver: str = "auto"
    gap: float = 1e-6
    seed: int = 0
    time_limit: float = 60.0
    progress: Progress | None = None

    def __post_init__(self) -> None:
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
        given = {name: value for name, value in options.items() if value is not None}
        given = {**(defaults or {}), **given}
        feeder = as_feeder(case, given.pop("kv", None))
        asked = {name: given.pop(name) for name in _OF_THE_PROBLEM if name in given}
        return cls(Problem(feeder, **asked), **given)

    def budget(self) -> Budget:
        return Budget.of(self.time_limit, self.progress)

    def recorded(self) -> dict[str, Any]:
        """Every option's value, as plain data."""
        values = {name: getattr(self.problem, name) for name in _OF_THE_PROBLEM}
        values.update(
            {name: getattr(self, name) for name in (*PIPELINE_ONLY, "seed", "time_limit")}
        )
        return plain(values)
