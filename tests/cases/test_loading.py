from itertools import permutations

import pytest

import dgplace
from dgplace import InputError
from dgplace.runners.studies.grid import read_grid
from tests.cases.small_feeder import LOSS_KW, csv_text, read_rightly, write_tables


@pytest.fixture
def folder(tmp_path):
    write_tables(tmp_path / "grid")
    return tmp_path / "grid"


def test_three_tables_are_one_case_in_any_order(tmp_path):
    for files in permutations(write_tables(tmp_path)):
        read_rightly(*files)
        read_rightly(list(files))


def test_a_folder_is_one_case_and_names_what_it_does_not_use(folder):
    (folder / "README.txt").write_text("The old feeder ran at 6.6 kV.")
    (folder / "about.txt").write_text("Surveyed in spring.")
    (folder / "plot.py").write_text("sizes = [[1, 2, 3], [4, 5, 6]]")
    (folder / "generators.csv").write_text(csv_text("bus,p_kw,q_kvar", [[4, 90, 0], [6, 50, 0]]))
    (folder / "~$lines.xlsx").write_bytes(b"\0\1")
    (folder / "old").mkdir()
    notes = "\n".join(read_rightly(folder).notes)
    for name in ("README.txt", "plot.py", "old"):
        assert name in notes.partition(f"in {folder}, not used: ")[2]
    assert f"no table is taken from {folder / 'about.txt'}" in notes
    assert any("generators.csv" in note and "not used" in note for note in notes.split("\n"))
    assert "~$" not in notes


def test_a_folder_may_stand_beside_a_file(folder, tmp_path):
    read_rightly(folder, (folder / "loads.csv").rename(tmp_path / "winter.csv"))


def test_a_whole_case_is_given_alone(folder, tmp_path):
    (alone := tmp_path / "alone").mkdir()
    dgplace.save_case(dgplace.load_case(folder), alone / "grid.m")
    for case in ([alone], [folder, alone / "grid.m"]):
        with pytest.raises(InputError, match=r"grid\.m is a MATPOWER case.*that file alone"):
            dgplace.load_case(case)
    read_rightly(alone / "grid.m")


def test_a_folder_without_tables_lists_what_it_holds(folder, tmp_path):
    dgplace.save_case(dgplace.load_case(folder), tmp_path / "grid.m")
    (tmp_path / "grid.m").rename(tmp_path / "grid.case")
    with pytest.raises(InputError, match=r"no tables, only grid, grid\.case\. Give the path"):
        dgplace.load_case(tmp_path)
    read_rightly(tmp_path / "grid.case")


def test_no_command_overwrites_a_table_in_the_folder(run, folder):
    before = (folder / "loads.csv").read_text()
    refused = run("export", folder, "--to", folder / "loads.csv")
    assert (refused.status, (folder / "loads.csv").read_text()) == (2, before)
    assert "Choose another name" in refused.err
    for _ in range(2):  # what is not read may be written again
        assert run("export", folder, "--to", folder / "grid.m").status == 0


def test_a_certificate_kept_in_the_folder_is_verified_against_its_files(run, folder):
    proof = folder / "proof.json"
    assert run("solve", folder, "--certificate", proof).status == 0
    assert run("verify", proof, folder).status == 0
    assert run("verify", proof, *folder.glob("*.csv")).status == 0


def test_a_study_takes_folders_and_lists_of_tables(run, folder, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('feeders = [["grid/*.csv", "a.csv", "b.csv"]]')
    assert "List each of them" in run("study", study).err
    write_tables(tmp_path / "other")
    study.write_text(
        'feeders = ["grid", "o*/", ["grid/buses.csv", "grid/lines.csv", "grid/loads.csv"]]\n'
        'methods = ["critical-bus"]'
    )
    feeders = read_grid(study, tmp_path / "store").feeders
    assert [entry.name for entry in feeders][:2] == ["grid", "other"]
    losses = [dgplace.flow(entry.read()).loss_kw for entry in feeders]
    assert losses == pytest.approx([LOSS_KW] * 3)
