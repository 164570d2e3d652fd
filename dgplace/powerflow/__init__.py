"""Load flows: one, over periods, or many at once; and plans judged by them."""

from dgplace.powerflow.load_flow import flow
from dgplace.powerflow.scenarios import BatchFlow, flow_batch
from dgplace.results.flow import BranchFlow, BusFlow, FlowResult, PeriodFlow

__all__ = ["BatchFlow", "BranchFlow", "BusFlow", "FlowResult", "PeriodFlow", "flow", "flow_batch"]
