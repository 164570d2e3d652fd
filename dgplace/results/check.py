"""The answer of `check`."""

from dataclasses import dataclass

from dgplace.feeder.circuit import Control
from dgplace.plan import Unit, Violation
from dgplace.results.flow import EngineCheck
from dgplace.results.measures import Measures
from dgplace.results.solve import Result
from dgplace.results.stored import Stored


@dataclass(frozen=True)
class Sister:
    """The same plan on another data set that goes by the same name in papers."""

    case: str
    loss_kw: float
    energy_loss_mwh: float | None
    claim_holds: bool
    energy_loss_mvarh: float | None = None


@dataclass(frozen=True, kw_only=True)
class Check(Stored, format_name="dgplace-check", version=1):
    """docs/cli.md describes each field, under its JSON key of the same name."""

    units: tuple[Unit, ...]
    loss_kw: float
    energy_loss_mwh: float | None
    energy_loss_mvarh: float | None = None
    objective: float
    violations: tuple[Violation, ...]
    measures: Measures
    gap_to_optimum: float | None
    claimed_loss_kw: float | None
    claimed_energy_mwh: float | None
    claim_holds: bool | None
    claim_below_bound: bool | None
    tolerance: float
    sisters: tuple[Sister, ...]
    optimum: Result
    controls: tuple[Control, ...] = ()
    engine: EngineCheck | None = None
