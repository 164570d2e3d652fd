"""Like branches in parallel are merged, and nothing that a load flow finds is changed by it."""

from dataclasses import replace

import numpy as np
import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, FeederError, Source
from dgplace.cases.readers.draft import Draft
from tests.oracle import FEATURES, Circuit, random_feeder

SEEDS = 12
TWINS = "from,to,r,x,p,q,rating_kva\n1,2,2,2,0,0,1000\n2,3,1,1,900,300,\n1,2,6,6,0,0,1000\n"


def read(buses, branches, sources, meshed=None):
    return Draft("t", list(buses), list(branches), list(sources)).feeder(meshed)


def fullest(feeder):
    return max(branch.loading or 0 for branch in dgplace.flow(feeder).branches)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_merging_keeps_the_loss_and_the_fullest_branch(seed):
    rng = np.random.default_rng(seed)
    tree = random_feeder(rng, 8, FEATURES)
    branches = [replace(b, x_ohm=max(b.x_ohm, 0.01), rating_kva=None) for b in tree.branches]
    for at in rng.integers(len(branches), size=3):
        old = branches[at] = replace(branches[at], rating_kva=rng.uniform(500, 3000))
        twin = replace(old, r_ohm=rng.uniform(0.1, 2), b_siemens=2e-5, rating_kva=1000.0)
        if rng.random() < 0.5:
            ends = {"from_bus": old.to_bus, "to_bus": old.from_bus}
            twin = replace(twin, **ends, tap=1 / old.tap, shift_deg=-old.shift_deg)
        branches.append(twin)
    mesh = Feeder("t", tree.buses, branches, tree.sources, meshed=True)
    merged = read(tree.buses, branches, tree.sources)
    assert (merged.meshed, len(merged.branches)) == (False, len(tree.branches))
    assert dgplace.flow(merged).loss_kw == pytest.approx(Circuit(mesh).solve().loss_kw, rel=1e-7)
    assert fullest(merged) == pytest.approx(fullest(mesh), rel=1e-7)


def test_twins_in_a_table_are_proved_and_each_way_out_in_the_note_works(tmp_path):
    (path := tmp_path / "twins.csv").write_text(TWINS)
    feeder = dgplace.load_case(path, kv=11)
    first = feeder.branches[0]
    # The first carries three quarters of the current.
    assert (first.r_ohm, first.x_ohm, first.rating_kva) == pytest.approx((1.5, 1.5, 4000 / 3))
    assert any("merged" in note and "1-2 with 1-2" in note for note in feeder.notes)
    assert dgplace.solve(feeder).status == "optimal"
    assert dgplace.load_case(path, kv=11, meshed=False).branches == feeder.branches
    assert [b.r_ohm for b in dgplace.load_case(path, kv=11, meshed=True).branches] == [2, 1, 6]
    alone = dgplace.load_case(path, kv=11, open=["1-2"])
    assert [b.r_ohm for b in alone.branches if b.closed] == [2, 1]


def test_a_loop_beside_twins_is_the_only_fault(tmp_path):
    (path := tmp_path / "twins.csv").write_text(TWINS + "3,1,1,1,0,0,\n")
    with pytest.raises(FeederError, match=r"\b5: branch 3-1 closes a loop") as caught:
        dgplace.load_case(path, kv=11, source=["1"])
    assert len(caught.value.faults) == 1


@pytest.mark.parametrize(
    ("twin", "coupler", "meshed"),
    [
        ({}, {}, False),
        ({"shift_deg": 360.0}, {}, False),
        ({"tap": 1.01}, {}, True),
        ({"shift_deg": 1.0}, {}, True),
        ({}, {"rating_kva": 500.0}, True),
        ({}, {"x_ohm": 0.01}, True),
    ],
)
def test_transformers_on_coupled_busbars_are_merged_only_if_that_is_exact(twin, coupler, meshed):
    buses = [Bus("hv", 110), Bus("a", 20, 900), Bus("b", 20, 300)]
    branches = [
        Branch("hv", "a", 0.1, 2),
        Branch("hv", "b", 0.1, 2, **twin),
        replace(Branch("a", "b", 0, 0), **coupler),
    ]
    feeder = read(buses, branches, [Source("hv")])
    assert (feeder.meshed, len(feeder.branches)) == (meshed, 2 + meshed)


def test_a_line_that_a_switch_bypasses_carries_nothing():
    branches = [Branch(1, 2, 1, 1, rating_kva=10), Branch(2, 1, 0, 0), Branch(2, 3, 1, 1)]
    feeder = read([Bus(1, 11), Bus(2, 11), Bus(3, 11, 100)], branches, [Source(1)])
    assert feeder.branches == (Branch(1, 2, 0, 0), Branch(2, 3, 1, 1))


def test_merging_hides_no_defect():
    with pytest.raises(FeederError, match="negative resistance"):
        read([Bus(1, 11), Bus(2, 11, 9)], [Branch(1, 2, 1, 1), Branch(1, 2, -3, 1)], [Source(1)])
