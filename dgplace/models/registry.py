"""The formulations by name: those built in, and those that users add."""

from importlib.metadata import entry_points

from dgplace.errors import InputError, unknown
from dgplace.models.formulation import Formulation
from dgplace.models.formulations.branch_flow import BRANCH_FLOW, LINEAR, SOCP
from dgplace.models.formulations.loss_formula import LOSS_FORMULA
from dgplace.models.formulations.polar import POLAR
from dgplace.models.formulations.rectangular import RECTANGULAR
from dgplace.problem.problem import Problem, radial_tree, tree_of

_BUILT_IN = {
    "polar": POLAR,
    "rectangular": RECTANGULAR,
    "branch-flow": BRANCH_FLOW,
    "loss-formula": LOSS_FORMULA,
    "socp": SOCP,
    "linear": LINEAR,
}
_ENTRY_POINTS = "dgplace.formulations"
_registered: dict[str, Formulation] = {}


def register_formulation(name: str, formulation: Formulation) -> None:
    """Make a formulation of your own known by `name`, wherever one is asked for."""
    if not isinstance(formulation, Formulation) or not isinstance(name, str):
        raise InputError("register_formulation takes a name and a Formulation.")
    if name in _BUILT_IN:
        raise InputError(f"{name} is a built-in formulation. Choose another name.")
    _registered[name] = formulation


def formulation_names() -> list[str]:
    installed = (point.name for point in entry_points(group=_ENTRY_POINTS))
    return list(dict.fromkeys([*_BUILT_IN, *_registered, *installed]))


def is_built_in(name: str) -> bool:
    return name in _BUILT_IN


def default_formulation(problem: Problem) -> str:
    return "branch-flow" if tree_of(problem).radial else "polar"


def formulation_named(name: str) -> Formulation:
    if found := _BUILT_IN.get(name) or _registered.get(name):
        return found
    for point in entry_points(group=_ENTRY_POINTS, name=name):
        register_formulation(name, point.load())
        return _registered[name]
    raise unknown("--formulation", name, formulation_names())


def formulation_for(problem: Problem, name: str) -> Formulation:
    formulation = formulation_named(name)
    if not formulation.meshed:
        radial_tree(problem, f"the {name} formulation (unlike polar and rectangular)")
    return formulation
