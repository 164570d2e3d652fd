"""Methods that find a plan without a proof. Each takes a `Problem` and returns a `Plan`."""

from dgplace.heuristics.current_injection import current_injection
from dgplace.heuristics.pso import pso

__all__ = ["current_injection", "pso"]
