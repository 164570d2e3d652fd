"""Runs a script in the engine as it is written, but for what would reach outside the engine.

No line goes to the engine as it stands. Each is split, and rebuilt from full names that are known
to be harmless, so a short form, a position or a variable cannot hide anything.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dgplace.cases.readers.opendss import words
from dgplace.cases.readers.opendss.coordinates import Coordinates
from dgplace.cases.readers.opendss.engine import SNAPSHOT, Engine
from dgplace.cases.readers.opendss.files import Files, read_script
from dgplace.cases.readers.opendss.syntax import (
    Parameter,
    code_lines,
    full_name,
    joined,
    named,
    split,
)
from dgplace.errors import InputError, listing

_VARIABLE = re.compile(r"""(?<![^\s,=|"'(\[{])@[^\s,=|.^"')\]}]+""")


class Script:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._files = engine, Files()
        self._variables: dict[str, str] = {}
        self._place = ""  # the file and line in hand
        self._folders: list[Path] = []  # where that line's files are looked for
        self._depth = 0
        self.redirected: list[Path] = []
        self._passed_over: set[str] = set()
        self._forget_circuit()

    def _forget_circuit(self) -> None:
        self.places: dict[str, str] = {}  # where each element is defined
        self.coordinates = Coordinates()
        self._ignored: list[str] = []  # by OpenDSS too
        self._unread: dict[str, str] = {}  # shapes without their file, each with the complaint
        self._study = ""  # the mode, while it is one that is not run
        self._mode_solved, self._changed = False, True

    def run(self, text: str, path: Path) -> None:
        outer, self._folders = self._folders, [path.parent]
        for number, line in code_lines(text):
            self._place = f"{path}, line {number}"
            try:
                if parameters := split(line):
                    self._command(parameters)
            except InputError:
                raise
            except (ValueError, OSError) as cause:
                stop = "" if str(cause).endswith("?") else "."
                raise InputError(f"{self._place}: {cause}{stop}") from None
        self._folders = outer

    @property
    def is_in_a_study(self) -> bool:
        return bool(self._study)

    def disable(self, names: tuple[str, ...]) -> None:
        for name in names:
            self._change(f"disable {joined([Parameter('', name)])}")

    def finish(self) -> None:
        """Solves, with the controls, unless the script has left a solution of its last state."""
        dss = self._engine.dss
        if not dss.Basic.NumCircuits():
            raise ValueError("it defines no circuit. Give the master file, with 'New Circuit'")
        for shape, complaint in self._unread.items():
            if shape.startswith("loadshape."):
                dss.LoadShape.Name(shape.partition(".")[2])
                if dss.LoadShape.UseActual():  # its peak is then the load's power
                    raise InputError(complaint)
        dss.Solution.MaxIterations(500)
        self._study = ""
        if not self._mode_solved:
            self._solve()
        elif self._changed or not dss.Solution.Converged():
            self._engine.run(SNAPSHOT)  # Solve would move on in time

    def notes(self) -> list[str]:
        found = (
            ("passed over, as they do not change this load flow", sorted(self._passed_over)),
            ("without effect, as in OpenDSS", self._ignored),
            ("not needed, and without their files", list(self._unread)),
            ("no coordinates are taken from", self.coordinates.unread),
        )
        return [f"{what}: {listing(items)}" for what, items in found if items]

    def _command(self, parameters: list[Parameter]) -> None:
        if parameters[0].name:  # Line.a.length=2, or length=2 for the element in hand
            self._assign([self._filled(parameter) for parameter in parameters])
            return
        word = self._filled(parameters[0]).value.lower()
        verb = full_name(word, self._engine.commands) or word
        if verb in words.OUTPUT_COMMANDS:
            self._passed_over.add(verb)
            return
        if verb in words.COORDINATE_COMMANDS:
            self._locate(verb, parameters[1:])
            return
        rest = [self._filled(parameter) for parameter in parameters[1:]]
        match verb:
            case "new" | "edit" | "batchedit":
                self._define(verb, rest[0].value if rest else "", rest[1:])
            case "more" | "m" | "~":
                self._define("more", self._active(), rest)
            case "set":
                self._set(rest)
            case "solve" | "solveall":
                self._set([p for p in rest if p.name or p.value.lower() != "all"])
                self._solve()
            case "redirect" | "compile":
                self._redirect(rest[0].value if rest else "", stays=verb == "compile")
            case "cd":
                self._enter(rest[0].value if rest else "")
            case "var":
                self._variables |= {name: value for name, value, _ in rest}
            case "clear" | "clearall":
                self._engine.run("clear")
                self._forget_circuit()
            case "?":  # it makes its element the one in hand
                with suppress(ValueError):
                    self._engine.run(f"? {joined(rest[:1])}")
            case _ if verb in words.RUN_COMMANDS:
                self._change(f"{verb} {joined(rest)}")
            case _ if verb in self._engine.commands:
                raise ValueError(
                    f"the command {verb!r} reaches outside the circuit, and is not run. Remove it"
                )
            case _:
                raise ValueError(f"OpenDSS has no command {word[:40]!r}. Remove it")

    def _locate(self, verb: str, parameters: list[Parameter]) -> None:
        """Coordinates change no load flow, so a fault in them stops nothing."""
        try:
            given = [self._filled(parameter) for parameter in parameters]
            if verb == "setbusxy":
                self.coordinates.set(given)
            else:
                path = Path(self._files.data(given[0].value if given else "", self._folders))
                self.coordinates.read(read_script(path), path, verb == "latlongcoords")
        except (ValueError, OSError, InputError) as cause:
            self.coordinates.unread.append(f"{self._place} ({str(cause).rstrip('.')})")

    def _change(self, command: str) -> None:
        self._changed = True
        self._engine.run(command)

    def _filled(self, parameter: Parameter) -> Parameter:
        """With the values of its variables, of which the engine is told nothing."""
        if "@" not in parameter.value:
            return parameter
        value = _VARIABLE.sub(lambda v: self._variables.get(v[0].lower(), v[0]), parameter.value)
        if value.startswith("@"):
            raise ValueError(f"the variable {value[:40]} has no value. Give it one with 'Var'")
        if len(value) > len(parameter.value) + 10**6:
            raise ValueError("its variables pass the limit of a million characters")
        return parameter._replace(value=value)

    def _redirect(self, name: str, stays: bool) -> None:
        path = self._files.script(name, self._folders, self._depth)
        self.redirected.append(path)
        self._depth += 1
        self.run(read_script(path), path)
        self._depth -= 1
        if stays:
            self._folders.insert(0, path.parent)

    def _enter(self, folder: str) -> None:
        self._folders.insert(0, self._folders[0] / folder.replace("\\", "/"))

    def _heeded(self, parameters: list[Parameter]) -> list[Parameter]:
        """OpenDSS reads a line only as far as its first empty value."""
        for at, parameter in enumerate(parameters):
            if not parameter.value:
                self._ignored.append(f"all after the empty value in {self._place}")
                return parameters[:at]
        return parameters

    def _set(self, parameters: list[Parameter]) -> None:
        for setting in named(self._heeded(parameters), self._engine.settings, "setting"):
            if setting.name == "mode":
                self._set_mode(setting.value.lower())
            elif setting.name == "datapath":
                self._enter(setting.value)
            elif setting.name in words.IDLE_SETTINGS:
                self._passed_over.add(setting.name)
            elif setting.name in words.RUN_SETTINGS:
                self._change(f"set {joined([self._located(setting)])}")
            else:
                raise ValueError(f"dgplace does not know the setting {setting.name}. Remove it")

    def _set_mode(self, word: str) -> None:
        mode = full_name(word, (*words.LOAD_FLOW_MODES, *words.STUDY_MODES))
        if mode is None:
            raise ValueError(f"mode={word[:40]} is no load flow, and is not run. Remove it")
        self._study = mode if mode in words.STUDY_MODES else ""
        if self._study:
            self._passed_over.add(f"mode={mode}")
        else:
            self._change(f"set mode={mode}")
            self._mode_solved = False

    def _solve(self) -> None:
        solution = self._engine.dss.Solution
        if self._study == "dynamics" and solution.ControlMode() >= 0:  # -1 is off
            controls = [name for name in self.places if name.partition(".")[0] in words.CONTROLS]
            if controls:
                raise ValueError(
                    f"mode=dynamics is not run, and {listing(controls)} could act in it. End the "
                    "script before that mode"
                )
        if self._study:
            return
        for shape, complaint in self._unread.items():
            grows = shape.startswith("growthshape.")
            if not shape.startswith("spectrum.") and (solution.Year if grows else solution.Mode)():
                raise InputError(complaint)
        self._engine.run("solve")
        self._mode_solved, self._changed = True, False

    def _active(self) -> str:
        """The element that a continued line is about."""
        active = self._engine.dss.ActiveClass
        try:
            return f"{active.ActiveClassName()}.{active.Name()}"
        except self._engine.Error:
            raise ValueError("it continues no element. Remove it") from None

    def _assign(self, parameters: list[Parameter]) -> None:
        element, _, name = parameters[0].name.rpartition(".")
        if "." not in element:
            kind, _, in_hand = self._active().partition(".")
            element = f"{kind}.{element or in_hand}"
        self._define("edit", element, [parameters[0]._replace(name=name), *parameters[1:]])

    def _define(self, verb: str, element: str, parameters: list[Parameter]) -> None:
        key = element.strip().lower()
        kind, _, name = key.partition(".")
        if not name:
            raise ValueError(f"{element[:40]!r} is no element. Write it as Class.name")
        if kind == "circuit" and verb != "new":
            self._ignored.append(f"the edit of {key} in place of vsource.source")
            return
        if kind == "circuit":
            kind, key = "vsource", "vsource.source"
        self.places.setdefault(key, self._place)
        known = self._engine.properties(kind)
        given = named(self._heeded(parameters), known, f"{kind} property")
        target = [] if verb == "more" else [Parameter("", element.strip())]
        try:
            self._change(f"{verb} {joined([*target, *self._harmless(key, given)])}")
        except ValueError:
            if kind not in words.METERS:
                raise
            with suppress(ValueError):  # a meter only watches, so a faulty one stops nothing
                self._engine.run(f"edit {joined([Parameter('', key)])} enabled=no")
            self._passed_over.add(key)
        if verb == "edit" and self._active().lower() != key:
            self._ignored.append(f"the edit of {key} before it is defined")

    def _harmless(self, element: str, properties: Iterator[Parameter]) -> Iterator[Parameter]:
        kind = element.partition(".")[0]
        for given in properties:
            if given.name in words.LIBRARY_PROPERTIES:
                if given.value.lower() not in ("none", "no", "false"):
                    raise ValueError(
                        f"{given.name} of {element} could run a program, and is not loaded. "
                        "Remove it"
                    )
            elif given.name in words.IDLE_PROPERTIES:
                self._passed_over.add(given.name)
            elif given.name == "action" and kind in words.RUN_ACTIONS:
                if action := full_name(given.value[0].lower(), words.RUN_ACTIONS[kind]):
                    yield Parameter("action", action)
                else:
                    self._passed_over.add(f"action={given.value[:20].lower()}")
            else:
                try:
                    yield self._located(given)
                except FileNotFoundError as cause:
                    if kind not in words.SHAPES:
                        raise
                    self._unread[element] = f"{self._place}: {cause}."

    def _located(self, given: Parameter) -> Parameter:
        """With the full path of any file that it names, as in mult=(file=day.csv)."""
        if given.name in words.FILE_PROPERTIES:
            return given._replace(value=self._files.data(given.value, self._folders))
        inner = split(given.value) if "=" in given.value else []
        if inner and (form := full_name(inner[0].name, ("file", "sngfile", "dblfile"))):
            path = self._files.data(inner[0].value, self._folders)
            return given._replace(value=joined([Parameter(form, path), *inner[1:]]))
        return given
