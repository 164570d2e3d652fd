"""Feeders, load flows and results as text for people."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dgplace.runners.console import table

if TYPE_CHECKING:
    from dgplace.cases import Feeder
    from dgplace.plan import Unit
    from dgplace.powerflow import FlowResult
    from dgplace.runners.result import Result

_STOPPED = {"time_limit": "the time limit was reached", "interrupted": "it was interrupted"}


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def kilowatts(value: float) -> str:
    """Two decimals, or four digits where that shows more."""
    decimals = 3 - math.floor(math.log10(abs(value))) if value else 2
    return f"{value:.{min(max(decimals, 2), 6)}f} kW"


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


def _voltage_range(of: FlowResult | Result) -> str:
    return f"{of.v_min_pu:.4f} pu (bus {of.v_min_bus}) to {of.v_max_pu:.4f} pu (bus {of.v_max_bus})"


def flow_text(flow: FlowResult, details: bool) -> str:
    parts = []
    if details:
        buses = [(row.bus, f"{row.v_pu:.5f}", f"{row.angle_deg:z.3f}") for row in flow.buses]
        branches = [
            (b.from_bus, b.to_bus, f"{b.p_kw:z.2f}", f"{b.q_kvar:z.2f}", f"{b.loss_kw:z.4f}")
            for b in flow.branches
        ]
        parts.append(table(("Bus", "V (pu)", "Angle (deg)"), buses))
        parts.append(table(("From", "To", "P (kW)", "Q (kvar)", "Loss (kW)"), branches, (0, 1)))
    if flow.units:
        parts.append(units_table(flow.units))
    summary = [
        ("Loss", f"{kilowatts(flow.loss_kw)}, {flow.loss_kvar:z.2f} kvar"),
        ("Supply", f"{flow.source_kw:z.2f} kW, {flow.source_kvar:z.2f} kvar"),
        ("Voltage", _voltage_range(flow)),
    ]
    return "\n\n".join([*parts, labelled(summary)])


def result_text(result: Result) -> str:
    options = result.options
    heading = (
        f"{result.case}: at most {counted(options['units'], 'unit')} of kind {options['kind']}"
    )
    if options["load_scale"] != 1:
        heading += f", at load scale {options['load_scale']:g}"
    if options["method"] != "pipeline":
        heading += f", by {options['method']}"
    lines = []
    if result.loss_kw is None:
        plan = "No plan that meets the limits was found."
        if result.nearest_units:
            plan += f" This one comes nearest:\n\n{units_table(result.nearest_units)}"
    else:
        plan = units_table(result.units) if result.units else "No unit is placed."
        change = f"{kilowatts(result.base_loss_kw)} -> {kilowatts(result.loss_kw)}"
        if result.base_loss_kw > 0:
            saved = 100 * (1 - result.loss_kw / result.base_loss_kw)
            change += f" ({abs(saved):.2f} % {'less' if saved >= 0 else 'more'})"
        lines += [("Loss", change), ("Voltage", _voltage_range(result))]
    lines += [("Limit", str(violation)) for violation in result.violations]
    lines.append(("Status", _status(result)))
    work = [f"{result.seconds['total']:.2f} s"]
    work += [counted(result.nodes, "node")] if result.nodes else []
    work += [result.solver] if result.solver else []
    lines.append(("Work", ", ".join(work)))
    return "\n\n".join([heading, plan, labelled(lines)])


def _status(result: Result) -> str:
    text: str = result.status
    if result.lower_bound is not None and result.gap is not None:
        gap = f"{result.gap:.1e}" if result.gap < 1e-4 else f"{100 * result.gap:.3g} %"
        text += f": lower bound {kilowatts(result.lower_bound)}, gap {gap}"
    elif result.status == "feasible":
        text += ": the plan meets the limits, but has no proof"
    else:
        text += ": relax the limit, or allow more units"
    if result.stopped:
        text += f"; {_STOPPED[result.stopped]}"
    elif result.status == "feasible" and result.gap is not None:
        text += "; the bound cannot close this gap"
    return text
