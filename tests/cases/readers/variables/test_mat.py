import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import dgplace
from dgplace import InputError
from dgplace.cases.readers.variables import mat_file
from tests.cases.octave import follow, needs_octave, run_octave
from tests.cases.small_feeder import KV, LINES, LOADS, MPC, csv_text, read_rightly

MATRICES = {"linedata": np.array(LINES), "loaddata": np.array(LOADS, dtype=np.uint16)}


@pytest.fixture
def saved(tmp_path):
    def save(variables, **how):
        savemat(tmp_path / "grid.mat", variables, **how)
        return tmp_path / "grid.mat"

    return save


FORMS = {
    "matrices and a base voltage": ({**MATRICES, "Vbase": KV}, {"do_compression": True}),
    "version 4": ({**MATRICES, "Vbase": KV}, {"format": "4"}),
    "a complex column and an array of structs": (
        {
            "grid": {
                "kv": KV,
                "lines": np.array([[a, b, complex(r, x)] for a, b, r, x in LINES]),
                "loads": np.rec.fromrecords([(q, p, b) for b, p, q in LOADS], names="Q,P,bus"),
            }
        },
        {},
    ),
    "a MATPOWER case": ({"mpc": {**MPC, "bus_name": np.array([*"abcdef"], dtype=object)}}, {}),
    "a MATPOWER case of format 1": ({**MPC, "version": "1"}, {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_feeder(saved, form):
    variables, how = FORMS[form]
    read_rightly(saved(variables, **how))


def test_what_stands_beside_a_case_is_named(saved):
    feeder = read_rightly(saved({"net": MPC, "sizes": [1, 2, 3]}))
    assert feeder.notes == ("beside the case, not used: sizes",)


def test_a_case_of_three_phase_elements_alone_is_refused(saved):
    empty = dict.fromkeys(("bus", "gen", "branch"), np.zeros((0, 0)))
    phases = {"bus3p": [[1, 3, KV, 1, 1, 1, 0, -120, 120]], "load3p": [[1, 1, 1, 9, 8, 7, 1, 1, 1]]}
    with pytest.raises(InputError, match=r"three-phase elements \(bus3p, load3p\)"):
        dgplace.load_case(saved({"mpc": {"baseMVA": 5, **empty, **phases}}))


def test_an_object_is_named_and_read_as_a_table_beside_the_file(saved, tmp_path):
    loads = MatlabObject(np.rec.fromrecords([(1.0,)], names="data"), "table")
    path = saved({"linedata": LINES, "loads": loads})
    with pytest.raises(InputError, match=r"loads is not used: it is a MATLAB object.*CSV"):
        dgplace.load_case(path, kv=KV)
    (tmp_path / "loads.csv").write_text(csv_text("bus,p,q", LOADS))
    read_rightly(path, tmp_path / "loads.csv", kv=KV)


def test_a_damaged_file_is_refused(saved):
    path = saved(MATRICES)
    data = bytearray(path.read_bytes())
    data[data.index(b"linedata") + 8] = 0xEE  # the type of its figures, which SciPy does not check
    path.write_bytes(data)
    with pytest.raises(InputError, match="it is damaged"):
        dgplace.load_case(path, kv=KV)


def test_a_file_that_unpacks_to_too_much_is_refused(saved, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        dgplace.load_case(saved({"a": np.zeros((200, 200))}, do_compression=True))


def test_version_7_3_is_named(tmp_path):
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    (path := tmp_path / "grid.mat").write_bytes(header.ljust(512, b"\0") + b"\x89HDF\r\n\x1a\n")
    with pytest.raises(InputError, match=r"version 7\.3.*'-v7'"):
        dgplace.load_case(path)


@needs_octave
@pytest.mark.parametrize("kind", ["-hdf5", "-text"])
def test_saving_again_as_advised_gives_a_file_that_is_read(saved, tmp_path, kind):
    run_octave(f"load('{saved({'mpc': MPC}).name}'); save('{kind}', 'new.mat', 'mpc')", tmp_path)
    with pytest.raises(InputError, match="Save it as version 7") as refusal:
        dgplace.load_case(tmp_path / "new.mat")
    follow(refusal, tmp_path)
    read_rightly(tmp_path / "feeder7.mat")
