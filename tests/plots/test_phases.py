"""The figures of a three-phase feeder, against OpenDSS and the circuit's script."""

from dataclasses import replace

import numpy as np
import pytest

import dgplace
from dgplace import InputError, Problem, plots
from tests.plots.test_plots import drawn, legend
from tests.small_circuit import KM, UNIT, engine, small, unbalance


def points(axes, label):
    (line,) = (line for line in axes.lines if line.get_label().startswith(label))
    return np.array(sorted(line.get_xydata().round(7).tolist()))


def on_phase(phase, with_the_unit):
    """Both legs of the secondary at h are fed by phase 3."""
    found = [
        [KM[bus], round(abs(v), 7)]
        for bus, phasors in engine(with_the_unit).items()
        for k, v in phasors.items()
        if (3 if bus == "h" else k) == phase
    ]
    return pytest.approx(np.array(sorted(found)), abs=2e-6)


def test_each_phase_is_drawn_against_distance_with_the_regulator_where_the_plan_leaves_it():
    assert abs(engine(True)["r"][1]) < abs(engine(False)["r"][1]) - 0.005
    panels = plots.voltage_profile(small(), [UNIT]).axes
    for axes, with_the_unit in zip(panels, (False, True), strict=True):
        for phase in (1, 2, 3):
            assert points(axes, f"Phase {phase}") == on_phase(phase, with_the_unit)
    assert points(panels[1], "Unit").tolist() == [pytest.approx([6, abs(engine(True)["b"][1])])]
    assert panels[0].get_ylim() == panels[1].get_ylim()


def test_several_levels_have_a_panel_for_each_phase():
    problem = Problem(small(), levels="1:1000,0.5:7760")
    panels = plots.voltage_profile(problem, [UNIT], each_level=True).axes
    for phase, axes in enumerate(panels, 1):
        assert points(axes, "Without units, load 1") == on_phase(phase, False)
        assert points(axes, "With the units, load 1") == on_phase(phase, True)


def test_without_lengths_the_axis_counts_branches_and_says_so():
    feeder = small()
    terminals = tuple(t._replace(distance_km=None) for t in feeder.circuit.terminals)
    bare = replace(feeder, circuit=replace(feeder.circuit, terminals=terminals))
    (axes,) = plots.voltage_profile(bare).axes
    assert axes.get_xlabel() == "Branches from the source"
    assert points(axes, "Phase 1")[:, 0].tolist() == [0, 1, 2, 3, 3, 4]


def test_the_unbalance_is_that_of_the_standard():
    (axes,) = plots.voltage_unbalance(small(), [UNIT]).axes
    for label, with_the_unit in (("Without", False), ("With the", True)):
        three = {bus: v for bus, v in engine(with_the_unit).items() if len(v) == 3}
        right = sorted([KM[bus], 100 * unbalance(v)] for bus, v in three.items())
        assert points(axes, label) == pytest.approx(np.array(right), abs=1e-4)


def test_a_balanced_feeder_has_no_unbalance_to_draw(run, tmp_path):
    with pytest.raises(InputError, match="das12 is a balanced feeder"):
        plots.voltage_unbalance("das12")
    ran = run("plot", "das12", "--figure", "unbalance", "--to", tmp_path / "a.svg")
    assert (ran.status, ran.out, list(tmp_path.iterdir())) == (2, "", [])


def places(figure):
    return {text.get_text(): complex(*text.xy) for text in figure.axes[0].texts}


def test_the_map_keeps_the_shape_and_places_buses_without_coordinates():
    figure = plots.feeder_diagram(small(), [UNIT])
    at = places(figure)
    at = {bus: 40 * (place - at["s"]) / (at["a"] - at["s"]) for bus, place in at.items()}
    assert [at[bus] for bus in "bcdr"] == pytest.approx([60, 40 + 10j, 60 - 30j, 20])
    assert 0 < abs(at["h"] - at["d"]) < 5
    assert complex(*drawn(figure, "Bus b.1: 900 kW").get_xydata()[0]) == places(figure)["b"]
    assert {"Phase 3", "Three phases", "No coordinates for 3 buses"} < set(legend(figure))
    assert "Phase 1" not in legend(figure)
    lowest = sorted(min(map(abs, v.values())) for v in engine(True).values())
    assert sorted(figure.axes[0].collections[-1].get_array()) == pytest.approx(lowest, abs=2e-6)
    assert places(plots.feeder_diagram(small(), schematic=True))["h"] == 5


def test_a_balanced_feeder_is_mapped_in_degrees_without_a_bus_at_no_place():
    feeder = dgplace.load_case("das12")
    xy = [(10 + 0.02 * (at // 2), 60 + 0.01 * ((at + 1) // 2)) for at in range(11)] + [(0, 0)]
    buses = [replace(bus, xy=place) for bus, place in zip(feeder.buses, xy, strict=True)]
    figure = plots.feeder_diagram(replace(feeder, buses=buses))
    at = places(figure)
    # At 60° north, a degree of longitude is half as long as one of latitude.
    assert abs(at["3"] - at["2"]) == pytest.approx(abs(at["2"] - at["1"]), rel=0.01)
    assert "No coordinates for 1 bus" in legend(figure)
