"""How a method declares its name, and the features of the problems that it can run on."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from dgplace.features import Support
from dgplace.plan import Plan
from dgplace.problem.problem import Problem, instance_of

_Method = TypeVar("_Method", bound=Callable[..., Plan])


def method(name: str, supports: frozenset[str]) -> Callable[[_Method], _Method]:
    """It must keep to the candidates. Other limits it may break, since a load flow judges it."""
    support = Support(name, supports)

    def declare(function: _Method) -> _Method:
        @functools.wraps(function)
        def guarded(problem: Problem, *arguments: Any, **options: Any) -> Plan:
            support_of(guarded).require(instance_of(problem))
            return function(problem, *arguments, **options)

        vars(guarded)["_support"] = support
        return cast(_Method, guarded)

    return declare


def support_of(declared: Callable[..., Any]) -> Support:
    return vars(declared)["_support"]
