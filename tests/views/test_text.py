"""Results as text for people."""

import dgplace
from tests.problem.test_options import NAMED


def test_a_limit_that_is_barely_broken_shows_by_how_much():
    assert "at 0.94999999 pu" in str(dgplace.Violation("vmin", "5", 0.94999999, 0.95))


def test_tables_keep_names_with_spaces_apart_and_small_sizes_readable():
    text = dgplace.compare(NAMED, units=2, methods=["clustering"]).to_text("markdown")
    assert r"\$hop, Mill Rd" in text
    assert "| 3.00 4.00 |" in text  # each unit serves the load of its own bus


def test_no_best_plan_is_spoken_of_where_there_is_none(run):
    ended = run("check", "das12", "--place", "9:10:0", "--vmin", 0.99, "--max-size", 10)
    assert ended.status == 3
    assert "infeasible, proved" in ended.out
    assert "best plan" not in ended.out
