"""A program: gives OpenDSS the commands on standard input, and prints what they built."""

import json
import sys
from typing import Any


def main() -> dict[str, Any]:
    import opendssdirect as dss

    for forbid in (dss.Basic.AllowEditor, dss.Basic.AllowChangeDir, dss.Basic.AllowDOScmd):
        forbid(False)
    at = None
    try:
        for at, command in enumerate(json.load(sys.stdin)):  # noqa: B007
            dss.Text.Command(command)
        at = None
        return _circuit(dss)
    except dss.DSSException as error:
        return {"error": str(error), "command": at}


def _circuit(dss: Any) -> dict[str, Any]:
    names = dss.Circuit.AllElementNames()
    gives_way = [float(dss.Loads.Vminpu()) for _ in dss.Loads if dss.Loads.Model() == 1]
    for kind in {name.partition(".")[0].lower() for name in names} & {
        "load",
        "generator",
        "pvsystem",
    }:
        dss.Text.Command(
            f"batchedit {kind}..* vminpu=0 vmaxpu=100" + " vlowpu=0" * (kind == "load")
        )
    dss.Text.Command("set controlmode=off tolerance=1e-11 maxiterations=500")
    dss.Text.Command("solve")
    buses = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        buses[bus] = dss.Bus.kVBase()
    elements = [_element(dss, name) for name in names]
    return {
        "buses": buses,
        "elements": elements,
        "converged": dss.Solution.Converged(),
        "vminpu": max(gives_way, default=0),
    }


def _element(dss: Any, name: str) -> dict[str, Any]:
    dss.Circuit.SetActiveElement(name)
    kind, _, own_name = name.lower().partition(".")
    element = dss.CktElement
    found = {
        "name": name.lower(),
        "enabled": element.Enabled(),
        "buses": element.BusNames(),
        "phases": element.NumPhases(),
    }
    if not found["enabled"]:
        return found
    terminals, conductors = range(1, element.NumTerminals() + 1), range(1, found["phases"] + 1)
    found["open"] = [
        [element.IsOpen(terminal, phase) for phase in conductors] for terminal in terminals
    ]
    found |= {"nodes": element.NodeOrder(), "y": element.YPrim()}
    if kind in ("line", "transformer", "reactor"):
        found["amps"] = element.NormalAmps()
    if kind == "vsource":
        found["volts"] = element.Voltages()
        dss.Vsources.Name(own_name)
        found |= {
            "kv": dss.Vsources.BasekV(),
            "pu": dss.Vsources.PU(),
            "angle": dss.Vsources.AngleDeg(),
        }
    elif kind == "transformer":
        dss.Transformers.Name(own_name)
        found["windings"] = []
        for winding in terminals:
            dss.Transformers.Wdg(winding)
            found["windings"].append(
                [dss.Transformers.kV(), dss.Transformers.Tap(), dss.Transformers.kVA()]
            )
    elif kind == "load":
        dss.Loads.Name(own_name)
        scale = 1.0 if dss.Loads.Status() else dss.Solution.LoadMult()
        found |= {
            "kw": scale * dss.Loads.kW(),
            "kvar": scale * dss.Loads.kvar(),
            "kv": dss.Loads.kV(),
            "model": dss.Loads.Model(),
        }
    elif kind in ("generator", "pvsystem"):
        powers = element.Powers()
        found |= {
            "kw": sum(powers[::2]),
            "kvar": sum(powers[1::2]),
            "model": int(dss.Properties.Value("model")),
        }
    return found


if __name__ == "__main__":
    print("\n" + json.dumps(main(), default=lambda value: value.tolist()))
