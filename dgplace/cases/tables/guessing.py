"""What the columns of a table without a header hold, where only one reading is plausible."""

from collections.abc import Sequence
from statistics import median

from dgplace.cases.tables.blocks import Block
from dgplace.cases.tables.headers import ROLES, Header, header_of
from dgplace.cases.tables.values import bus_id, switch_state
from dgplace.errors import InputError, unknown

# After the two buses. "-" is a column that says nothing, such as one of zeros.
_LINE_LAYOUTS = (
    "r x", "r x status", "r x rating", "r x -", "r x status rating", "r x rating status", "r x - -",
    "r x p q", "p q r x", "r x p q status", "r x p q rating", "r x p q -", "p q r x rating",
    "p q r x status", "r x status p q", "r x p q status rating", "r x p q rating status",
)  # fmt: skip
_LOAD_LAYOUTS = ("bus p q", "- bus p q", "bus p q -", "bus p q - -")
_SAMPLE = 2000


def named_columns(block: Block, text: str) -> list[Header]:
    """From a list such as no,from,to,r,x,p_mw,q_mvar."""
    headers = [
        Header(name, None, name) if name in ROLES else header_of(name)
        for name in text.replace(",", " ").split()
    ]
    for header in headers:
        if header.role is None and header.text not in ("skip", "ignore", "_"):
            raise unknown("name in --columns", header.text, ROLES)
    if len(headers) != block.width and len(headers) != len(block.headers):
        raise InputError(
            f"--columns names {len(headers)} columns, but {block.sheet.name} has {block.width}."
        )
    return headers


def readings(block: Block, loads_apart: bool | None = None) -> list[str]:
    """The plausible layouts. `loads_apart` says whether another table holds the loads."""
    sample = Block(block.sheet, block.rows[:_SAMPLE], [])
    lines = [
        f"{'- ' * first}from to {layout}"
        for first in (0, 1)
        if first + 4 <= block.width
        and (not first or _counts(sample.column(0)))
        and _joins(block, first)
        for layout in _LINE_LAYOUTS
        if loads_apart in (None, "p" not in layout.split())
    ]
    fitting = [layout for layout in lines or _LOAD_LAYOUTS if _fits(sample, layout.split())]
    # A column of ones means the same as a status or as nothing.
    return [one for one in fitting if not any(_says_more(other, one) for other in fitting)]


def _says_more(layout: str, other: str) -> bool:
    pairs = list(zip(layout.split(), other.split(), strict=True))
    return layout != other and all(
        a == b or (b == "-" and at > 3) for at, (a, b) in enumerate(pairs)
    )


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
    if not (_are_ids(starts) and _are_ids(ends)) or sum(map(str.__eq__, starts, ends)) > 0.1 * len(
        ends
    ):
        return False
    return (
        0.6 * len(ends) <= len({*starts, *ends}) <= 1.1 * len(ends) + 2
        and len({*starts} & {*ends}) >= min(len({*starts}), len({*ends})) / 2 - 1
    )


def _fits(block: Block, roles: list[str]) -> bool:
    if len(roles) != block.width:
        return False
    typical = {}
    for at, role in enumerate(roles):
        cells = [cell for cell in block.column(at) if cell]
        values = [value for cell in cells if (value := block.sheet.number(cell)) is not None]
        is_state = bool(cells) and all(switch_state(cell) is not None for cell in cells)
        typical[role] = median([abs(value) for value in values if value] or [0.0])
        plausible = {
            "-": _counts(cells) if at == 0 else set(values) <= {0, 1} and len(set(values)) <= 1,
            "bus": _counts(cells),
            "status": is_state and 2 * sum(bool(switch_state(cell)) for cell in cells) > len(cells),
            "rating": typical[role] >= 2 and min(values, default=-1) >= 0 and not is_state,
            "r": 0 < typical[role] < 50 and 2 * len(values) > len(cells),
            "x": typical[role] < 50 and 2 * len(values) > len(cells),
            "p": not is_state and 2 * len(values) > len(cells),
            "q": 2 * len(values) > len(cells),
        }
        if not plausible.get(role, True):
            return False
    # Loads and impedances are told apart by their size, which holds for kW and ohms.
    return not {"p", "r"} <= typical.keys() or typical["p"] >= max(2, 3 * typical["r"])
