"""From an element's admittance matrix to its impedances, whatever kind of element it is."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from dgplace._arrays import Complexes, Floats
from dgplace.feeder.circuit import GROUND, Element, Matrix, Node

_ROUNDING = 1e-14  # of the greatest series admittance
_DEPENDENT = 1e-10  # a conductor with less of its own admittance left carries no current of its own


def element_of(
    name: str,
    conductors: Sequence[Node],
    siemens: Complexes,
    series: Complexes,
    amps: Sequence[float] = (),
    opened: Sequence[int] = (),
) -> Element:
    """`series` is the part of `siemens` that is not a shunt. `amps` rates the first conductors.

    Conductors may be grounded, or share a node. Those that are `opened` join no node; `siemens`
    is then that with them open, and `series` that with them closed.
    """
    own = np.abs(series.diagonal())
    noise = _ROUNDING * np.sqrt(np.outer(own, own))
    if opened:
        conductors = [
            (bus, GROUND if at in opened else k) for at, (bus, k) in enumerate(conductors)
        ]
        series = _without_current_in(opened, series)
    nodes, joined = joining(conductors)
    incidence, ohms = _factored(series, own)
    shunt = siemens - series
    shunt = shunt.real * (np.abs(shunt.real) > noise) + 1j * shunt.imag * (
        np.abs(shunt.imag) > noise
    )
    rating = np.r_[amps, np.zeros(len(conductors) - len(amps))] @ joined
    incidence, shunt = incidence @ joined, joined.T @ shunt @ joined
    return Element(
        name,
        nodes,
        tuple(map(tuple, incidence.tolist())),
        matrix_of(ohms),
        matrix_of(shunt) if shunt.any() else (),
        amps=tuple(rating.tolist()) if rating.any() else (),
    )


def shunt_of(name: str, conductors: Sequence[Node], siemens: Complexes) -> Element:
    nodes, joined = joining(conductors)
    return Element(name, nodes, siemens=matrix_of(joined.T @ siemens @ joined), is_shunt=True)


def series_part(siemens: Complexes) -> Complexes:
    """Of an element that joins each conductor of one end to the same one of the other."""
    half = len(siemens) // 2
    along = _along(half)
    return along.T @ -siemens[:half, half:] @ along


@cache
def _along(wires: int) -> Floats:
    """The incidence of a line."""
    return np.hstack([np.eye(wires), 0.0 - np.eye(wires)])


def joining(conductors: Sequence[Node]) -> tuple[tuple[Node, ...], Floats]:
    """The nodes, and the matrix from their voltages to the conductors'."""
    nodes = tuple(dict.fromkeys(node for node in conductors if node[1] != GROUND))
    return nodes, np.array([[own == node for node in nodes] for own in conductors], float)


def matrix_of(values: Complexes) -> Matrix:
    return tuple(map(tuple, values.tolist()))


def _without_current_in(opened: Sequence[int], series: Complexes) -> Complexes:
    """Kron's reduction. A conductor whose current the others' fix has nothing left to reduce."""
    left, least = series.copy(), _DEPENDENT * np.abs(series.diagonal())
    for at in opened:
        if abs(left[at, at]) > least[at]:
            left -= np.outer(left[:, at], left[at] / left[at, at])
    carries = np.abs(left.diagonal()) > least
    return left * np.outer(carries, carries)


def _factored(series: Complexes, own: Floats) -> tuple[Floats, Complexes]:
    """B and Z with series = Bᵀ Z⁻¹ B. The series currents are those of independent conductors.

    `own` is the size of each conductor's admittance, against which what is left of it is measured.
    """
    half = len(series) // 2
    if len(series) == 2 * half and np.array_equal(series, series_part(series)):  # as most are
        with suppress(np.linalg.LinAlgError):
            ohms: Complexes = np.linalg.inv(series[:half, :half]).astype(complex)
            if (np.abs(ohms.diagonal()) * own[:half]).max() * _DEPENDENT < 1e-3:
                return _along(half), ohms
    left = series.copy()
    chosen: list[int] = []
    while (share := np.abs(left.diagonal()) / np.where(own > 0, own, 1)).max() > _DEPENDENT:
        chosen.append(pivot := int(np.argmax(share > share.max() / 2)))
        left -= np.outer(left[:, pivot], left[pivot] / left[pivot, pivot])
    ohms = np.linalg.inv(series[np.ix_(chosen, chosen)]).astype(complex)
    incidence = ohms @ series[chosen]
    if np.abs(incidence.imag).max(initial=0) > 1e-6 * np.abs(incidence).max(initial=0):
        raise ValueError("its admittances are not those of conductors and windings")
    # Along a line the entries are exactly 0, 1 and −1.
    whole = np.round(incidence.real)
    exact = np.abs(incidence.real - whole) < 1e-11 * np.abs(incidence).max(initial=0)
    return np.where(exact, whole, incidence.real) + 0.0, ohms
