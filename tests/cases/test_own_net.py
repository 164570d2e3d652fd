"""Saving a feeder that came from pandapower gives the user's net back, with the units."""

import copy
import json
import pickle
import sys
from dataclasses import replace

import pandas as pd
import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, Source, Unit
from dgplace.cases.writers.loads import with_loads
from dgplace.runners.studies.jobs import digest

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

from tests.cases.readers.pandapower.nets import (  # noqa: E402
    THREE_WINDINGS,
    assert_as_runpp,
    random_net,
    small_net,
    to_file,
)

SEEDS = 2
UNITS = [Unit("22", 700, -150)]


def saved(tmp_path, feeder, units=UNITS):
    """The net as pandapower loads it, whose load flow must be the feeder's; and the notes."""
    notes = dgplace.save_case(feeder, tmp_path / "plan.json", place=units)
    net = pp.from_json(str(tmp_path / "plan.json"))
    assert_as_runpp(net, feeder, place=units)
    return net, "\n".join(notes)


def with_branches(feeder, changes):
    branches = [replace(branch, **changes.get(branch.label, {})) for branch in feeder.branches]
    return replace(feeder, branches=branches)


@pytest.mark.parametrize("form", ["object", "json", "xlsx"])
def test_the_net_comes_back_with_only_the_units_added(tmp_path, form):
    net = small_net()
    pp.create_transformer(net, 10, 20, "40 MVA 110/20 kV", name="T2", index=7)
    pp.create_sgen(net, 21, 0.25, name="roof", index=4)
    pp.control.ContinuousTapControl(net, 0, 1.0)
    net.bus["street"] = list("abcde")
    expected = copy.deepcopy(net)
    feeder = dgplace.load_case(net if form == "object" else to_file(net, tmp_path / f"net.{form}"))
    net.bus["name"] = "changed after reading"
    back, notes = saved(tmp_path, feeder)
    pp.create_sgen(expected, 22, 0.7, -0.15, name="dgplace unit", type=None)
    for table in ("bus", "line", "trafo", "switch", "load", "sgen", "ext_grid"):
        frames = (n[table].astype(object).where(n[table].notna(), None) for n in (back, expected))
        pd.testing.assert_frame_equal(*frames, obj=table)
    assert (notes, back.name, back.controller.object[0].vm_set_pu) == ("", "small", 1.0)


def test_the_command_line_saves_its_load_scale_and_what_it_opened(run, tmp_path):
    net = small_net()
    net.switch.closed, net.load["scaling"] = True, 1  # whole numbers
    pp.create_ward(net, 21, 0.2, 0.1, 0.1, 0.0)
    path, plan = to_file(net, tmp_path / "net.json"), tmp_path / "plan.json"
    done = run("solve", path, "--open", "22-21", "--load-scale", 0.5, "--save", plan, "--json")
    back = pp.from_json(str(plan))
    assert "scaled by 0.5" in done.err
    assert (list(back.load.scaling), list(back.load.p_mw)) == ([0.5] * 3, [1.5, 2, 1])
    assert list(back.line.in_service) == [True, False, True, True]
    assert assert_as_runpp(back)[1].loss_kw == pytest.approx(done.json["loss_kw"])


def test_changes_to_the_feeder_reach_the_net(tmp_path):
    feeder = dgplace.load_case(small_net())
    feeder = with_branches(feeder, {"21-22": {"closed": False}, "23-22": {"closed": True}})
    buses = [replace(bus, p_kw=100.0) if bus.id == "21" else bus for bus in feeder.buses]
    net, notes = saved(tmp_path, replace(feeder, buses=buses, sources=[Source(10, 1.04)]))
    assert net.switch[["name", "closed"]].to_numpy().tolist() == [["tie", True]]
    assert (net.ext_grid.vm_pu[0], net.load.p_mw[3]) == pytest.approx((1.04, -1.4))
    assert "bus 21" in notes


