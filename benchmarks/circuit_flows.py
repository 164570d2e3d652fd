"""The batched load flow of ieee123 beside OpenDSS and power-grid-model, thread for thread."""

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import power_grid_model as pgm

import dgplace
from benchmarks import engine
from benchmarks.measure import timed
from dgplace.powerflow import flow_batch
from dgplace.views.tables import table

CASES = 10_000
_TOLERANCE = 1e-8
_TARGET = 5
_HEADER = (
    "Model", "Threads", "dgplace (µs)", "Peer", "Its time (µs)", f"Ratio (target {_TARGET})",
    "Voltages apart",
)  # fmt: skip
_ROOT_3 = math.sqrt(3)
_TYPES = {0: "const_power", 1: "const_current", 2: "const_impedance"}

# A peer runs on so many threads. It gives the voltages [case, bus, phase] of the last cases.
Peer = Callable[[int], np.ndarray]


def run(cases: int = CASES) -> bool:
    rows, holds = [], True
    whole = engine.script_of("ieee123")
    for model, script in (("as published", whole), ("simplified", _simplified(whole))):
        feeder = engine.feeder_of(script)
        loads = feeder.circuit.loads
        names = list(dict.fromkeys(load.name for load in loads))
        by_name = np.random.default_rng(0).uniform(0.5, 1.2, (cases, len(names)))
        scale = by_name[:, [names.index(load.name) for load in loads]]
        p, q = scale * [load.p_kw for load in loads], scale * [load.q_kvar for load in loads]
        peers = {"OpenDSS": _opendss(script, feeder, dict(zip(names, by_name.T, strict=True)))}
        if model == "simplified":
            peers |= _power_grid_model(script, feeder, p, q)
        for threads in (1, 2):
            ours = partial(flow_batch, feeder, p, q, tolerance=_TOLERANCE, threads=threads)
            seconds, voltages = timed(ours, 7), ours().v_pu
            for name, peer in peers.items():
                theirs, found = timed(partial(peer, threads), 2), peer(threads)
                apart = np.abs(voltages[-len(found) :] - found)[:, np.isfinite(voltages[0])].max()
                holds &= theirs >= _TARGET * seconds and apart < 1e-6
                own, its = (f"{1e6 * value / cases:.3g}" for value in (seconds, theirs))
                ratio = f"{theirs / seconds:.1f}"
                rows.append((model, str(threads), own, name, its, ratio, f"{apart:.0e}"))
    print(table(_HEADER, rows, left=(0, 3)))
    return bool(holds)


def _simplified(script: str) -> str:
    """As power-grid-model can hold it: wye loads and windings, and one tap for each bank."""
    dss, edits = engine.held(script), ["set controlmode=off"]
    banks = defaultdict(dict)
    for transformer in dss.Transformers:
        transformer.Wdg(2)
        banks[engine.buses_of(dss)][transformer.Name()] = transformer.Tap()
    for taps in banks.values():
        tap = np.mean(list(taps.values()))
        edits += [f"edit transformer.{name} conns=[wye wye] taps=[1 {tap}]" for name in taps]
    for load in (load for load in dss.Loads if load.IsDelta()):
        node = f"{engine.buses_of(dss)[0]}.{dss.CktElement.NodeOrder()[0]}"
        edits.append(f"edit load.{load.Name()} conn=wye bus1={node} kv={load.kV() / _ROOT_3}")
    return "\n".join([script, "batchedit regcontrol..* enabled=no", *edits, "solve"])


def _opendss(script: str, feeder: dgplace.Feeder, scales: dict[str, np.ndarray]) -> Peer:
    """The engine steps through load shapes by itself, and nothing is read out but the last case."""

    def prepared(cases: np.ndarray) -> Any:
        dss = engine.held(script, _TOLERANCE)
        for name, scale in scales.items():
            own = name.partition(".")[2]
            dss.Text.Command(f"new loadshape.{own} npts={len(cases)} interval=1")
            dss.LoadShape.Name(own)
            dss.LoadShape.PMult(scale[cases])
            dss.Text.Command(f"edit {name} yearly={own}")
        dss.Text.Command(f"set mode=yearly number={len(cases)} controlmode=off")
        return dss

    def stepped(dss: Any) -> None:
        dss.Solution.DblHour(0)
        dss.Solution.Solve()

    def solve(threads: int) -> np.ndarray:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(stepped, engines[threads]))
        return engine.phase_voltages(engines[threads][-1], feeder)[None]

    every = np.arange(len(next(iter(scales.values()))))
    engines = {count: list(map(prepared, np.array_split(every, count))) for count in (1, 2)}
    return solve


