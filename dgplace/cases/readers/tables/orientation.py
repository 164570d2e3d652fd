"""Where a table's source is, and which end of each branch is the far one."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import filterfalse

from dgplace.cases.readers.parallel import Busbars
from dgplace.errors import InputError, listing

_SOURCE_NAME = re.compile(r"(?i)(source|slack|swing|substation|sub|ss|grid|root)[ _-]?(bus|0|1)?")


def find_source(
    name: str, starts: list[str], ends: list[str], loaded: Container[str], by_line: Iterable[str]
) -> str:
    """The bus that no branch goes to. Where rows are written backwards, bus 0, 1 or "source".

    `by_line` are the ends of the rows with a load, which is theirs if no row is backwards.
    """
    fed_from = dict(zip(ends, starts, strict=True))
    tops = list(dict.fromkeys(filterfalse(fed_from.__contains__, starts)))
    buses = [*tops, *fed_from]
    named = list(filter(_SOURCE_NAME.fullmatch, filterfalse(str.isdigit, buses)))
    named = named or [bus for bus in ("0", "1") if bus in buses][:1]
    usual = named[0] if len(named) == 1 else None
    if len(tops) == 1 and usual in (None, tops[0]):
        return tops[0]
    if len(tops) == 1 and usual is not None:
        path = [usual]
        while path[-1] in fed_from and len(path) <= len(ends):
            path.append(fed_from[path[-1]])
        if not usual.isdigit() or path == [str(int(usual) + step) for step in range(len(path))]:
            return usual  # only the rows next to it are backwards
        if usual in starts or (len(path) > 2 and (usual in loaded or usual in by_line)):
            return tops[0]
    elif usual is not None and usual not in loaded:
        return usual
    choices = list(dict.fromkeys([*tops, *named])) or buses
    raise InputError(
        f"{name}: which bus is the source? It could be {listing(choices)}. Give --source."
    )


def far_ends(
    starts: list[str], ends: list[str], order: Sequence[int], sources: Sequence[str]
) -> dict[int, str]:
    """By row, for the rows that make a tree when taken in this order."""
    far = dict(zip(order, map(ends.__getitem__, order), strict=True))
    if len({*far.values(), *sources}) == len(far) + len(sources):
        return far  # each bus is fed once, so no row is backwards
    joined = Busbars()
    for source in sources:
        joined.join(source, sources[0])
    touching: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for row in order:
        start, end = starts[row], ends[row]
        if not joined.join(end, start):
            del far[row]
        else:
            touching[start].append((row, end))
            touching[end].append((row, start))
    reached, seen = list(sources), set(sources)
    for bus in reached:
        for row, other in touching[bus]:
            if other not in seen:
                far[row] = other
                seen.add(other)
                reached.append(other)
    return far
