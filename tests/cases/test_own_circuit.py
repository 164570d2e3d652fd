"""The script that adds a plan to the user's own circuit."""

import shutil

import pytest

import dgplace
from dgplace import InputError, Unit
from tests.cases.readers.opendss.village import VILLAGE, engine_loss
from tests.regulated import found_by_engine, positions, with_units, write

UNITS = [Unit("farm", 900, 200), Unit("pump", 0, 50, phases=(3,))]


def test_the_saved_script_gives_the_engines_figures_after_its_folder_has_moved(run, tmp_path):
    (folder := tmp_path / "my feeder").mkdir()
    (folder / "plans").mkdir()
    load = ["--load-scale", "1.2", "--load-model", "current", "--levels", "1.1:10,0.5:90"]
    arguments = [write(folder), *load, "--method", "pso", "--json"]
    result = run("solve", *arguments, "--save", folder / "plans" / "plan.dss").json
    saved = shutil.move(folder, tmp_path / "moved") / "plans" / "plan.dss"
    found = found_by_engine(saved)
    assert found.loss_kw == pytest.approx(result["engine"]["loss_kw"], rel=1e-8)
    assert found.positions == [control["position"] for control in result["controls"]]
    assert len(saved.read_text().splitlines()) < 12
    assert dgplace.flow(saved).loss_kw == pytest.approx(result["loss_kw"], rel=1e-6)


def test_held_taps_are_held_and_a_saved_plan_can_take_another(tmp_path):
    feeder, first = dgplace.load_case(write(tmp_path)), tmp_path / "first.dss"
    dgplace.save_case(feeder, first, place=UNITS[:1], controls="hold")
    dgplace.save_case(again := dgplace.load_case(first), tmp_path / "next.dss", place=UNITS[1:])
    found, expected = found_by_engine(tmp_path / "next.dss"), with_units(tmp_path, UNITS, hold=True)
    assert found.positions == positions(feeder.circuit)
    assert found.loss_kw == pytest.approx(expected.loss_kw, rel=1e-7)
    with pytest.raises(InputError, match="is part of the circuit"):
        dgplace.save_case(again, first)


def test_a_built_in_circuit_is_saved_whole(tmp_path):
    feeder, units = dgplace.load_case("ieee13"), [Unit("675", 800)]
    dgplace.save_case(feeder, path := tmp_path / "plan.dss", place=units)
    assert engine_loss(path) == pytest.approx(dgplace.flow(feeder, place=units).engine.loss_kw)


def test_a_circuit_that_has_changed_is_saved_as_it_was_read(tmp_path):
    feeder, expected = dgplace.load_case(write(tmp_path)), with_units(tmp_path, UNITS)
    (tmp_path / "parts" / "lines.dss").write_text("")
    (note,) = dgplace.save_case(feeder, path := tmp_path / "plan.dss", place=UNITS)
    assert "lines.dss has changed since it was read" in note
    assert engine_loss(path) == pytest.approx(expected.loss_kw, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("parts/lines.dss", "is part of the circuit"),
        ("other_master.dss", "dgplace did not write it"),
        ("plan.m", "is a three-phase feeder, which dgplace cannot write for MATPOWER"),
    ],
)
def test_what_cannot_be_saved_is_refused_before_the_solve(run, tmp_path, name, message):
    master, _ = write(tmp_path), write(tmp_path, name="other_master.dss")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    ended = run("solve", master, "--save", tmp_path / name)
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_balanced_circuits_files_are_not_written_over_either(tmp_path):
    (tmp_path / "village.dss").write_text(VILLAGE)
    (tmp_path / "master.dss").write_text("Redirect village.dss\n")
    with pytest.raises(InputError, match="is part of the circuit"):
        dgplace.save_case(dgplace.load_case(tmp_path / "master.dss"), tmp_path / "village.dss")
