"""What is asked: a feeder, how many units of what kind, and the limits."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import cast

from dgplace._checks import number, positive, whole
from dgplace.cases.feeder import Feeder
from dgplace.cases.periods import Level, Levels, Periods, checked_levels, energy_mwh, periods_of
from dgplace.cases.tree import Tree, build_tree
from dgplace.errors import InputError, unknown

# What each kind of unit may do with (P, Q): stay at zero, only inject, or go either way.
OFF, INJECTS, FREE = 0, 1, 2
KINDS = {"p": (INJECTS, OFF), "q": (OFF, INJECTS), "pq": (INJECTS, FREE)}

VOLTAGE_TOLERANCE_PU = 1e-9  # how far past a limit still counts as on it


@dataclass(frozen=True)
class Problem:
    """Place at most `units` units, at most one a bus and none at a source, for the least loss.

    `vmin` and `vmax` (per unit) hold at every bus but the sources. With `levels`, pairs of load
    scale and hours, output is constant and the objective is the energy loss.
    """

    feeder: Feeder
    _: KW_ONLY
    units: int = 1
    kind: str = "p"
    vmin: float = 0.90
    vmax: float = 1.10
    load_scale: float = 1.0
    levels: Levels = ()

    def __post_init__(self) -> None:
        if not isinstance(self.feeder, Feeder):
            raise InputError("a Problem needs a Feeder; get one from load_case().")
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise unknown("--kind", self.kind, KINDS)
        checked = {
            "units": whole("--units", self.units, least=1),
            "vmin": number("--vmin (per unit)", self.vmin, least=0, below=10),
            "vmax": number("--vmax (per unit)", positive("--vmax", self.vmax), below=10),
            "load_scale": number("--load-scale", self.load_scale, least=0),
            "levels": checked_levels(self.levels),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.vmin >= self.vmax:
            raise InputError(f"--vmin ({self.vmin:g}) must be below --vmax ({self.vmax:g}).")
        if self.units > (most := len(self._tree.fed)):
            raise InputError(
                f"--units {self.units} is more than the {most} buses of {self.feeder.name} that "
                f"can take a unit. Use 1 to {most}."
            )

    @property
    def objective_unit(self) -> str:
        return "MWh" if self.levels else "kW"

    @cached_property
    def _tree(self) -> Tree:
        return build_tree(self.feeder, self.load_scale)


def tree_of(problem: Problem) -> Tree:
    """The problem's per-unit network, built once."""
    return problem._tree


def levels_of(problem: Problem) -> tuple[Level, ...]:
    return cast(tuple[Level, ...], problem.levels)  # checked on construction


def problem_periods(problem: Problem) -> Periods:
    return periods_of(levels_of(problem))


def objective_scale(problem: Problem) -> float:
    """The objective, in its own unit, of a mean loss of 1 per unit."""
    base_kva = tree_of(problem).base_kva
    return energy_mwh(levels_of(problem), base_kva) or base_kva
