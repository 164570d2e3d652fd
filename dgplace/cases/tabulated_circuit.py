"""A built-in three-phase feeder's tables, and the OpenDSS script that is made of them.

Empty lines part the tables. The first column names a table, and holds a bus or the row's name:

    source          its impedance, and the voltage below which OpenDSS makes loads impedances
    transformer     `ground_ppm` of its rating joins each winding to the ground
    regulator       the control of the transformer of that name, in volts of its relay
    configuration   the lower triangle of a line's matrices
    line, switch    `phases` are in the order of the configuration's rows
    capacitor       grounded wye
    load            one phase to the ground, two phases, or three in wye or delta. With the law
                    `mixed`, P goes with the voltage and Q with its square
    position        for drawing
"""

import csv
from collections import defaultdict
from collections.abc import Iterator

Row = dict[str, str]
Tables = dict[str, list[Row]]

_MODELS = {"power": 1, "impedance": 2, "mixed": 4, "current": 5}
_MATRICES = {"rmatrix": "r_ohm_per_mile", "xmatrix": "x_ohm_per_mile", "cmatrix": "c_nf_per_mile"}


def tables_in(lines: list[str]) -> Tables:
    tables: Tables = defaultdict(list)
    for block in "\n".join(lines).split("\n\n"):
        tables[block.partition(",")[0]] = list(csv.DictReader(block.splitlines()))
    return tables


def count_of_buses(tables: Tables) -> int:
    return 1 + len(
        {row["to"] for kind in ("transformer", "line", "switch") for row in tables[kind]}
    )


def script_of(name: str, tables: Tables) -> str:
    (source,) = tables["source"]
    levels = {source["kv"]}
    levels |= {row["to_kv"] for row in tables["transformer"] if row["phases"] == "abc"}
    lines = [
        "Clear",
        "Set DefaultBaseFrequency=60",
        "New Circuit.{name} bus1={source} basekv={kv} pu={v_pu} angle={angle_deg} r1={r1_ohm} "
        "x1={x1_ohm} r0={r0_ohm} x0={x0_ohm}".format(name=name, **source),
        *_transformers(tables),
        *_configurations(tables["configuration"]),
        *_lines(tables),
        *_shunts(tables, source["load_v_min_pu"]),
        f"Set VoltageBases=[{' '.join(sorted(levels, key=float))}]",
        "CalcVoltageBases",
        *("SetBusXY bus={position} x={x} y={y}".format(**row) for row in tables["position"]),
        "Set MaxIterations=100",
        "Solve",
    ]
    return "\n".join(lines) + "\n"


def _at(bus: str, phases: str) -> str:
    return ".".join([bus, *(str(1 + "abc".index(phase)) for phase in phases)])


def _transformers(tables: Tables) -> Iterator[str]:
    for row in tables["transformer"]:
        phases = row["phases"]
        yield (
            "New Transformer.{transformer} phases={count} buses=[{start} {end}] "
            "conns=[{from_winding} {to_winding}] kvs=[{from_kv} {to_kv}] kvas=[{kva} {kva}] "
            "%loadloss={r_percent} xhl={x_percent} ppm={ground_ppm}"
        ).format(
            count=3 if phases == "abc" else 1,
            start=_at(row["from"], phases),
            end=_at(row["to"], phases),
            **row,
        )
    for row in tables["regulator"]:
        yield (
            "New RegControl.{regulator} transformer={regulator} winding=2 vreg={level_v} "
            "band={band_v} ptratio={pt_ratio} ctprim={ct_amps} r={r_v} x={x_v}"
        ).format(**row)


def _configurations(entries: list[Row]) -> Iterator[str]:
    triangles: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        triangles[entry["configuration"]][entry["row"]].append(entry)
    for name, rows in triangles.items():
        matrices = (
            f"{matrix}=[{' | '.join(' '.join(e[column] for e in row) for row in rows.values())}]"
            for matrix, column in _MATRICES.items()
        )
        yield f"New LineCode.{name} nphases={len(rows)} units=mi {' '.join(matrices)}"


def _lines(tables: Tables) -> Iterator[str]:
    for kind, figures in (
        ("line", "linecode={configuration} length={length_ft} units=ft"),
        ("switch", "switch=yes r1={r_ohm} r0={r_ohm} x1=0 x0=0 c1=0 c0=0 length=1"),
    ):
        for row in tables[kind]:
            start, end, phases = row[kind], row["to"], row["phases"]
            yield (
                f"New Line.{start}_{end} phases={len(phases)} bus1={_at(start, phases)} "
                f"bus2={_at(end, phases)} {figures.format(**row)}"
            )


def _shunts(tables: Tables, v_min_pu: str) -> Iterator[str]:
    for row in tables["capacitor"]:
        bus, phases = row["capacitor"], row["phases"]
        yield (
            f"New Capacitor.{bus}_{phases} phases={len(phases)} bus1={_at(bus, phases)} "
            f"kv={row['kv']} kvar={row['kvar']}"
        )
    for count, row in enumerate(tables["load"], 1):
        bus, phases = row["load"], row["phases"]
        if phases in ("wye", "delta"):
            connection = f"phases=3 bus1={bus} conn={phases}"
        else:
            winding = "wye" if len(phases) == 1 else "delta"
            connection = f"phases=1 bus1={_at(bus, phases)} conn={winding}"
        yield (
            f"New Load.{bus}_{count} {connection} model={_MODELS[row['law']]} kv={row['kv']} "
            f"kw={row['p_kw']} kvar={row['q_kvar']} vminpu={v_min_pu}"
        )
