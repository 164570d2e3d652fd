"""Load flows: one, over periods, or many at once."""

from dgplace.powerflow.load_flow import BranchFlow, BusFlow, FlowResult, PeriodFlow, flow
from dgplace.powerflow.scenarios import BatchFlow, flow_batch

__all__ = ["BatchFlow", "BranchFlow", "BusFlow", "FlowResult", "PeriodFlow", "flow", "flow_batch"]
