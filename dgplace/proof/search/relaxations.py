"""What the one search needs of a kind of network: its load flow, its bound, and their costs."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace.budget import Budget
from dgplace.features import GROUPS, LOAD_LAWS, LOOPS, SWITCHES, THREE_PHASE, Support
from dgplace.network.tree import subtree_sums
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem.instance import Instance
from dgplace.problem.representative import merged
from dgplace.proof.arrays import ProblemArrays, most_loss, sites_of
from dgplace.proof.bounds.workspace import Workspace
from dgplace.proof.objectives import UNCAPPED, is_plain, most_added, never_negative
from dgplace.proof.search.branching import Explored, explore
from dgplace.proof.search.ordering import Ordering, by_phase, ordering_of
from dgplace.proof.search.shards import VISITS_PER_TURN
from dgplace.proof.sizing.of_groups import GroupSizer, GroupTermsSizer, group_arrays
from dgplace.proof.sizing.on_a_tree import TreeSizer, View
from dgplace.proof.sizing.sqp import Sizer
from dgplace.proof.sizing.with_terms import TermsSizer

# A feature joins only once docs/proof.md derives its inequality and the audit draws it.
_OF_BOTH = frozenset(
    {
        "units", "kind p", "kind q", "kind pq", "pf", "min_pf", "min_size", "max_size", "step",
        "max_total", "candidates", "sites", "vmin", "vmax", "ratings", "no_export", "load_scale",
        "levels", "profile", "energy_price", "peak_price", "unit_cost", "size_cost",
    }
)  # fmt: skip
TREE_PROOF = Support("the proof", _OF_BOTH | {"dispatch", "objective", "energy_value"})
GROUP_PROOF = Support("the proof", _OF_BOTH | {GROUPS, "objective", "energy_value"}, GROUPS)
NODAL_PROOF = Support("the proof", _OF_BOTH | {THREE_PHASE, "phases", LOOPS, LOAD_LAWS})
SWITCH_PROOF = Support("the proof", _OF_BOTH | SWITCHES | {"dispatch"}, "--reconfigure")

_COARSER = (32, 400)  # periods of the views before the last
_MOST_BUS_PERIODS = 6_000_000  # of one view, which bounds its memory
_BUS_PERIODS_IN_A_HURRY, _AMPLE_SECONDS = 1_000_000, 20.0
_MOST_NODAL_PERIODS, _REPRESENTATIVE = 24, 12
_MOST_NODAL_VARIABLES = 2000  # of its dense quadratic model


class Relaxation(NamedTuple):
    ordering: Ordering
    sites: int  # the length of an array by site
    views: list[View]
    idle_l: Floats  # each branch's squared current without units
    most_loss: float  # a bound above this means that there is no plan
    most_futile: int  # sizings, where no feasible plan is known and the bound drops nothing
    nodes_per_turn: float  # beyond so many, a search is dealt out to all cores
    sizer: Callable[[ProblemArrays, View, Workspace], Sizer]
    explore: Callable[..., Explored]
    estimate: Callable[..., Explored] | None = None  # quicker, but what it drops is not proved
    no_bound: str | None = None  # why there are only estimates
    why_open: Callable[[], str | None] = lambda: None


class Staging(NamedTuple):
    """What pays before a kind of search. Each share is of the time that is left."""

    searches: bool
    swarm_share: float
    nlp_share: float  # 0 where the search sizes a plan far sooner, and Ipopt comes after it
    flight: int = 150  # the swarm's most iterations
    flight_from_a_plan: int | None = None  # fewer, where a start is within the limits
    no_bound: str | None = None  # why a problem that the proof covers is not searched


_BEFORE_NO_SEARCH = Staging(searches=False, swarm_share=0.5, nlp_share=1.0)
_BEFORE_A_TREE_SEARCH = Staging(searches=True, swarm_share=0.2, nlp_share=0.3)
# Its search by estimates improves a plan faster than a longer flight would.
_BEFORE_A_NODAL_SEARCH = Staging(
    True, swarm_share=0.1, nlp_share=0.0, flight=20, flight_from_a_plan=5
)
# Its first descent finds a better tree than the swarm, which builds a network for each particle.
_BEFORE_A_SWITCH_SEARCH = Staging(True, swarm_share=0.05, nlp_share=0.0, flight=2)
_BEFORE_EXCHANGES = Staging(searches=False, swarm_share=0.15, nlp_share=0.2, flight=5)


def staging_for(instance: Instance) -> Staging:
    if not proof_for(instance).covers(instance):
        return _BEFORE_EXCHANGES if instance.switches else _BEFORE_NO_SEARCH
    if reason := out_of_reach(instance):
        return _BEFORE_NO_SEARCH._replace(no_bound=reason)
    if instance.switches:
        return _BEFORE_A_SWITCH_SEARCH
    return _BEFORE_A_NODAL_SEARCH if proof_for(instance) is NODAL_PROOF else _BEFORE_A_TREE_SEARCH


def proof_for(instance: Instance) -> Support:
    if instance.switches:
        return SWITCH_PROOF
    if instance.has_groups:
        return GROUP_PROOF
    return NODAL_PROOF if instance.network.features else TREE_PROOF


def views_of(instance: Instance, seconds: float = math.inf) -> list[View]:
    """Sets of periods, coarsest first, each with the one that stands for each of the problem's."""
    return [merged(instance.periods, count) for count in periods_of_views(instance, seconds)]


