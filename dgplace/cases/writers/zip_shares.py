"""Loads that depend on voltage, as pandapower states them: in percent of Z and of I."""

from typing import Any

from dgplace.cases.readers.pandapower.demand import SHARES
from dgplace.cases.writers.loads import load_at, terms_at
from dgplace.errors import listing
from dgplace.feeder.elements import Bus

_TRACE_PU = 1e-6  # of the power that crosses it, so runpp still converges at its own tolerance


def shares_at(bus: Bus) -> dict[str, float] | None:
    """The columns of its load; None if no shares give its law."""
    terms, load, shares = terms_at(bus), load_at(bus), dict[str, float]()
    if not terms.keys() <= {0, *SHARES.values()}:
        return None
    for axis, of in (("p", "real"), ("q", "imag")):
        parts = {kind: getattr(terms.get(exponent, 0j), of) for kind, exponent in SHARES.items()}
        if not (whole := getattr(load, of)) and any(parts.values()):
            return None
        z, i = (round(100 * parts[kind] / (whole or 1), 11) + 0.0 for kind in "zi")
        if z + i > 100 + 1e-9:
            return None
        shares |= {f"const_z_{axis}_percent": z, f"const_i_{axis}_percent": min(i, 100 - z)}
    return shares


def trace_of_reactance(start: int, end: int, kva: float) -> dict[str, Any]:
    """A row of `impedance`. `runpp` fuses buses across a switch, and then shares their laws."""
    figures = {"rft_pu": 0.0, "rtf_pu": 0.0, "xft_pu": _TRACE_PU, "xtf_pu": _TRACE_PU}
    return {"from_bus": start, "to_bus": end, **figures, "sn_mva": max(kva, 1.0) / 1e3}


def note_on_traces(buses: list[str]) -> tuple[str, ...]:
    note = (
        "runpp would give generation the ZIP shares of the load beside it, so it is on a bus of "
        f"its own, behind a trace of reactance, at bus {listing(buses)}"
    )
    return (note,) * bool(buses)
