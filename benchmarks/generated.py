"""Made-up feeders of any size."""

import numpy as np

from dgplace import Branch, Bus, Feeder, Source
from dgplace.network.tree import path_sums, subtree_sums


def generated_feeder(size: int, seed: int = 0, ties: int = 0) -> Feeder:
    """10 MW at 20 kV on a random tree, with conductors that grow with the load they carry.

    The `ties` are open, and join buses at random.
    """
    rng, index = np.random.default_rng(seed), np.arange(size)
    parent = np.where(rng.random(size) < 0.85, index - 1, (index * rng.random(size)).astype(int))
    parent[0] = -1
    p_kw = rng.random(size) * (index > 0)
    p_kw *= 1e4 / p_kw.sum()
    carried = subtree_sums(parent, p_kw)
    r_ohm = rng.uniform(0.5, 1.5, size) / np.sqrt(carried) * (index > 0)
    r_ohm *= 0.05 * 20**2 * 1e3 / path_sums(parent, r_ohm * carried).max()  # a drop of about 7 %
    buses = [Bus(str(j), 20.0, p, 0.5 * p) for j, p in enumerate(p_kw.tolist())]
    branches = [
        Branch(str(parent[j]), str(j), r, 0.7 * r) for j, r in enumerate(r_ohm.tolist()) if j
    ]
    pairs = rng.choice(size, (ties, 2), replace=False).tolist()
    branches += [Branch(str(one), str(other), 0.5, 0.5, closed=False) for one, other in pairs]
    return Feeder(f"generated-{size}", tuple(buses), tuple(branches), (Source("0"),))
