"""Where a table's source is, and which end of each branch is the far one."""

import re
from collections import defaultdict
from collections.abc import Container, Sequence

from dgplace.errors import InputError, listing

_SOURCE_NAME = re.compile(r"(?i)(source|slack|swing|substation|sub|ss|grid|root)[ _-]?(bus|0|1)?")
Ends = Sequence[tuple[str, str]]


def find_source(name: str, ends: Ends, loaded: Container[str]) -> str:
    """The bus that no branch goes to. Where rows are written backwards, bus 0, 1 or "source"."""
    buses = dict.fromkeys(bus for pair in ends for bus in pair)
    fed_from = {end: start for start, end in ends}
    tops = [bus for bus in buses if bus not in fed_from]
    named = [bus for bus in buses if _SOURCE_NAME.fullmatch(bus)] or [
        bus for bus in ("0", "1") if bus in buses
    ][:1]
    usual = named[0] if len(named) == 1 else None
    if len(tops) == 1 and usual in (None, tops[0]):
        return tops[0]
    if len(tops) == 1 and usual is not None:
        path = [usual]
        while path[-1] in fed_from and len(path) <= len(ends):
            path.append(fed_from[path[-1]])
        if not usual.isdigit() or path == [str(int(usual) + step) for step in range(len(path))]:
            return usual  # only the rows next to it are backwards
        is_leaf = all(start != usual for start, _ in ends)
        if not is_leaf or (len(path) > 2 and usual in loaded):
            return tops[0]
    elif usual is not None and usual not in loaded:
        return usual
    choices = list(dict.fromkeys([*tops, *named])) or list(buses)
    raise InputError(
        f"{name}: which bus is the source? It could be {listing(choices)}. Give --source."
    )


def far_ends(ends: Ends, order: Sequence[int], sources: Sequence[str]) -> dict[int, str]:
    """By row, for the rows that make a tree when taken in this order."""
    group: dict[str, str] = dict.fromkeys(sources, sources[0])

    def leader(bus: str) -> str:
        while group.setdefault(bus, bus) != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    touching: dict[str, list[tuple[int, str]]] = defaultdict(list)
    far = {}
    for row in order:
        start, end = ends[row]
        if leader(start) != leader(end):
            group[leader(end)] = leader(start)
            touching[start].append((row, end))
            touching[end].append((row, start))
            far[row] = end  # stands where no source reaches
    reached, seen = list(sources), set(sources)
    for bus in reached:
        for row, other in touching[bus]:
            if other not in seen:
                far[row] = other
                seen.add(other)
                reached.append(other)
    return far
