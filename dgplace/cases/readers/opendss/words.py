"""The commands, settings and classes of OpenDSS, by what dgplace does with them."""

DEFINING = (
    "new", "edit", "batchedit", "more", "m", "~", "redirect", "compile", "set", "solve", "cd",
    "select",
)  # fmt: skip
SWITCHING = ("open", "close", "enable", "disable")
PASSED = ("clear", "clearall", "calcvoltagebases", "setkvbase", "makebuslist")
OUTPUT = (
    "show", "plot", "export", "visualize", "summary", "save", "dump", "buscoords", "latlongcoords",
    "setbusxy", "interpolate", "sample", "reset", "totals", "losses", "voltages", "currents",
    "powers", "fileedit", "formedit", "get", "?", "help", "about", "addbusmarker",
    "clearbusmarkers", "closedi", "uuids", "guids", "giscoords", "panel", "relcalc", "vdiff",
    "seqvoltages", "seqcurrents", "seqpowers", "puvoltages", "cktlosses", "phaselosses",
    "totalpowers", "nodelist", "zsc", "ysc", "zsc10", "varvalues", "varnames", "classes",
)  # fmt: skip
SETTINGS = (
    "voltagebases", "defaultbasefrequency", "basefrequency", "frequency", "loadmult", "genmult",
    "earthmodel",
)  # fmt: skip
UNMODELLED_SETTINGS = {
    "cktmodel": "m",
    "loadmodel": "p",
    "year": "0",
}  # each with how its usual value starts
ELEMENTS = (
    "circuit", "vsource", "line", "transformer", "capacitor", "reactor", "load", "generator",
    "pvsystem",
)  # fmt: skip
DATA = (
    "linecode", "xfmrcode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata",
    "xycurve",
)  # fmt: skip
# Of no account in a snapshot.
SHAPES = (
    "loadshape", "growthshape", "tshape", "priceshape", "spectrum",
)  # fmt: skip
WATCHING = ("monitor", "energymeter", "sensor", "fuse", "relay", "recloser", "tcc_curve")
RUNS_OR_WRITES = (
    "usermodel", "userdata", "shaftmodel", "shaftdata", "debugtrace", "dynamiceq", "dynout",
)  # fmt: skip


def one_of(word: str, names: tuple[str, ...]) -> str | None:
    """OpenDSS takes the start of a word for the word."""
    return (
        word
        if word in names
        else next((name for name in names if len(word) > 2 and name.startswith(word)), None)
    )
