"""The batched load flow beside power-grid-model's fastest batch method, thread for thread."""

import re
from functools import partial

import numba
import numpy as np
import power_grid_model as pgm

import dgplace
from benchmarks import circuit_flows
from benchmarks.measure import timed
from dgplace.powerflow import flow_batch
from dgplace.powerflow.sweep import sweep
from dgplace.problem.problem import instance_of
from dgplace.views.tables import table
from tests import reference

_TOLERANCE = 1e-8
_BUS_CASES = 2_000_000


def run() -> bool:
    rows, holds = [], True
    for name in ("ieee69", "zhang118", "case1197"):
        feeder = dgplace.load_case(reference.case(name))
        cases = _BUS_CASES // len(feeder.buses)
        scale = np.random.default_rng(0).uniform(0.5, 1.2, (cases, len(feeder.buses)))
        p, q = (
            scale * [bus.p_kw for bus in feeder.buses],
            scale * [bus.q_kvar for bus in feeder.buses],
        )
        peer = _peer(feeder, p, q)
        for threads in (1, 2):
            ours = partial(flow_batch, feeder, p, q, tolerance=_TOLERANCE, threads=threads)
            theirs = {
                method: partial(
                    peer, calculation_method=method, threading=-1 if threads == 1 else threads
                )
                for method in ("iterative_current", "newton_raphson")
            }
            best, method = min((timed(work, 2), method) for method, work in theirs.items())
            seconds = timed(ours, 7)
            apart = float(np.abs(ours().v_pu - theirs[method]()["node"]["u_pu"]).max())
            holds &= best >= 10 * seconds and apart < 1e-6
            times = (f"{1e6 * value / cases:.3g}" for value in (seconds, best))
            rows.append(
                (name, str(threads), *times, method, f"{best / seconds:.1f}", f"{apart:.0e}")
            )
    print(
        table(
            (
                "Case",
                "Threads",
                "dgplace (µs)",
                "Peer (µs)",
                "Its method",
                "Ratio (target 10)",
                "Voltages apart",
            ),
            rows,
        )
    )
    registers = _vector_registers()
    print(f"\nThe sweep's packed divisions use: {', '.join(registers) or 'no vector register'}")
    print(f"\n{circuit_flows.__doc__}\n", flush=True)
    return circuit_flows.run() and holds and bool(registers)


def _peer(feeder: dgplace.Feeder, p_kw: np.ndarray, q_kvar: np.ndarray) -> partial:
    """All at one voltage level, which leaves the per-unit network as it is."""
    network = instance_of(dgplace.Problem(feeder)).network
    tree, size, fed = network.tree, len(network.ids), network.fed
    listed = {bus.id: at for at, bus in enumerate(feeder.buses)}
    node, ohm = np.array([listed[bus] for bus in network.ids]), 1e8 / (1e3 * network.base_kva)

    def rows(kind: str, first_id: int, count: int, **columns: object) -> np.ndarray:
        array = pgm.initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            array[name] = values
        return array

    ends = {
        "from_node": node[tree.parent[fed]],
        "to_node": node[fed],
        "from_status": 1,
        "to_status": 1,
    }
    model = pgm.PowerGridModel(
        {
            "node": rows("node", 0, size, u_rated=1e4),
            "line": rows(
                "line",
                size,
                len(fed),
                **ends,
                r1=ohm * tree.r[fed],
                x1=ohm * tree.x[fed],
                c1=0,
                tan1=0,
            ),
            "sym_load": rows(
                "sym_load",
                2 * size,
                size,
                node=np.arange(size),
                status=1,
                type=0,
                p_specified=0,
                q_specified=0,
            ),
            "source": rows("source", 3 * size, 1, node=node[0], status=1, u_ref=1.0, sk=1e40),
        }
    )
    return partial(
        model.calculate_power_flow,
        update_data={"sym_load": {"p_specified": 1e3 * p_kw, "q_specified": 1e3 * q_kvar}},
        error_tolerance=_TOLERANCE,
        max_iterations=100,
        output_component_types={"node": ["u_pu"]},
    )


def _vector_registers() -> list[str]:
    """A cached kernel keeps no assembly, so this compiles it again."""
    fresh, tree = (
        numba.njit(sweep.py_func, error_model="numpy"),
        instance_of(dgplace.Problem(dgplace.load_case("das12"))).network.tree,
    )
    fresh(tree, *np.zeros((2, len(tree.r), 32)), 1e-9, 1)
    assembly = "".join(fresh.inspect_asm().values())
    return sorted(
        {*re.findall(r"divpd\s.*%([xyz]mm)", assembly), *re.findall(r"fdiv\s+(v)\d+\.2d", assembly)}
    )