def test_a_change_that_the_net_cannot_take_gives_a_new_net_and_says_so(tmp_path):
    feeder = with_branches(dgplace.load_case(small_net()), {"21-22": {"r_ohm": 5.0}})
    _, notes = saved(tmp_path, feeder)
    assert notes.startswith("the file is a new net")
    assert notes.endswith("branch 21-22 was changed after reading")


def test_a_winding_is_opened_by_a_switch_and_a_star_point_takes_no_unit(tmp_path):
    net = small_net()
    pp.create_transformer3w(net, 10, 20, pp.create_bus(net, 10), THREE_WINDINGS)
    feeder = dgplace.load_case(net, open=["star0-20"])
    back, _ = saved(tmp_path, feeder)
    assert back.switch.loc[1, ["bus", "et", "closed"]].tolist() == [20, "t3", False]
    notes = dgplace.save_case(feeder, tmp_path / "star.json", place=[Unit("star0", 100)])
    assert "star0 is 6" in notes[0]
    assert notes[1].endswith("it has no bus star0")


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_nets_come_back_at_another_load(tmp_path, seed):
    net = random_net(seed)
    pp.set_user_pf_options(net, enforce_q_lims=not len(net.gen))
    feeder = dgplace.load_case(net)
    _, notes = saved(tmp_path, with_loads(feeder, 0.6, None))
    assert notes == "the net's loads and generation are scaled by 0.6"


@pytest.mark.parametrize("ending", ["json", "xlsx"])
def test_saving_imports_nothing_that_the_file_names(tmp_path, monkeypatch, ending):
    (tmp_path / "named_in_the_net.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    net, thing = small_net(), {"_module": "named_in_the_net", "_class": "Thing", "_object": "{}"}
    net.controller = pd.DataFrame({"object": [thing], "in_service": True})
    feeder = dgplace.load_case(to_file(net, tmp_path / f"net.{ending}"))
    assert dgplace.save_case(feeder, tmp_path / "plan.json", place=UNITS) == ()
    assert "named_in_the_net" in (tmp_path / "plan.json").read_text()
    assert "named_in_the_net" not in sys.modules


def test_the_net_is_no_part_of_the_feeder(tmp_path):
    feeder = dgplace.load_case(small_net())
    bare = Feeder(feeder.name, feeder.buses, feeder.branches, feeder.sources, notes=feeder.notes)
    assert (feeder, hash(feeder), digest(feeder)) == (bare, hash(bare), digest(bare))
    assert len(pickle.dumps(feeder)) < len(pickle.dumps(bare)) + 50
    assert pickle.loads(pickle.dumps(feeder)) == bare
    dgplace.solve(feeder, certificate=tmp_path / "proof.json")
    assert all(dgplace.verify(tmp_path / "proof.json", case).optimal for case in (feeder, bare))
    dgplace.save_case(copy.deepcopy(feeder), tmp_path / "plan.json")
    assert "school" in json.loads((tmp_path / "plan.json").read_text())["_object"]["bus"]["_object"]


def test_an_unrated_line_reads_back_unrated(tmp_path):
    branches = [Branch(1, 2, 1, 1), Branch(2, 22, 1, 1, rating_kva=900)]
    saved(tmp_path, Feeder("t", [Bus(1, 11), Bus(2, 11), Bus(22, 11, 900)], branches, [Source(1)]))
    back = dgplace.load_case(tmp_path / "plan.json")
    assert [branch.rating_kva for branch in back.branches] == [None, pytest.approx(900)]


def test_a_rating_that_a_new_net_cannot_keep_is_named(tmp_path):
    buses = [Bus(1, 11), Bus(2, 11), Bus(3, 11), Bus(4, 11), Bus(22, 11, 900)]
    branches = [
        Branch(1, 2, 1, 1, tap=0.98),
        Branch(2, 3, 0, 0, rating_kva=900),
        Branch(3, 4, 0, 0),
        Branch(4, 22, 1, 1, tap=0.98, rating_kva=900),
    ]
    _, notes = saved(tmp_path, Feeder("t", buses, branches, [Source(1)]))
    assert notes.startswith("branch 1-2, 2-3 has another rating")
