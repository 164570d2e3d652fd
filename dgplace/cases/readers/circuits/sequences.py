"""Elements that are given by their zero, positive and negative sequences."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.circuits.elements import element_of, matrix_of, shunt_of
from dgplace.feeder.circuit import Element, Node

_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))


class Pi(NamedTuple):
    """One sequence of a branch, in siemens: `series` is across `ratio` V_start − V_end."""

    ratio: complex
    series: complex
    shunts: tuple[complex, complex]  # each at its own end's voltage

    def seen_from(self, side: int) -> complex:
        """With the other end open."""
        own, other = self.shunts[side], self.shunts[1 - side]
        gains = abs(self.ratio) ** 2, 1.0
        through = gains[1 - side] * self.series + other
        return own + (gains[side] * self.series * other / through if through else 0)


def branch_of(
    name: str, ends: tuple[str, str], zero: Pi, positive: Pi, amps: Sequence[float]
) -> Element:
    """The negative sequence is the positive one, shifted the other way."""
    negative = positive._replace(ratio=positive.ratio.conjugate())
    sequences = zero, positive, negative
    across = np.hstack([_in_phases([pi.ratio for pi in sequences]).real, -np.eye(3)])
    across[np.abs(across) < 1e-14 * abs(positive.ratio)] = 0.0
    series = across.T @ _in_phases([pi.series for pi in sequences]) @ across
    shunts = sum(
        np.kron(np.diag(np.eye(2)[side]), _in_phases([pi.shunts[side] for pi in sequences]))
        for side in range(2)
    )
    return element_of(name, _nodes(*ends), series + shunts, series, amps)


def open_ended(name: str, bus: str, side: int, zero: Pi, positive: Pi) -> Element:
    """A branch that is joined only at `side`. What it draws still counts as a branch's."""
    siemens = _in_phases([pi.seen_from(side) for pi in (zero, positive, positive)])
    return shunt_of(name, _nodes(bus), siemens)._replace(is_shunt=False)


def grounded_wye(name: str, bus: str, siemens: complex) -> Element:
    return shunt_of(name, _nodes(bus), siemens * np.eye(3, dtype=complex))


def source_of(name: str, bus: str, kv: complex, ohms: Sequence[complex]) -> Element:
    """`kv` has the magnitude between phases and the angle of phase 1; `ohms` is by sequence."""
    emf = tuple(kv / math.sqrt(3) * cmath.rect(1, -2 * math.pi / 3 * k) for k in range(3))
    incidence = tuple(map(tuple, np.eye(3).tolist()))
    return Element(name, tuple(_nodes(bus)), incidence, matrix_of(_in_phases(ohms)), emf_kv=emf)


def _nodes(*buses: str) -> list[Node]:
    return [(bus, phase) for bus in buses for phase in (1, 2, 3)]


def _in_phases(by_sequence: Sequence[complex]) -> Complexes:
    return _TO_PHASES * np.array(by_sequence) @ _TO_PHASES.conj() / 3
