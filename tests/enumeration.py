"""Placement by trying every site set and every size in steps, with SciPy sizing the rest.

It reads the problem's options as given, and shares no numerical code with dgplace.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dgplace import Plan, Profile, Schedule, Unit
from tests.oracle import BASE_KVA, Circuit


class Outcome(NamedTuple):
    objective: float
    margins: np.ndarray  # none is negative where the network's limits are met
    losses: np.ndarray


def periods(problem):
    """Each one's load scale, share of output and hours."""
    if profile := problem.profile:
        count = len(profile.load)
        return list(
            zip(
                profile.load,
                profile.output or [1] * count,
                np.broadcast_to(profile.hours, count),
                strict=True,
            )
        )
    return [(scale, 1, hours) for scale, hours in problem.levels or [(1, 1000)]]


def prices(problem):
    given = (problem.energy_price, problem.peak_price, problem.unit_cost, problem.size_cost)
    if given != (None,) * 4:
        return [
            usual if price is None else price
            for price, usual in zip(given, (0.067, 16, 0, 0), strict=True)
        ]
    return None


def size_of(problem, unit):
    return unit.q_kvar if problem.kind == "q" else unit.p_kw


def outcome(problem, plan, circuit=None):
    """None if a load flow does not converge."""
    circuit, losses, margins = circuit or Circuit(problem.feeder), [], []
    for t, (scale, share, _) in enumerate(periods(problem)):
        units = [Unit(s.bus, s.p_kw[t], s.q_kvar[t]) for s in plan.schedules]
        units = units or [Unit(u.bus, share * u.p_kw, share * u.q_kvar) for u in plan.units]
        if not (flow := circuit.solve(units, scale * problem.load_scale)):
            return None
        losses.append(flow.loss_kw)
        magnitude = np.abs(flow.voltage[circuit.fed])
        margins += [*(magnitude - problem.vmin), *(problem.vmax - magnitude)]
        margins += list(flow.supply_kw / BASE_KVA) * problem.no_export
        for branch, current in zip(
            [b for b in problem.feeder.branches if b.closed], flow.current_kva, strict=True
        ):
            margins += (
                [1 - current / branch.rating_kva] if problem.ratings and branch.rating_kva else []
            )
    hours = [hours for *_, hours in periods(problem)]
    objective = np.dot(hours, losses) / 1e3
    if price := prices(problem):
        sizes = sum(size_of(problem, unit) for unit in plan.units)
        objective = np.dot(
            price, [8760 * np.average(losses, weights=hours), max(losses), len(plan.units), sizes]
        )
    return Outcome(objective, np.array(margins), np.array(losses))


