"""The optimum for each number of units."""

import numpy as np
import pytest


def test_the_curve_gives_each_optimum_and_saving(run):
    rows = run("curve", "ieee69", "--units", 3, "--json").json["rows"]
    assert [row["result"]["status"] for row in rows] == ["optimal"] * 3
    assert [row["saving"] for row in rows] == pytest.approx(
        -np.diff([224.9917, 83.2208, 71.6745, 69.4260]), abs=2e-4
    )
    assert "11.55" in run("curve", "ieee69", "--units", 2).out
