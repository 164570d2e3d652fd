"""Load flow of radial feeders."""

from dgplace.powerflow.load_flow import BranchFlow, BusFlow, FlowResult, PeriodFlow, flow

__all__ = ["BranchFlow", "BusFlow", "FlowResult", "PeriodFlow", "flow"]
