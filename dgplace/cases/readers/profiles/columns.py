"""A column of a profile, and what its header says that it holds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.text import plain_words
from dgplace.errors import InputError

LOAD = re.compile(
    r"load|demand|last|carg|charge|carico|consum|conso|verbrauch|bedarf|нагруз|负荷|負荷"
)
OUTPUT = re.compile(
    r"\bpv|pv\b|sol|sun|sonne|wind|vent|viento|eol|irrad|\bghi|gener|erzeug|output|光伏|风"
)
ENERGY = re.compile(r"\b[kmg]?wh\b")
IRRADIANCE = re.compile(
    r"irrad|radiat|strahlung|\b(ghi|dni|dhi|poa)\b|^g[bdr]? [ihn]$|(all|clr)sky|\bk?wh? m ?2\b"
)
WIND_READING = re.compile(
    r"speed(s?\b|\d)|geschwindigkeit|veloci|vitesse|snelheid|\bgusts?\b|风速|风向|"
    r"direction|richtung|direcci|direca|direzione|richting|"
    r"\bw(ind)? ?(spd|dir)|\bw[sd](\b|\d)|^[uv] ?\d+m?$|\bwind (at )?\d+ ?m$|"
    r"\b(m s|m s 1|km h|kmh|mph|kn|kts?|knots)$|^wind (deg|degrees)$"
)
# Columns that stand beside a load or an output, and are neither.
BESIDE = re.compile(
    rf"{WIND_READING.pattern}|temp|\b(t|rh|qv|u|v)\d+m|zenith|azimuth|angle|\bh sun|albedo|"
    r"humid|pressure|^(ps|sp|rh|int|ir h)$|precip|prectot|cloud (type|cover|amt)|dew ?point|"
    r"dry bulb|aerosol|\buv\b|illum|uncert|\bflag\b|\b(ghi|dni|dhi) source|"
    r"(sun|solar) (elevation|altitude|height)|sunshine|voltage|frequency|"
    r"price|cost|tarif|preis|\bq\b|[km]var\b|reactive"
)


class Column(NamedTuple):
    sheet: Sheet
    rows: Sequence[Row]
    at: int
    header: str

    @property
    def name(self) -> str:
        return self.header or f"column {self.at + 1}"

    @property
    def words(self) -> str:
        return plain_words(self.header.replace("°", " deg "))

    @property
    def cells(self) -> list[str]:
        return [row.cells[self.at] if self.at < len(row.cells) else "" for row in self.rows]

    @property
    def first(self) -> str:
        return "".join(self.rows[0].cells[self.at : self.at + 1])

    def says(self, role: re.Pattern[str], unless: re.Pattern[str] | None = None) -> bool:
        words = self.words
        return bool(role.search(words)) and not (unless and unless.search(words))

    def refusal(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.sheet.where(self.rows[row], self.at)}: {cause}")

    def values(self, noise: float = 0.0) -> list[float]:
        """None is below 0 by more than the share `noise` of the peak."""
        values = [self.sheet.number(cell.removesuffix("%").strip()) for cell in self.cells]
        least = -noise * max(value or 0.0 for value in values)
        for row, cell, value in zip(self.rows, self.cells, values, strict=True):
            if value is None or value < min(least, 0):
                cause = (
                    "is empty. Fill it, with 0 for none"
                    if not cell
                    else f"is {cell!r}, not a number of at least 0"
                )
                raise InputError(f"{self.sheet.where(row, self.at)}: {self.name} {cause}.")
        return [value or 0.0 for value in values]

    def times(self) -> list[float]:
        return [self.sheet.number(cell) or 0.0 for cell in self.cells]
