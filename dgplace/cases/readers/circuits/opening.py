"""The elements of a circuit that --open names."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations

from dgplace.errors import unknown
from dgplace.feeder.circuit import Circuit, Element


def elements_named(circuit: Circuit, labels: Sequence[str]) -> list[str]:
    """All between the buses FROM-TO, such as a bank. Of those on the same conductors, the last."""
    between: dict[str, list[Element]] = defaultdict(list)
    for element in circuit.elements:
        for one, other in permutations(element.buses, 2) if element.ohms else ():
            between[f"{one}-{other}"].append(element)
    names: list[str] = []
    for given in labels:
        label = given if given in between else given.lower()  # as OpenDSS takes it
        if label not in between:
            raise unknown("branch in --open", given, between)
        left = (element for element in between[label] if element.name not in names)
        names += {frozenset(element.nodes): element.name for element in left}.values()
    return names
