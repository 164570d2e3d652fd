"""Which buses a column of types marks as sources, and which as voltage-controlled."""

import re
from collections import Counter
from collections.abc import Container

from dgplace.cases.readers.tables.blocks import Block

_SOURCE = re.compile(r"(slack|source|swing|ref(erence)?|substation)([ _]?(bus|node))?")
# The code of a load bus, which is the commonest, tells the convention: (source, generator).
_CODES = {"1": ("30", "2"), "0": ("13", "2"), "2": ("10", "3"), "3": ("10", "2")}


def marked_buses(table: Block, consumers: Container[str]) -> tuple[list[str], set[str]]:
    """The sources and the voltage-controlled buses. No code makes a source of a `consumer`."""
    if (at := table.at("type")) is None:
        return [], set()
    words = dict(zip(table.ids("bus"), map(str.lower, table.ids("type")), strict=True))
    if not re.search(r"(?i)type|code|tipo", table.headers[at].text):  # a question, as is_slack
        yes = ("1", "true", "yes", "x")
        return [bus for bus, word in words.items() if word in yes or _SOURCE.match(word)], set()
    usual = Counter(words.values()).most_common(1)[0][0] if words else ""
    if len(words) == 2 and "3" in words.values():
        usual = "1"
    codes, generator = _CODES.get(usual, ("", ""))
    for code in codes:
        sources = [bus for bus, word in words.items() if word == code]
        # Otherwise the codes are of something else, such as the class of customer.
        if sources and not any(bus in consumers for bus in sources):
            return sources, {bus for bus, word in words.items() if word == generator}
    sources = [bus for bus, word in words.items() if _SOURCE.fullmatch(word)]
    return sources, {bus for bus, word in words.items() if word == "pv"}
