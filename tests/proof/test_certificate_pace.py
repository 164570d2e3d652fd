"""A certificate keeps to the time. The clock stands still here, and the estimates are changed."""

import json

import pytest

import dgplace
from dgplace import Problem, Profile
from dgplace.budget import Budget, OutOfTimeError
from dgplace.checker import verify_certificate
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.certifying import pace
from dgplace.proof.certifying.certificates import certificate_of
from dgplace.proof.certifying.pace import Pace

LEVELS = "1:1000,0.5:7760"
SUNNY = Profile([0.25, 1.0, 0.8], [1.0, 0.0, 0.7], hours=[1, 3000, 3000])


@pytest.fixture(autouse=True)
def still_clock(monkeypatch):
    monkeypatch.setattr("dgplace.budget.working_clock", lambda: 0.0)


@pytest.mark.parametrize(
    ("estimate", "options"),
    [("_SECONDS_TO_CHECK", {"levels": LEVELS}), ("_SECONDS_A_CUBE", {"load_model": "current"})],
)
def test_one_that_cannot_begin_is_left_out_and_the_advice_works(
    monkeypatch, tmp_path, estimate, options
):
    monkeypatch.setattr(pace, estimate, 5.0)
    path = tmp_path / "proof.json"
    result = dgplace.solve("das12", certificate=path, time_limit=60, **options)
    assert (result.status, path.exists()) == ("optimal", False)
    advised = float(result.notes[-1].split()[-3].replace(",", ""))
    dgplace.solve("das12", certificate=path, time_limit=advised, **options)
    assert dgplace.verify(path, "das12").optimal


@pytest.mark.parametrize("options", [{"levels": LEVELS}, {}])
def test_the_tree_stops_growing_in_time_to_be_written(monkeypatch, tmp_path, options):
    monkeypatch.setattr(pace, "_SECONDS_TO_WRITE", 1.0)
    path = tmp_path / "proof.json"
    result = dgplace.solve("das12", units=3, certificate=path, time_limit=60, **options)
    found = dgplace.verify(path, "das12")
    assert (result.status, found.valid, found.optimal) == ("optimal", True, False)
    assert result.notes[-1].endswith("Raise `time_limit`")


def test_leaves_whose_ranges_take_too_long_still_have_a_bound(monkeypatch):
    def too_late(*_):
        raise OutOfTimeError

    problem = Problem("das12", units=2, candidates="3,5,7,9,12", no_export=True, profile=SUNNY)
    plan = prove(problem).plan
    monkeypatch.setattr(Pace, "require_time_for_ranges", too_late)
    written = certificate_of(instance_of(problem), plan, 1e-6, Budget(0.0))
    assert not any(entry.get("ranges") for entry in written["tree"])
    found = verify_certificate(written, "das12")
    # No unit changes the loss of the 3,000 dark hours.
    in_the_dark = 3 * dgplace.flow("das12").loss_kw
    assert found.valid
    assert in_the_dark <= found.lower_bound <= found.objective


def test_one_leaf_shows_that_no_unit_repays_its_size(tmp_path):
    # A kW saves less than a kW of loss, which costs 0.067 × 8,760 + 16 = 603 a year.
    path, options = tmp_path / "proof.json", {"dispatch": True, "levels": LEVELS, "size_cost": 603}
    result = dgplace.solve("das12", units=2, certificate=path, **options)
    assert not result.units
    assert len(json.loads(path.read_text())["tree"]) == 1
    assert dgplace.verify(path, "das12").optimal
