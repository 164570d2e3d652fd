"""What a MATPOWER case holds besides the columns that are read: harmless, named, or refused."""

from dgplace.cases.readers import matpower_columns as columns
from dgplace.cases.readers.matlab import MatlabError, Workspace
from dgplace.errors import InputError, listing

_READ = {"baseMVA", "bus", "gen", "branch"}
_HARMLESS = {
    # labels
    "version", "areas", "bus_name", "branch_name", "gen_name", "gentype", "genfuel",
    # costs and limits of an optimal power flow
    "gencost", "dclinecost", "reserves", "if", "softlims", "A", "l", "u", "N", "fparm", "H", "Cw",
    "z0", "zl", "zu",
    # what a solved case keeps of its run
    "order", "et", "success", "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli",
    "qdc", "nlc", "cost", "raw", "internal",
    # the bases and line types of three-phase elements, which are refused themselves
    "freq", "basekVA", "lc",
}  # fmt: skip
_NOT_MODELLED = {
    "three-phase elements": "bus3p load3p line3p gen3p xfmr3p shunt3p buslink",
    "DC lines": "dcline",
    "DC grids": "busdc convdc branchdc bus_dc branch_dc source_dc vsc",
    "FACTS devices": "svc ssc tcsc",
    "switches outside the branch matrix": "switch",
    "storage units that draw power": "storage",
    "branches with conductance or unlike ends": (
        "branch_g branch_r_asym branch_x_asym branch_g_asym branch_b_asym"
    ),
}
# The columns that are all 0 in a matrix that changes nothing. For the others, it is all columns.
_EFFECTIVE = {"dcline": slice(2, 3), "storage": slice(1, 3)}
_WIDTHS = {"bus": columns.BUS, "gen": columns.GEN, "branch": columns.BRANCH}


def require_modelled(name: str, space: Workspace, prefix: str) -> None:
    for kind, fields in _NOT_MODELLED.items():
        if found := [field for field in fields.split() if _has_effect(space, prefix, field)]:
            line = space.first_line.get(prefix + found[0])
            raise InputError(
                f"{name}{f', line {line}' * bool(line)}: {kind} ({', '.join(found)}) are not "
                "modelled. Remove them, and write their balanced equivalent into bus and branch."
            )


def _has_effect(space: Workspace, prefix: str, field: str) -> bool:
    if not prefix and field in ("switch", "storage", "svc"):
        return False  # a script's own variable
    value = space.values.get(prefix + field)
    if isinstance(value, MatlabError):
        return True
    return value is not None and bool(value[:, _EFFECTIVE.get(field, slice(None))].any())


def unknown_parts(space: Workspace, prefix: str) -> list[str]:
    """Notes on a user's own fields and columns. MATPOWER's load flow passes over them too."""
    known = _READ | _HARMLESS | {f for fields in _NOT_MODELLED.values() for f in fields.split()}
    names = space.values if prefix else space.outputs
    fields = [n.removeprefix(prefix).partition(".")[0] for n in names if n.startswith(prefix)]
    unknown = [prefix + field for field in dict.fromkeys(fields) if field not in known]
    for table, numbers in _WIDTHS.items():
        value, width = space.get(prefix + table), max(numbers.values())
        for at in range(width, 0 if value is None else value.shape[1]):
            if value is not None and value[:, at].any():
                unknown.append(f"column {at + 1} of {table}")
    return [f"not used, as in MATPOWER's load flow: {listing(unknown)}"] if unknown else []
