"""Solvers for Pyomo models. This package knows nothing of feeders.

Importing it registers `dgplace_ipopt`, `dgplace_cyipopt` and `dgplace_casadi` with Pyomo's
`SolverFactory`.
"""

from dgplace.solvers.ipopt import Ipopt

__all__ = ["Ipopt"]
