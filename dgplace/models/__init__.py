"""Pyomo formulations of the problem. They build; they never solve."""

from dgplace.models.placement import build_model, flat_start, read_plan, set_sites, warm_start

__all__ = ["build_model", "flat_start", "read_plan", "set_sites", "warm_start"]
