"""D of the first bound for many cases at once, with multipliers on the flows' ranges.

Each multiplier may be any number of at least 0, so the rules that choose them need no care. In
the bound itself, every step is lowered by what rounding can have added.
"""

from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.checker.common import ROUNDING
from dgplace.checker.periods import PeriodNetwork

_CLEAR = 1e-9  # of its terms: a κ that is raised is left so far above their rounding


class Cases(NamedTuple):
    """Each is a period of a leaf. Arrays are [case] or [bus, case]."""

    load: Floats
    cost: Floats
    price: Complexes  # λ + jν
    doubt: Floats  # how far each part of the price that the units are paid may lie from it
    rise_doubt: Floats  # the same, of its rise along the branch
    eta: Floats
    rho: Floats
    sending: Floats  # a guess of u

    def of(self, cases: Ints) -> "Cases":
        return Cases._make(part[..., cases] for part in self)


class Flows(NamedTuple):
    """Ranges as [bus, end, …, case], with the lower end negated."""

    sent: Floats
    voltage: Floats
    current: Floats


class _Given(NamedTuple):
    """What the cases have at one branch."""

    cost: Floats
    price: Complexes
    fall: Complexes  # the price at its near end, less that
    rho: Floats
    slack: Floats  # for the rounding of a product with either part of the price
    rise_doubt: Floats
    sending: Floats


class _Branch(NamedTuple):
    """μ u + κ l + a P + b Q + constant, each with the magnitude of the terms that make it up."""

    mu: Floats
    kappa: Floats
    kappa_size: Floats
    pull: Complexes  # a + jb
    pull_size: Floats
    constant: Floats
    constant_size: Floats


def duals(network: PeriodNetwork, cases: Cases, flows: Flows | None, in_discs: bool) -> Floats:
    """At most each case's D; never NaN or +∞. `in_discs` uses the ranges of P and Q."""
    problem, price = network.problem, cases.price
    mu, (total, size) = np.zeros(price.shape), np.zeros((2, price.shape[1]))
    for j, i in reversed(list(enumerate(network.parent))):
        load, shunt, k, eta = network.load[j], network.shunt[j], network.k[j], cases.eta[j]
        lam, nu, doubt = price[j].real, price[j].imag, cases.doubt[j]
        slack = doubt + 2 * ROUNDING * (np.abs(lam) + np.abs(nu))
        m = mu[j] + lam * shunt.real + nu * shunt.imag - eta
        m -= ROUNDING * (np.abs(mu[j]) + np.abs(eta)) + slack * _span(shunt)
        terms = [cases.load * (lam * load.real + nu * load.imag - slack * _span(load))]
        if i < 0:
            may_have = (lam <= 0) if problem.no_export else (lam == 0)
            terms.append(np.where(may_have & (nu == 0) & (doubt == 0), m * k * k, -np.inf))
        else:
            terms.append(eta * np.where(eta > 0, problem.vmin**2, problem.vmax**2))
            given = _Given(
                cases.cost, price[j], price[i] - price[j], cases.rho[j], slack, cases.rise_doubt[j],
                cases.sending[j],
            )  # fmt: skip
            branch = _branch(network, j, given, m)
            if flows and in_discs:
                branch = _in_its_disc(branch, flows, j, i, k)
            else:
                branch = _raised(network, j, given, branch, flows)
            drop = _most_drop(branch, cases.rise_doubt[j])
            mu[i] += k * k * (branch.mu - drop) - ROUNDING * (
                np.abs(mu[i]) + k * k * (np.abs(branch.mu) + drop)
            )
            terms.append(branch.constant - 2 * ROUNDING * branch.constant_size)
        total += sum(terms)
        size += sum(map(np.abs, terms)) + np.abs(total)
    least = total - ROUNDING * size
    return np.where(size < 1e300, least, -np.inf)


def _span(value: Any) -> Any:
    return np.abs(value.real) + np.abs(value.imag)


def _branch(network: PeriodNetwork, j: int, given: _Given, mu: Floats) -> _Branch:
    """With the voltage drop in place of v_j, whose coefficient is `mu`."""
    (cost, price, fall, rho, slack, *_), z, most = given, network.z[j], network.most_current[j]
    of_mu = mu * (z.real * z.real + z.imag * z.imag)
    kappa = z.real * (cost + price.real) + z.imag * price.imag + of_mu + rho
    kappa_size = z.real * cost + _span(z) * _span(price) + np.abs(of_mu) + rho
    rated = np.where(rho > 0, rho * most * most, 0.0)
    pull, pull_size = fall - 2 * z * mu, _span(fall) + 2 * _span(z) * np.abs(mu)
    return _Branch(mu, kappa - slack * _span(z), kappa_size, pull, pull_size, -rated, rated)


