"""A result is the same after a trip through JSON. tests/release has what releases stored."""

import json

import pytest

import dgplace
from dgplace import Unit
from tests.reference import LEVELS


@pytest.mark.parametrize(
    "make",
    [
        lambda: dgplace.solve("das12", units=2, levels=LEVELS),
        lambda: dgplace.solve("das12", units=2, vmin=1.05),
        lambda: dgplace.solve("das12", method="clustering"),
        lambda: dgplace.flow("das12", levels=LEVELS),
        lambda: dgplace.compare("das12", methods=["pso"], seeds=2),
        lambda: dgplace.check("ieee33", place=[Unit("6", 100)], claimed_loss=1),
    ],
)
def test_a_result_survives_json(make):
    result = make()
    assert (
        type(result).from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
    )
