"""Runs a script, and takes from the engine the state that it leaves."""

import cmath
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dgplace.cases.readers.opendss.engine import Engine, said
from dgplace.cases.readers.opendss.recording import finished
from dgplace.cases.readers.opendss.script import Script
from dgplace.cases.readers.opendss.state import Element, Injection, Solution, State, Supply, Winding
from dgplace.cases.readers.opendss.words import BRANCHES, INJECTIONS, METERS
from dgplace.errors import InputError, listing


def state_after(text: str, path: Path) -> State:
    engine = Engine()
    script = Script(engine)
    script.run(text, path)
    try:
        recording = finished(engine, script)
        return replace(_state(engine, script, path), recording=recording)
    except InputError:
        raise
    except ValueError as cause:
        raise InputError(f"{path}: {cause}.") from None
    except engine.Error as error:
        raise InputError(f"{path}: {said(error)}.") from None


def _state(engine: Engine, script: Script, path: Path) -> State:
    dss = engine.dss
    names = [n.lower() for n in dss.Circuit.AllElementNames()]
    names = [name for name in names if name.partition(".")[0] not in METERS]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{listing(twice)} is defined twice. Give each its own name")
    elements = [_element(dss, name, script.places.get(name, str(path))) for name in names]
    base_kv = {}
    for at, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(at)
        base_kv[bus.lower()] = dss.Bus.kVBase()
    left = _drawn_kva(dss, elements)
    as_written = _solution(engine, elements)
    if as_written and dss.Solution.Mode():
        _require_rest(left, as_written)
    for kind in {element.kind for element in elements if element.injection}:
        engine.run(f"batchedit {kind}..* vminpu=0 vmaxpu=100" + " vlowpu=0" * (kind == "load"))
    at_constant_power = _solution(engine, elements)
    return State(
        base_kv,
        _with_admittances(engine, elements),
        as_written,
        at_constant_power,
        mode=dss.Solution.ModeID().lower(),
        hour=dss.Solution.DblHour(),
        load_model="powerflow" if dss.Solution.LoadModel() == 1 else "admittance",
        positive_sequence=bool(dss.Settings.CktModel()),
        notes=tuple(script.notes()),
    )


def _solution(engine: Engine, elements: list[Element]) -> Solution | None:
    """To full precision, with the controls and the clock at rest."""
    dss = engine.dss
    # A very stiff source or switch can keep rounding errors above the finer tolerance.
    for tolerance in (1e-11, 1e-8):
        dss.Solution.Convergence(tolerance)
        dss.Solution.SolveNoControl()
        if dss.Solution.Converged():
            break
    if (volts := volts_in(dss)) is None:
        return None
    return Solution(volts, _drawn_kva(dss, elements), dss.Circuit.Losses()[0] / 1e3)


def volts_in(dss: Any) -> dict[str, dict[int, complex]] | None:
    """By bus and node. None unless the load flow has converged."""
    phasors = np.array(dss.Circuit.AllBusVolts(), float).view(complex)
    if not dss.Solution.Converged() or not np.isfinite(phasors).all() or not phasors.any():
        return None
    volts: dict[str, dict[int, complex]] = {}
    for name, phasor in zip(dss.Circuit.AllNodeNames(), phasors.tolist(), strict=True):
        bus, _, node = name.lower().rpartition(".")
        volts.setdefault(bus, {})[int(node)] = phasor
    return volts


def branches_in(engine: Engine, names: list[str]) -> tuple[Element, ...]:
    """With their admittances, after which the engine is of no further use."""
    return _with_admittances(engine, [_element(engine.dss, name, "") for name in names])


def _drawn_kva(dss: Any, elements: list[Element]) -> dict[str, complex]:
    drawn = {}
    for element in elements:
        if element.in_service and (element.supply or element.injection):
            dss.Circuit.SetActiveElement(element.name)
            powers = dss.CktElement.Powers()
            drawn[element.name] = complex(sum(powers[::2]), sum(powers[1::2]))
    return drawn


def _require_rest(left: dict[str, complex], solved_again: Solution) -> None:
    """A store that runs empty in the last time step is no longer what the engine solved."""
    moved = [
        name
        for name, kva in solved_again.drawn_kva.items()
        if not name.startswith(("load.", "vsource."))
        and not cmath.isclose(kva, left[name], rel_tol=2e-3, abs_tol=1e-3)
    ]
    if moved:
        raise ValueError(
            f"the power of {listing(moved)} changes as the last time step ends, so the script "
            "leaves two states. For the later one, end it with 'Solve Mode=Snapshot'"
        )


