"""Runs a method that was published for balanced trees with constant loads on any other feeder."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from dgplace.features import LOAD_LAWS, LOOPS, THREE_PHASE, Subject
from dgplace.heuristics.encoding import ranked_cost
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.problem.periods import outputs_of
from dgplace.problem.problem import Problem, instance_of


def needs_equivalent(subject: Subject) -> bool:
    return bool(subject.features & {THREE_PHASE, LOAD_LAWS})


def run_on_equivalent(problem: Problem, run: Callable[[Problem], Plan]) -> Plan:
    instance = instance_of(problem)
    plan = run(_equivalent(instance))
    notes = [f"run on {_described(instance)}, and judged on the real feeder"]
    if instance.group.asked.phases and plan.units:
        plan = _on_single_phases(instance, plan)
        notes.append(
            "a load flow chose each unit's phase, and whether it has the method's whole size or "
            "one phase's share of it"
        )
    return replace(plan, notes=(*notes, *plan.notes))


def _described(instance: Instance) -> str:
    what = "a balanced equivalent" if THREE_PHASE in instance.features else "a copy"
    loads = " with loads of constant power" * (LOAD_LAWS in instance.features)
    return "a spanning tree of " * (LOOPS in instance.features) + what + loads


@lru_cache(maxsize=1)  # the methods run one after another
def _equivalent(instance: Instance) -> Problem:
    """Each load is what it is at 1 pu, and a bus is a candidate if it has one of the real ones."""
    network, problem = instance.network, instance.group.asked
    assert isinstance(problem, Problem)
    links = set(network.links.branch.tolist())
    feeder = replace(
        network.feeder,
        name=f"the balanced equivalent of {network.name}",
        buses=tuple(replace(bus, parts=()) if bus.parts else bus for bus in network.feeder.buses),
        branches=tuple(b for at, b in enumerate(network.feeder.branches) if at not in links),
        circuit=None,
    )
    buses = tuple(network.ids[j] for j in np.unique(instance.group.candidates % len(network.ids)))
    return replace(
        problem,
        feeder=feeder,
        units=min(instance.group.count, len(buses)),
        candidates=buses,
        sites=buses if problem.sites else None,
        ratings=problem.ratings and bool(np.isfinite(network.l_max).any()),
        phases=None,
        load_model=None,
        controls=None,
    )


def _on_single_phases(instance: Instance, plan: Plan) -> Plan:
    """Each unit takes its best phase beside those that have theirs, the largest first, and again.

    The method sized it for all the phases of its bus, which is mostly too much for one.
    """
    network, allowed = instance.network, set(instance.group.candidates.tolist())
    power = np.array([complex(unit.p_kw, unit.q_kvar) for unit in plan.units]) / network.base_kva
    phases = [network.sites_named(unit.bus, 1) for unit in plan.units]
    sites, shares = np.array([own[0] for own in phases]), np.zeros(len(power))
    for at in np.tile(np.argsort(-np.abs(power), kind="stable"), 2):
        free = [site for site in phases[at] if site in allowed] or phases[at]
        choices = list(product(free, sorted({1 / len(phases[at]), 1.0})))
        each_sites, each_shares = (np.tile(part, (len(choices), 1)) for part in (sites, shares))
        each_sites[:, at], each_shares[:, at] = zip(*choices, strict=True)
        cost = ranked_cost(instance, each_sites, each_shares * power.real, each_shares * power.imag)
        sites, shares = each_sites[np.argmin(cost)], each_shares[np.argmin(cost)]
    by_period = outputs_of(plan, instance.periods).swapaxes(0, 1) * shares / network.base_kva
    power = shares * power
    chosen = network.plan(
        sites.tolist(),
        power.real.tolist(),
        power.imag.tolist(),
        by_period if plan.schedules else None,
    )
    return replace(plan, units=chosen.units, schedules=chosen.schedules)
