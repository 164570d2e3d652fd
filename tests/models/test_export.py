"""Models written to files."""

import locale

import pyscipopt
import pytest

from dgplace import InputError
from dgplace.models import (
    build_model,
    export_model,
)
from tests.models.test_formulations import problem_of


def solved_by_scip(path):
    # OpenDSS, once imported, leaves a locale that SCIP's reader fails to put back.
    locale.setlocale(locale.LC_NUMERIC, "C")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip


@pytest.mark.parametrize("ending", ["nl", "lp"])
def test_scip_solves_an_exported_model_to_the_optimum(tmp_path, ending):
    export_model(
        build_model(problem_of("das12"), "socp", siting="binary"), tmp_path / f"model.{ending}"
    )
    scip = solved_by_scip(tmp_path / f"model.{ending}")
    assert scip.getObjVal() == pytest.approx(10.7744, rel=1e-3)


def test_a_form_that_the_format_cannot_hold_leaves_no_file(tmp_path):
    model = build_model(problem_of("das12"), "polar", sites=["9"])
    with pytest.raises(InputError, match=r"cannot be written as \.lp"):
        export_model(model, tmp_path / "polar.lp")
    export_model(model, tmp_path / "polar.gms")
    assert [path.name for path in tmp_path.iterdir()] == ["polar.gms"]
    assert "cos(" in (tmp_path / "polar.gms").read_text()
