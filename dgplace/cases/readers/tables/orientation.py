"""Where a table's source is, and which end of each branch is the far one. Buses go by number."""

import re
from collections.abc import Iterable
from itertools import compress, filterfalse

import numpy as np

from dgplace._arrays import Ints
from dgplace.errors import InputError, listing
from dgplace.feeder.topology import spanning_forest

_SOURCE_NAME = re.compile(r"(?i)(source|slack|swing|substation|sub|ss|grid|root)[ _-]?(bus|0|1)?")


def find_source(
    name: str, ids: list[str], ends: Ints, loaded: np.ndarray, by_line: Iterable[str]
) -> str:
    """The bus that no branch goes to. Where rows are written backwards, bus 0, 1 or "source".

    `by_line` are the ends of the rows with a load, which is theirs if no row is backwards.
    """
    fed_from, feeds = np.full(len(ids), -1), np.bincount(ends[:, 0], minlength=len(ids)) > 0
    fed_from[ends[:, 1]] = ends[:, 0]
    tops = [ids[at] for at in np.flatnonzero(feeds & (fed_from < 0))]
    buses = list(compress(ids, (feeds | (fed_from >= 0)).tolist()))
    named = list(filter(_SOURCE_NAME.fullmatch, filterfalse(str.isdigit, buses)))
    named = named or sorted({"0", "1"}.intersection(buses))[:1]
    usual = named[0] if len(named) == 1 else None
    if len(tops) == 1 and usual in (None, tops[0]):
        return tops[0]
    if len(tops) == 1 and usual is not None:
        path = [at := ids.index(usual)]
        while fed_from[path[-1]] >= 0 and len(path) <= len(ends):
            path.append(fed_from[path[-1]])
        if not usual.isdecimal() or all(ids[b] == str(int(usual) + n) for n, b in enumerate(path)):
            return usual  # only the rows next to it are backwards
        if feeds[at] or (len(path) > 2 and (loaded[at] or usual in by_line)):
            return tops[0]
    elif usual is not None and not loaded[ids.index(usual)]:
        return usual
    choices = listing(list(dict.fromkeys([*tops, *named])) or buses)
    raise InputError(f"{name}: which bus is the source? It could be {choices}. Give --source.")


def far_ends(ends: Ints, sources: list[int]) -> Ints:
    """For each row, or −1 for one that closes a loop with those before it."""
    if np.bincount(np.append(ends[:, 1], sources)).max() == 1:
        return ends[:, 1]  # each bus is fed once, so no row is backwards
    starts, stops = ends.T.tolist()
    forest = spanning_forest(range(max(ends.max(), *sources) + 1), starts, stops, sources)
    far = np.full(len(ends) + 1, -1)  # the last takes the buses that have no branch
    far[forest.branch] = forest.bus
    return far[:-1]
