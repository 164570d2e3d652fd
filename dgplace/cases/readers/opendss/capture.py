"""Runs a script, and takes from the engine the state that it leaves."""

import cmath
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.opendss.engine import Engine, said
from dgplace.cases.readers.opendss.injections import injection_of, own_pu
from dgplace.cases.readers.opendss.recording import finished
from dgplace.cases.readers.opendss.script import Script
from dgplace.cases.readers.opendss.state import Element, Injection, Solution, State, Supply, Winding
from dgplace.cases.readers.opendss.syntax import Parameter, joined
from dgplace.cases.readers.opendss.words import BRANCHES, INJECTIONS, METERS
from dgplace.errors import InputError, listing

_DARK_PU = 0.7  # loads in series share a voltage, and then have less than this
_CUT_OFF_PU = 0.02
_KM = (1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # by the engine's unit


def state_after(text: str, path: Path, disabled: tuple[str, ...] = ()) -> State:
    """`disabled` names elements to take out once the script has run."""
    engine = Engine()
    script = Script(engine)
    script.run(text, path)
    try:
        recording = finished(engine, script, disabled)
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
    injections = [element for element in elements if element.in_service and element.injection]
    as_written = _solution(engine, elements, injections)
    if as_written and dss.Solution.Mode():
        _require_rest(left, as_written)
    _widen_bands(engine, injections)
    at_constant_power, partly_widened = _solution(engine, elements), None
    if as_written and not at_constant_power:
        partly_widened = _with_dark_loads_banded(engine, elements, as_written)
    return State(
        base_kv,
        _with_admittances(engine, elements),
        as_written,
        at_constant_power,
        partly_widened,
        mode=dss.Solution.ModeID().lower(),
        hour=dss.Solution.DblHour(),
        load_model="powerflow" if dss.Solution.LoadModel() == 1 else "admittance",
        positive_sequence=bool(dss.Settings.CktModel()),
        notes=tuple(script.notes()),
        xy=script.coordinates.xy,
    )


def _widen_bands(engine: Engine, injections: list[Element]) -> None:
    for kind in {element.kind for element in injections}:
        engine.run(f"batchedit {kind}..* vminpu=0 vmaxpu=100" + " vlowpu=0" * (kind == "load"))
    for element in injections:
        *shares, cut_off = injection_of(element).zipv or (0.0,)
        if cut_off:  # below it, the load is off
            _edit(engine, element, f"zipv=[{' '.join(map(repr, shares))} 0]")


def _edit(engine: Engine, element: Element, settings: str) -> None:
    engine.run(f"edit {joined([Parameter('', element.name)])} {settings}")


def _with_dark_loads_banded(
    engine: Engine, elements: list[Element], as_written: Solution
) -> Solution | None:
    """No current gives a load its power on a conductor that is not fed."""
    injections = (element for element in elements if element.in_service and element.injection)
    dark = [element for element in injections if min(own_pu(element, as_written)) < _DARK_PU]
    for element in dark:
        low, high = injection_of(element).band_pu
        lowest = f" vlowpu={min(low, 0.5)!r}" * (element.kind == "load")
        _edit(engine, element, f"vminpu={low!r} vmaxpu={high!r}{lowest}")
    if dark:
        engine.dss.Solution.SolveDirect()  # the failed load flow left no start for another
    return _solution(engine, elements, dark) if dark else None


def _solution(
    engine: Engine, elements: list[Element], banded: Sequence[Element] = ()
) -> Solution | None:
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
    amps = {}
    for name in (drawn := _drawn_kva(dss, elements)):
        dss.Circuit.SetActiveElement(name)
        amps[name] = np.array(dss.CktElement.Currents(), float).view(complex).tolist()
    loss_kw, names = dss.Circuit.Losses()[0] / 1e3, frozenset(e.name for e in banded)
    return Solution(volts, drawn, loss_kw, amps, names)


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
    terminals, conductors = range(1, len(buses) + 1), range(1, active.NumConductors() + 1)
    element = replace(
        element,
        open=tuple(
            tuple(active.IsOpen(at, k) for k in conductors)
            if active.IsOpen(at, 0)
            else (False,) * len(conductors)
            for at in terminals
        ),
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
    if kind == "autotrans":
        kvs, taps, kvas, conns = (
            re.findall(r"[^\s,\[\]]+", dss.Properties.Value(name))
            for name in ("kvs", "taps", "kvas", "conns")
        )
        windings = [Winding(*map(float, row)) for row in zip(kvs, taps, kvas, strict=True)]
        is_series = conns[0].lower() == "series"
        return replace(element, windings=tuple(windings), has_series_winding=is_series)
    if kind == "line" and element.enabled:
        return replace(element, length_km=_length_km(dss, own_name))
    return element


def _length_km(dss: Any, name: str) -> float | None:
    line = dss.Lines
    line.Name(name)
    if line.IsSwitch():
        return 0.0
    units, length = int(line.Units()), line.Length()
    if not units and (code := line.LineCode()):  # the length is then in the code's unit
        dss.LineCodes.Name(code)
        units = int(dss.LineCodes.Units())
    return length * _KM[units - 1] if units else None


def _injection(dss: Any, kind: str, name: str) -> Injection:
    value, stated = dss.Properties.Value, None
    model, kv, delta = int(value("model")), float(value("kv")), value("conn").lower() == "delta"
    band = float(value("vminpu")), float(value("vmaxpu"))
    if kind == "load":
        band = max(band[0], float(value("vlowpu"))), band[1]
    if kind == "load" and not dss.Solution.Mode() and not dss.Solution.Year():
        dss.Loads.Name(name)
        scale = 1.0 if dss.Loads.Status() else dss.Solution.LoadMult()
        stated = complex(
            scale * dss.Loads.kW(), (1.0 if model in (6, 7) else scale) * dss.Loads.kvar()
        )
    elif kind == "generator":
        dss.Generators.Name(name)
        stated = -complex(dss.Generators.kW(), dss.Generators.kvar())
    if kind != "load" or model not in (4, 8):
        return Injection(model, kv, delta, band, stated)
    dss.Loads.Name(name)
    cvr = dss.Loads.CVRwatts(), dss.Loads.CVRvars()
    zipv = tuple(map(float, dss.Loads.ZipV() if model == 8 else ()))
    if zipv and zipv[6]:  # the cut-off is a smooth step, which is over by then
        band = max(band[0], zipv[6] + _CUT_OFF_PU), band[1]
    return Injection(model, kv, delta, band, stated, cvr, zipv)


def _with_admittances(engine: Engine, elements: list[Element]) -> tuple[Element, ...]:
    """This closes conductors and takes the shunts off transformers, so it comes last."""
    dss = engine.dss

    def measured(element: Element) -> Complexes:
        dss.Circuit.SetActiveElement(element.name)
        by_column = np.array(dss.CktElement.YPrim(), float).view(complex)
        return by_column.reshape(len(element.nodes), -1).T

    found = {}
    for element in (element for element in elements if element.nodes):
        if any(map(any, element.open)):
            found[element.name] = replace(element, open_siemens=measured(element))
        elif not element.injection or element.injection.stated_kva is None:
            found[element.name] = replace(element, siemens=measured(element))
    if opened := [e for e in found.values() if e.open_siemens is not None]:
        with suppress(ValueError, engine.Error):  # what is out of service may well be faulty
            for element in opened:
                dss.Circuit.SetActiveElement(element.name)
                for terminal, conductor in np.argwhere(element.open).tolist():
                    dss.CktElement.Close(terminal + 1, conductor + 1)
            dss.Solution.BuildYMatrix(2, False)
            found |= {e.name: replace(e, siemens=measured(e)) for e in opened}
    if wound := [e for e in found.values() if e.windings and e.siemens is not None]:
        for kind in {element.kind for element in wound}:
            engine.run(f"batchedit {kind}..* ppm=0 %noloadloss=0 %imag=0")
        dss.Solution.BuildYMatrix(2, False)
        found |= {e.name: replace(e, bare_siemens=measured(e)) for e in wound}
    return tuple(found.get(element.name, element) for element in elements)
