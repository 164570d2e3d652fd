"""Three-phase feeders, load laws and loops: accuracy, optima, and `solve` beside OpenDSS."""

import itertools
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import dgplace
from benchmarks import engine, network_optima, public_circuits
from benchmarks.measure import duration, shell
from dgplace.views.tables import table

_UNITS = 3
_HELD = {"controls": "hold", "vmin": 0.8, "vmax": 1.3}
_SHARES_OF_THE_LOAD = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)  # AutoAdd's sizes
_SAMPLE, _TURNS = 1000, 10
_TARGET = 300
_MOST_SECONDS = 65  # the default time limit, and the step in hand
_MOST_MEGABYTES = 2000


class _Placed(NamedTuple):
    units: Sequence[dgplace.Unit]
    flow: dgplace.FlowResult
    seconds: float


def run() -> bool:
    holds = True
    for part in (public_circuits, network_optima):
        print(f"{part.__doc__}\n", flush=True)
        holds &= part.run()
        print()
    holds &= against_enumeration("ieee123")
    for name in ("ckt5", "ieee8500"):
        print(flush=True)
        if master := public_circuits.master_of(name):
            holds &= against_auto_add(name, master)
    return holds


def against_enumeration(name: str, sample: int = _SAMPLE) -> bool:
    feeder, script = dgplace.load_case(name), engine.script_of(name)
    every = list(itertools.combinations(_candidates(feeder), _UNITS))
    sets = [every[at] for at in np.random.default_rng(0).choice(len(every), sample, replace=False)]
    sizer, losses, spent = _Sizer(script, feeder), [], 0.0
    ways = {"hold": _HELD, "settle": {}}
    results = {way: dgplace.solve(name, units=_UNITS, **ways[way]) for way in ways}
    times: dict[str, list[float]] = {way: [] for way in ways}
    for turn in range(_TURNS):  # in turns, since a machine's speed drifts
        started = time.perf_counter()
        losses += [sizer.least_loss_kw(sites) for sites in sets[turn::_TURNS]]
        spent += time.perf_counter() - started
        for way, options in ways.items():
            started = time.perf_counter()
            dgplace.solve(name, units=_UNITS, **options)
            times[way].append(time.perf_counter() - started)
    scaled = spent * len(every) / sample
    # The rival must really size: dgplace's own sizes at the same sites are no better.
    apart = max(
        abs(loss / dgplace.solve(feeder, sites=sites, **_HELD).loss_kw - 1)
        for sites, loss in zip(sets[::_TURNS][:3], losses, strict=False)
    )
    print(
        f"{name}, {_UNITS} units: OpenDSS sizes {sample} of {len(every):,} site sets with "
        f"{sizer.flows / sample:.0f} load flows each, to {apart:.0e} of dgplace's loss there.\n"
    )
    rows, holds = (
        [("every site set in OpenDSS, scaled", "", "", "", duration(scaled), "")],
        apart < 1e-4,
    )
    for controls, result in results.items():
        seconds, added = float(np.mean(times[controls])), _auto_add(script, feeder, controls)
        holds &= result.status == "optimal" and scaled >= _TARGET * seconds
        holds &= result.loss_kw <= min([added.flow.loss_kw, *losses * (controls == "hold")])
        ours = result.status, f"{result.loss_kw:.4f}", _plan(result.units), duration(seconds)
        theirs = "", f"{added.flow.loss_kw:.4f}", _plan(added.units), duration(added.seconds)
        rows.append((f"dgplace, controls {controls}", *ours, f"{scaled / seconds:.0f}"))
        rows.append((f"AutoAdd, controls {controls}", *theirs, ""))
    header = "Tool", "Status", "Loss (kW)", "Plan (bus:kW)", "Time", f"Ratio (target {_TARGET})"
    print(table(header, rows, left=(0, 1, 3)))
    return bool(holds)


