"""A feeder in per unit, and the features that it is seen to have."""

import numpy as np
import pytest

from dgplace import Branch, Bus, Feeder, Source
from dgplace.network.per_unit import network_of
from dgplace.network.tree import path_sums, subtree_sums

BUSES = [Bus("s", 10), Bus("a", 10, 600, 300), Bus("b", 10, 300)]
LINES = [Branch("s", "a", 1, 2), Branch("b", "a", 3, 4)]


def test_the_base_is_near_the_load_and_branches_point_away_from_the_source():
    network = network_of(Feeder("three", BUSES, LINES, [Source("s")]), load_scale=2)
    assert (network.base_kva, network.ids, network.features) == (1000, ("s", "a", "b"), set())
    assert network.tree.parent.tolist() == [-1, 0, 1]
    assert network.tree.r == pytest.approx([0, 0.01, 0.03])  # of 100 ohms
    assert network.tree.p == pytest.approx([0, 1.2, 0.6])


def test_a_loop_and_a_held_voltage_are_features():
    loop = Feeder("loop", BUSES, [*LINES, Branch("s", "b", 1, 1)], [Source("s")], meshed=True)
    held = Feeder("held", [*BUSES[:2], Bus("b", 10, v_set_pu=1.0)], LINES, [Source("s")])
    assert network_of(loop).features == {"loops"}
    assert network_of(held).features == {"voltage-controlled buses"}


def test_sums_run_down_and_up_a_tree():
    parent, values = np.array([-1, 0, 1, 0]), np.array([1.0, 2, 4, 8])
    assert path_sums(parent, values).tolist() == [1, 3, 7, 9]
    assert subtree_sums(parent, values).tolist() == [15, 6, 4, 8]
