"""Solvers for Pyomo models. This package knows nothing of feeders.

Importing it registers `dgplace_ipopt`, `dgplace_cyipopt`, `dgplace_casadi`, `dgplace_sqp` and
`dgplace_bonmin` with Pyomo's `SolverFactory`.
"""

from dgplace.solvers.bridge import Bonmin, Ipopt, Sqp

__all__ = ["Bonmin", "Ipopt", "Sqp"]
