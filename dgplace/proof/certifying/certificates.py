"""Writes the proof down as a certificate.

The search keeps no record, so its tree is grown again here, from the best plan. The search's code
proposes prices and cuts; the checker's decides what each leaf is worth.
"""

import gzip
import json
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from dgplace._compiled import working_clock
from dgplace._files import written_whole
from dgplace._version import __version__
from dgplace.budget import Budget
from dgplace.checker.claim import Claim
from dgplace.checker.digests import digest_for
from dgplace.checker.placements import Node, Placements
from dgplace.checker.region_claim import RegionClaim
from dgplace.checker.schema import (
    CHECKED_FEATURES,
    FORMAT,
    MOST_LEVELS,
    OF_A_TREE,
    OF_REGIONS,
    StatedPeriods,
    Statement,
    problem_keys,
    read_problem,
    read_statement,
)
from dgplace.checker.tree import PricedLeaf, read_cut
from dgplace.checker.values import require
from dgplace.errors import InputError, listing
from dgplace.features import LOAD_LAWS, Support
from dgplace.network.model import Network
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.problem.objective import prices_of
from dgplace.problem.periods import outputs_of
from dgplace.proof.certifying.pace import Pace, seconds_to_begin_on_a_tree
from dgplace.proof.certifying.proposals import (
    MOST_NUMBERS,
    Proposal,
    Proposals,
    TreeProposals,
    as_arrays,
    enough,
)
from dgplace.proof.certifying.range_proposals import RangeProposals
from dgplace.proof.certifying.region_proposals import RegionProposals
from dgplace.proof.certifying.region_tree import RegionTree
from dgplace.proof.certifying.trials import Trials
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.relaxations import NODAL_PROOF, TREE_PROOF

CERTIFICATE = Support(
    "--certificate", (TREE_PROOF.features | NODAL_PROOF.features) & CHECKED_FEATURES
)
_MOST_DISPATCHED = 96  # periods, each of which has prices of its own in every leaf
_SIZINGS_BEFORE_RANGES = 300  # by then, the prices of limits are unlikely to rule out every plan


def require_certifiable(instance: Instance) -> None:
    CERTIFICATE.require(instance)
    count, beyond = len(instance.periods.load), listing(sorted(_beyond_a_tree(instance.network)))
    for is_lacking, what in (
        (beyond and instance.group.dispatched, f"--dispatch with {beyond}"),
        (beyond and count > MOST_LEVELS, f"more than {MOST_LEVELS} periods with {beyond}"),
        (
            instance.group.dispatched and count > _MOST_DISPATCHED,
            f"--dispatch over more than {_MOST_DISPATCHED} periods",
        ),
    ):
        if is_lacking:
            raise InputError(f"--certificate does not support {what}.")