def _element(dss: Any, name: str, place: str) -> Element:
    dss.Circuit.SetActiveElement(name)
    active, (kind, _, own_name) = dss.CktElement, name.partition(".")
    buses = tuple(terminal.partition(".")[0].lower() for terminal in active.BusNames())
    element = Element(name, place, buses, active.NumPhases(), active.Enabled())
    if kind not in (*BRANCHES, *INJECTIONS, "vsource"):
        return element
    terminals, phases = range(1, len(buses) + 1), range(1, element.phases + 1)
    element = replace(
        element,
        open=tuple(tuple(active.IsOpen(at, phase) for phase in phases) for at in terminals),
        nodes=tuple(active.NodeOrder()) if element.enabled else (),
        amps=active.NormalAmps() if kind in ("line", "reactor") else 0.0,
    )
    if kind in INJECTIONS:
        return replace(element, injection=_injection(dss, kind, own_name))
    if kind == "vsource":
        sequence, source = dss.Properties.Value("sequence").lower(), dss.Vsources
        source.Name(own_name)
        supply = Supply(source.BasekV(), source.PU(), source.AngleDeg(), sequence)
        return replace(element, supply=supply)
    if kind in ("capacitor", "reactor") and element.enabled:
        dss.PDElements.Name(name)
        return replace(element, is_shunt=bool(dss.PDElements.IsShunt()))
    if kind == "transformer":
        transformer, windings = dss.Transformers, []
        transformer.Name(own_name)
        for at in terminals:
            transformer.Wdg(at)
            windings.append(Winding(transformer.kV(), transformer.Tap(), transformer.kVA()))
        return replace(element, windings=tuple(windings))
    return element


def _injection(dss: Any, kind: str, name: str) -> Injection:
    value, stated = dss.Properties.Value, None
    model, kv, delta = int(value("model")), float(value("kv")), value("conn").lower() == "delta"
    band = float(value("vminpu")), float(value("vmaxpu"))
    if kind == "load" and not dss.Solution.Mode() and not dss.Solution.Year():
        dss.Loads.Name(name)
        scale = 1.0 if dss.Loads.Status() else dss.Solution.LoadMult()
        stated = complex(scale * dss.Loads.kW(), scale * dss.Loads.kvar())
    elif kind == "generator":
        dss.Generators.Name(name)
        stated = -complex(dss.Generators.kW(), dss.Generators.kvar())
    if kind != "load" or model not in (4, 8):
        return Injection(model, kv, delta, band, stated)
    dss.Loads.Name(name)
    cvr, zipv = (dss.Loads.CVRwatts(), dss.Loads.CVRvars()), dss.Loads.ZipV() if model == 8 else ()
    return Injection(model, kv, delta, band, stated, cvr, tuple(zipv))


def _with_admittances(engine: Engine, elements: list[Element]) -> tuple[Element, ...]:
    """The engine has an open branch's admittances only once it is closed, so this comes last."""
    dss = engine.dss

    def measured(element: Element) -> Element:
        dss.Circuit.SetActiveElement(element.name)
        nodes = tuple(dss.CktElement.NodeOrder())
        by_column = np.array(dss.CktElement.YPrim(), float).view(complex)
        return replace(element, nodes=nodes, siemens=by_column.reshape(len(nodes), -1).T)

    wanted = [element for element in elements if element.kind in BRANCHES or element.supply]
    found = {element.name: measured(element) for element in wanted if element.in_service}
    if opened := [e for e in wanted if not e.in_service and len(set(e.buses)) == 2]:
        with suppress(ValueError, engine.Error):  # what is out of service may well be faulty
            for element in opened:
                dss.Circuit.SetActiveElement(element.name)
                dss.CktElement.Enabled(True)
                for terminal in range(len(element.buses)):
                    dss.CktElement.Close(terminal + 1, 0)
            engine.run("makebuslist")
            dss.Solution.BuildYMatrix(2, True)  # the whole matrix, for the new buses too
            found |= {element.name: measured(element) for element in opened}
    if wound := [e for e in found.values() if e.windings and e.in_service]:
        engine.run("batchedit transformer..* ppm=0 %noloadloss=0 %imag=0")
        dss.Solution.BuildYMatrix(2, False)
        found |= {e.name: replace(e, bare_siemens=measured(e).siemens) for e in wound}
    return tuple(found.get(element.name, element) for element in elements)
