import dataclasses
import pickle

import pytest

from dgplace import Branch, Bus, Feeder, FeederError, Source
from dgplace.feeder.elements import from_columns


def feeder_of(edges, buses="1234", sources="1"):
    return Feeder(
        "test",
        [Bus(bus, 11, 100, 50) for bus in buses],
        [Branch(start, end, 1, 1) for start, end in edges.split()],
        [Source(bus) for bus in sources],
    )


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


def test_elements_made_from_columns_equal_those_made_one_by_one():
    made = from_columns(Branch, from_bus="ab", to_bus="bc", r_ohm=[1, 2], x_ohm=[3, 4], tap=[1, 2])
    assert made == [Branch("a", "b", 1, 3), Branch("b", "c", 2, 4, tap=2)]


def test_an_open_branch_to_an_unknown_bus_is_a_fault_of_a_sound_tree():
    tree = feeder_of("12 23 34")
    with pytest.raises(FeederError, match="unknown bus 9"):
        dataclasses.replace(tree, branches=[*tree.branches, Branch("4", "9", 1, 1, closed=False)])


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1.0, True, None])
def test_one_bad_number_among_sound_ones_is_found(value):
    branches = [Branch("1", "2", 1.0, 1.0), Branch("2", "3", value, 1.0), Branch("3", "4", 2.0, 1)]
    with pytest.raises(FeederError, match="branch 2-3"):
        dataclasses.replace(feeder_of("12 23 34"), branches=branches)
