"""One load flow beside another: the feeder without the units, and with them."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dgplace.cases.loading import Case
from dgplace.plots.style import (
    ACCENT,
    AFTER,
    BEFORE,
    add_legend,
    label_buses,
    literal,
    marker_size,
    new_figure,
)
from dgplace.plots.subject import Placed, Subject, subject_of
from dgplace.powerflow.load_flow import FlowResult
from dgplace.problem import Problem

_MOST_BRANCHES = 20
_MOST_JOINED = 300  # lines among more buses would hide them


def voltage_profile(case: Case | Problem, plan: Placed = ()) -> Figure:
    """Each bus's voltage without and with the units. A line joins neighbours on one branch."""
    subject = subject_of(case, plan)
    figure, (axes,) = new_figure(subject.title("voltage profile"))
    buses = [row.bus for row in subject.before.buses]
    joined = {frozenset((row.from_bus, row.to_bus)) for row in subject.before.branches}
    runs = [j for j in range(len(buses) - 1) if frozenset(buses[j : j + 2]) in joined]
    size = marker_size(len(buses))
    for (flow, label, colour), marker in zip(_series(subject), "so", strict=False):
        v = [row.v_pu for row in flow.buses]
        lines = [[(j, v[j]), (j + 1, v[j + 1])] for j in runs]
        if len(buses) <= _MOST_JOINED:
            axes.add_collection(LineCollection(lines, colors=colour, linewidths=size / 3.5))
        axes.plot(v, marker, color=colour, ms=size, label=label)
    if sites := [buses.index(bus) for bus in subject.plan.sites]:
        at_sites = [subject.after.buses[j].v_pu for j in sites]
        axes.plot(sites, at_sites, "o", ms=10, mfc="none", mec=ACCENT, mew=1.8, label="Unit")
    # A far limit would flatten the profile.
    low, high = axes.get_ylim()
    limits, margin = (subject.problem.vmin, subject.problem.vmax), (high - low) / 4
    for at, limit in enumerate(v for v in limits if low - margin <= v <= high + margin):
        axes.axhline(limit, color="black", ls=":", lw=1, label="" if at else "Limit")
    label_buses(axes, buses)
    axes.set_ylabel("Voltage (pu)")
    add_legend(figure)
    return figure


def branch_losses(case: Case | Problem, plan: Placed = ()) -> Figure:
    """The loss in each branch without and with the units; of many, the twenty that lose most."""
    subject = subject_of(case, plan)
    series, branches = _series(subject), subject.before.branches
    losses = np.array([[row.loss_kw for row in flow.branches] for flow, _, _ in series])
    shown = np.argsort(-losses.max(axis=0), kind="stable")[:_MOST_BRANCHES]
    what = "loss by branch"
    if len(shown) < len(branches):
        what = f"the {len(shown)} of {len(branches):,} branches that lose most"
    figure, (axes,) = new_figure(subject.title(what), 1.3 + 0.18 * len(shown))
    thickness, rows = 0.8 / len(series), np.arange(len(shown))
    for at, (flow, label, colour) in enumerate(series):
        axes.barh(
            rows + (at + 0.5) * thickness - 0.4, losses[at, shown], thickness, color=colour,
            label=f"{label}: {flow.loss_kw:,.5g} kW in all branches",
        )  # fmt: skip
    names = [f"{literal(branches[j].from_bus)}–{literal(branches[j].to_bus)}" for j in shown]
    axes.set_yticks(rows, names)
    axes.set(xlabel="Loss (kW)", ylabel="Branch", ylim=(len(shown) - 0.4, -0.6))
    axes.grid(False, axis="y")
    add_legend(figure)
    return figure


def _series(subject: Subject) -> list[tuple[FlowResult, str, str]]:
    both = [(subject.before, "Without units", BEFORE), (subject.after, "With the units", AFTER)]
    return both[: 1 + bool(subject.plan.units)]
