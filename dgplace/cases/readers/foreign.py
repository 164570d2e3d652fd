"""Formats that dgplace knows and does not read, so that none of them is taken for a table."""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

from dgplace.errors import InputError

_HEAD = 200_000  # characters, within which each format shows its mark
_AS_TABLES = (
    "Export two tables from the program that wrote it: the lines, headed from,to,r_ohm,x_ohm, "
    "and the loads, headed bus,p_kw,q_kvar. Give both files, with --kv."
)
_BY_MATPOWER = "Convert it with MATPOWER, in MATLAB or Octave: savecase('feeder.m', {}('{}'))"
_PSSE, _CDF, _DGS, _CIM = (
    "a PSS/E raw file",
    "in the IEEE Common Data Format",
    "a PowerFactory DGS export",
    "a CIM model",
)
_CONVERTERS = {_PSSE: "psse2mpc", _CDF: "cdf2mpc"}
_MARKS = {
    # By its first line, by the end of its buses, or by a first bus under three lines.
    _PSSE: r"\A(@!.*\n)*+ *[01][, ]+[\d.]++[\d., ]*+/.*PSS"
    r"|^ *0 */ *(?i:end of (bus|system-wide) data)"
    r"|\A *0[, ]+[\d.]++[\d., ]*+(/.*)?\n.*\n.*\n *\d+[, ]+'",
    "a PSS/E rawx file": r'\A\s*\{[\s\S]{0,2000}?"caseid"\s*:\s*\{',
    _CDF: r"^BUS DATA FOLLOWS",
    _DGS: r'^\$\$(General|Elm\w+);|\A\s*\{[\s\S]*?"ElmTerm"\s*:|<ElmTerm\b',
    _CIM: r"""xmlns:cim\s*=\s*["']""",
    "a CYME export": r"^CYME(DIST)?_VERSION *=|^\[(SECTION|HEADNODES)\]\s*FORMAT_|<Cyme\b",
    "a GridLAB-D model": r"^[ \t]*(module powerflow\s*[;{]|object [\w.]+(:[\w.]*)?\s*\{)",
    "a PSLF epc file": r"^bus data +\[ *\d+\]",
    "a UCTE file": r"^##N\s*\n##Z",
    "a PSAT case": r"^\s{0,9}Bus\.con *= *\[",
    "a PowerModels network": r'\A\s*\{(?=[\s\S]*"br_r"\s*:)(?=[\s\S]*"(g_fr|b_fr)"\s*:)',
    "a power-grid-model data set": r'\A\s*\{(?=[\s\S]*"u_rated")(?=[\s\S]*"from_status")',
    "XML": r"\A\s*<\?xml",
}
_SECTIONS_OF_PSSE = 18  # from the buses on, in revision 33


def refuse_foreign_text(text: str, path: Path) -> None:
    head = text[:_HEAD]
    marked = head[: len(head.rstrip("0123456789.,;-+e\t\n")) + 100]  # no mark is figures alone
    found = [name for name, mark in _MARKS.items() if re.search(f"(?m){mark}", marked)]
    if path.suffix.lower() == ".raw" and re.search(r"(?m)^ *0 *(/.*)?$", head):
        found.append(_PSSE)
    if found:
        raise _refusal(path, found[0], _psse_padding(text) if found[0] == _PSSE else "")


def refuse_foreign_archive(data: bytes, path: Path) -> None:
    """CIM's profiles are exchanged as XML files in a zip archive."""
    if data[4:19] in (b"Standard Jet DB", b"Standard ACE DB"):
        raise _refusal(path, "an Access database, as CYME and Synergi write")
    if not data.startswith(b"PK"):
        return
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return  # the reader of workbooks says that it is damaged
    if any(re.search(r"(?i)(^|[_/ -])EQ([_ -].*)?\.(xml|zip)$", name) for name in names):
        raise _refusal(path, _CIM)


def refuse_foreign_sheets(labels: Iterable[str], path: Path) -> None:
    if "ElmTerm" in labels:
        raise _refusal(path, _DGS)


def _psse_padding(text: str) -> str:
    """PSS/E lets a file end after any section, but MATPOWER's converter does not."""
    missing = _SECTIONS_OF_PSSE - len(re.findall(r"(?m)^ *0 *(?:/.*)?$", text))
    revision = re.match(r" *[01], *[\d.]+, *(\d+)", text)
    if missing <= 0 or not revision or revision[1] != "33":
        return ""
    return f" It ends early, so first put {missing} lines of '0 /' before its closing Q."


def _refusal(path: Path, name: str, preparation: str = "") -> InputError:
    advice = _AS_TABLES
    if name in _CONVERTERS:
        advice = _BY_MATPOWER.format(_CONVERTERS[name], path.name.replace("'", "''"))
    return InputError(f"{path} is {name}, which dgplace does not read.{preparation} {advice}")
