"""The feeder as a one-line diagram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from dgplace._arrays import Ints
from dgplace.cases.loading import Case
from dgplace.network.model import Network
from dgplace.plan import Unit
from dgplace.plots.layout import grid_positions
from dgplace.plots.style import ACCENT, add_legend, literal, new_figure
from dgplace.plots.subject import Placed, subject_of
from dgplace.problem.problem import Problem, instance_of
from dgplace.views.text.wording import figure as rounded

_MOST_UNITS_LISTED = 12
_DRAWING_WIDTH, _MOST_HEIGHT, _ROW = 410.0, 520.0, 24.0  # points


def feeder_diagram(case: Case | Problem, plan: Placed = ()) -> Figure:
    """The buses coloured by their voltage under the plan, with its units ringed."""
    subject = subject_of(case, plan)
    network, units = instance_of(subject.problem).network, subject.plan.units
    x, y = grid_positions(network.tree.parent)
    rows = int(np.ptp(y)) + 2
    across, down = _DRAWING_WIDTH / (x.max() + 2), min(_ROW, _MOST_HEIGHT / rows)
    dot = float(np.clip(0.7 * min(across, down), 2.2, 9.0))
    loss = f"loss {rounded(subject.after.loss_kw)} kW"
    loss += f" ({rounded(subject.before.loss_kw)} kW without units)" * bool(units)
    legend_rows = min(len(units), _MOST_UNITS_LISTED) // 3 + 1
    height = max(rows * down, 110) / 72 + 0.5 + 0.22 * legend_rows
    figure, (axes,) = new_figure(subject.title(loss), height)
    axes.set_axis_off()
    axes.set(xlim=(-1, x.max() + 1), ylim=(y.min() - 0.8, y.max() + 1))

    _draw_branches(axes, network, x, y, min(1.0, dot / 5))
    voltage = {bus.bus: bus.v_pu for bus in subject.after.buses}
    dots = axes.scatter(
        x, y, dot**2, [voltage[bus] for bus in network.ids],
        cmap="viridis", edgecolors="#222222", linewidths=dot / 18, zorder=3,
    )  # fmt: skip
    bar = figure.colorbar(dots, ax=axes, shrink=min(1.0, 3 / height), pad=0.01, aspect=22)
    bar.set_label("Voltage (pu)", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    bar.ax.ticklabel_format(useOffset=False)

    ring = max(dot + 4.5, 9)
    sources = np.flatnonzero(network.tree.parent < 0)
    axes.plot(x[sources], y[sources], "s", ms=ring, mfc="none", mec="black", label="Source")
    sites = [network.locate(unit.bus) for unit in units]
    labels = list(map(_described, units))
    if len(units) > _MOST_UNITS_LISTED:
        labels = [f"{len(units)} units", *[""] * (len(units) - 1)]
    for j, label in zip(sites, labels, strict=True):
        axes.plot(x[j], y[j], "o", ms=ring, mfc="none", mec=ACCENT, mew=2, zorder=4, label=label)

    marked = {*sources.tolist(), *sites}
    fitting = min(7.5, across / (0.68 * max(map(len, network.ids))), down - dot - 3)
    lowest = network.position[min(voltage, key=voltage.__getitem__)]
    crowded = fitting < 4.5
    fed, parent = network.fed, network.tree.parent
    rising = set(parent[fed[y[fed] > y[parent[fed]]]].tolist())
    for j in sorted({*marked, lowest}) if crowded else range(len(x)):
        axes.annotate(
            literal(network.ids[j]), (x[j], y[j]), (0, (ring if j in marked else dot) / 2 + 1.5),
            textcoords="offset points", ha="center", va="bottom",
            fontsize=7.5 if crowded else fitting, weight="bold" if j in sites else "normal",
            bbox={"fc": "white", "ec": "none", "pad": 0.3, "alpha": 0.85}
            if crowded or j in rising else None,
            zorder=5, in_layout=crowded,
        )  # fmt: skip
    add_legend(figure, 3 if any(unit.p_kw and unit.q_kvar for unit in units) else 4)
    return figure


def _draw_branches(axes: Axes, network: Network, x: Ints, y: Ints, width: float) -> None:
    elbows = [
        [(x[i], y[i]), (x[i], y[j]), (x[j], y[j])]
        for j, i in enumerate(network.tree.parent.tolist())
        if i >= 0
    ]
    axes.add_collection(LineCollection(elbows, colors="#555555", linewidths=width))
    for at, (i, j) in enumerate(zip(network.links.start, network.links.end, strict=True)):
        arc = FancyArrowPatch(
            (x[i], y[i]), (x[j], y[j]), arrowstyle="-", connectionstyle="arc3,rad=0.15",
            color="#777777", linestyle="--", linewidth=width,
        )  # fmt: skip
        axes.add_patch(arc)
        if not at:
            axes.plot([], [], "--", color="#777777", linewidth=1, label="Closes a loop")


def _described(unit: Unit) -> str:
    powers = ((unit.p_kw, "kW"), (unit.q_kvar, "kvar"))
    sizes = [f"{v:,.0f} {name}" if abs(v) >= 100 else f"{v:.3g} {name}" for v, name in powers if v]
    return f"Bus {literal(unit.bus)}: {', '.join(sizes) or 'no output'}"
