import dataclasses
import pickle

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, FeederError, Source
from tests.reference import case


def feeder_of(edges, buses="1234", sources="1"):
    return Feeder(
        "test",
        [Bus(bus, 11, 100, 50) for bus in buses],
        [Branch(start, end, 1, 1) for start, end in edges.split()],
        [Source(bus) for bus in sources],
    )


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


def test_a_feeder_cannot_be_changed():
    feeder = feeder_of("12 23 34")
    assert isinstance(feeder.buses, tuple)
    with pytest.raises(dataclasses.FrozenInstanceError):
        feeder.buses[1].p_kw = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        feeder.branches = ()


def test_a_triangle_and_a_lone_bus_are_both_reported():
    with pytest.raises(FeederError) as caught:
        feeder_of("12 23 31")
    loop, island = caught.value.faults
    assert (loop.component, loop.index) == ("branch", 2)
    assert "branch 3-1 closes a loop with 2-3, 1-2" in loop.message
    assert "bus 4 has load but no path to a source" in island.message


@pytest.mark.parametrize(
    ("edges", "sources", "message"),
    [
        ("12 23 34", "14", "between the sources 1 and 4 with 2-3, 1-2"),
        ("12 23 34 32", "1", "branch 3-2 closes a loop with 2-3"),
        ("12 23 34 44", "1", "from a bus to itself"),
        ("12 23 34", "9", "source is at unknown bus 9"),
        ("12 23 34", "11", "listed as a source twice"),
    ],
)
def test_faults_of_topology_are_named(edges, sources, message):
    with pytest.raises(FeederError, match=message):
        feeder_of(edges, sources=sources)


def test_every_bad_number_is_reported_with_its_field():
    with pytest.raises(FeederError) as caught:
        Feeder(
            "test",
            [Bus("1", 0), Bus("2", 11, float("nan"), "12")],
            [Branch("1", "2", -1, 1, tap=0)],
            [Source("1", float("inf"))],
        )
    fields = [fault.field for fault in caught.value.faults]
    assert fields == ["kv", "p_kw", "q_kvar", "r_ohm", "tap", "v_pu"]
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults
