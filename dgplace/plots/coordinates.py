"""Where each bus goes on a map of the feeder."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Ints
from dgplace.network.model import Network

_LEAST_SHARE = 0.2  # of the buses: with fewer coordinates, most of a map would be made up
_FAR = 5  # times the extent of the other buses


class Map(NamedTuple):
    places: Complexes  # x + jy by bus, to one scale
    made_up: int  # so many buses had no coordinates


def map_of(network: Network) -> Map | None:
    """None for a feeder with too few coordinates."""
    xy = {bus.id: complex(*bus.xy) for bus in network.feeder.buses if bus.xy}
    places = np.array([xy.get(bus, np.nan) for bus in network.ids], complex)
    known = np.isfinite(places)
    # Exports give (0, 0) to a bus whose place they do not know.
    others = places[known & (places != 0)]
    if len(set(others.tolist())) > 2 and np.abs(others).min() > _FAR * _extent(others):
        known &= places != 0
    if known.mean() < _LEAST_SHARE or not _extent(places[known]):
        return None
    places = np.where(known, places, np.nan)
    places[known] = _to_scale(places[known])
    return Map(_completed(places, network.tree.parent), int((~known).sum()))


def _extent(places: Complexes) -> float:
    return float(max(np.ptp(places.real), np.ptp(places.imag)))


def _to_scale(places: Complexes) -> Complexes:
    """Within a unit square. A degree of longitude is shorter than one of latitude."""
    x, y = places.real, places.imag
    if _extent(places) < 1 and np.abs(x).max() <= 180 and np.abs(y).max() < 80:
        x = x * math.cos(math.radians(y.mean()))
    shifted = x - x.min() + 1j * (y - y.min())
    return shifted / _extent(shifted)


def _completed(places: Complexes, parent: Ints) -> Complexes:
    """A bus without a place goes on the way to the next that has one, or else beside its parent."""
    fed = np.flatnonzero(parent >= 0)
    lengths = np.abs(places[fed] - places[parent[fed]])
    step = (
        float(np.clip(np.median(lengths[lengths > 0]) / 2, 0.002, 0.06))
        if (lengths > 0).any()
        else 0.03
    )
    at, parents = places.tolist(), parent.tolist()
    # By bus: the count of branches to the nearest place beyond it, and that place.
    beyond = [(0.0 if cmath.isfinite(place) else math.inf, place) for place in at]
    for j in fed[::-1].tolist():
        if beyond[j][0] + 1 < beyond[parents[j]][0]:
            beyond[parents[j]] = beyond[j][0] + 1, beyond[j][1]
    heading, spurs, islands = [1 + 0j] * len(at), [0] * len(at), 0
    for j, i in enumerate(parents):
        hops, target = beyond[j]
        if i < 0 and hops == math.inf:
            islands += 1
            at[j], heading[j] = complex(0, -2 * step * islands), 1
        elif i < 0:  # away from the middle of the map
            at[j] = target + hops * step * cmath.rect(1, cmath.phase(target - np.nanmean(places)))
        elif hops < math.inf:
            at[j] = at[i] + (target - at[i]) / (hops + 1)
        else:
            # A spur leaves a known line at a right angle, and fans out from there on.
            turn = (spurs[i] + 1) // 2 * (-1) ** spurs[i] * 0.7
            if beyond[i][0] < math.inf:
                turn = math.pi * (spurs[i] + 0.5) + 0.6 * (spurs[i] // 2)
            spurs[i] += 1
            at[j] = at[i] + step * heading[i] * cmath.rect(1, turn)
        if i >= 0:
            heading[j] = cmath.rect(1, cmath.phase(at[j] - at[i])) if at[j] != at[i] else heading[i]
    return np.array(at)
