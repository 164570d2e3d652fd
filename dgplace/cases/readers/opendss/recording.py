"""What it takes to bring another engine to where a script left this one, without its files."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dgplace.cases.readers.opendss.engine import Engine
from dgplace.cases.readers.opendss.script import Script
from dgplace.feeder.circuit import Control

_OF_A_WINDING = ("tap", "mintap", "maxtap", "numtaps")
_DIGITS = 8  # of a position, so that rounding errors make no new one


class Controlled(NamedTuple):
    """A regulator or a switched capacitor, by the name of its control."""

    name: str
    element: str
    position: float
    span: tuple[float, float]  # of its positions
    winding: int = 0  # of a regulator
    step: float = 0.0  # of a regulator's tap

    @property
    def control(self) -> Control:
        return Control(self.name, self.position)

    def can_have(self, position: float) -> bool:
        is_within = self.span[0] <= position <= self.span[1] or position == self.position
        return is_within and (bool(self.winding) or position == int(position))


class Recording(NamedTuple):
    written: tuple[str, ...]  # the commands that the script came to
    finishing: tuple[str, ...]  # those that then solved it, if it had not
    scripts: dict[Path, str]  # those that it redirects to, each with its digest
    controlled: tuple[Controlled, ...]
    controls_act: bool
    ends_in_a_study: bool  # of faults or harmonics, which is not run here
    supplied_kva: complex  # by which a second run is known to be of the same circuit


def finished(engine: Engine, script: Script, disabled: tuple[str, ...]) -> Recording:
    """Finishes a script that has been run."""
    written, ends_in_a_study = len(engine.history), script.is_in_a_study
    script.disable(disabled)
    script.finish()
    return Recording(
        tuple(engine.history[:written]),
        tuple(engine.history[written:]),
        {path.resolve(): digest_of(path) for path in script.redirected},
        tuple(controlled_in(engine.dss)),
        engine.dss.Solution.ControlMode() >= 0,
        ends_in_a_study,
        complex(*engine.dss.Circuit.TotalPower()),
    )


def digest_of(path: Path) -> str:
    """Empty for a file that is gone."""
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return ""


def controlled_in(dss: Any) -> Iterator[Controlled]:
    for name in enabled(dss.RegControls):
        winding, own = dss.RegControls.TapWinding(), dss.RegControls.Transformer().lower()
        if dss.Circuit.SetActiveElement(element := f"transformer.{own}") < 0:
            dss.Circuit.SetActiveElement(element := f"autotrans.{own}")
        dss.Properties.Value("wdg", winding)
        tap, least, most, steps = (float(dss.Properties.Value(key)) for key in _OF_A_WINDING)
        if (step := (most - least) / max(steps, 1)) > 0 and dss.CktElement.Enabled():
            position, low, high = (round((t - 1) / step, _DIGITS) + 0.0 for t in (tap, least, most))
            yield Controlled(f"regcontrol.{name}", element, position, (low, high), winding, step)
    for name in enabled(dss.CapControls):
        capacitor = dss.Capacitors
        capacitor.Name(dss.CapControls.Capacitor())
        if dss.CktElement.Enabled():
            states, element = capacitor.States(), f"capacitor.{capacitor.Name().lower()}"
            on = 0 if dss.CktElement.IsOpen(1, 0) else sum(map(bool, states))
            yield Controlled(f"capcontrol.{name}", element, float(on), (0, len(states)))


def enabled(kind: Any) -> Iterator[str]:
    """Makes each the one in hand."""
    more = kind.First()
    while more:
        yield kind.Name().lower()
        more = kind.Next()
