"""Three units of kind p by Bonmin on the MINLP, and by OpenDSS's AutoAdd over many unit sizes."""

import contextlib
import tempfile
import time
from pathlib import Path

import dgplace
from benchmarks.engine import auto_added
from benchmarks.measure import duration, timed
from dgplace.models import build_model
from dgplace.views.tables import table

_UNITS = 3
_SIZES_KW = range(200, 2001, 50)


def run() -> bool:
    rows, holds = [], True
    for name in ("ieee33", "ieee69"):
        feeder = dgplace.load_case(name)
        ours = dgplace.solve(feeder, units=_UNITS)
        seconds = timed(lambda feeder=feeder: dgplace.solve(feeder, units=_UNITS), 5)
        bonmin = dgplace.solve_model(
            build_model(dgplace.Problem(feeder, units=_UNITS), siting="binary"),
            "bonmin",
            time_limit=30,
        )
        found = [
            ("dgplace", ours.loss_kw, seconds),
            (f"Bonmin ({bonmin.termination})", bonmin.loss_kw, bonmin.seconds),
            _auto_add(feeder),
        ]
        holds &= all(loss is None or loss >= ours.lower_bound * (1 - 1e-9) for _, loss, _ in found)
        rows += [
            (
                name,
                tool,
                "no plan" if loss is None else f"{loss:.4f}",
                duration(took),
                f"{took / seconds:.3g}",
            )
            for tool, loss, took in found
        ]
    print(table(("Case", "Tool", "Loss (kW)", "Time", "Over dgplace's"), rows, left=(0, 1)))
    return holds


def _auto_add(feeder: dgplace.Feeder) -> tuple[str, float, float]:
    """AutoAdd sites one unit of a given size at a time. The best size is kept."""
    import opendssdirect as dss

    losses = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes logs
        dgplace.save_case(feeder, path := Path(folder) / "feeder.dss")
        started = time.perf_counter()
        for size in _SIZES_KW:
            dss.Text.Commands(f'redirect "{path}"\nnew energymeter.m element=line.b1\nsolve')
            # When a further unit would only add loss, AutoAdd parks it at the source, bus 1.
            sites = auto_added(dss, size, _UNITS)
            units = [dgplace.Unit(bus, size) for bus in sites if bus != "1"]
            losses[size] = dgplace.flow(feeder, place=units).loss_kw
        seconds = time.perf_counter() - started
    size = min(losses, key=losses.__getitem__)
    return f"AutoAdd (best of {len(losses)} sizes: {size} kW)", losses[size], seconds
