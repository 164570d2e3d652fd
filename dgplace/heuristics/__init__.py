"""Methods that find a plan without a proof. Each takes a `Problem` and returns a `Plan`."""

from dgplace.heuristics.clustering import clustering
from dgplace.heuristics.critical_bus import critical_bus
from dgplace.heuristics.current_injection import current_injection
from dgplace.heuristics.energy_saving import energy_saving
from dgplace.heuristics.pso import pso
from dgplace.heuristics.pso_sqp import pso_sqp

__all__ = ["clustering", "critical_bus", "current_injection", "energy_saving", "pso", "pso_sqp"]