def against_auto_add(name: str, master: Path) -> bool:
    command = shell(["solve", str(master), "--units", str(_UNITS), "--json"], 1)
    result, feeder = json.loads(command.output), dgplace.load_case(master)
    units = [dgplace.Unit(unit["bus"], unit["p_kw"], unit["q_kvar"]) for unit in result["units"]]
    ours = _Placed(units, dgplace.flow(feeder, place=units), command.seconds)
    theirs = _auto_add(engine.script_of(master), feeder, "settle")
    rows = [
        (
            tool, f"{flow.loss_kw:.4f}", _plan(plan), f"{flow.v_min_pu:.3f} to {flow.v_max_pu:.3f}",
            duration(seconds),
        )
        for tool, (plan, flow, seconds) in (("dgplace", ours), ("AutoAdd", theirs))
    ]  # fmt: skip
    print(table((name, "Loss (kW)", "Plan (bus:kW)", "Voltages (pu)", "Time"), rows, left=(0, 2)))
    seconds, bound = result["seconds"]["total"], result["lower_bound"]
    print(
        f"{result['status']} after {duration(seconds)} (target {_MOST_SECONDS}), "
        f"in {command.megabytes:.0f} MB (target {_MOST_MEGABYTES:,}), "
        + ("with no bound" if bound is None else f"with a bound of {bound:.6g} kW")
    )
    print(*(f"  {note}" for note in result["notes"]), sep="\n")
    explained = bound is not None or any(
        "bound" in note or "proof" in note for note in result["notes"]
    )
    return (
        ours.flow.loss_kw <= theirs.flow.loss_kw
        and explained
        and seconds < _MOST_SECONDS
        and command.megabytes < _MOST_MEGABYTES
    )


class _Sizer:
    """One engine, whose generators move from set to set. SLSQP sizes them, in parts of the load."""

    def __init__(self, script: str, feeder: dgplace.Feeder) -> None:
        self.flows, self._dss, self._load_kw = 0, engine.held(script, 1e-8), feeder.load_kw
        self._terminals = {terminal.bus: terminal for terminal in feeder.circuit.terminals}
        self._idle_kw = self._dss.Circuit.Losses()[0] / 1e3
        for unit in range(_UNITS):
            self._dss.Text.Command(f"new generator.unit{unit} kw=0 pf=1 vminpu=0 vmaxpu=10")

    def least_loss_kw(self, sites: Sequence[str]) -> float:
        for unit, terminal in enumerate(map(self._terminals.get, sites)):
            wiring = "delta" if terminal.neutral is None else "wye"
            self._dss.Text.Command(
                f"edit generator.unit{unit} bus1={terminal.bus} kv={terminal.kv} conn={wiring}"
            )
        found = minimize(
            self._share_of_the_loss, np.full(_UNITS, 0.2), method="SLSQP",
            bounds=[(0, None)] * _UNITS, options={"eps": 1e-4, "ftol": 1e-6},
        )  # fmt: skip
        return self._idle_kw * found.fun

    def _share_of_the_loss(self, sizes: np.ndarray) -> float:
        dss = self._dss
        for unit, size in enumerate(sizes.tolist()):
            dss.Generators.Name(f"unit{unit}")
            dss.Generators.kW(size * self._load_kw)
        dss.Solution.SolveNoControl()
        self.flows += 1
        return dss.Circuit.Losses()[0] / 1e3 / self._idle_kw if dss.Solution.Converged() else 1e3


def _auto_add(script: str, feeder: dgplace.Feeder, controls: str) -> _Placed:
    """The best of its plans for several sizes, by dgplace's load flow, which is not timed."""
    plans, seconds = [], 0.0
    for share in _SHARES_OF_THE_LOAD:
        size, started = round(share * feeder.load_kw), time.perf_counter()
        sites = engine.auto_added(engine.held(script, 1e-6), size, _UNITS, _candidates(feeder))
        seconds += time.perf_counter() - started
        units = [dgplace.Unit(bus, size) for bus in sites]
        try:
            plans.append((units, dgplace.flow(feeder, place=units, controls=controls)))
        except dgplace.NoSolutionError:
            continue
    return _Placed(*min(plans, key=lambda plan: plan[1].loss_kw), seconds)


def _candidates(feeder: dgplace.Feeder) -> list[str]:
    sources = {source.bus for source in feeder.sources}
    return [t.bus for t in feeder.circuit.terminals if len(t.phases) == 3 and t.bus not in sources]


def _plan(units: Sequence[dgplace.Unit]) -> str:
    return " ".join(f"{unit.bus}:{unit.p_kw:.0f}" for unit in units)