def best_sizes(problem, sites, circuit=None, sizes=None):
    """The least objective with a unit at each of `sites` (infinite if none), and its plan."""
    circuit, count, solved = circuit or Circuit(problem.feeder), len(sites), {}
    shares = np.array([share for _, share, _ in periods(problem)])
    rows = len(shares) if problem.dispatch else 0
    pf = problem.pf or problem.min_pf
    ratio = math.tan(math.acos(abs(pf))) * np.sign(pf) if pf else 0.0
    free_q = problem.kind == "pq" and not problem.pf
    idle = outcome(problem, Plan(), circuit)
    scale, peak_price = idle.objective + 1e-3, (prices(problem) or [0, 0])[1]

    def parts(x):
        """Sizes, outputs [row, unit], the other powers, and the peak loss."""
        size, rest = x[:count], x[count:-1].reshape(-1, count)
        output = rest[:rows] if rows else size[None]
        return size, output, rest[rows:] if free_q else ratio * output, x[-1] * idle.losses.max()

    def plan_of(x):
        size, output, other, _ = parts(x)
        order = -1 if problem.kind == "q" else 1
        units = [
            Unit(bus, *BASE_KVA * np.array([size[u], other[0, u]])[::order])
            for u, bus in enumerate(sites)
        ]
        schedules = [
            Schedule(bus, *BASE_KVA * np.array([output[:, u], other[:, u]])[::order])
            for u, bus in enumerate(sites)
            if rows
        ]
        return Plan(units, schedules=schedules)

    def state(x):
        if (key := x[:-1].tobytes()) not in solved:
            diverged = Outcome(1e3 * scale, -np.ones_like(idle.margins), idle.losses)
            solved[key] = outcome(problem, plan_of(x), circuit) or diverged
        return solved[key]

    def margins(x):
        size, output, other, _ = parts(x)
        found = [state(x).margins, [(problem.max_total or 1e9) / BASE_KVA - size.sum()]]
        found += [shares[:, None] * size - output] if rows else []
        found += [ratio * output - other, ratio * output + other] if problem.min_pf else []
        return np.concatenate([np.ravel(part) for part in found])

    limits = ((problem.min_size or 0) / BASE_KVA, (problem.max_size or 1e9) / BASE_KVA)
    bounds = [limits] * count if sizes is None else [(size / BASE_KVA,) * 2 for size in sizes]
    bounds += [(0, None)] * count * rows + [(None, None)] * count * max(rows, 1) * free_q
    x = np.array([*(low or 0.0 for low, _ in bounds), 1.0])
    if any(low != high or low is None for low, high in bounds):
        x = minimize(
            lambda x: (
                (state(x).objective + peak_price * (parts(x)[3] - state(x).losses.max())) / scale
            ),
            x,
            method="SLSQP",
            bounds=[*bounds, (0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda x: np.r_[
                    margins(x), (x[-1] - state(x).losses / idle.losses.max()) if peak_price else []
                ],
            },
            options={"ftol": 1e-13, "maxiter": 60},
        ).x
    return (state(x).objective if margins(x).min() >= -1e-10 else np.inf), plan_of(x)


def enumerate_sites(problem):
    """The least objective of each site set. Smaller sets count where size 0 is not the same."""
    circuit, step = Circuit(problem.feeder), problem.step
    buses = (
        problem.sites
        or problem.candidates
        or [bus for bus, at in circuit.index.items() if circuit.fed[at]]
    )
    exact = not (problem.min_size or problem.unit_cost) or (problem.sites and problem.min_size)
    least = {}
    if not exact:
        idle = outcome(problem, Plan(), circuit)
        least[()] = idle.objective if idle.margins.min() >= 0 else np.inf
    for count in range(problem.units if exact else 1, problem.units + 1):
        choices = [None]
        if step:
            sizes = [
                size
                for size in np.arange(0, problem.max_size + 1e-6, step)
                if size >= (problem.min_size or 0)
            ]
            choices = list(itertools.product(sizes, repeat=count))
        for sites in itertools.combinations(buses, count):
            least[sites] = min(best_sizes(problem, sites, circuit, sizes)[0] for sizes in choices)
    return least


def random_options(rng, feeder, most_units=2):
    """A random mix of limits, periods and prices, and the feeder with some ratings."""

    def sometimes(chance=0.3):
        return rng.random() < chance

    options = {"units": int(rng.integers(1, most_units + 1))}
    options |= [
        {},
        {},
        {"kind": "q"},
        {"kind": "pq"},
        {"pf": 0.9},
        {"pf": -0.95},
        {"min_pf": 0.93},
    ][rng.integers(7)]
    if sometimes(0.2):
        options |= {"step": 300.0, "max_size": 950.0}
    elif sometimes():
        options["max_size"] = rng.uniform(450, 900)
    for name, low, high in (
        ("min_size", 100, 400),
        ("max_total", 600, 1500),
        ("vmin", 0.96, 1.0),
        ("vmax", 1.02, 1.04),
    ):
        options |= {name: rng.uniform(low, high)} if sometimes(0.25) else {}
    options["no_export"] = sometimes(0.2)
    if sometimes(0.25):
        currents = Circuit(feeder).solve().current_kva
        ratings = [
            max(c, 50) * rng.uniform(0.6, 1.5) if sometimes(0.5) or at == 0 else None
            for at, c in enumerate(currents)
        ]
        feeder = replace(
            feeder,
            branches=[
                replace(b, rating_kva=r) for b, r in zip(feeder.branches, ratings, strict=True)
            ],
        )
        options["ratings"] = True
    if sometimes(0.2):
        options["levels"] = [(1.1, 900), (0.3, 4000)]
    elif sometimes(0.25):
        options["profile"] = Profile([1.0, 0.4, 0.7], [0.3, 1.0, 0.0])
    options["dispatch"] = (
        ("levels" in options or "profile" in options) and "step" not in options and sometimes(0.4)
    )
    for name, high in (("unit_cost", 3000), ("size_cost", 8), ("peak_price", 2000)):
        options |= {name: rng.uniform(0, high)} if sometimes(0.15) else {}
    fed = [bus.id for bus in feeder.buses if all(bus.id != source.bus for source in feeder.sources)]
    if sometimes(0.15):
        options["candidates"] = fed[:3]
    elif sometimes(0.1) and options["units"] * 600 <= options.get("max_total", 1e9):
        options["sites"] = fed[: options["units"]]
    return feeder, options
