"""Writes the proof down as a certificate.

The search keeps no record, so its tree is grown again here, from the best plan. The search's code
proposes prices and cuts; the checker's decides what each leaf is worth.
"""

import gzip
import json
import math
import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._files import written_whole
from dgplace._version import __version__
from dgplace.budget import Budget
from dgplace.checker.claim import NO_LOSS, Claim, Node
from dgplace.checker.network import digest
from dgplace.checker.schema import (
    CHECKED_FEATURES,
    FORMAT,
    VERSION,
    StatedProblem,
    read_cut,
    read_statement,
)
from dgplace.features import Support
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.proof.proposals import Proposals
from dgplace.proof.search.relaxations import TREE_PROOF

CERTIFICATE = Support("--certificate", TREE_PROOF.features & CHECKED_FEATURES)
_MOST_NUMBERS = 7_000_000  # keeps the file within what `verify` reads


def certificate_of(instance: Instance, plan: Plan, gap: float, budget: Budget) -> dict[str, Any]:
    """For a feasible plan. If time or room runs out, its bound is lower and it says "feasible".

    Raises `RejectedError` if the checker does not take the problem or the plan.
    """
    CERTIFICATE.require(instance)
    network, objective, asked = instance.network, instance.objective, instance.group.asked
    proposals = Proposals(instance, plan, gap, budget)
    stated = {part.name: getattr(asked, part.name, None) for part in fields(StatedProblem)}
    stated |= {
        "per_kw": objective.scale / network.base_kva,
        "unit_cost": asked.unit_cost or 0.0,
        "size_cost": asked.size_cost or 0.0,
    }
    certificate: dict[str, Any] = {
        "format": FORMAT,
        "format_version": VERSION,
        "version": __version__,
        "case": instance.name,
        "feeder_sha256": digest(instance.network.feeder),
        "problem": stated,
        "units": [{"bus": u.site, "p_kw": u.p_kw, "q_kvar": u.q_kvar} for u in plan.units],
        "gap_asked": gap,
        "base_kva": network.base_kva,
        "buses": network.ids,
        "candidates": [network.ids[j] for j in proposals.candidates],
    }
    statement = read_statement(certificate)
    claim = Claim(statement, instance.network.feeder)
    prune_at, least = claim.ceiling - 0.95 * gap * max(claim.ceiling, NO_LOSS), claim.ceiling
    vectors: dict[bytes, int] = {}
    entries: list[dict[str, Any]] = []
    pending = claim.roots()
    while pending:
        node = pending.pop()
        bound, prices, cut = _best_of(
            claim, node, proposals.of(*_as_arrays(node), prune_at), prune_at
        )
        if (
            bound < prune_at
            and cut
            and not budget.spent()
            and len(vectors) * len(network.ids) < _MOST_NUMBERS
        ):
            entries.append(cut)
            pending += reversed(claim.parts(node, read_cut("cut", cut, statement)))
        else:
            entries.append(
                {"prices": [vectors.setdefault(row.tobytes(), len(vectors)) for row in prices]}
            )
            least = min(least, bound)
            budget.report(f"certificate: {len(entries):,} nodes")
    return certificate | {
        "status": "optimal" if least >= prune_at else "feasible",
        "objective": claim.scale * claim.ceiling,
        "lower_bound": claim.scale * max(least, 0.0),
        "tree": entries,
        "vectors": [np.frombuffer(row).tolist() for row in vectors],
    }


def _as_arrays(node: Node) -> tuple[Ints, Floats]:
    table = np.array(node).reshape(-1, 4)
    return table[:, :2].astype(np.int64).ravel(), table[:, 2:].T.copy()


def _best_of(
    claim: Claim,
    node: Node,
    proposals: Iterator[tuple[Floats, dict[str, int] | None]],
    prune_at: float,
) -> tuple[float, Floats, dict[str, int] | None]:
    """The best prices by the checker's reckoning, and the last cut proposed."""
    best, chosen, cut = -math.inf, None, None
    for prices, cut in proposals:  # noqa: B007
        if (bound := claim.bound(node, prices.tolist())) > best or chosen is None:
            best, chosen = bound, prices
        if best >= prune_at:
            break
    assert chosen is not None
    return best, chosen, cut


def save_certificate(certificate: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """As JSON; packed with gzip if the name ends in .gz."""
    data = json.dumps(certificate, allow_nan=False, separators=(",", ":")).encode()
    with written_whole(path) as draft:
        draft.write_bytes(gzip.compress(data, 6, mtime=0) if Path(path).suffix == ".gz" else data)