def periods_of_views(instance: Instance, seconds: float) -> list[int]:
    count = len(instance.periods.load)
    if proof_for(instance) is NODAL_PROOF:  # its bound for a mean period holds for no other
        return [count if count <= _MOST_NODAL_PERIODS else _REPRESENTATIVE]
    most, buses = _MOST_BUS_PERIODS, len(instance.network.ids)
    if count * buses > most and seconds < _AMPLE_SECONDS:  # no view can close the gap
        most = min(most, _BUS_PERIODS_IN_A_HURRY)
    finest = min(count, max(most // buses, 2))
    return [*(c for c in _COARSER if 3 * c < finest), finest]


def out_of_reach(instance: Instance) -> str | None:
    """Why a problem that the proof covers is beyond even a search by estimates."""
    if never_negative(instance) is None:
        return UNCAPPED
    if proof_for(instance) is not NODAL_PROOF:
        return None
    most = _MOST_NODAL_VARIABLES // (1 + instance.group.capability.has_choice)
    if (count := len(instance.group.candidates)) <= most:
        return None
    return f"on this feeder it takes up to {most:,} candidates, not {count:,}. Give --candidates"


def relaxation_of(instance: Instance, budget: Budget, proving: bool = True) -> Relaxation:
    """Unless `proving`, estimates serve wherever they are quicker than bounds."""
    if proof_for(instance) is NODAL_PROOF:
        return _nodal(instance, budget, out_of_reach(instance) if proving else "none was asked for")
    of_one = _of_a_tree(instance, views_of(instance, budget.seconds_left))
    return _of_groups(instance, of_one) if instance.has_groups else of_one


def _of_a_tree(instance: Instance, views: list[View]) -> Relaxation:
    tree = instance.network.tree
    idle_l = solve_flow(instance.network.at(float(instance.periods.load.max()))).state.l
    sizer = TreeSizer if is_plain(instance.objective) else TermsSizer
    return Relaxation(
        ordering=ordering_of(tree, idle_l, instance.groups[0].candidates),
        sites=len(tree.parent),
        views=views,
        idle_l=idle_l,
        most_loss=most_loss(tree, instance.limits.vmax**2) + most_added(instance),
        most_futile=5000,
        nodes_per_turn=VISITS_PER_TURN / (len(tree.parent) * len(views[0][0].load)),
        sizer=lambda arrays, view, space: sizer(tree, arrays, instance.objective, view, space),
        explore=partial(explore, None, None),
    )


def _of_groups(instance: Instance, of_one: Relaxation) -> Relaxation:
    tree, objective = instance.network.tree, instance.objective
    sizer = GroupSizer if is_plain(objective) else GroupTermsSizer
    return of_one._replace(
        ordering=by_phase(tree, of_one.idle_l, sites_of(instance)),
        sites=len(tree.parent) * len(instance.groups),
        nodes_per_turn=of_one.nodes_per_turn / len(instance.groups),
        sizer=lambda arrays, view, space: sizer(tree, arrays, objective, view, space).of(instance),
        explore=partial(explore, None, group_arrays(instance)),
    )


def _nodal(instance: Instance, budget: Budget, reason: str | None) -> Relaxation:
    # Imported here because a balanced tree needs no sparse matrices.
    from dgplace.proof.nodal.bounds import BEYOND_ANY_LOSS, NodalBounds
    from dgplace.proof.nodal.sizer import NodalSizer
    from dgplace.proof.search.nodal_branching import explorer

    tree, views = instance.network.tree, views_of(instance)
    if (count := len(instance.periods.load)) > _MOST_NODAL_PERIODS:
        reason = f"on this feeder it covers up to {_MOST_NODAL_PERIODS} periods, not {count:,}"
    bounds = NodalBounds(instance, reason, budget)
    idle_l = subtree_sums(tree.parent, np.hypot(tree.p, tree.q)) ** 2
    return Relaxation(
        ordering=by_phase(tree, idle_l, instance.group.candidates),
        sites=len(bounds.nodal.site_ports),
        views=views,
        idle_l=idle_l,
        most_loss=BEYOND_ANY_LOSS,
        most_futile=300,
        nodes_per_turn=math.inf,  # each thread would need dense matrices of its own
        sizer=lambda arrays, view, _: NodalSizer(bounds, arrays, instance.objective, view[0]),
        explore=explorer(bounds, proving=True),
        estimate=None if out_of_reach(instance) else explorer(bounds, proving=False),
        no_bound=bounds.no_bound,
        why_open=bounds.why_open,
    )
