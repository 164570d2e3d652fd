"""A row of a pandapower table, and a transformer's taps."""

import cmath
import math
from collections.abc import Mapping
from typing import Any


class Element:
    def __init__(self, table: str, index: Any, values: Mapping[str, Any]) -> None:
        self.table, self.index, self.values = table, str(index), values
        self.place = f"{table} {index}"

    def __getitem__(self, column: str) -> float:
        return self.number(column)

    def number(self, column: str, default: float | None = None) -> float:
        value = self.values.get(column)
        value = default if value is None or value != value else value
        if isinstance(value, str | list | dict) or value is None or not math.isfinite(value):
            raise ValueError(f"{column} is {value!r}, not a finite number")
        return float(value)

    def bus(self, column: str = "bus") -> str:
        return str(int(self[column]))

    @property
    def in_service(self) -> bool:
        return bool(self.values.get("in_service", True))


def tapped(trafo: Element) -> tuple[dict[str, float], float]:
    """Each side's voltage at the tap's position, and the phase shift."""
    kv, shift = {"hv": trafo["vn_hv_kv"], "lv": trafo["vn_lv_kv"]}, trafo.number("shift_degree", 0)
    if trafo.values.get("tap_dependency_table") or trafo.values.get("tap_dependent_impedance"):
        raise ValueError("dgplace has no model of a transformer with a table of taps")
    for tap in ("tap", "tap2"):
        neutral, side = trafo.number(f"{tap}_neutral", 0), trafo.values.get(f"{tap}_side")
        steps = trafo.number(f"{tap}_pos", neutral) - neutral
        kind = trafo.values.get(
            f"{tap}_changer_type", "Ideal" if trafo.values.get(f"{tap}_phase_shifter") else "Ratio"
        )
        if not steps or side not in kv or kind not in ("Ratio", "Symmetrical", "Ideal"):
            continue
        size, angle = (
            steps * trafo.number(f"{tap}_step_percent", 0) / 100,
            trafo.number(f"{tap}_step_degree", 0),
        )
        ratio = 1 + cmath.rect(size, math.radians(angle))
        if kind == "Ideal":
            ratio = cmath.rect(1, math.radians(steps * angle) if angle else 2 * math.asin(size / 2))
        kv[str(side)] *= abs(ratio)
        shift += math.degrees(cmath.phase(ratio)) * (1 if side == "hv" else -1)
    return kv, shift
