"""The periods in which no unit gives anything, so that every plan has the same load flow."""

import math
from dataclasses import replace

import numpy as np

from dgplace.plan import Plan, Violation
from dgplace.powerflow.judge import judge
from dgplace.problem.instance import Instance

_OF_THE_NETWORK = ("vmin", "vmax", "ratings", "no-export")


def broken_in_the_dark(
    instance: Instance, opened: tuple[str, ...] | None = None
) -> list[Violation]:
    """The limits that are broken in them, with these switches open."""
    periods = instance.periods
    gives_q = any(g.dispatched and g.capability.high_ratio == math.inf for g in instance.groups)
    shares = sum(periods.output_of(group.name) for group in instance.groups)
    if gives_q or not len(dark := np.flatnonzero(shares == 0)):
        return []
    return [
        replace(broken, period=int(dark[broken.period - 1]) + 1)
        for broken in judge(instance.over(periods.among(dark)), Plan(open=opened)).violations
        if broken.period and broken.limit in _OF_THE_NETWORK
    ]
