"""The buses' coordinates. The engine keeps only those of buses that it has listed by then."""

import math
from pathlib import Path

from dgplace.cases.readers.opendss.syntax import Parameter, code_lines, named, split


class Coordinates:
    def __init__(self) -> None:
        self.xy: dict[str, tuple[float, float]] = {}
        self.unread: list[str] = []

    def set(self, parameters: list[Parameter]) -> None:
        given = {
            name: value for name, value, _ in named(parameters, ("bus", "x", "y"), "parameter")
        }
        self._add(*(given.get(name, "") for name in ("bus", "x", "y")))

    def read(self, text: str, path: Path, latitude_first: bool) -> None:
        for number, line in code_lines(text):
            if values := [parameter.value for parameter in split(line)]:
                bus, first, second, *_ = (*values, "", "")
                try:
                    self._add(bus, *((second, first) if latitude_first else (first, second)))
                except ValueError:
                    self.unread.append(f"{path}, line {number}")

    def _add(self, bus: str, x: str, y: str) -> None:
        try:
            point = float(x), float(y)
        except ValueError:
            point = math.nan, math.nan
        if not all(map(math.isfinite, point)):
            raise ValueError("it needs a bus and two numbers")
        self.xy[bus.lower().partition(".")[0]] = point
