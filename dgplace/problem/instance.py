"""A problem compiled into its parts. The engines read these, in per unit."""

from dataclasses import dataclass, replace

from dgplace._option_table import features_of
from dgplace.features import MESH, THREE_PHASE, unmodelled
from dgplace.network.model import Network
from dgplace.options import ProblemOptions
from dgplace.problem.objective import Objective, objective_of, prices_of, yearly_cost
from dgplace.problem.periods import Periods
from dgplace.problem.units import UnitGroup, group_of

_OF_A_PROFILE = "load output hours name notes"
_IN_THE_NETWORK = {"load_model", "controls"}  # these choose a network, which has its own features


@dataclass(frozen=True)
class Limits:
    """On the network, in every period. Voltages are in per unit."""

    vmin: float
    vmax: float
    ratings: bool
    no_export: bool


@dataclass(frozen=True, eq=False)
class Instance:
    network: Network
    groups: tuple[UnitGroup, ...]
    limits: Limits
    objective: Objective
    yearly_cost: Objective  # which is reported whatever is minimised
    periods: Periods
    has_periods: bool  # without levels or a profile, one period stands for a moment
    features: frozenset[str]
    notes: tuple[str, ...]  # what the profile's reader assumed

    @property
    def name(self) -> str:
        return self.network.name

    @property
    def group(self) -> UnitGroup:
        """For the engines that support one group alone."""
        (only,) = self.groups
        return only

    def over(self, periods: Periods) -> "Instance":
        """The same, on periods that stand for its own or are some of them."""
        return replace(self, periods=periods)


def compiled(options: ProblemOptions, network: Network, periods: Periods) -> Instance:
    """`options` must be checked, and their buses and implied values settled."""
    return Instance(
        network=network,
        groups=(group_of(options, network),),
        limits=Limits(options.vmin, options.vmax, options.ratings, options.no_export),
        objective=objective_of(options, network.base_kva, periods),
        yearly_cost=yearly_cost(network.base_kva, periods, prices_of(options)),
        periods=periods,
        has_periods=bool(options.levels or options.profile),
        features=network.features | features_asked(options),
        notes=options.profile.notes if options.profile else (),
    )


def features_asked(options: ProblemOptions) -> frozenset[str]:
    profile = unmodelled("profile", [options.profile] * bool(options.profile), _OF_A_PROFILE)
    return (features_of(options) - _IN_THE_NETWORK) | profile


def default_formulation(instance: Instance) -> str:
    """By name, so that choosing it loads no Pyomo."""
    if THREE_PHASE in instance.features:
        return "rectangular"
    return "polar" if instance.features & MESH else "branch-flow"
