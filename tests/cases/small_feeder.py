"""One made-up feeder, which the tests of each format write in their own way."""

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, Source
from tests.oracle import Circuit

KV = 10
LINES = [
    [1, 2, 0.5, 0.35],
    [2, 3, 0.8, 0.45],
    [3, 4, 1.2, 0.7],
    [3, 5, 0.6, 0.9],
    [5, 6, 1.4, 0.55],
]
LOADS = [[2, 210, 90], [3, 380, 170], [4, 160, 75], [5, 440, 230], [6, 270, 110]]
LOSS_KW = (
    Circuit(
        Feeder(
            "six buses",
            [Bus("1", KV), *(Bus(str(bus), KV, p, q) for bus, p, q in LOADS)],
            [Branch(str(start), str(end), r, x) for start, end, r, x in LINES],
            [Source("1")],
        )
    )
    .solve()
    .loss_kw
)
# On 5 MVA, so that the base impedance is 20 ohms.
MPC = {
    "version": "2",
    "baseMVA": 5.0,
    "bus": [
        [bus, 3 if bus == 1 else 1, p / 1e3, q / 1e3, 0, 0, 1, 1, 0, KV, 1, 1.1, 0.9]
        for bus, p, q in [[1, 0, 0], *LOADS]
    ],
    "gen": [[1, 0, 0, 10, -10, 1.0, 5, 1, 10, 0]],
    "branch": [[a, b, r / 20, x / 20, 0, 0, 0, 0, 0, 0, 1, -360, 360] for a, b, r, x in LINES],
}


def csv_text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def write_tables(folder):
    """Buses, lines and loads, as three files."""
    folder.mkdir(exist_ok=True)
    texts = {
        "buses.csv": csv_text("bus,base_kv", [[bus, KV] for bus in range(1, 7)]),
        "lines.csv": csv_text("from,to,r_ohm,x_ohm", LINES),
        "loads.csv": csv_text("bus,p_kw,q_kvar", LOADS),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in texts]


def read_rightly(*case, **options):
    feeder = dgplace.load_case(*case, **options)
    assert dgplace.flow(feeder).loss_kw == pytest.approx(LOSS_KW, rel=1e-9)
    return feeder
