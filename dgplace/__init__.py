"""Place and size generators on a distribution feeder for the least loss, with a proof.

    import dgplace
    result = dgplace.solve(dgplace.load_case("ieee69"), units=3)

The public interface is `__all__` here and in each subpackage. Names load on first use, because
importing the numerical libraries takes longer than most solves.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dgplace._host import warning_filters_kept
from dgplace._version import __version__
from dgplace.errors import DgplaceError, FeederError, InputError, NoSolutionError, SolverError
from dgplace.plan import Plan, Schedule, Unit, Violation

if TYPE_CHECKING:
    from dgplace.cases import (
        Branch,
        Bus,
        Feeder,
        Profile,
        Source,
        load_case,
        load_profile,
        save_case,
    )
    from dgplace.checker import Verification
    from dgplace.powerflow import FlowResult, flow
    from dgplace.problem import Problem
    from dgplace.report import save_report
    from dgplace.runners.certifying import verify
    from dgplace.runners.checking import Check, check
    from dgplace.runners.comparing import Comparison, compare
    from dgplace.runners.counting import Curve, curve
    from dgplace.runners.inspecting import Inspection, inspect
    from dgplace.runners.laboratory import Experiments, formulations
    from dgplace.runners.model_solving import ModelResult, solve_model
    from dgplace.runners.reproducing import Reproduction, reproduce
    from dgplace.runners.result import Result, Step
    from dgplace.runners.sites import SiteTable, sites
    from dgplace.runners.solving import solve
    from dgplace.runners.studies import Study, StudyRow, stored_results, study

__all__ = [
    "Branch",
    "Bus",
    "Check",
    "Comparison",
    "Curve",
    "DgplaceError",
    "Experiments",
    "Feeder",
    "FeederError",
    "FlowResult",
    "InputError",
    "Inspection",
    "ModelResult",
    "NoSolutionError",
    "Plan",
    "Problem",
    "Profile",
    "Reproduction",
    "Result",
    "Schedule",
    "SiteTable",
    "SolverError",
    "Source",
    "Step",
    "Study",
    "StudyRow",
    "Unit",
    "Verification",
    "Violation",
    "__version__",
    "check",
    "compare",
    "curve",
    "flow",
    "formulations",
    "inspect",
    "load_case",
    "load_profile",
    "reproduce",
    "save_case",
    "save_report",
    "sites",
    "solve",
    "solve_model",
    "stored_results",
    "study",
    "verify",
]

_LAZY = {
    "cases": (
        "Branch",
        "Bus",
        "Feeder",
        "Profile",
        "Source",
        "load_case",
        "load_profile",
        "save_case",
    ),
    "powerflow": ("FlowResult", "flow"),
    "problem": ("Problem",),
    "checker": ("Verification",),
    "runners.certifying": ("verify",),
    "runners.checking": ("Check", "check"),
    "runners.comparing": ("Comparison", "compare"),
    "runners.counting": ("Curve", "curve"),
    "runners.inspecting": ("Inspection", "inspect"),
    "runners.laboratory": ("Experiments", "formulations"),
    "runners.model_solving": ("ModelResult", "solve_model"),
    "runners.reproducing": ("Reproduction", "reproduce"),
    "runners.result": ("Result", "Step"),
    "runners.sites": ("SiteTable", "sites"),
    "runners.solving": ("solve",),
    "runners.studies": ("Study", "StudyRow", "stored_results", "study"),
    "report": ("save_report",),
}
_SUBPACKAGES = (
    "cases",
    "checker",
    "heuristics",
    "models",
    "plots",
    "powerflow",
    "proof",
    "solvers",
)


def __getattr__(name: str) -> Any:
    home = next((module for module, names in _LAZY.items() if name in names), None)
    if home is None and name not in _SUBPACKAGES:
        raise AttributeError(f"module 'dgplace' has no attribute {name!r}")
    with warning_filters_kept():
        module = importlib.import_module(f"dgplace.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
