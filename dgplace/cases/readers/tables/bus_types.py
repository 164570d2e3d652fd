"""Which buses a column of types marks as sources, and which as voltage-controlled."""

import re
from collections import Counter
from collections.abc import Container, Mapping

from dgplace.cases.readers.tables.values import bus_id

_SOURCE = re.compile(r"(slack|source|swing|ref(erence)?|substation)([ _]?(bus|node))?")
# The code of a load bus, which is the commonest, tells the convention: (source, generator).
_CODES = {"1": ("30", "2"), "0": ("13", "2"), "2": ("10", "3"), "3": ("10", "2")}


def marked_buses(
    types: Mapping[str, str], header: str, consumers: Container[str]
) -> tuple[list[str], list[str]]:
    """The sources and the voltage-controlled buses. No code makes a source of a `consumer`."""
    words = {bus: bus_id(cell).lower() for bus, cell in types.items()}
    if not re.search(r"type|code|tipo", header.lower()):  # a question, such as is_slack
        return [
            b for b, w in words.items() if w in ("1", "true", "yes", "x") or _SOURCE.match(w)
        ], []
    usual = Counter(words.values()).most_common(1)[0][0] if words else ""
    if len(words) == 2 and "3" in words.values():
        usual = "1"
    codes, generator = _CODES.get(usual, ("", ""))
    for code in codes:
        sources = [bus for bus, word in words.items() if word == code]
        # Otherwise the codes are of something else, such as the class of customer.
        if sources and not any(bus in consumers for bus in sources):
            return sources, [bus for bus, word in words.items() if word == generator]
    return (
        [bus for bus, word in words.items() if _SOURCE.fullmatch(word)],
        [bus for bus, word in words.items() if word == "pv"],
    )
