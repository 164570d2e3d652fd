"""From conductors to the one sequence that a balanced circuit has."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.opendss.state import Element, Solution

BALANCED = 1e-4


class Unbalanced(ValueError):
    pass


@dataclass(frozen=True)
class Sequence:
    phases: int
    turn: complex  # from one phase to the next

    @classmethod
    def of(cls, source: Element) -> "Sequence":
        backwards = source.supply is not None and source.supply.sequence.startswith("neg")
        return cls(source.phases, cmath.rect(1, (2 if backwards else -2) * math.pi / 3))

    @property
    def root(self) -> float:
        """From a phase's voltage to the base voltage."""
        return math.sqrt(self.phases)

    def kv(self, solution: Solution, bus: str) -> complex:
        volts = solution.volts.get(bus, {})
        turned = sum(volts.get(at + 1, 0j) / self.turn**at for at in range(self.phases))
        return turned / (1e3 * self.root)

    def require_every_phase(self, element: Element) -> None:
        if element.phases != self.phases or self.phases not in (1, 3):
            raise Unbalanced(f"has {element.phases} of {1 if self.phases == 1 else 3} phases")

    def admittances(self, element: Element) -> Complexes:
        """Those between the terminals, if a balanced voltage draws a balanced current."""
        self.require_every_phase(element)
        if (Y := element.siemens) is None or not np.isfinite(Y).all():
            raise ValueError("OpenDSS finds no impedance for it. Correct or disable it")
        nodes = np.array(element.nodes).reshape(len(element.buses), -1)
        phasors = np.where((nodes >= 1) & (nodes <= self.phases), self.turn ** (nodes - 1.0), 0)
        terminals = np.flatnonzero(phasors.any(axis=1))
        counts = np.count_nonzero(phasors[terminals], axis=1)
        if not len(terminals) or terminals[0] or (counts != self.phases).any():
            raise Unbalanced("is not connected to every phase")
        modes = np.stack(
            [(phasors * (np.arange(len(nodes)) == at)[:, None]).ravel() for at in terminals], axis=1
        )
        reduced = modes.conj().T @ Y @ modes / self.phases
        rest = (Y @ modes - modes @ reduced)[phasors.ravel() != 0]
        if np.abs(rest).max() > BALANCED * np.abs(reduced).max():
            raise Unbalanced("differs between its phases")
        return reduced
