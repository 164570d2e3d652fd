"""OpenDSS as a peer, under dgplace's conventions: controls held, and each load keeping its law."""

import contextlib
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import dgplace
from dgplace.cases import builtin, tabulated_circuit


def script_of(case: str | Path) -> str:
    """Of a built-in circuit, or one that runs a file."""
    if isinstance(case, Path):
        return f'redirect "{case}"'
    tables = tabulated_circuit.tables_in(builtin._rows(builtin.BUILT_IN[case]))
    return tabulated_circuit.script_of(case, tables)


def feeder_of(script: str) -> dgplace.Feeder:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "circuit.dss").write_text(script)
        return dgplace.load_case(path)


def held(script: str, tolerance: float = 1e-9) -> Any:
    """An engine of its own, solved with the controls where they settle."""
    from opendssdirect import dss

    dss.Basic.AllowEditor(False)
    dss.Basic.AllowChangeDir(False)
    own = dss.NewContext()
    own.Text.Commands(f"{script}\nset maxiterations=200 maxcontroliter=200\nsolve")
    own.Text.Commands(
        f"set controlmode=off tolerance={tolerance}\n"
        "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=10\nsolve"
    )
    if not own.Solution.Converged():
        raise ArithmeticError("OpenDSS does not converge")
    return own


def auto_added(dss: Any, size_kw: float, count: int, buses: Sequence[str] = ()) -> list[str]:
    """Where AutoAdd puts units of one size, one at a time; by default it tries every bus."""
    before = {generator.Name() for generator in dss.Generators}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes logs
        commands = [f'set datapath="{folder}"']
        commands += [f"set autobuslist=[{' '.join(buses)}]"] * bool(buses)
        commands += [
            f"set genkw={size_kw} genpf=1 addtype=generator ueweight=0 lossweight=1 "
            "tolerance=1e-6 mode=autoadd",
            *["solve"] * count,
        ]
        for command in commands:
            dss.Text.Command(command)
    return [buses_of(dss)[0] for generator in dss.Generators if generator.Name() not in before]


def buses_of(dss: Any) -> tuple[str, ...]:
    """Of the active element."""
    return tuple(bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames())


def admittances(dss: Any) -> np.ndarray:
    """Of the active element."""
    by_column = np.array(dss.CktElement.YPrim()).view(complex)
    return by_column.reshape(math.isqrt(len(by_column)), -1).T


def node_volts(dss: Any) -> dict[tuple[str, int], complex]:
    phasors = np.array(dss.Circuit.AllBusVolts()).view(complex).tolist()
    names = (name.lower().rpartition(".") for name in dss.Circuit.AllNodeNames())
    return {(bus, int(node)): V for (bus, _, node), V in zip(names, phasors, strict=True)}


def phase_voltages(dss: Any, feeder: dgplace.Feeder) -> np.ndarray:
    """[bus, phase] in per unit, measured where dgplace measures them."""
    volts, found = node_volts(dss), np.full((len(feeder.buses), 3), np.nan)
    listed = {bus.id: at for at, bus in enumerate(feeder.buses)}
    for terminal in feeder.circuit.terminals:
        base = 1e3 * terminal.kv / (1 if terminal.neutral is None else math.sqrt(3))
        for phase, (one, other) in terminal.pairs.items():
            across = volts[terminal.bus, one] - volts.get((terminal.bus, other), 0j)
            found[listed[terminal.bus], phase - 1] = abs(across) / base
    return found