def _power_grid_model(
    script: str, feeder: dgplace.Feeder, p_kw: np.ndarray, q_kvar: np.ndarray
) -> dict[str, Peer]:
    """A lateral gets the phases that it lacks, unloaded. One load a bus and law holds all three."""
    dss, node = engine.held(script), {bus.id: at for at, bus in enumerate(feeder.buses)}
    parts = defaultdict(list, node=[{"u_rated": 1e3 * bus.kv} for bus in feeder.buses])
    parts["source"].append({"node": node[feeder.sources[0].bus], **_source(dss)})
    closed = {"from_status": 1, "to_status": 1}
    for kind, elements, described in (
        ("asym_line", dss.Lines, _line),
        ("transformer", dss.Transformers, _transformer),
    ):
        by_ends = {engine.buses_of(dss): described(dss) for _ in elements}
        parts[kind] += [
            {"from_node": node[start], "to_node": node[end], **closed, **own}
            for (start, end), own in by_ends.items()
        ]
    column, into = {}, np.zeros((len(feeder.circuit.loads), len(node) * 3, 3))
    for at, load in enumerate(feeder.circuit.loads):
        exponent = max((part.exponent for part in load.parts), default=0)
        own = column.setdefault((load.bus, exponent), len(column))
        at_base = feeder.buses[node[load.bus]].kv / _ROOT_3 / load.kv
        into[at, own, load.between[0] - 1] = 1e3 * at_base**exponent
    none = {"status": 1, "p_specified": 0, "q_specified": 0}
    parts["asym_load"] = [
        {"node": node[bus], "type": pgm.LoadGenType[_TYPES[exponent]], **none}
        for bus, exponent in column
    ]
    p, q = (np.tensordot(part, into[:, : len(column)], 1) for part in (p_kw, q_kvar))
    for _ in dss.Capacitors:
        extra = _capacitor(dss, feeder, node)
        if "b1" in extra:
            parts["shunt"].append(extra)
        else:  # its shunts have three phases, so one on a single phase is a load
            parts["asym_load"].append(none | extra)
            p = np.concatenate([p, np.zeros((len(p), 1, 3))], axis=1)
            q = np.concatenate([q, np.tile(extra["q_specified"], (len(q), 1, 1))], axis=1)
    model = pgm.PowerGridModel(_arrays(parts), system_frequency=60)

    def solve(method: str, threads: int) -> np.ndarray:
        return model.calculate_power_flow(
            symmetric=False,
            calculation_method=method,
            update_data={"asym_load": {"p_specified": p, "q_specified": q}},
            error_tolerance=_TOLERANCE,
            max_iterations=100,
            threading=-1 if threads == 1 else threads,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    return {
        f"power-grid-model, {method.replace('_', ' ')}": partial(solve, method)
        for method in ("iterative_current", "newton_raphson")
    }


def _source(dss: Any) -> dict[str, float]:
    dss.Vsources.First()
    volts, ohms = 1e3 * dss.Vsources.BasekV(), 1 / abs(engine.admittances(dss)[0, 0])
    return {"status": 1, "u_ref": dss.Vsources.PU(), "sk": volts**2 / ohms, "rx_ratio": 0}


def _line(dss: Any) -> dict[str, float]:
    siemens, count = engine.admittances(dss), dss.CktElement.NumPhases()
    series, own = -siemens[:count, count:], np.array(dss.CktElement.NodeOrder()[:count]) - 1
    ohms, farads = np.eye(3) * np.linalg.inv(series)[0, 0], np.zeros((3, 3))
    ohms[np.ix_(own, own)] = np.linalg.inv(series)
    farads[np.ix_(own, own)] = 2 * (siemens[:count, :count] - series).imag / (2 * math.pi * 60)
    return {
        f"{name}_{'abc'[row]}{'abc'[column]}": matrix[row, column]
        for name, matrix in (("r", ohms.real), ("x", ohms.imag), ("c", farads))
        for row, column in zip(*np.tril_indices(3), strict=True)
    }


def _transformer(dss: Any) -> dict[str, float]:
    own, alone = dss.Transformers, dss.CktElement.NumPhases() == 1
    volts, resistance = [], 0.0
    for winding in (1, 2):
        own.Wdg(winding)
        volts.append(1e3 * own.kV() * own.Tap() * _ROOT_3**alone)
        resistance += own.R() / 100
    rating, wye = 1e3 * own.kVA() * 3**alone, pgm.WindingType.wye_n
    return {
        "u1": volts[0], "u2": volts[1], "sn": rating, "uk": math.hypot(resistance, own.Xhl() / 100),
        "pk": resistance * rating, "i0": 0, "p0": 0, "winding_from": wye, "winding_to": wye,
        "clock": 0, "tap_side": 0, "tap_pos": 0, "tap_min": 0, "tap_max": 0, "tap_size": 0,
    }  # fmt: skip


def _capacitor(dss: Any, feeder: dgplace.Feeder, node: dict[str, int]) -> dict[str, Any]:
    at, siemens = node[engine.buses_of(dss)[0]], engine.admittances(dss)[0, 0].imag
    if dss.CktElement.NumPhases() == 3:
        return {"node": at, "status": 1, "g1": 0, "g0": 0, "b1": siemens, "b0": siemens}
    var = np.eye(3)[dss.CktElement.NodeOrder()[0] - 1] * siemens * (1e3 * feeder.buses[at].kv) ** 2
    return {"node": at, "type": pgm.LoadGenType.const_impedance, "q_specified": -var / 3}


def _arrays(parts: dict[str, list[dict[str, Any]]]) -> dict[str, np.ndarray]:
    """Ids count up from the nodes'."""
    arrays, first = {}, 0
    for kind, rows in parts.items():
        arrays[kind] = array = pgm.initialize_array("input", kind, len(rows))
        array["id"], first = first + np.arange(len(rows)), first + len(rows)
        for at, row in enumerate(rows):
            for name, value in row.items():
                array[name][at] = value
    return arrays
