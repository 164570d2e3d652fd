"""Where each bus goes in a one-line diagram."""

import numpy as np

from dgplace._arrays import Ints


def grid_positions(parent: Ints) -> tuple[Ints, Ints]:
    """Column and row by bus, for a forest whose parents come before their children.

    The column is the depth. The longest path from a bus stays in its row, and each lateral takes
    the nearest free row. Laterals are laid from the far end back, so that no two lines cross.
    """
    parents, size = parent.tolist(), len(parent)
    depth, reach = [0] * size, [0] * size
    children: list[list[int]] = [[] for _ in parents]
    for j, i in enumerate(parents):
        if i >= 0:
            depth[j] = depth[i] + 1
            children[i].append(j)
    for j in reversed(range(size)):
        children[j].sort(key=lambda child: -reach[child])
        reach[j] = reach[children[j][0]] if children[j] else depth[j]

    row, top = np.zeros(size, np.int64), 0
    sources = np.flatnonzero(parent < 0).tolist()
    for source in sources:
        taken = {side: np.zeros(reach[source] + 1, np.int64) for side in (-1, 1)}
        waiting, members = [(source, 0)], []
        while waiting:
            j, side = waiting.pop()
            level = 0
            if j != source:
                span = slice(depth[j] - 1, reach[j] + 1)
                side = side or (1 if taken[1][span].max() < taken[-1][span].max() else -1)
                taken[side][span] = level = int(taken[side][span].max()) + 1
            while True:
                row[j] = side * level
                members.append(j)
                if not children[j]:
                    break
                waiting += [(child, side) for child in children[j][1:]]
                j = children[j][0]
        row[members] += top - row[members].max()
        top = int(row[members].min()) - 1
    return np.array(depth), row
