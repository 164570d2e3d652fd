"""Figures, feeders and units in words, for every command."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dgplace.views.tables import table

if TYPE_CHECKING:
    from dgplace.cases import Feeder
    from dgplace.plan import Unit
    from dgplace.results.flow import FlowResult
    from dgplace.results.solve import Result


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def figure(value: float | None) -> str:
    """Two decimals, or four digits where that shows more."""
    if value is None:
        return "-"
    value = 0.0 if abs(value) < 5e-7 else value
    decimals = 3 - math.floor(math.log10(abs(value))) if value else 2
    return f"{value:.{min(max(decimals, 2), 6)}f}"


def amount(value: float, unit: str) -> str:
    return f"{figure(value)} {unit}"


def energy_text(mwh: float, mvarh: float | None) -> str:
    return amount(mwh, "MWh") + ("" if mvarh is None else f" and {amount(mvarh, 'Mvarh')}")


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:z.2f}"


def feeder_text(feeder: Feeder) -> str:
    closed = sum(branch.closed for branch in feeder.branches)
    ties = f" ({len(feeder.branches) - closed} more open)" if closed < len(feeder.branches) else ""
    kv = " / ".join(f"{kv:.4g}" for kv in sorted({bus.kv for bus in feeder.buses}, reverse=True))
    sources = ", ".join(f"{source.bus} at {source.v_pu:g} pu" for source in feeder.sources)
    return (
        f"{feeder.name}: {counted(len(feeder.buses), 'bus', 'buses')}, "
        f"{counted(closed, 'branch', 'branches')}{ties}, {kv} kV, "
        f"load {feeder.load_kw:.1f} kW and {feeder.load_kvar:.1f} kvar, source bus {sources}"
    )


def units_table(units: Sequence[Unit]) -> str:
    rows = [(unit.bus, f"{unit.p_kw:z.2f}", f"{unit.q_kvar:z.2f}") for unit in units]
    if len(units) > 1:
        p_kw, q_kvar = sum(u.p_kw for u in units), sum(u.q_kvar for u in units)
        rows.append(("total", f"{p_kw:z.2f}", f"{q_kvar:z.2f}"))
    return table(("Bus", "P (kW)", "Q (kvar)"), rows)


def labelled(lines: Sequence[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines) + 2
    return "\n".join(label.ljust(width) + text for label, text in lines)


def buses_text(units: Sequence[Unit]) -> str:
    """With commas only where a name holds a space."""
    buses = [unit.bus for unit in units]
    return (", " if any(" " in bus for bus in buses) else " ").join(buses)


def sizes_text(units: Sequence[Unit]) -> str:
    """Whole numbers, but at least three digits of the largest."""
    largest = max((max(abs(u.p_kw), abs(u.q_kvar)) for u in units), default=0) or 1
    digits = min(max(2 - math.floor(math.log10(largest)), 0), 6)
    return " ".join(
        f"{u.p_kw:z.{digits}f}"
        + f"{'-+'[u.q_kvar > 0]}j{abs(u.q_kvar):.{digits}f}" * bool(u.q_kvar)
        for u in units
    )


def voltage_range(of: FlowResult | Result) -> str:
    return f"{of.v_min_pu:.4f} pu (bus {of.v_min_bus}) to {of.v_max_pu:.4f} pu (bus {of.v_max_bus})"
