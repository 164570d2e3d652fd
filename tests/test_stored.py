"""What a release stored opens, whole, in every later one."""

import json

import pytest

import dgplace
from dgplace import InputError, Unit
from tests.reference import DATA, LEVELS

KINDS = {
    "result": dgplace.Result,
    "flow": dgplace.FlowResult,
    "comparison": dgplace.Comparison,
    "check": dgplace.Check,
    "reproduction": dgplace.Reproduction,
    "curve": dgplace.Curve,
    "sites": dgplace.SiteTable,
    "formulations": dgplace.Experiments,
    "model": dgplace.ModelResult,
    "inspection": dgplace.Inspection,
}


def holds(whole, part):
    if isinstance(part, dict):
        return all(key == "format_version" or holds(whole[key], part[key]) for key in part)
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("path", sorted((DATA / "stored").iterdir()), ids=lambda path: path.stem)
def test_a_stored_result_opens_whole(path):
    stored, kind = json.loads(path.read_text("utf-8")), KINDS[path.stem.partition("_")[0]]
    assert holds(kind.from_dict(stored).to_dict(), stored)
    with pytest.raises(InputError, match="format version 99"):
        kind.from_dict({**stored, "format_version": 99})
    with pytest.raises(InputError, match="damaged"):
        kind.from_dict({"format": stored["format"], "format_version": 1})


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
