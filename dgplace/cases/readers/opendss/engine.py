"""The real OpenDSS engine, barred from other programs, and the names that it knows."""

import re
from contextlib import suppress
from functools import cache
from typing import Any

SNAPSHOT = "! solved again, at the same moment"  # in a history, for what no command does


class Engine:
    def __init__(self) -> None:
        from opendssdirect import DSSException, dss

        basic = dss.Basic
        for allow in (basic.AllowEditor, basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowForms):
            allow(False)
        self.dss, self.Error = dss.NewContext(), DSSException
        listed = dss.Executive
        self.commands = [listed.Command(at + 1).lower() for at in range(listed.NumCommands())]
        self.settings = [listed.Option(at + 1).lower() for at in range(listed.NumOptions())]
        self._classes = {name.lower() for name in basic.Classes()}
        self.history: list[str] = []

    def run(self, command: str) -> None:
        self.history.append(command)
        if command == SNAPSHOT:
            self.dss.Solution.SolveSnap()
            return
        try:
            self.dss.Text.Command(command)
        except self.Error as error:
            raise ValueError(said(error)) from None

    def properties(self, kind: str) -> list[str]:
        """In the engine's order, which gives positions and short forms their meaning."""
        if kind not in self._classes:
            raise ValueError(f"OpenDSS has no class {kind[:40]!r}. Remove the element")
        return _properties(kind)


@cache
def _spare() -> Any:
    """Only an element tells its class's properties."""
    from opendssdirect import dss

    spare = dss.NewContext()
    spare.Text.Command("new circuit.spare")
    return spare


@cache
def _properties(kind: str) -> list[str]:
    with suppress(_spare().DSSException):  # as for a control without anything to control
        _spare().Text.Command(f"new {kind}.spare")
    return [name.lower() for name in _spare().Element.AllPropertyNames()]


def said(error: Exception) -> str:
    """The engine's complaint, as part of a sentence."""
    words = " ".join(str(error).split())[:400].rstrip(".")
    if "Max Control Iterations" in words:
        return (
            "OpenDSS's controls do not settle. Raise 'Set MaxControlIter', or put "
            "'Set ControlMode=Off' before the first Solve"
        )
    if re.search("(?i)must create a (new )?circuit", words):
        return "no circuit is defined yet. Give the master file, with 'New Circuit' before this"
    return f"OpenDSS says: {words}"
