"""Sorts a script's commands: only those that define the circuit reach the engine."""

import re
from collections import Counter
from pathlib import Path

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.words import (
    DATA,
    DEFINING,
    ELEMENTS,
    OUTPUT,
    PASSED,
    RUNS_OR_WRITES,
    SETTINGS,
    SHAPES,
    SWITCHING,
    UNMODELLED_SETTINGS,
    WATCHING,
    one_of,
)
from dgplace.cases.readers.text import MAX_FILE_BYTES, read_text
from dgplace.errors import InputError, listing

_MOST_FILES, _MOST_DEPTH = 5000, 30
_VALUE = r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,="'(\[{]+)"""
_PARAMETER = re.compile(rf"[\s,]*(?:({_VALUE})\s*=\s*)?({_VALUE})")


def _bare(value: str) -> str:
    return value[1:-1].strip() if value[:1] in "\"'([{" else value


class Script:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self.commands: list[tuple[str, str]] = []  # each with its file and line
        self.places: dict[str, str] = {}  # of each element
        self._lacking: dict[str, bool] = {}  # elements without a model, and whether each is enabled
        self._ignored: Counter[str] = Counter()
        self._active, self._controls_off, self._files, self._bytes = "", False, 0, 0

    def read(self, text: str, path: Path, above: tuple[Path, ...] = ()) -> None:
        self._files, self._bytes = self._files + 1, self._bytes + len(text)
        if self._files > _MOST_FILES or len(above) > _MOST_DEPTH or self._bytes > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the redirects pass the limit of {_MOST_FILES:,} files, {_MOST_DEPTH} "
                "levels or "
                f"{MAX_FILE_BYTES // 10**6} MB. Does a file redirect to itself?"
            )
        folders, in_comment = [path.parent], False
        for number, line in enumerate(text.split("\n"), 1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            place, parameters = (
                f"{path}, line {number}",
                self._parameters(line, f"{path}, line {number}"),
            )
            if not parameters:
                continue
            if parameters[0][0].count(".") >= 2:  # Line.a.length=2
                element, _, name = parameters[0][0].rpartition(".")
                parameters = [
                    ("", "edit"),
                    ("", element),
                    (name, parameters[0][1]),
                    *parameters[1:],
                ]
            word = parameters[0][1].lower()
            verb = (
                None
                if parameters[0][0]
                else one_of(word, (*DEFINING, *SWITCHING, *PASSED, *OUTPUT))
            )
            if verb in ("redirect", "compile") and len(parameters) > 1:
                target = _found(_bare(parameters[1][1]), folders, place)
                self.read(read_text(target), target, (*above, path))
                folders = [target.parent, *folders] if verb == "compile" else folders
            elif verb in ("set", "solve", "cd"):
                for name, value in parameters[1:]:
                    if verb == "cd" or one_of(name, ("datapath",)):
                        folders = [folders[0] / _bare(value).replace("\\", "/"), *folders]
                    else:
                        self._set(name, value, place)
            else:
                self._command(verb, word, parameters[1:], place)

    def _parameters(self, line: str, place: str) -> list[tuple[str, str]]:
        line, found, at = (
            re.sub(r"^\s*~", "~ ", re.split(r"!|(?<![:\w])//", line, maxsplit=1)[0]).rstrip(" \t,"),
            [],
            0,
        )
        while at < len(line):
            if not (parameter := _PARAMETER.match(line, at)):
                raise InputError(
                    f"{place}: cannot read {line[at : at + 30].strip()!r}. Is a bracket or a "
                    "quotation mark left open?"
                )
            found.append((_bare(parameter[1] or "").lower(), parameter[2]))
            at = parameter.end()
        return found

    def _set(self, name: str, value: str, place: str) -> None:
        if setting := one_of(name, SETTINGS):
            self._pass(f"set {setting}={value}", place)
        elif one_of(name, ("controlmode",)):
            self._controls_off = _bare(value).lower().startswith("off")
        elif (setting := one_of(name, tuple(UNMODELLED_SETTINGS))) and not _bare(
            value
        ).lower().startswith(UNMODELLED_SETTINGS[setting]):
            self._draft.fault(place, f"dgplace has no model of {setting}={value}")

    def _command(
        self, verb: str | None, word: str, parameters: list[tuple[str, str]], place: str
    ) -> None:
        if verb in OUTPUT:
            self._ignored[str(verb)] += 1
        elif verb in PASSED:
            self._pass(f"{verb} {_joined(parameters) * (verb == 'setkvbase')}", place)
        elif verb == "select" and parameters:
            self._active = _bare(parameters[0][1])
        elif verb in ("more", "m", "~"):
            self._define("edit", self._active, parameters, place)
        elif verb in ("new", "edit", "batchedit", *SWITCHING) and parameters:
            self._active = _bare(parameters[0][1])
            self._define(verb, self._active, parameters[1:], place)
        else:
            raise InputError(
                f"{place}: the command {word[:30]!r} could change the circuit or the machine, "
                "and is not run. Remove it."
            )

    def _define(
        self, verb: str, element: str, parameters: list[tuple[str, str]], place: str
    ) -> None:
        kind, key = element.partition(".")[0].lower(), element.lower()
        if not re.fullmatch(r"""\w+\.[^"'@=]+""", element):
            raise InputError(f"{place}: {element[:40]!r} is no element. Write it as Class.name.")
        self.places.setdefault("vsource.source" if kind == "circuit" else key, place)
        if kind in ("generator", "pvsystem") and verb not in SWITCHING:
            for name, value in parameters:
                if not name or (
                    any(full.startswith(name) for full in RUNS_OR_WRITES)
                    and _bare(value).lower() not in ("no", "false", "")
                ):
                    raise InputError(
                        f"{place}: {name or 'a value without its name'} is refused for a "
                        f"{kind}, since it could run a program or write a file."
                    )
        if kind in ELEMENTS or kind in DATA:
            safe = [
                p
                for p in parameters
                if kind not in ("generator", "pvsystem")
                or not any(full.startswith(p[0]) for full in RUNS_OR_WRITES)
                or verb in SWITCHING
            ]
            target = "vsource.source" if kind == "circuit" and verb != "new" else element
            self._pass(f'{verb} "{target}" {_joined(safe)}', place)
        elif kind in SHAPES or kind in WATCHING:
            self._ignored[kind] += verb == "new"
            if kind in SHAPES and verb == "new":
                self._pass(f'new "{element}"', place)
        else:
            off = verb == "disable" or any(
                name.startswith("enable") and _bare(value).lower()[:1] in ("n", "f")
                for name, value in parameters
            )
            for name in (
                [n for n in self._lacking if n.startswith(f"{kind}.")]
                if verb == "batchedit" and key.endswith("..*")
                else [key]
            ):
                self._lacking[name] = not off and (
                    verb in ("new", "enable") or self._lacking.get(name, False)
                )

    def _pass(self, command: str, place: str) -> None:
        if re.search(r"(?i)file\s*=|@", command):
            raise InputError(
                f"{place}: values from another file or a variable are not read. Write them in "
                "the script."
            )
        self.commands.append((command, place))

    def finish(self) -> None:
        for element, enabled in self._lacking.items():
            kind = element.partition(".")[0]
            if not enabled or ("control" in kind and self._controls_off):
                self._ignored[kind] += 1
            else:
                way_out = (
                    "Fix its setting, and add 'Set ControlMode=Off'"
                    if "control" in kind
                    else "Replace or disable it"
                )
                self._draft.fault(
                    self.places[element], f"dgplace has no model of {element}. {way_out}"
                )
        if ignored := sorted(+self._ignored):
            self._draft.notes.append(
                f"passed over, as they do not change this load flow: {listing(ignored)}"
            )


def _joined(parameters: list[tuple[str, str]]) -> str:
    return " ".join(
        f"{re.sub(r'[^a-z0-9%_-]', '', name)}={value}" if name else value
        for name, value in parameters
    )


def _found(name: str, folders: list[Path], place: str) -> Path:
    """As Windows would find it, in any case; by its name alone if the path is another machine's."""
    parts = name.replace("\\", "/")
    for folder, relative in (
        (folder, tried) for tried in (parts, parts.rpartition("/")[2]) for folder in folders
    ):
        path = folder
        try:
            for part in Path(relative).parts:
                exact = path / part
                path = (
                    exact
                    if exact.exists()
                    else next(
                        (
                            p
                            for p in path.iterdir()
                            if p.name.lower() in (part.lower(), f"{part.lower()}.dss")
                        ),
                        exact,
                    )
                )
            if path.is_file():
                return path
        except (OSError, ValueError):
            continue
    raise InputError(f"{place}: file not found: {name}.")
