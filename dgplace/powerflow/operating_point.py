"""One load flow in per unit: the solution, or the reason that there is none."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dgplace._arrays import Floats
from dgplace.errors import NoSolutionError
from dgplace.network.model import Network
from dgplace.network.per_unit import network_of
from dgplace.network.tree import Tree, path_sums
from dgplace.plan import Unit
from dgplace.powerflow.newton import State, flat_state, linearise, newton
from dgplace.powerflow.phasors import Phasors
from dgplace.powerflow.sweep import sweep

_TOLERANCE = 1e-14
_MOST_SWEEPS = 100
_SUSPECT_SCALE = 0.25  # below this, wrong units are likelier than a real overload


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    tree: Tree
    state: State

    @property
    def loss(self) -> float:
        return float(np.sum(self.tree.r * self.state.l))

    @property
    def magnitude(self) -> Floats:
        return np.sqrt(self.state.v)

    @property
    def angle(self) -> Floats:
        """Radians from the bus's source, without phase shifts."""
        tree, s = self.tree, self.state
        # k V_parent conj(V) = v + (r + jx)(R − jS)
        step = np.arctan2(tree.x * s.R - tree.r * s.S, s.v + tree.r * s.R + tree.x * s.S)
        return -path_sums(tree.parent, step)

    @property
    def sent(self) -> tuple[Floats, Floats]:
        """P and Q into the series impedance of each bus's branch; at a source, what it supplies."""
        tree, s = self.tree, self.state
        return s.R + tree.r * s.l, s.S + tree.x * s.l


def try_flow(network: Network, units: Iterable[Unit] = ()) -> OperatingPoint | None:
    tree = network.tree
    p, q = network.net_load(units)
    v, _, _, loss = sweep(tree, p.reshape(-1, 1), q.reshape(-1, 1), _TOLERANCE, _MOST_SWEEPS)
    state = flat_state(tree)
    if math.isfinite(loss[0]):
        state.v[:] = v[:, 0]
        if linearise(tree, p, q, state):
            return OperatingPoint(tree, state)
    # The sweep crawls near collapse, and can oscillate under heavy injection.
    for start in (1.0, 9.0):  # under very heavy injection, 1 pu lies past the point of collapse
        state.v[:] = tree.v_open * np.where(tree.parent < 0, 1.0, start)
        if math.isfinite(newton(tree, p, q, state)):
            return OperatingPoint(tree, state)
    return None


def try_phasors(network: Network, units: Iterable[Unit] = ()) -> Phasors | None:
    """As `try_flow`, for any network."""
    if not network.radial:
        from dgplace.powerflow.meshed import solve_meshed  # loads SciPy's sparse solver

        p, q = network.net_load(units)
        return solve_meshed(network, p + 1j * q)
    if (point := try_flow(network, units)) is None:
        return None
    (P, Q), fed = point.sent, network.tree.parent >= 0
    sent = P + 1j * Q
    return Phasors(point.magnitude, point.angle, sent[fed], point.state.l[fed], sent * ~fed)


def solve_phasors(network: Network, units: tuple[Unit, ...] = ()) -> Phasors:
    if found := try_phasors(network, units):
        return found
    raise _explain(network, units)


def solve_flow(network: Network, units: Iterable[Unit] = ()) -> OperatingPoint:
    units = tuple(units)
    if point := try_flow(network, units):
        return point
    raise _explain(network, units)


def _explain(network: Network, units: tuple[Unit, ...]) -> NoSolutionError:
    unloaded = network_of(network.feeder, 0.0)
    failure = (
        f"{network.feeder.name}: the load flow has no solution at load scale {network.load_scale:g}"
    )
    if units and try_phasors(network):
        return NoSolutionError(
            f"{failure} with these units, though it has one without them. Check their sizes, "
            "which are in kW and kvar."
        )
    if not try_phasors(unloaded, units):
        return NoSolutionError(f"{failure}, nor without load. Check the shunts, taps and units.")

    def solvable(scale: float) -> bool:
        return try_phasors(network_of(network.feeder, scale), units) is not None

    low = high = network.load_scale
    while low and not solvable(low):
        low, high = low / 16, low
    while low and high > 1.0005 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if solvable(middle) else (low, middle)
    if low:  # down to three digits, so that the figure shown works
        digit = 10.0 ** (math.floor(math.log10(low)) - 2)
        low = float(f"{math.floor(low / digit) * digit:.3g}")
    doubt = " Or the units look wrong: check kW, ohms and kV." if low < _SUSPECT_SCALE else ""
    return NoSolutionError(
        f"{failure}: the load is more than the feeder can carry. There is a solution at "
        f"--load-scale {low:g} and below.{doubt}",
        solvable_scale=low,
    )
