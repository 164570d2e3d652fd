"""Which buses the sources reach, in what order, and which branches close loops."""

from dataclasses import dataclass

from dgplace.feeder.elements import Elements


@dataclass(frozen=True)
class Walk:
    """A depth-first walk of the closed branches. Branches are indices into the feeder's."""

    fed: list[str]  # buses with a path to a source, each after its parent
    parent: dict[str, tuple[str, int]]  # bus -> (the bus before it, the branch between)
    loops: list[int]  # branches whose two ends were already joined, in the feeder's order

    def loop_through(self, start: str, end: str) -> list[int]:
        """The walked branches between two buses, by way of the sources if need be."""
        up, down = self._to_root(start), self._to_root(end)
        while up and down and up[-1] == down[-1]:
            up.pop()
            down.pop()
        return up + down[::-1]

    def root_of(self, bus: str) -> str:
        while bus in self.parent:
            bus = self.parent[bus][0]
        return bus

    def _to_root(self, bus: str) -> list[int]:
        path = []
        while bus in self.parent:
            bus, branch = self.parent[bus]
            path.append(branch)
        return path


def walk(feeder: Elements) -> Walk:
    """Walk from each source, then over the islands. Branches to unknown buses are passed over."""
    group = {bus.id: bus.id for bus in feeder.buses}
    roots = list(dict.fromkeys(s.bus for s in feeder.sources if s.bus in group))
    # The grid joins the sources, so a path between two of them is a loop as well.
    for root in roots:
        group[root] = roots[0]

    def leader(bus: str) -> str:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    # Joining in the feeder's order blames a loop on its last branch: ties are listed last.
    neighbours: dict[str, list[tuple[str, int]]] = {bus: [] for bus in group}
    loops = []
    for index, branch in enumerate(feeder.branches):
        start, end = branch.from_bus, branch.to_bus
        if not branch.closed or start not in group or end not in group:
            continue
        if leader(start) == leader(end):
            loops.append(index)
            continue
        group[leader(end)] = leader(start)
        neighbours[start].append((end, index))
        neighbours[end].append((start, index))

    parent: dict[str, tuple[str, int]] = {}

    def descend(root: str) -> list[str]:
        order, pending = [], [root]
        while pending:
            bus = pending.pop()
            order.append(bus)
            for other, index in reversed(neighbours[bus]):
                if other != root and other not in parent:
                    parent[other] = (bus, index)
                    pending.append(other)
        return order

    fed = [bus for root in roots for bus in descend(root)]
    seen = set(fed)
    for bus in group:
        if bus not in seen:
            seen.update(descend(bus))
    return Walk(fed, parent, loops)
