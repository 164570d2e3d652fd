import re
import zipfile

import openpyxl
import pytest

import dgplace
from dgplace import InputError
from tests.cases.octave import follow, needs_octave
from tests.cases.small_feeder import KV, LINES, LOADS, csv_text, read_rightly


def psse(sections=18, first="0, 5.0, 33, 0, 1, 50.0 / PSS(R)E-33", end="0 /"):
    buses = [f"{n},'B{n}',{KV},{3 if n == 1 else 1},1,1,1,1,0,1.1,0.9,1.1,0.9" for n in range(1, 7)]
    loads = [f"{bus},'1',1,1,1,{p / 1e3},{q / 1e3},0,0,0,0,1,1,0" for bus, p, q in LOADS]
    source = ["1,'1',0,0,9,-9,1.0,0,5,0,1,0,0,1,1,100,9,-9,1,1"]
    lines = [f"{a},{b},'1',{r / 20},{x / 20},0,0,0,0,0,0,0,0,1,1,0,1,1" for a, b, r, x in LINES]
    parts = [buses, loads, [], source, lines, *[[]] * (sections - 5)]
    return "\n".join([first, "six", "buses", *(r for part in parts for r in (*part, end)), "Q\n"])


def cdf():
    """In the format's fixed columns."""
    buses = [
        f"{bus:4} {'BUS':12} {1:2}{1:3} {3 * (bus == 1):2} {1:6.3f}{0:7.2f}{p / 1e3:9.4f}"
        f"{q / 1e3:10.4f}{0:8.2f}{0:8.2f} {KV:7.2f} {1:6.3f}{9:8.2f}{-9:8.2f}{0:8.2f}{0:8.2f}{0:5}"
        for bus, p, q in [[1, 0, 0], *LOADS]
    ]
    lines = [
        f"{a:4} {b:4}  1 1  1 0{r / 20:10.6f}{x / 20:11.6f}{0:10.5f}{0:5} {0:5} {0:5} {0:4} 0  "
        f"{0:6.3f} {0:7.2f}"
        for a, b, r, x in LINES
    ]
    title = f" 01/01/20 {'MADE UP':20} {5:6.1f} 2020 W six buses"
    parts = [title, "BUS DATA FOLLOWS  6 ITEMS", *buses, "-999", "BRANCH DATA FOLLOWS  5 ITEMS"]
    return "\n".join([*parts, *lines, "-999", "END OF DATA\n"])


TEXTS = [
    ("PSS/E raw", psse()),
    ("PSS/E raw", psse(first="0 5.0", end="0")),
    ("PSS/E rawx", '{"network": {"caseid": {"fields": ["ic", "sbase"], "data": [0, 5]}}}'),
    ("IEEE Common Data Format", cdf()),
    ("CIM", '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="urn:example:cim"></rdf:RDF>'),
    ("DGS", "$$General;ID(a:40);Descr(a:40)\n1;Version\n$$ElmTerm;ID(a:40);uknom(r)\n2;10\n"),
    ("DGS", '{"ElmTerm": {"Attributes": ["FID", "uknom"], "Values": [["2", 10], ["3", 10]]}}'),
    ("CYME", "[GENERAL]\nCYME_VERSION=9.0\n[NODE]\nFORMAT_NODE=NodeID,CoordX,CoordY\n1,0,0\n"),
    ("GridLAB-D", "clock {\n}\nobject node:1 {\n  nominal_voltage 5773;\n}\n"),
    ("PSLF", 'title\n!\nbus data  [    2]  ty vsched\n 1 "A" 10.0 : 0 1.0\n'),
    ("UCTE", "##C 2007.05.01\n##N\n##ZXX\nXAAAAA11 0 0 10.0 0.2 0.1\n"),
    ("PSAT", "Bus.con = [ ...\n 1 10 1 0 1 1;\n 2 10 1 0 1 1;\n];\n"),
    ("PowerModels", '{"branch": {"1": {"f_bus": 1, "t_bus": 2, "br_r": 0.02, "b_fr": 0}}}'),
    ("power-grid-model", '{"node": [{"id": 1, "u_rated": 1e4}], "line": [{"from_status": 1}]}'),
    ("XML", '<?xml version="1.0"?>\n<grid><line from="1" to="2"/></grid>'),
]


def refusal_of(path, name):
    with pytest.raises(InputError, match=f"{name}.*, which dgplace does not read") as refusal:
        dgplace.load_case(path, kv=KV)
    return refusal


@pytest.mark.parametrize(("name", "text"), TEXTS, ids=[name for name, _ in TEXTS])
def test_a_format_that_is_not_read_is_named_whatever_its_ending(tmp_path, name, text):
    (path := tmp_path / "grid.txt").write_text(text)
    refusal_of(path, name)


def test_archives_workbooks_and_databases_are_named_too(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w") as archive:
        archive.writestr("grid_EQ_v1.xml", "<rdf:RDF/>")
    refusal_of(tmp_path / "grid.zip", "CIM")
    book = openpyxl.Workbook()
    book.create_sheet("ElmTerm").append(["ID(a:40)", "uknom(r)"])
    book.save(tmp_path / "grid.xlsx")
    refusal_of(tmp_path / "grid.xlsx", "DGS")
    (tmp_path / "grid.mdb").write_bytes(b"\0\1\0\0Standard Jet DB\0")
    refusal_of(tmp_path / "grid.mdb", "Access database")


def test_the_tables_that_the_advice_describes_are_read(tmp_path):
    (path := tmp_path / "grid.glm").write_text("module powerflow;\n")
    headers = re.findall(r"headed (\w+(?:,\w+)+)", str(refusal_of(path, "GridLAB-D").value))
    for name, header, rows in zip(("a.csv", "b.csv"), headers, (LINES, LOADS), strict=True):
        (tmp_path / name).write_text(csv_text(header, rows))
    read_rightly(tmp_path / "a.csv", tmp_path / "b.csv", kv=KV)


@needs_octave
@pytest.mark.parametrize(
    ("name", "text"),
    [("PSS/E", psse()), ("PSS/E", psse(sections=5)), ("IEEE", cdf())],
    ids=["PSS/E", "PSS/E that ends early", "CDF"],
)
def test_matpower_converts_the_file_as_advised(tmp_path, name, text):
    (path := tmp_path / "grid.raw").write_text(text)
    refusal = refusal_of(path, name)
    if padding := re.search(r"put (\d+) lines of '(.*?)' before", str(refusal.value)):
        path.write_text(text.replace("Q\n", f"{padding[2]}\n" * int(padding[1]) + "Q\n"))
    follow(refusal, tmp_path)
    read_rightly(tmp_path / "feeder.m")
