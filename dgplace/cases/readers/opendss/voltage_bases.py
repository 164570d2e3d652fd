"""The buses' base voltages, which a script may leave out or get wrong."""

import math
from collections import defaultdict, deque

from dgplace.cases.readers.opendss.state import Element, State
from dgplace.cases.readers.opendss.words import BRANCHES

_ROOT_3 = math.sqrt(3)


def nominal_voltages(state: State) -> dict[str, float]:
    """Between phases. Lines carry a source's on, and a transformer gives that of its winding."""
    at_bus = defaultdict(list)
    for element in state.elements:
        for bus in element.buses if element.enabled and element.kind in BRANCHES else ():
            at_bus[bus].append(element)
    sources = (element for element in state.elements if element.in_service)
    pending = deque(
        (bus, e.supply.kv if e.phases == 3 else _ROOT_3 * e.supply.phase_kv(e.phases))
        for e in sources
        if e.supply
        for bus in e.buses
    )
    kv: dict[str, float] = {}
    while pending:
        bus, level = pending.popleft()
        if bus in kv:
            continue
        kv[bus] = level
        for element in at_bus[bus]:
            if not element.windings:  # these go first, since they leave no doubt
                pending.extendleft((other, level) for other in element.buses)
                continue
            near = _winding_kv(element, element.buses.index(bus), _ROOT_3)
            for at, other in enumerate(element.buses):
                far = _winding_kv(element, at, _ROOT_3)
                pending.append((other, level if far == near else far))  # as in a regulator
    return {bus: kv.get(bus, 1.0) for bus in state.base_kv}


def _winding_kv(element: Element, at: int, root: float) -> float:
    nodes = element.nodes[2 * at : 2 * at + 2] if element.phases == 1 else ()
    return element.windings[at].kv * (root if any(node not in (1, 2, 3) for node in nodes) else 1)


def balanced_voltages(state: State, root: float) -> dict[str, float]:
    """Those of the script or, without them, those of the source and the windings."""
    kv: dict[str, float] = {}
    joined = defaultdict(list)
    for element in (element for element in state.elements if element.in_service):
        ends = element.buses
        if element.supply:
            kv[ends[0]] = element.supply.kv
        elif element.windings:
            for at, bus in enumerate(ends):
                kv.setdefault(bus, _winding_kv(element, at, root))
        elif element.kind in BRANCHES and len(ends) == 2:
            joined[ends[0]].append(ends[1])
            joined[ends[1]].append(ends[0])
    for start in list(kv):
        reached = [start]
        for bus in reached:
            new = [other for other in dict.fromkeys(joined[bus]) if other not in kv]
            reached += new
            kv |= dict.fromkeys(new, kv[start])
    for bus, base in state.base_kv.items():
        # A stated base that is far off belongs to another level, or to another count of phases.
        if 0.85 < base * root / (kv.setdefault(bus, 1.0) or 1) < 1.15:
            kv[bus] = round(base * root, 9)
    return kv
