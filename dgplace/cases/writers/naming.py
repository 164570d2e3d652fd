"""Bus ids in the forms that other formats allow."""

import re

from dgplace.feeder.model import Feeder


def bus_numbers(feeder: Feeder, least: int) -> dict[str, int]:
    """The ids themselves if all are whole numbers from `least`; otherwise each bus's place."""
    own = all(
        re.fullmatch(r"0|[1-9]\d{0,6}", bus.id, re.ASCII) and int(bus.id) >= least
        for bus in feeder.buses
    )
    return {bus.id: int(bus.id) if own else at for at, bus in enumerate(feeder.buses, least)}


def word(text: str) -> str:
    """Safe in a script, as a name and in a comment."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text) or "_"


def distinct_words(feeder: Feeder) -> dict[str, str]:
    """Distinct even to a program that ignores case."""
    taken: set[str] = set()
    names = {}
    for bus in feeder.buses:
        name = word(bus.id)
        while name.lower() in taken:
            name += f"_{len(taken)}"
        taken.add(name.lower())
        names[bus.id] = name
    return names
