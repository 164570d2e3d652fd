"""What a column holds, and in which unit, from its header in any of the usual spellings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dgplace.cases.readers.text import plain_words


class Header(NamedTuple):
    role: str | None
    unit: str | None = None
    text: str = ""
    repeats: str | None = None  # the role of the column whose figures it gives in another unit


_OHM = re.compile("[ΩΩω]|(?<=[(\\[])[?](?=[)\\]/])")  # the last: Ω lost in a code page
_UNITS = {
    "percent": r"percent",
    "ohm/km": r"ohms? (per )?km( 1)?|per km|m ?ohms? (per )?m",
    "ohm/mi": r"ohms? (per )?mi(le)?",
    "ohm/kft": r"ohms? (per )?(k|1000 ?)ft",
    "ohm/m": r"ohms? (per )?m",
    "mohm": r"m ?ohms?|milliohms?",
    "ohm": r"ohms?",
    "pu": r"p ?u|per unit",
    "kvar": r"k ?va ?r",
    "mvar": r"m ?va ?r",
    "var": r"va ?r",
    "kw": r"k ?w",
    "mw": r"m ?w",
    "w": r"w|watts?",
    "kva": r"k ?va",
    "mva": r"mva",
    "kv": r"k ?v",
    "ka": r"ka",
    "a": r"a|amp(s|eres?|er)?",
    "km": r"km",
    "mi": r"mi|miles?",
    "kft": r"kft",
    "ft": r"ft|feet",
    "m": r"m",
    "us": r"us|μs",
    "siemens": r"siemens|mho",
    "deg": r"deg(rees)?",
    "v": r"volts?|(?<= )v",
}
_FILLER = (
    r"\b(bus|bar|node|nodes|end|no|nr|num|number|id|name|line|"
    r"branch|br|section|of|the|at|in|value|nominal|power|series|ij|nd|nodo|barra|potencia)\b"
)
_LOAD = r"(?:load|demanda?|carga|l|d|total|peak|receiving|to)"
_GENERATED = r"(?:g|gen|generation|generated|dg|unit)"
# Tried in turn, on the header without its unit and its filler words.
_ROLES = {
    "from": (
        r"from|fr|f|fb|f ?bus|frombus|fromnode|send(ing)?|sb|se|sn|frm|inbus|"
        r"start(ing)?|origin|origen|origem|parent|upstream|ns|ni|nl|von|de|desde|1|i|from i|"
        r"[首起]\w*[端点]"
    ),
    "to": (
        r"to|t|tb|t ?bus|tobus|tonode|rec(v|eiv(e|ing))?|recieving|rc|too|outbus|"
        r"rb|re|target|destination|destino|ending|child|downstream|nj|nach|hasta|para|2|j|"
        r"to (j|i 1)|[末终]\w*[端点]"
    ),
    "r": r"r[1l]?|rij|res(ist(ance|encia))?( r)?|widerstand|\w*电阻",
    "x": r"x[1l]?|xij|reac?t(ance|ancia)?( x)?|reaktanz|\w*电抗",
    "p": rf"({_LOAD} ?)*(p[ij]?|ac?tiv[ea]( p)?|real( p)?|wirkleistung|有功\w*)( ?{_LOAD})*",
    "q": rf"({_LOAD} ?)*(q[ij]?|reac?tiv[ea]( q)?|blindleistung|无功\w*)( ?{_LOAD})*",
    "gen_p": rf"{_GENERATED} p|p ?{_GENERATED}",
    "gen_q": rf"{_GENERATED} q|q ?{_GENERATED}",
    "shunt_p": r"shunt p|gs",
    "shunt_q": r"(shunt|cap(acitors?)?)( q)?|q ?(c|sh|shunt|cap|inj(ected)?)|bs",
    "pf": r"pf|factor|cos ?(phi|φ)",
    "b": r"b|susceptance|charging",
    "length": r"len(gth)?|dist(ance)?",
    "tap": r"tap|ratio|tap ratio",
    "shift": r"(phase )?shift",
    "open": r"(is |normally )?open|tie|is tie",
    "status": (
        r"(initial |normal )?(status|state)|is active|"
        r"(is |normally )?closed|service|on|switch( status|"
        r" state)?|open closed|closed open|enabled|connected"
    ),
    "rating": (
        r"rat(ing|e ?a?)|capacity|ampacity|(thermal )?limit|"
        r"[si] ?max|max [si]|(max(imum)?|rated)( current)?"
    ),
    "kv": r"base ?(kv|v|voltage)|v ?(n|nom|b|base)|un|rated voltage",
    "v_set": r"v ?set|vm|vg|v|voltage( magnitude)?",
    "angle": r"(voltage )?angle|va",
    "type": r"type|code|tipo|(is )?(slack|source|swing)",
    # Known not to matter: numbering, labels, limits, results, and figures that follow from others.
    "-": (
        r"s|sl|sr|serial|sno|idx|index|n|unnamed \d+|skip|ignore|desc(ription)?|label|feeders?|"
        r"(conductor|cable|std)( type| size| code)?|cross|lon(g|gitude)?|[xy] ?pos\w*|pos\w* [xy]|"
        r"(v|vm|ang) ?(min|max)|(min|max) (v|vm|voltage)|q ?(min|max)|rate ?[bc]|[rxbc] ?0|"
        r"cost|price|([pq] ?)?loss(es)?|loading|r x|x r|z|impedance|current"
    ),
}
# Nor does a header about places, assets, customers or reliability, unless it may be of a figure.
_ASIDE = re.compile(
    r"\b(notes?|remarks?|comments?|(object|f|gu|uu)?id|name|(post|zip) ?code|meter|lat(itude)?|"
    r"[xy]?coord\w*|easting|northing|gps|utm|gis|shape|elevation|altitude|area|zone|region|owner|"
    r"mm2|awg|kcmil|material|config\w*|poles?|years?|baujahr|date|age|class|category|priority|"
    r"(customer|consumer|household)s?|failures?|outages?|repair|mttr|[kmg]wh)\b"
)
_FIGURE = re.compile(
    r"\b(per|[pq]|load(?! (class|categ|zone|area|prior))|demand|peak|power|factor|scal|"
    r"growth|mult|statu|stat|switch|open|out|phase|parallel|circuit)(s|e|ing|iplier)?\b"
)
LOADS = ("p", "s", "q")
_BY_UNIT = {
    "kw": "p",
    "mw": "p",
    "w": "p",
    "kvar": "q",
    "mvar": "q",
    "var": "q",
    "kva": "s",
    "mva": "s",
    "kv": "kv",
    "km": "length",
}
_USUAL_UNITS = ("ohm", "kw", "kvar", "mw", "mvar", None, "ohm/km", "pu")
ROLES = (*_ROLES, "bus", "s")
_SERIAL = re.compile(r"(?i)\W*(s[lrn]?\b|sno|serial|id|index|n[or]?\b|num|name|unnamed|load|$)")
_CONTINUES = re.compile(r"bus|node|end|no|number|id|name|load|power|in|per|unit|km|demand")


def header_of(text: str) -> Header:
    bare = re.sub(r"(?<=\S)\(\d\d?\)", "", text[:200])
    words = plain_words(_OHM.sub(" ohm ", re.sub(r"(?<=.)%|^%(?=[RXZ]$)", " percent ", bare)))
    words = re.sub(r"\b([pqrx][ld]?)(kw|mw|kvar|mvar|ohms?|pu)$", r"\1 \2", words)
    words, unit = re.sub(r"\b(bus|node)(?=[12ij]\b)", r"\1 ", words), None
    for name, pattern in _UNITS.items():
        if found := re.search(
            rf"\b(?:{pattern})$" if len(name) == 1 else rf"\b(?:{pattern})\b", words
        ):
            words, unit = words[: found.start()] + words[found.end() :], name
            break
    core, last = " ".join(re.sub(_FILLER, " ", words).split()), "".join(words.split()[-1:])
    if re.fullmatch(rf"({_LOAD} ?)*", core) and unit in _BY_UNIT:
        return Header(_BY_UNIT[unit], unit, text)
    if unit in ("kva", "mva") and re.fullmatch(rf"({_LOAD} )?(s|apparent)( ?{_LOAD})?", core):
        return Header("s", unit, text)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, core)), None)
    if not core or core in ("load", "knoten", "节点", "节点号", "节点编号"):
        names_a_bus = core not in ("", "load") or re.search(r"\b(bus|node|nodo|barra)\b", words)
        is_load = core and not re.search(r"\b(id|no|number|name)\b", words)
        is_figure = unit or re.search(r"power|value|nominal|potencia", words)
        role = "bus" if names_a_bus else "p" if is_load else None if is_figure else "-"
        role = "to" if words.split()[:1] == ["end"] else role
    elif (role in ("from", "to") and unit) or words == "factor":
        role = None
    elif role is None and (found := re.match(r"(?i)\W*(status|type)\s*\(", text)):
        role = found[1].lower()  # the rest explains its codes
    elif (
        role is None and unit in (None, "m", "km", "ft", "deg") and _ASIDE.search(f"{core} {last}")
    ):
        role = None if _FIGURE.search(core) else "-"
    elif unit in ("kva", "mva") and re.match("transformer|trafo|installed", core):
        role = "-"
    elif core == "base" and unit == "kv":
        role = "kv"
    elif role in ("r", "x") and unit == "w":  # Ω in the Symbol font
        unit = "ohm"
    elif role == "v_set" and unit in ("kv", "v"):
        role = "kv"
    elif core == "cap" and unit in ("kva", "mva", "kw", "mw", "a", "ka"):  # a capacity
        role = "rating"
    elif role == "shunt_q" and unit in ("kw", "mw"):
        role = "shunt_p"
    return Header(role, unit, text)


def headers_of(cells: Sequence[str]) -> list[Header]:
    headers = [header_of(cell) for cell in cells]
    roles = [header.role for header in headers]
    if "to" not in roles and "r" not in roles:  # "bus_i" heads a table of buses
        headers = [h._replace(role="bus") if h.role == "from" else h for h in headers]
    elif "to" not in roles and {"from", "bus"} <= set(roles):  # each bus with its parent
        headers = [h._replace(role="to") if h.role == "bus" else h for h in headers]
    for at, header in enumerate(headers):
        word, of_lines, is_rating = plain_words(header.text), "r" in roles, header.role == "rating"
        if word == "active" and of_lines and ("q" not in roles or roles.count("p") > 1):
            headers[at] = header._replace(role="status")  # and no load
        elif word == "source" and "to" in roles and "from" not in roles:  # as graphs have it
            headers[at] = header._replace(role="from")
        elif word in ("x", "y") and "bus" in roles and not of_lines:  # coordinates
            headers[at] = header._replace(role="-")
        elif word == "cap" and of_lines:  # beside loads, it may as well be capacitors
            headers[at] = header._replace(role=None if {*LOADS} & {*roles} else "rating")
        elif word == "angle" and of_lines and "tap" in roles:  # as MATPOWER calls it
            headers[at] = header._replace(role="shift")
        elif (word in ("s", "n") and at) or (word[:4] == "cap " and is_rating and not of_lines):
            headers[at] = header._replace(role=None)  # no serial number, and no line's rating
    if not {"bus", "from"} & {h.role for h in headers} and "p" in roles[1:] and roles[0] == "-":
        headers[0] = headers[0]._replace(role="bus" if _SERIAL.match(cells[0]) else "-")
    return _without_repeats(headers)


def _without_repeats(headers: list[Header]) -> list[Header]:
    """Of a figure given in two units, or a bus given by id and by name, one column is enough."""

    def rank(header: Header) -> int:
        if header.role in ("bus", "from", "to"):
            return bool(re.search(r"(?i)name|^sn$", header.text))  # or a serial number
        return _USUAL_UNITS.index(header.unit) if header.unit in _USUAL_UNITS else 0

    best: dict[str | None, int] = {}
    for header in headers:
        best[header.role] = min(rank(header), best.get(header.role, len(_USUAL_UNITS)))
    return [
        h if h.role in (None, "-") or rank(h) == best[h.role] else Header("-", None, h.text, h.role)
        for h in headers
    ]


def regrouped(words: Sequence[str]) -> list[str]:
    """A header line that was parted at every space, as its headers."""
    headers: list[str] = []
    for word in words:
        own, plain = header_of(word), plain_words(word)
        is_unit = own.unit is not None and not re.match(
            r"[pqrx]", plain.replace("pu", "").replace("p u", "")
        )
        before = header_of(headers[-1]) if headers else None
        continues = bool(_CONTINUES.fullmatch(plain)) and not (
            plain in ("bus", "node") and before and before.role in ("-", "x")
        )
        if before and (
            word[0] in "(["
            or (is_unit and before.unit is None and before.role not in ("to", "bus", "x", "-"))
            or continues
            or before.role is None
        ):
            headers[-1] += f" {word}"
        else:
            headers.append(word)
    return headers


def is_table(headers: Sequence[Header]) -> bool:
    roles = {header.role for header in headers}
    of_buses = "bus" in roles and bool(roles & {*LOADS, "kv", "type"})
    return {"from", "to"} <= roles or of_buses or ({"p", "q"} <= roles and "r" not in roles)


def is_whole(headers: Sequence[Header]) -> bool:
    """It names each column that its kind of table needs, and none twice."""
    roles = [header.role for header in headers if header.role not in (None, "-")]
    needed = ({"r", "x"},) if "from" in roles else ({"p", "q"}, {"p", "pf"}, {"s", "pf"})
    return len(set(roles)) == len(roles) and any(some <= set(roles) for some in needed)