def certificate_of(
    instance: Instance,
    plan: Plan | None,
    gap: float,
    budget: Budget,
    when_late: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """For a feasible plan. If time or room runs out, its bound is lower and it says "feasible".

    Without a plan, it proves that there is none. It has the earliest version of the format that
    will do. Raises `RejectedError` if the checker would not take it, and `NoTimeToBeginError`.
    """
    require_certifiable(instance)
    is_plain, pace = plan is not None and not instance.has_periods, Pace(budget, when_late)
    if (_beyond_a_tree(instance.network) or is_plain) and (
        written := _leaf_by_leaf(instance, plan, gap, pace)
    ):
        return written
    return _in_regions(instance, plan, gap, pace)


def _beyond_a_tree(network: Network) -> frozenset[str]:
    """Even a load that a load model makes constant, since only the second version states one."""
    has_laws = any(bus.parts for bus in network.feeder.buses)
    return network.features | {LOAD_LAWS} if has_laws else network.features


def _problem(instance: Instance, version: int) -> dict[str, Any]:
    asked, objective = instance.group.asked, instance.objective
    priced = prices_of(asked) if objective.unit == "a year" else {}
    periods = {name: getattr(instance.periods, name).tolist() for name in StatedPeriods._fields}
    settled = {
        "phases": asked.phases or 3,
        "per_kw": objective.scale / instance.network.base_kva,
        "unit_cost": asked.unit_cost or 0.0,
        "size_cost": asked.size_cost or 0.0,
        "energy_price": priced.get("energy_price"),
        "peak_price": priced.get("peak_price"),
        "periods": periods if instance.has_periods else None,
    }
    return {
        name: settled[name] if name in settled else getattr(asked, name)
        for name in problem_keys(version)
    }


def _stated(
    instance: Instance, plan: Plan | None, gap: float, version: int, terms: dict[str, Any]
) -> tuple[dict[str, Any], Statement]:
    """All but the proof. `terms` are the keys that say what its cuts and prices are of."""
    certificate = {
        "format": FORMAT,
        "format_version": version,
        "version": __version__,
        "case": instance.name,
        "feeder_sha256": "",
        "problem": _problem(instance, version),
        "units": plan and [{"bus": u.site, "p_kw": u.p_kw, "q_kvar": u.q_kvar} for u in plan.units],
        "gap_asked": gap,
        "base_kva": instance.network.base_kva,
        **terms,
    }
    statement = read_statement(certificate)
    certificate["feeder_sha256"] = digest_for(statement, instance.network.feeder)
    return certificate, statement


def _verdict(claim: Placements, plan: Plan | None, least: float, gap: float) -> dict[str, Any]:
    if plan is None:
        require(least > claim.ceiling, "it cannot rule out every plan")
        return {"status": "infeasible", "objective": None, "lower_bound": None}
    return {
        "status": "optimal" if least >= enough(claim.ceiling, gap) else "feasible",
        "objective": claim.scale * claim.ceiling,
        "lower_bound": claim.scale * max(min(least, claim.ceiling), 0.0),
    }


def _leaf_by_leaf(
    instance: Instance, plan: Plan | None, gap: float, pace: Pace
) -> dict[str, Any] | None:
    """None once a leaf shows that only regions can close the gap."""
    proposals = _proposals_for(instance, plan, gap, pace.budget)
    pace.require_a_start(proposals.seconds_to_begin)
    version = proposals.version
    terms = proposals.places(read_problem(_problem(instance, version), version))
    certificate, statement = _stated(
        instance, plan, gap, version, terms | {"candidates": proposals.names}
    )
    claim = Claim(statement, instance.network.feeder)
    least = math.inf
    prune_at = math.nextafter(claim.ceiling, least) if plan is None else enough(claim.ceiling, gap)
    entries: list[dict[str, Any]] = []
    pending = claim.roots()
    closing: dict[bytes, PricedLeaf] = {}  # what closed one region often closes the next
    began, bounded = working_clock(), 0
    while pending and (plan is not None or least >= prune_at):
        seconds = (working_clock() - began) / max(bounded, 1)  # of one node
        is_late = pace.is_late(seconds * (len(pending) + 2), proposals.numbers)
        node, may_cut = pending.pop(), not is_late and proposals.numbers < MOST_NUMBERS
        intervals, box = as_arrays(node)
        offered = proposals.of(intervals, box, prune_at, may_cut)
        if version != OF_A_TREE and (known := closing.get(intervals.tobytes())):
            offered = chain([(known, None)], offered)
        if is_late and not pace.allows(seconds, 0):
            offered = islice(offered, 1)  # no more than is at hand
        bound, leaf, cut = _best_of(claim, node, offered, prune_at)
        bounded += 1
        closing = {intervals.tobytes(): leaf} if bound >= prune_at else closing
        if bound < prune_at and cut and may_cut:
            entries.append(cut)
            pending += reversed(claim.parts(node, read_cut("cut", cut, statement)))
        elif bound < prune_at and may_cut and version == OF_A_TREE:
            return None
        else:
            entries.append(proposals.written(leaf))
            least = min(least, bound)
            pace.budget.report(f"certificate: {len(entries):,} nodes")
    verdict = _verdict(claim, plan, least, gap)
    return certificate | verdict | {"tree": entries, **proposals.tables()}


def _in_regions(instance: Instance, plan: Plan | None, gap: float, pace: Pace) -> dict[str, Any]:
    pace.require_a_start(seconds_to_begin_on_a_tree(instance, plan is not None))
    leaves, network = Leaves(instance, gap, 1), instance.network
    proposals = RegionProposals(trials := Trials(instance, leaves, plan))
    terms: dict[str, Any] = {
        "buses": network.ids,
        "candidates": trials.names,
        "groupings": trials.groupings,
    }
    terms["schedules"] = {}
    if plan and instance.group.dispatched:
        plan, terms["schedules"] = _sizes_and_schedules(instance, plan)
    certificate, statement = _stated(instance, plan, gap, OF_REGIONS, terms)
    claim = RegionClaim(statement, network.feeder)
    tree = RegionTree(statement, claim, proposals, gap, pace)
    may_rule_out = plan is None and trials.has_regions
    if not tree.grow(lambda: may_rule_out and proposals.sized.count > _SIZINGS_BEFORE_RANGES):
        by_ranges = RegionTree(statement, claim, RangeProposals(leaves), gap, pace)
        by_ranges.grow()
        tree = by_ranges if by_ranges.least > claim.ceiling else tree
        tree.grow()
    return certificate | _verdict(claim, plan, tree.least, gap) | tree.written()


def _sizes_and_schedules(instance: Instance, plan: Plan) -> tuple[Plan, dict[str, Any]]:
    by_unit = outputs_of(plan, instance.periods).transpose(2, 0, 1).tolist()
    of_q = instance.group.capability.size_axis
    sizes = [u.giving(0.0, u.q_kvar) if of_q else u.giving(u.p_kw, 0.0) for u in plan.units]
    return Plan(tuple(sizes)), dict(zip(plan.sites, by_unit, strict=True))


def _proposals_for(instance: Instance, plan: Plan | None, gap: float, budget: Budget) -> Proposals:
    network = replace(instance.network, features=_beyond_a_tree(instance.network))
    if not network.features:
        return TreeProposals(instance, plan, gap, budget)
    # Imported here because a tree needs no sparse matrices.
    from dgplace.proof.certifying.port_proposals import LevelsProposals, PortProposals

    kind = LevelsProposals if instance.has_periods else PortProposals
    return kind(replace(instance, network=network), plan, gap, budget)


def _best_of(
    claim: Claim,
    node: Node,
    proposals: Iterator[Proposal],
    prune_at: float,
) -> tuple[float, PricedLeaf, dict[str, Any] | None]:
    """The best prices by the checker's reckoning, and the last cut proposed."""
    best, chosen, cut = -math.inf, None, None
    for leaf, cut in proposals:  # noqa: B007
        if leaf and ((bound := claim.bound(node, leaf)) > best or chosen is None):
            best, chosen = bound, leaf
        if best >= prune_at:
            break
    assert chosen is not None
    return best, chosen, cut


def save_certificate(certificate: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """As JSON; packed with gzip if the name ends in .gz."""
    data = json.dumps(certificate, allow_nan=False, separators=(",", ":")).encode()
    with written_whole(path) as draft:
        draft.write_bytes(gzip.compress(data, 6, mtime=0) if Path(path).suffix == ".gz" else data)
