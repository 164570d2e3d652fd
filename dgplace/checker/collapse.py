"""Narrows the ranges of a branch that may drop much of its voltage, as near voltage collapse.

P and Q are those that arrive, v is the far end's squared voltage, and u is k² times the near end's.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace.checker.spans import inverse, narrow, product, squared, times, up, with_the_square


class Branch(NamedTuple):
    """Its ranges are views, which are narrowed in place."""

    k: float
    z: complex
    arriving: Floats  # [end, P or Q, period, leaf]
    near: Floats  # [end, period, leaf], like the next two
    voltage: Floats
    current: Floats

    @property
    def z2(self) -> float:
        return self.z.real * self.z.real + self.z.imag * self.z.imag


def by_the_circle(branch: Branch) -> None:
    """(|z| P + r v / |z|)² + (|z| Q + x v / |z|)² = u v, for P and for Q."""
    z, size = branch.z, abs(branch.z)
    whole = product(times(branch.k * branch.k, branch.near), branch.voltage)
    flows = branch.arriving.swapaxes(0, 1)
    offsets = [times(part / size, branch.voltage) for part in (z.real, z.imag)]
    for own, other in ((0, 1), (1, 0)):
        square = up(whole + squared(times(size, flows[other]) + offsets[other])[::-1])
        term = with_the_square(times(size, flows[own]) + offsets[own], square)
        narrow(flows[own], times(1 / size, up(term + offsets[own][::-1])))


def by_the_roots(branch: Branch) -> None:
    """(v + A − u / 2)² = u (u / 4 − A) − B², for v. A + jB is (r + jx)(P − jQ)."""
    r, x, (p, q) = branch.z.real, branch.z.imag, branch.arriving.swapaxes(0, 1)
    u, minus_a = times(branch.k * branch.k, branch.near), up(times(-r, p) + times(-x, q))
    square = product(u, times(0.25, u) + minus_a) + squared(times(x, p) + times(-r, q))[::-1]
    middle = up(times(0.5, u) + minus_a)
    narrow(branch.voltage, up(with_the_square(up(branch.voltage + middle[::-1]), square) + middle))


def short_of_collapse(branch: Branch, slopes: Floats) -> Floats:
    """h = du / dv is positive, which caps the current. `slopes` are those of P and Q, in v.

    Returns the slopes of the P and Q that are sent, in the near end's squared voltage.
    """
    z2, impedance, per_v = branch.z2, (branch.z.real, branch.z.imag), inverse(branch.voltage)
    flows = product(times(2.0, branch.arriving), per_v[:, None])
    rest = up(np.reshape([-1.0, 1.0], (2, 1, 1)))  # h, but for its term in the current
    for axis, part in enumerate(impedance):
        pull = times(z2, flows[:, axis]) + up(np.reshape([-2 * part, 2 * part], (2, 1, 1)))
        rest = rest + product(slopes[:, axis], pull)
    if z2:  # If no h is positive, the cap is below 0 and so the range is empty.
        narrow(branch.current[1], times(1 / z2, product(rest, branch.voltage))[1])
    by_voltage = product(branch.current, per_v)[::-1]
    h = rest + times(z2, by_voltage)
    of_current = product(slopes, flows).sum(axis=1) + by_voltage
    sent = up(slopes) + np.stack([times(part, of_current) for part in impedance], axis=1)
    per_h = np.where(h[1] > 0, times(branch.k * branch.k, inverse(h)), math.inf)
    return product(sent, per_h[:, None])