def _raised(
    network: PeriodNetwork, j: int, given: _Given, branch: _Branch, flows: Flows | None
) -> _Branch:
    """In the cases where current is too cheap."""
    r, most = network.z[j].real, network.most_current[j]
    cheap = np.flatnonzero((branch.kappa <= 0.25 * given.cost * r) | (r == 0))
    if not len(cheap):
        return branch
    cap = flows.current[j, 1, cheap] if flows else np.full(len(cheap), most * most)
    given, own = _Given._make(p[cheap] for p in given), _Branch._make(p[cheap] for p in branch)
    raised = _Branch._make(part.copy() for part in branch)
    for whole, part in zip(raised, _dearer(network, j, given, own, cap), strict=True):
        whole[cheap] = part
    return raised


def _dearer(network: PeriodNetwork, j: int, given: _Given, branch: _Branch, cap: Floats) -> _Branch:
    """By a price on the greatest squared current `cap`, or else on vmax."""
    z, u, v_high = network.z[j], given.sending, network.problem.vmax**2
    kappa, floor = branch.kappa, _CLEAR * branch.kappa_size
    capped = (cap > 0) & (cap < np.inf) & (z.real == 0)
    of_cap = np.maximum(0.5 * (np.abs(branch.pull) + given.rise_doubt) * np.sqrt(u / cap), floor)
    omega = np.where(capped & (of_cap > kappa), of_cap - kappa, 0.0)
    if z2 := z.real * z.real + z.imag * z.imag:
        of_lift = 0.5 * np.abs(branch.pull + 2 * z * kappa / z2) * np.sqrt(z2 * u / v_high)
        of_lift = np.maximum(of_lift, floor + 1e-15 * z2)
        lift = np.where(~capped & (of_lift > kappa), (of_lift - kappa) / z2, 0.0)
        lifted = branch.mu + lift
        # What μ has really gained, rounded up.
        paid = np.where(lift > 0, (lift + ROUNDING * np.abs(lifted)) * v_high, 0.0)
        branch = _paying(_branch(network, j, given, lifted), paid)
    branch = branch._replace(kappa=branch.kappa + omega, kappa_size=branch.kappa_size + omega)
    return _paying(branch, np.where(omega > 0, omega * cap, 0.0))


def _paying(branch: _Branch, paid: Floats) -> _Branch:
    return branch._replace(
        constant=branch.constant - paid, constant_size=branch.constant_size + np.abs(paid)
    )


def _in_its_disc(branch: _Branch, flows: Flows, j: int, i: int, k: float) -> _Branch:
    """Adds ω [u₋ l + l₋ (u − u₋) − (P₋ + P₊) P + P₋ P₊ − (Q₋ + Q₊) Q + Q₋ Q₊]."""
    known = np.isfinite(flows.sent[j]).all(axis=(0, 1))
    low, high = np.where(known, -flows.sent[j, 0], 0.0), np.where(known, flows.sent[j, 1], 0.0)
    u, l_low = -flows.voltage[i, 0] * k * k * (1 - ROUNDING), -flows.current[j, 0]
    ends = (low[0] + high[0]) + 1j * (low[1] + high[1])
    # The least that keeps the relaxed flow within the disc.
    wanted = np.abs(u * branch.pull + branch.kappa * ends) / (np.hypot(*(high - low)) + 1e-11)
    wanted = np.maximum(wanted, 0.01 * np.abs(branch.kappa) + _CLEAR * branch.kappa_size)
    omega = np.where(known & (u > 0) & (wanted > branch.kappa), (wanted - branch.kappa) / u, 0.0)
    of_l, corners = omega * l_low, low * high
    return _Branch(
        branch.mu + of_l - ROUNDING * (np.abs(branch.mu) + of_l),
        branch.kappa + omega * u,
        branch.kappa_size + omega * u,
        branch.pull - omega * ends,
        branch.pull_size + omega * _span(ends),
        branch.constant + omega * corners.sum(axis=0) - of_l * u,
        branch.constant_size + omega * np.abs(corners).sum(axis=0) + of_l * u,
    )


def _most_drop(branch: _Branch, doubt: Floats) -> Floats:
    """(a² + b²) / 4κ, rounded up. Infinite where κ may be too small for the branch to vanish."""
    kappa = branch.kappa - 2 * ROUNDING * branch.kappa_size
    pull = np.abs(branch.pull) + 2 * (ROUNDING * branch.pull_size + doubt)
    vanishes = (kappa == 0) & (pull == 0)
    return np.where(kappa > 0, pull / kappa * pull / 4, np.where(vanishes, 0.0, np.inf))
