"""Anyone's plan, and the claims made for it."""

import pytest

import dgplace
from dgplace import Unit
from tests.oracle import Circuit
from tests.reference import LEVELS


@pytest.mark.parametrize(
    ("arguments", "holds", "below", "sister"),
    [
        ("ieee69 --place 61:1808.2:0", None, None, None),
        ("ieee69 --place 61:1800:0 --claimed-loss 83.41", True, False, None),
        ("ieee69 --place 61:1872.7:0 --claimed-loss 83.2", True, False, None),
        ("ieee69 --place 61:1860:0 --claimed-loss 81.60", False, True, None),
        ("ieee33 --place 6:2590:0 --claimed-loss 111.02", False, False, True),
        ("ieee33-kashem --place 6:2490.8:0 --claimed-loss 104.05", False, True, True),
        ("ieee33 --place 6:2590:0 --claimed-loss 120", False, False, False),
        ("ieee33 --place 30:693.8:-430 --claimed-loss 118.2", False, False, False),
        (
            f"ieee33 --place 6:1772:1220 --levels {LEVELS} --claimed-energy 298.98",
            False,
            True,
            False,
        ),
    ],
)
def test_check_judges_published_claims(run, arguments, holds, below, sister):
    ended = run("check", *arguments.split(), "--json")
    result = ended.json
    assert (ended.status, result["claim_holds"], result["claim_below_bound"]) == (0, holds, below)
    assert next((found["claim_holds"] for found in result["sisters"]), None) == sister
    text = run("check", *arguments.split()).out
    assert ("does not hold" in text, "below the proven" in text) == (holds is False, bool(below))


def test_check_gives_the_true_loss_the_broken_limits_and_the_distance():
    place = [Unit("18", 300), Unit("33", 0, 200)]
    result = dgplace.check("ieee33", place=place, vmin=0.95)
    assert result.loss_kw == pytest.approx(
        Circuit(dgplace.load_case("ieee33")).solve(place).loss_kw
    )
    assert [violation.limit for violation in result.violations] == ["vmin"]
    assert result.gap_to_optimum == pytest.approx(result.loss_kw / 28.4918 - 1, rel=1e-5)
    strict = dgplace.check("ieee33", place=place, units=1, kind="p")
    assert [violation.limit for violation in strict.violations] == ["units", "kind"]


def test_a_checked_plan_may_have_more_units_than_there_are_candidates():
    found = dgplace.check("das12", place=[Unit(bus, 10) for bus in "456"], candidates="4,5")
    assert ("candidates", "6") in [(broken.limit, broken.bus) for broken in found.violations]
