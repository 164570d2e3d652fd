"""An engine runs only on the features that it declares, and the options are declared once."""

import inspect
from dataclasses import dataclass, replace

import pytest

import dgplace
from benchmarks import audit
from benchmarks.audit.problems import drawn
from dgplace import Bus, InputError, Plan, Problem, heuristics
from dgplace.budget import Budget
from dgplace.cases.loading import as_feeder
from dgplace.checker import verify_certificate
from dgplace.commands.flags import METHOD_NAMES
from dgplace.features import Support
from dgplace.models import build_model, formulation, formulation_names
from dgplace.options import EVERY_OPTION
from dgplace.powerflow import judge
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.certifying.certificates import certificate_of
from dgplace.proof.search.relaxations import GROUP_PROOF, NODAL_PROOF, SWITCH_PROOF, TREE_PROOF
from dgplace.runners.stages import request
from dgplace.runners.stages.methods import METHODS


@dataclass(frozen=True, kw_only=True)
class WithStorage(Problem):
    storage_kwh: float = 0.0


@dataclass(frozen=True)
class ZipBus(Bus):
    impedance_share: float = 0.0


def with_zip_load(share):
    feeder = dgplace.load_case("das12")
    last = feeder.buses[-1]
    bus = ZipBus(last.id, last.kv, last.p_kw, last.q_kvar, impedance_share=share)
    return replace(feeder, buses=(*feeder.buses[:-1], bus))


ENGINES = {
    "proof": prove,
    "certificate": lambda problem: certificate_of(instance_of(problem), Plan(), 1e-6, Budget()),
    "judge": lambda problem: judge.judge(instance_of(problem), Plan()),
    **{name: getattr(heuristics, name) for name in heuristics.__all__},
    **{name: lambda p, name=name: build_model(p, name) for name in formulation_names()},
}


@pytest.mark.parametrize("engine", ENGINES)
def test_every_engine_refuses_an_option_or_a_field_that_it_does_not_know(engine):
    with pytest.raises(InputError, match="does not support storage_kwh"):
        ENGINES[engine](WithStorage(dgplace.load_case("das12"), storage_kwh=500))
    with pytest.raises(InputError, match=r"does not support bus\.impedance_share"):
        ENGINES[engine](Problem(with_zip_load(0.5)))


def test_a_default_that_is_not_off_is_a_feature():
    @dataclass(frozen=True, kw_only=True)
    class WithTariff(Problem):
        tariff: str = "flat"

    @dataclass(frozen=True, kw_only=True, repr=False)
    class WithPrices(dgplace.Profile):
        price: float = 0.1

    feeder = dgplace.load_case("das12")
    with pytest.raises(InputError, match="does not support tariff"):
        prove(WithTariff(feeder))
    with pytest.raises(InputError, match=r"does not support profile\.price"):
        prove(Problem(feeder, profile=WithPrices([1, 0.5])))
    with pytest.raises(InputError, match=r"flow does not support profile\.price"):
        dgplace.flow(feeder, profile=WithPrices([1, 0.5]))


def test_the_command_line_names_every_method():
    assert METHOD_NAMES.split(", ") == list(METHODS)


def test_what_is_not_in_use_is_no_feature():
    assert prove(WithStorage(with_zip_load(0.0))).objective == pytest.approx(10.7744, abs=1e-4)


@pytest.mark.parametrize("command", [dgplace.solve, dgplace.flow, dgplace.compare, dgplace.sites])
def test_a_command_refuses_what_no_load_flow_supports(command):
    with pytest.raises(InputError, match="impedance_share"):
        command(with_zip_load(0.5))


def test_the_checker_refuses_a_feeder_with_a_field_that_it_does_not_know():
    problem = Problem(dgplace.load_case("das12"))
    written = certificate_of(instance_of(problem), prove(problem).plan, 1e-6, Budget())
    assert verify_certificate(written, with_zip_load(0.0)).optimal
    assert "does not know" in verify_certificate(written, with_zip_load(0.5)).reason


def test_a_feature_that_the_proof_lacks_gives_a_plan_but_no_bound(monkeypatch, tmp_path):
    class Storing(WithStorage):
        def __init__(self, feeder, **options):
            super().__init__(as_feeder(feeder), **{"storage_kwh": 500, **options})

    def users(problem):
        return [dgplace.Unit("9", 100)]

    # As if the load flow and the models had learnt it, and nothing else had.
    monkeypatch.setattr(request, "Problem", Storing)
    monkeypatch.setattr(judge, "JUDGE", Support("dgplace", judge.JUDGE.features | {"storage_kwh"}))
    monkeypatch.setattr(formulation, "ON_A_TREE", judge.JUDGE.features)
    monkeypatch.setattr("dgplace.runners.stages.methods.JUDGE", judge.JUDGE)
    result = dgplace.solve("das12", warm_starts=[users])
    assert (result.status, result.lower_bound, result.nodes) == ("feasible", None, 0)
    assert result.loss_kw == pytest.approx(10.7744, abs=1e-4)
    assert "there is no proof for storage_kwh" in result.notes[-1]
    skipped = [step.notes for step in result.steps if not step.units]
    assert skipped == [("not run: it does not support storage_kwh",)] * 6
    for asked in ({"certificate": tmp_path / "proof.json"}, {"best": 2}):
        with pytest.raises(InputError, match="does not support storage_kwh"):
            dgplace.solve("das12", **asked)
    assert not list(tmp_path.iterdir())


def features_drawn(problems):
    seen = set()
    for family, seed in problems:
        feeder, options = drawn(family, seed)
        of_the_problem = {name: options[name] for name in options.keys() - {"best", "gap"}}
        seen |= instance_of(Problem(feeder, **of_the_problem)).features
    return seen


def test_the_audit_draws_every_feature_of_the_proof_on_trees():
    assert (
        features_drawn([*audit.problems(100), *audit.problems(5, ["objectives"])])
        == TREE_PROOF.features
    )


def test_the_audit_draws_every_feature_of_the_proof_with_groups():
    assert features_drawn(audit.problems(40, ["groups"])) == GROUP_PROOF.features


def test_the_audit_draws_every_feature_of_the_proof_with_switches():
    assert features_drawn(audit.problems(60, ["switches"])) == SWITCH_PROOF.features


def test_the_audit_draws_every_feature_of_the_proof_on_other_networks():
    seen = features_drawn(audit.problems(32, audit.ON_NETWORKS))
    assert seen == NODAL_PROOF.features


def test_each_option_is_a_flag_a_keyword_and_a_line_of_the_manual(run, pytestconfig):
    manual = "".join(page.read_text("utf-8") for page in pytestconfig.rootpath.glob("docs/*.md"))
    flags = run("solve", "--help").out
    for name, declared in EVERY_OPTION.items():
        assert declared.flag in flags
        assert declared.flag in manual
        assert name in inspect.signature(dgplace.solve).parameters
