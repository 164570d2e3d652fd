"""A plan's neighbours: each with one unit moved to another bus."""

from itertools import islice

import numpy as np

from dgplace.heuristics.common import Stop
from dgplace.heuristics.encoding import Encoding
from dgplace.plan import Plan

_FACTORS = (0.5, 1.0, 1.6)  # the moved unit is tried at these times its size
_MOST_RETURNED = 60


def best_moves(encoding: Encoding, plan: Plan, stop: Stop) -> list[Plan]:
    """Best first, by load flow, one for each site set."""
    units, count = encoding.instance.group.count, len(encoding.instance.group.candidates)
    start = encoding.point_of(plan).reshape(-1, units)
    typical = start[1].max() / 2
    points, costs = [], []
    for unit in range(units):
        for factor in _FACTORS:
            moved = np.tile(start, (count, 1, 1))
            moved[:, 0, unit] = (np.arange(count) + 0.5) / count
            moved[:, 1, unit] = min(factor * (start[1, unit] or typical), 1.0)
            points.append(moved.reshape(count, -1))
            costs.append(encoding.cost(points[-1]))
        if stop():
            break
    ranked = np.vstack(points)[np.argsort(np.concatenate(costs), kind="stable")]
    distinct: dict[tuple[str, ...], Plan] = {}
    for neighbour in islice(encoding.plans(ranked), _MOST_RETURNED):
        distinct.setdefault(neighbour.sites, neighbour)
    return list(distinct.values())
