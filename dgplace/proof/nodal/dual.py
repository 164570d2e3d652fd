"""D of one period, for any prices and any point of reference. docs/proof.md derives it.

With δ and w the ports' currents and voltages less those of the reference, the Lagrangian is at
least a quadratic in δ. If its matrix has a Cholesky factor, its least value is the bound. Poor
choices weaken that, or give none; they cannot make it wrong.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from dgplace._arrays import Complexes, Floats, Ints
from dgplace._compiled import kernel, lean_entry
from dgplace.proof.nodal.limits import Forms
from dgplace.proof.nodal.ports import ROUNDING, Ports, Ranges


class Prices(NamedTuple):
    """Of one period. Arrays by port follow `Ports`."""

    cost: float  # how many times its loss counts
    load: float
    price: Complexes  # λ + jν
    voltage: Complexes  # of the reference
    given: Complexes  # by the units at the reference
    of_limits: Floats


class Multipliers(NamedTuple):
    """Of what is known of the currents. The first two cost nothing at the reference."""

    following: Floats  # by port: its current follows its voltage; a unit's only within a region
    sharing: Floats  # by three-phase site: its ports get equal power
    capped: Floats  # by port
    aligned: float  # the currents of the units at `aligned_ports` cannot cancel each other
    aligned_ports: Ints


class Reference(NamedTuple):
    """What the ranges of the voltages allow about the reference, by port."""

    current: Complexes
    slope: Floats  # of the priced load, in the squared voltage
    sag: Floats  # c: the priced load lies at most c |w|² below that tangent
    lipschitz: Floats  # k: at the reference's output, the current changes by at most k |w|
    turn: Floats  # θ: the most that |w| can be, over the reference's voltage
    most_change: Floats  # of the current
    spread: float  # the greatest angle between a unit's power and the middle of its range


@np.errstate(all="ignore")
def reference_of(
    ports: Ports, prices: Prices, ranges: Ranges, most_given: Floats, spread: float
) -> Reference:
    (at, power, a), v, count = ports.loads, np.abs(prices.voltage), len(prices.voltage)
    low, high, power = np.minimum(ranges.low, v), np.maximum(ranges.high, v), prices.load * power
    ends, own = np.array([low[at], high[at]]) ** (a - 2), v[at] ** (a - 2)
    worth = (prices.price[at].conj() * power).real
    bend = np.where(worth * a * (a - 1) == 0, 0.0, worth * a * (a - 1) * ends) - worth * a * own
    steepest = np.where(power == 0, 0.0, np.abs(power) * np.maximum(np.abs(a - 1), 1) * ends.max(0))
    of_units = np.where(prices.given == 0, 0.0, np.abs(prices.given) / low**2)
    current = np.conj((prices.load * ports.loads.drawn(v) - prices.given) / prices.voltage)
    return Reference(
        current=current,
        slope=np.bincount(at, worth * a / 2 * own, count).astype(float),
        sag=np.bincount(at, np.maximum(-bend.min(axis=0), 0) / 2, count).astype(float),
        lipschitz=np.bincount(at, steepest, count).astype(float) + of_units,
        turn=(np.abs(ranges.centre - prices.voltage) + ranges.radius) / v,
        most_change=ports.most_currents(prices.load, most_given, low, high) + np.abs(current),
        spread=spread,
    )


@np.errstate(all="ignore")
def dual_value(
    ports: Ports, forms: Forms, active: Ints, triples: Ints, prices: Prices, reference: Reference,
    multipliers: Multipliers,
) -> float:  # fmt: skip
    """−inf where there is none.

    Only the `active` ports draw a current. `triples` has those of each three-phase site.
    """
    stiffness, softness, blocks, paid = _of_currents(triples, prices, reference, multipliers)
    C = (reference.slope - reference.sag - softness)[active]
    if not (np.isfinite(C).all() and math.isfinite(paid)):
        return -math.inf
    Z, H = (_among(part, active) for part in (ports.Z, ports.R))
    price, u, i = prices.price[active], prices.voltage[active], reference.current[active]
    offset, h, pull = ports.open[active] - Z @ i - u, ports.h[active], H @ i
    by_voltage = 2 * reference.slope[active] * u - price * i
    terms: list[Any] = [
        prices.cost * (ports.idle + np.vdot(2 * h + pull, i).real),
        np.vdot(price, prices.given[active]).real,
        np.vdot(by_voltage + C * offset, offset).real,
        -paid,
    ]
    gradient = 2 * prices.cost * (pull + h) - price.conj() * (u + offset)
    gradient -= ((by_voltage + 2 * C * offset).conj() @ Z).conj()
    own_z = np.abs(Z.diagonal())
    scale = prices.cost * np.abs(H.diagonal()) + own_z * (np.abs(price).max() + np.abs(C) @ own_z)
    magnitude = (
        prices.cost * ports.idle + (np.abs(i) @ np.sqrt(scale)) ** 2 + np.abs(price) @ np.abs(i)
    )

    if prices.cost != 1:
        H *= prices.cost
    for sign in (-1.0, 1.0):
        if len(rows := (sign * C > 0).nonzero()[0]):
            weighted = Z.T.take(rows, axis=1).T
            weighted *= np.sqrt(sign * C[rows])[:, None]
            H = blas.zherk(sign, weighted, 1.0, H, trans=2, lower=True, overwrite_c=True)
    _add_priced(H, Z, price.conj() / 2)
    if len(rows := prices.of_limits[forms.limit].nonzero()[0]):
        weight = prices.of_limits[forms.limit[rows]]
        (a, A), (b, B) = (ports.through(side[rows]) for side in (forms.left, forms.right))
        A, B = A[:, active], B[:, active]
        a, b, half = a - A @ i, b - B @ i, A.conj().T @ (weight[:, None] / 2 * B)
        terms += [np.vdot(a, weight * b).real, prices.of_limits @ forms.constant]
        gradient -= A.conj().T @ (weight * b) + B.conj().T @ (weight * a)
        H += half + half.conj().T
        scale += weight @ (np.abs(A) * np.abs(B))
    if len(group := active.searchsorted(multipliers.aligned_ports)):
        way, own = u[group] / np.abs(u[group]), np.conj(prices.given[active][group] / u[group])
        total = 2 * _secant(reference, active[group]) ** 2 * np.outer(way, way.conj())
        form = multipliers.aligned * (np.eye(len(group)) - total)
        terms.append(np.vdot(own, form @ own).real)
        gradient[group] -= 2 * form @ own
        H[np.ix_(group, group)] += form
        scale[group] += np.abs(form.diagonal())
    local = active.searchsorted(triples)
    H[local[:, :, None], local[:, None, :]] += blocks
    scale[local] += multipliers.sharing[:, None]
    # A current straight into a source moves nothing, if its price is right but for rounding.
    # A priced rating or a multiplier that ties it to other currents gives it a row in H after all.
    noise = ROUNDING * (1 + np.abs(price).max())
    idle = ports.stiff[active] & (np.abs(gradient) <= 50 * noise) & (scale <= noise)
    gradient[idle], stiffness[active[idle]] = 0.0, 1.0
    every = np.arange(len(active))
    H[every, every] += stiffness[active] - ROUNDING * len(active) * (
        scale + np.abs(stiffness[active])
    )
    root, failed = lapack.zpotrf(H, lower=True, clean=False, overwrite_a=True)
    if failed:
        return -math.inf
    fall = float(np.linalg.norm(blas.ztrsv(root, gradient, lower=True))) ** 2 / 4
    value = math.fsum(terms) - (1 + 1e-9) * fall - 50 * ROUNDING * (magnitude + np.abs(terms).sum())
    return value if math.isfinite(value) else -math.inf


@kernel
def _among(matrix: Complexes, active: Ints) -> Complexes:
    """A copy in columns, as LAPACK takes them."""
    part = np.empty((len(active), len(active)), np.complex128).T
    for column in range(len(active)):
        for row in range(len(active)):
            part[row, column] = matrix[active[row], active[column]]
    return part


@lean_entry
def _add_priced(H: Complexes, Z: Complexes, half: Complexes) -> None:
    """Adds diag(half) Z and its adjoint to the lower triangle, which alone is factored."""
    for column in range(len(half)):
        for row in range(column, len(half)):
            H[row, column] += half[row] * Z[row, column]
            H[row, column] += (half[column] * Z[column, row]).conjugate()


def _secant(reference: Reference, group: Ints) -> float:
    """Of the greatest angle between a unit's current at these ports and its direction."""
    angle = reference.spread + math.asin(min(reference.turn[group].max(initial=0), 1))
    return 1 / math.cos(angle) if angle < 1.5 else math.inf


def _of_currents(
    triples: Ints, prices: Prices, reference: Reference, multipliers: Multipliers
) -> tuple[Floats, Floats, Complexes, float]:
    """What the multipliers add: to |δ|², to −|w|², to each site's block, and to −1."""
    following, sharing, capped, aligned, group = multipliers
    stiffness, drift = following + capped, following.copy()
    turn = np.where(sharing > 0, reference.turn[triples].max(axis=1, initial=0), 0.0)
    stiffness[triples] += (sharing * (1 - 1.25 * turn**2))[:, None]
    drift[triples] += (5 * sharing * (1 + turn) ** 2)[:, None]
    if len(group):
        drift[group] += 2 * aligned * (1 + math.sqrt(len(group)) * _secant(reference, group)) ** 2
    along = 1 / prices.voltage[triples].conj()
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    blocks = -sharing[:, None, None] * along[:, :, None] * along.conj()[:, None, :]
    softness = np.where(drift > 0, drift * reference.lipschitz**2, 0.0)
    paid = float(capped[capped > 0] @ reference.most_change[capped > 0] ** 2)
    return stiffness, softness, blocks, paid
