"""Shows by ranges alone that a node has no plan, which is far quicker than sizing its site sets."""

import numpy as np

from dgplace._arrays import Ints
from dgplace.budget import Budget
from dgplace.proof.bounds.ranges import HIGH, LOW, VOLTAGE
from dgplace.proof.bounds.within import Enclosure
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.region_cuts import OutputCut, Region, SiteCut, across_output, halfway
from dgplace.proof.sizing.on_a_tree import TreeSizer

_VAST = 0.3  # per unit: the voltage that a unit would drop on its way from the source
_STEEPEST = 10
_SETTLED = 1e-6  # the range of a squared voltage


def holds_no_plan(leaves: Leaves, node: Ints, most_regions: int, budget: Budget) -> bool:
    sizer, whole = leaves.sizers[0], Region(node, leaves.whole_box(node, 0.0))
    assert isinstance(sizer, TreeSizer)
    pending = [(whole, sizer.new_enclosure(whole.ends))]
    for _ in range(most_regions):
        region, found = pending.pop()
        leaves.nodes += 1
        if sizer.narrow(region.node, region.box.sizes, found, leaves.incumbents.most_loss):
            cut = most_telling_cut(leaves, region, found)
            parts = [
                (part, found.copied_for(part.ends)) for part in (cut.parts(region) if cut else ())
            ] or _across_a_voltage(region, found)
            if not parts:
                _size_at(leaves, region, budget)
                return False
            pending += parts
        if not pending:
            return True
        if budget.spent():
            break
    return False


def _size_at(leaves: Leaves, region: Region, budget: Budget) -> None:
    """What is too narrow to cut, and not ruled out, is likely a plan that sizing has missed."""
    if region.is_leaf and np.isfinite(region.ends).all():
        middle = region.ends.mean(axis=0)[:, : 1 + leaves.arrays.capability.has_choice]
        leaves.size_from(middle.reshape(len(middle), -1), region.node, budget)


def _across_a_voltage(region: Region, found: Enclosure) -> list[tuple[Region, Enclosure]]:
    """Near collapse, even a single plan leaves the voltages in doubt."""
    widths = found.ranges[:, VOLTAGE, HIGH] - found.ranges[:, VOLTAGE, LOW]
    if not (widths.max(initial=0.0) > _SETTLED and np.isfinite(region.ends).all()):
        return []
    j, t = np.argwhere(widths.max() / 2 < widths.T)[0]  # the nearest to the source
    parts = []
    for side in (LOW, HIGH):
        own = found.copied_for((part := region.copy()).ends)
        own.ranges[t, VOLTAGE, side, j] = found.ranges[t, VOLTAGE, :, j].mean()
        parts.append((part, own))
    return parts


def most_telling_cut(
    leaves: Leaves, region: Region, found: Enclosure
) -> OutputCut | SiteCut | None:
    """Whichever leaves the voltages more in doubt: a unit's output, or its site."""
    reach, (low, high), impedance = found.reach, region.ends, np.hypot(leaves.tree.r, leaves.tree.x)
    slope, in_doubt = reach @ impedance, ((reach > 0) & (reach < 1)) @ impedance
    least, widths = np.maximum(low, -high).max(axis=(0, 1)), (high - low).max(axis=(0, 1))
    if (is_vast := slope * least > _VAST).sum() == 1:
        # Near collapse its voltage moves far more than the impedance says.
        unit = int(np.argmax(is_vast))
        voltage = found.ranges[0, VOLTAGE, :, leaves.arrays.candidates[region.node[2 * unit]]]
        seen = (voltage[HIGH] - voltage[LOW]) / 2 / max(widths[unit], 1e-12)
        slope[unit] = min(max(seen, slope[unit]), _STEEPEST * slope[unit])
    by_site = in_doubt * np.abs(low + high).max(axis=(0, 1)) / 2
    if by_site.max() > (slope * widths).max():
        return halfway(region.node, int(np.argmax(by_site)), leaves.distances)
    weight = (slope + 1e-3 * slope.max() + 1e-30) ** 2
    return across_output(leaves.arrays.capability, region.ends, weight[None])
