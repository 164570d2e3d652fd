"""An inspected file as text."""

from dgplace.errors import listing
from dgplace.results.inspect import Inspection
from dgplace.views.text.wording import amount, labelled


def inspection_text(found: Inspection) -> str:
    lines = [("Case", found.case)]
    if not found.faults:
        ties = f"; open: {listing(found.open_branches)}" * bool(found.open_branches)
        lines += [
            ("Buses", f"{found.buses:,}, at {' / '.join(f'{kv:g}' for kv in found.kv)} kV"),
            ("Branches", f"{found.closed_branches:,} closed{ties}"),
            ("Sources", ", ".join(f"bus {s.bus} at {s.v_pu:g} pu" for s in found.sources)),
            ("Load", f"{found.load_kw:.1f} kW, {found.load_kvar:.1f} kvar"),
        ]
    if found.loss_kw is not None:
        lowest = f"lowest voltage {found.v_min_pu:.4f} pu (bus {found.v_min_bus})"
        lines.append(("Load flow", f"loss {amount(found.loss_kw, 'kW')}, {lowest}"))
    lines += [("Note", note) for note in found.notes]
    faults = [*found.faults, *filter(None, [found.no_solution])]
    return labelled([*lines, *([("Fault", fault) for fault in faults] or [("Faults", "none")])])
