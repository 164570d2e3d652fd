"""Feeders, load flows and results as text for people."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dgplace.runners.text.tables import table

if TYPE_CHECKING:
    from dgplace.cases import Feeder
    from dgplace.plan import Unit, Violation
    from dgplace.powerflow import FlowResult
    from dgplace.runners.result import Result
    from dgplace.runners.sites import SiteTable

_MOST_PERIODS_LISTED = 24
_OF_THE_PROBLEM = (
    "pf", "min_pf", "min_size", "max_size", "step", "max_total",
    "energy_price", "peak_price", "unit_cost", "size_cost",
)  # fmt: skip
_STOPPED = {"time_limit": "the time limit was reached", "interrupted": "it was interrupted"}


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
        ("Loss", f"{amount(flow.loss_kw, 'kW')}, {flow.loss_kvar:z.2f} kvar"),
        ("Supply", f"{flow.source_kw:z.2f} kW, {flow.source_kvar:z.2f} kvar"),
    ]
    summary += [
        ("Shunts", f"{amount(flow.shunt_kw, 'kW')} drawn, which is not in the loss")
    ] * bool(flow.shunt_kw)
    if flow.energy_loss_mwh is not None:
        periods = [
            (
                str(at),
                f"{p.load_scale:g}",
                f"{p.hours:g}",
                figure(p.loss_kw),
                f"{p.v_min_pu:.4f}",
                f"{p.v_max_pu:.4f}",
            )
            for at, p in enumerate(flow.periods, 1)
        ]
        if details or len(periods) <= _MOST_PERIODS_LISTED:
            parts.append(table(("Period", "Load", "Hours", "Loss (kW)", "V min", "V max"), periods))
        summary = [(label, f"{text}, at the heaviest load") for label, text in summary]
        energy = energy_text(flow.energy_loss_mwh, flow.energy_loss_mvarh)
        summary.insert(0, ("Energy", f"{energy} lost"))
    if rated := [branch for branch in flow.branches if branch.loading is not None]:
        worst = max(rated, key=lambda branch: branch.loading or 0.0)
        summary.append(
            (
                "Loading",
                f"up to {percent(worst.loading)} % of a rating (branch "
                f"{worst.from_bus}-{worst.to_bus})",
            )
        )
    return "\n\n".join([*parts, labelled([*summary, ("Voltage", _voltage_range(flow))])])


def problem_text(result: Result | SiteTable) -> str:
    options = result.options
    text = f"{result.case}: at most {counted(options['units'], 'unit')} of kind {options['kind']}"
    if options["load_scale"] != 1:
        text += f", at load scale {options['load_scale']:g}"
    if options["levels"] or options["profile"]:
        text += f", over {counted(result.periods, 'load level' if options['levels'] else 'period')}"
        text += ", following the profile" * bool(
            options["profile"] and options["profile"]["follows_output"]
        )
    words = [f"{name} {options[name]:g}" for name in _OF_THE_PROBLEM if options[name] is not None]
    words += [
        f"{name} {options[name]:g}"
        for name, usual in (("vmin", 0.9), ("vmax", 1.1))
        if options[name] != usual
    ]
    words += [name for name in ("ratings", "no_export", "dispatch") if options[name]]
    words += [
        counted(len(options[name]), name[:-1]) for name in ("candidates", "sites") if options[name]
    ]
    text += f" ({', '.join(words).replace('_', '-')})" * bool(words)
    method = options.get("method", "pipeline")
    return text if method == "pipeline" else f"{text}, by {method}"


def result_text(result: Result) -> str:
    lines = []
    if result.loss_kw is None:
        plan = f"{failure_text(result).capitalize()}."
        if result.nearest_units:
            plan += f" This one comes nearest:\n\n{units_table(result.nearest_units)}"
    else:
        plan = units_table(result.units) if result.units else "No unit is placed."
        loss = _change(result.base_loss_kw, result.loss_kw, "kW")
        if result.energy_loss_mwh is not None and result.base_energy_loss_mwh is not None:
            lines.append(
                ("Energy", _change(result.base_energy_loss_mwh, result.energy_loss_mwh, "MWh"))
            )
            loss += ", at the heaviest load"
        if result.energy_loss_mvarh is not None and result.base_energy_loss_mvarh is not None:
            reactive = _change(result.base_energy_loss_mvarh, result.energy_loss_mvarh, "Mvarh")
            lines.append(("", reactive))
        if cost := result.cost:
            lines.insert(0, ("Cost", _change(result.base_objective, cost.total, "a year")))
            parts = (
                f"energy {figure(cost.energy)}, peak {figure(cost.peak)}, units "
                f"{figure(cost.units)}"
            )
            lines.insert(1, ("", parts))
        lines += [("Loss", loss), ("Voltage", _voltage_range(result))]
        if result.schedules:
            lines.append(("Output", "chosen in each period, up to these sizes; --json lists it"))
    lines += [
        ("Critical", _critical_bus(**row)) for row in result.details.get("critical_buses", ())
    ]
    lines += [("Limit", violation) for violation in breaches(result.violations)]
    lines.append(("Status", status_text(result)))
    if result.bound_for and result.periods > 1:
        lines.append(("", f"the bound is for {result.bound_for}"))
    work = [f"{result.seconds['total']:.2f} s"]
    work += [counted(result.nodes, "node")] if result.nodes else []
    work += [result.solver] if result.solver else []
    lines.append(("Work", ", ".join(work)))
    return "\n\n".join([problem_text(result), plan, *_alternatives(result), labelled(lines)])


def breaches(violations: Sequence[Violation], most: int = 3) -> list[str]:
    """At most so many for each limit."""
    texts = []
    for limit in dict.fromkeys(violation.limit for violation in violations):
        same = [str(violation) for violation in violations if violation.limit == limit]
        if len(same) > most:
            same[most - 1] += f" (and {len(same) - most} more)"
        texts += same[:most]
    return texts


def failure_text(result: Result) -> str:
    return (
        "no plan meets the limits"
        if result.status == "infeasible"
        else "no plan that meets the limits was found"
    )


def _alternatives(result: Result) -> list[str]:
    if not result.alternatives:
        return []
    best = result.alternatives[0].objective
    rows = [
        (
            buses_text(row.units) or "-",
            sizes_text(row.units),
            f"{row.objective:.7g}",
            f"{row.objective - best:.3g}",
        )
        for row in result.alternatives
    ]
    header = ("Buses", "Sizes (kW+jkvar)", f"Objective ({result.objective_unit})", "Above the best")
    claim = "proved" if result.alternatives_proved else "that were found"
    return [
        f"The best site sets{',' * result.alternatives_proved} "
        f"{claim}:\n{table(header, rows, (0, 1))}"
    ]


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


def _change(before: float, after: float, unit: str) -> str:
    text = f"{amount(before, unit)} -> {amount(after, unit)}"
    if before > 0:
        text += f" ({percent(abs(1 - after / before))} % {'less' if after <= before else 'more'})"
    return text


def _critical_bus(bus: str, critical_bus: str, share: float | None) -> str:
    text = f"bus {critical_bus} for the unit at {bus}"
    return text if share is None else f"{text}, which serves {share:.3f} of its load"


def status_text(result: Result) -> str:
    text: str = result.status
    if result.lower_bound is not None and result.gap is not None:
        gap = f"{result.gap:.1e}" if result.gap < 1e-4 else f"{100 * result.gap:.3g} %"
        text += f": lower bound {amount(result.lower_bound, result.objective_unit)}, gap {gap}"
    elif result.status == "feasible":
        text += ": the plan meets the limits, but has no proof"
    elif result.status == "infeasible":
        text += ", proved: relax a limit" + ", or allow more units" * _lacks_output(result)
    elif result.options.get("siting") == "relaxed" and result.violations:
        text += ": with relaxed siting, the model's answer is no plan to build"
    elif result.options["method"] != "pipeline":
        text += ": the pipeline, without --method, may find a plan"
    else:
        text += ": there may still be a plan"
    if result.stopped:
        text += f"; {_STOPPED[result.stopped]}"
    elif result.status == "feasible" and result.gap is not None:
        text += "; the bound cannot close this gap"
    return text


def _lacks_output(result: Result) -> bool:
    broken = {violation.limit for violation in result.violations}
    return not result.options["sites"] and bool(broken & {"vmin", "ratings"})


def best_plan_text(result: Result) -> str:
    """The status of the optimum that something else is held against."""
    subject = "the search ended as" if result.objective is None else "the best plan is"
    return f"{subject} {status_text(result)}"
