"""Chooses a network's load flow, and gives its solution or the reason that there is none."""

import math
from collections.abc import Iterable
from typing import Any, Protocol

from dgplace.errors import NoSolutionError
from dgplace.network.model import Network
from dgplace.network.per_unit import network_of
from dgplace.plan import Unit
from dgplace.powerflow import radial
from dgplace.powerflow.phasors import NodalState, Phasors
from dgplace.powerflow.radial import OperatingPoint, try_flow
from dgplace.powerflow.scan import Cases, Scan

_SUSPECT_SCALE = 0.25  # below this, wrong units are likelier than a real overload


class LoadFlow(Protocol):
    """What the module of each load flow offers, besides its `SUPPORT`."""

    def phasors(self, network: Network, units: Iterable[Unit]) -> Any:
        """`Phasors` or a `NodalState`; None without a solution."""

    def scan(self, network: Network, cases: Cases, tolerance: float, most_steps: int) -> Scan: ...

    def scan_of(self, network: Network, flow: Any, /) -> Scan: ...


def load_flow_for(network: Network) -> LoadFlow:
    if radial.SUPPORT.covers(network):
        return radial
    if network.nodal:
        from dgplace.powerflow import three_phase

        three_phase.SUPPORT.require(network)
        return three_phase
    from dgplace.powerflow import meshed  # loads SciPy's sparse solver

    meshed.SUPPORT.require(network)
    return meshed


def try_phasors(network: Network, units: Iterable[Unit] = ()) -> Phasors | NodalState | None:
    return load_flow_for(network).phasors(network, units)


def solve_phasors(network: Network, units: tuple[Unit, ...] = ()) -> Phasors | NodalState:
    if found := try_phasors(network, units):
        return found
    raise _explain(network, units)


def solve_flow(network: Network, units: Iterable[Unit] = ()) -> OperatingPoint:
    units = tuple(units)
    if point := try_flow(network, units):
        return point
    raise _explain(network, units)


def _explain(network: Network, units: tuple[Unit, ...]) -> NoSolutionError:
    def at(scale: float) -> Network:
        return network_of(network.feeder, scale, network.load_model)

    failure = (
        f"{network.feeder.name}: the load flow has no solution at load scale {network.load_scale:g}"
    )
    if units and try_phasors(network):
        return NoSolutionError(
            f"{failure} with these units, though it has one without them. Check their sizes, "
            "which are in kW and kvar."
        )
    if not try_phasors(at(0.0), units):
        return NoSolutionError(f"{failure}, nor without load. Check the shunts, taps and units.")

    def solvable(scale: float) -> bool:
        return try_phasors(at(scale), units) is not None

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
