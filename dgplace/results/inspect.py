"""The answer of `inspect`."""

from dataclasses import dataclass

from dgplace.feeder.elements import Source
from dgplace.results.stored import Stored


@dataclass(frozen=True, kw_only=True)
class Inspection(Stored, format_name="dgplace-inspection", version=1):
    """With `faults`, only the case and the notes are known. The last three are of its load flow."""

    case: str
    notes: tuple[str, ...]
    faults: tuple[str, ...] = ()
    buses: int | None = None
    closed_branches: int | None = None
    open_branches: tuple[str, ...] = ()
    sources: tuple[Source, ...] = ()
    kv: tuple[float, ...] = ()
    load_kw: float | None = None
    load_kvar: float | None = None
    no_solution: str | None = None
    loss_kw: float | None = None
    v_min_pu: float | None = None
    v_min_bus: str | None = None
