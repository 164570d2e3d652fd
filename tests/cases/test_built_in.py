"""The built-in feeders, against their sources."""

import pytest

import dgplace
from dgplace.cases.builtin import catalogue
from tests.reference import case


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("das12", "case12da"),
        ("ieee33", "case33bw"),
        ("ieee33-kashem", "case33mg"),
        ("ieee69", "case69"),
        ("zhang118", "case118zh"),
    ],
)
def test_built_in_figures_equal_matpowers(name, file):
    def figures(feeder):
        loads = {bus.id: (bus.kv, bus.p_kw, bus.q_kvar) for bus in feeder.buses}
        lines = {b.label: (b.r_ohm, b.x_ohm) for b in feeder.branches if b.closed}
        return {(key, at): v for key, row in (loads | lines).items() for at, v in enumerate(row)}

    assert figures(dgplace.load_case(name)) == pytest.approx(figures(dgplace.load_case(case(file))))


def test_zhang118_popova_credits_the_data_that_it_equals(run):
    assert "todorovski-m/pin-placement" in run("cases").out


def test_zhang118_popova_has_its_own_base_loss():
    assert dgplace.flow("zhang118-popova").loss_kw == pytest.approx(1292.3375, abs=1e-4)


# OpenDSS's buses, nodes and total loss for EPRI's scripts, with each load keeping its law.
@pytest.mark.parametrize(
    ("name", "buses", "nodes", "loss_kw"),
    [
        ("ieee13", 16, 41, 112.3914),
        ("ieee34", 37, 95, 273.5132),
        ("ieee37", 39, 117, 152.2570),
        ("ieee123", 132, 278, 95.9776),
    ],
)
def test_a_built_in_circuit_has_the_loss_of_its_published_script(name, buses, nodes, loss_kw):
    feeder = dgplace.load_case(name)
    flow = dgplace.flow(feeder)
    assert (len(feeder.buses), len(flow.nodes)) == (buses, nodes)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(loss_kw, abs=1e-4)
    (listed,) = (entry for entry in catalogue() if entry["name"] == name)
    assert (listed["buses"], listed["load_kw"]) == (buses, pytest.approx(feeder.load_kw))
