"""What the columns of a table without a header hold, where only one reading is plausible."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from dgplace.cases.readers.tables.blocks import Block
from dgplace.cases.readers.tables.headers import ROLES, Header, header_of
from dgplace.cases.readers.tables.values import bus_id, switch_state
from dgplace.errors import InputError, unknown

# After the two buses. "-" is a column that says nothing: all 0 or all 1. Any layout may end in
# more of those. "any" is a column that is not used, and "flag" one of 0 and 1 that is not.
_LINE_LAYOUTS = (
    "r x", "r x status", "r x rating", "r x status rating", "r x rating status", "r x flag status",
    "r x p q", "p q r x", "r x p q status", "r x p q rating", "p q r x rating", "p q r x status",
    "r x status p q", "r x p q status rating", "r x p q rating status", "r x - p q",
    "r x b any any any tap shift status", "r x b any any any tap shift status any any",  # MATPOWER
)  # fmt: skip
_LOAD_LAYOUTS = (
    "bus p q", "no bus p q", "bus type p q",
    "bus type v_set angle p q", "bus type v_set angle p q gen_p gen_q any any shunt_q",  # Saadat
    "bus type p q shunt_p shunt_q any v_set angle kv any any any",  # MATPOWER
)  # fmt: skip
_UNUSED = ("no", "any", "flag")
_SAMPLE = 2000


def named_columns(block: Block, text: str) -> list[Header]:
    """From a list such as no,from,to,r,x,p_mw,q_mvar. A name without a unit keeps its header's."""
    names, own = text.replace(",", " ").split(), block.headers or block.hints
    if len(names) not in (block.width, len(own)):
        raise InputError(
            f"--columns names {len(names)} columns, but {block.sheet.name} has {block.width}."
        )
    headers = []
    for name, said in zip(names, [*own, *[Header(None)] * len(names)], strict=False):
        header = Header(name, None, name) if name in ROLES else header_of(name)
        if header.role is None:
            raise unknown("name in --columns", name, ROLES)
        headers.append(Header(header.role, header.unit or said.unit, said.text or name))
    return headers


def line_readings(block: Block, kw: float) -> list[str]:
    """The plausible layouts. `kw` is the unit of power."""
    firsts = [first for first in (0, 1) if first + 4 <= block.width and _joins(block, first)]
    if block.hints:  # they name the figures, and only the ends are told by their cells
        roles = [hint.role or "?" for hint in block.hints]
        return [
            " ".join([*roles[:at], "from", "to", *roles[at + 2 :]])
            for at in firsts
            if {*roles[at : at + 2]} <= {"?", "-", "bus", "from", "to"} and roles[at] != "to"
            if ("r", "x") in pairwise(roles)
        ]
    layouts = [f"{'no ' * at}from to {layout}" for at in firsts for layout in _LINE_LAYOUTS]
    return _fitting(block, layouts, kw)


def load_readings(block: Block) -> list[str]:
    if block.hints:
        return []
    return _fitting(block, _LOAD_LAYOUTS, 1.0) or _fitting(block, ["p q"] * (block.width == 2), 1.0)


def guessed_headers(block: Block, layout: str) -> list[Header]:
    roles = ["-" if role in _UNUSED else role for role in layout.split()]
    hints = block.hints or [Header(None, None, role) for role in roles]
    pairs = zip(hints, roles, strict=True)
    return [hint._replace(role=None if role == "?" else role) for hint, role in pairs]


def _fitting(block: Block, layouts: Sequence[str], kw: float) -> list[str]:
    sample = Block(block.sheet, block.rows[:_SAMPLE], block.above)
    padded = [layout + " -" * (block.width - len(layout.split())) for layout in layouts]
    fitting = [layout for layout in padded if _fits(sample, layout.split(), kw)]
    # A column of ones means the same as a status or as nothing.
    return [one for one in fitting if not any(_says_more(other, one) for other in fitting)]


def _says_more(layout: str, other: str) -> bool:
    pairs = zip(layout.split(), other.split(), strict=True)
    return layout != other and all(a == b or b in ("-", "flag") for a, b in pairs)


def _counts(cells: Sequence[str]) -> bool:
    return len(set(cells)) >= 0.9 * len(cells) and _are_ids(cells)


def _are_ids(cells: Sequence[str]) -> bool:
    return sum(
        bool(name := bus_id(cell))
        and not (name[0] in "-0123456789" and ("." in name or "," in name))
        for cell in cells
    ) >= 0.9 * len(cells)


def _joins(block: Block, first: int) -> bool:
    """Whether two columns can be the ends of a feeder's branches."""
    starts, ends = (list(map(bus_id, block.column(at))) for at in (first, first + 1))
    if not (_are_ids(starts) and _are_ids(ends)):
        return False
    return (
        sum(map(str.__eq__, starts, ends)) <= 0.1 * len(ends)
        and min(len({*starts}), len({*ends})) > min(len(ends) // 4, 3)  # not a column of types
        and 0.6 * len(ends) <= len({*starts, *ends}) <= 1.1 * len(ends) + 2
        and len({*starts} & {*ends}) >= min(len({*starts}), len({*ends})) / 2 - 1
    )


def _fits(block: Block, roles: list[str], kw: float) -> bool:
    if len(roles) != block.width:
        return False
    # A header that fell apart still tells the order of the figures.
    words = " ".join(block.above[-1].cells).split()[:50] if block.above else []
    said = list(dict.fromkeys(header_of(word).role for word in words if word.lower() != "load"))
    for pair in (("p", "q"), ("r", "x")):
        if {*pair} <= {*said} & {*roles} and said.index(pair[0]) > said.index(pair[1]):
            return False
    typical = {}
    for at, role in enumerate(roles):
        cells = [cell for cell in block.column(at) if cell]
        values = [value for cell in cells if (value := block.sheet.number(cell)) is not None]
        typical[role] = median([abs(value) for value in values if value] or [0.0])
        if not _can_be(role, cells, values, typical[role]):
            return False
    # Loads and impedances are told apart by their size, which holds for kW and ohms.
    return not {"p", "r"} <= typical.keys() or kw * typical["p"] >= max(2, 3 * typical["r"])


def _can_be(role: str, cells: list[str], values: list[float], typical: float) -> bool:
    figures, kinds = 2 * len(values) > len(cells), set(values)
    states = [switch_state(cell) for cell in set(cells)]
    is_state = bool(cells) and None not in states
    match role:
        case "-":
            return kinds <= {0, 1} and len(kinds) <= 1
        case "no" | "bus":
            return _counts(cells)
        case "flag":
            return kinds <= {0, 1} and 2 * sum(values) < len(values)
        case "status":
            return is_state and 2 * sum(bool(switch_state(cell)) for cell in cells) > len(cells)
        case "type":  # one source, and few generators
            usual = max(map(values.count, range(4)))
            return kinds <= {0, 1, 2, 3} and 0.7 * len(cells) < usual < len(cells)
        case "v_set":
            return figures and all(0.8 < value < 1.2 for value in values)
        case "rating":
            return typical >= 2 and min(values, default=-1) >= 0 and not is_state
        case "r" | "x":
            return figures and typical < 50 and (role == "x" or typical > 0)
        case "p" | "q":
            return figures and (role == "q" or not is_state)
    return True
