"""One audited problem: `solve`, `prove` with no start, and the oracle's word on both."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import dgplace
from benchmarks.audit.claims import (
    Truth,
    claim_of_proof,
    claim_of_result,
    claim_of_verification,
)
from benchmarks.audit.groups import GroupTruth
from benchmarks.audit.problems import posed
from benchmarks.audit.switches import SwitchedTruth
from dgplace.budget import Budget
from dgplace.problem.problem import instance_of
from dgplace.proof import prove
from dgplace.proof.certifying.certificates import require_certifiable
from dgplace.proof.search import branch_and_bound as search
from dgplace.proof.search import condensing, open_sets
from tests.circuit_oracle import ThreePhaseCircuit

_TIME_LIMIT = 10.0
_CERTIFIED_ONE_IN = 5


class Trial(NamedTuple):
    family: str
    seed: int
    status: str  # of `solve`
    status_unaided: str  # of `prove`
    list_proved: bool
    missed: bool  # `solve` claimed no more than it knew, but a better plan exists
    faults: tuple[str, ...]


def trial(family: str, seed: int) -> Trial:
    feeder, options, scripted = posed(family, seed)
    gap, best = options.pop("gap", 1e-6), options.pop("best", 1)
    problem = dgplace.Problem(feeder, **options)
    how = {"gap": gap, "best": best, "time_limit": _TIME_LIMIT}
    result = dgplace.solve(feeder, **options, **how)
    with (
        _helps_at_once()
        if family in ("laterals", "bushy", "crowded") or seed % 2
        else nullcontext()
    ):
        proof = prove(problem, **how)
    claims = {"solve": claim_of_result(result), "prove": claim_of_proof(proof, gap, best)}
    faults = [f"solve: {step.name} failed: {step.error}" for step in result.steps if step.traceback]
    faults += [f"solve: {note}" for note in result.notes if "a bug in dgplace" in note]
    is_proved = result.status in ("optimal", "infeasible") and seed % _CERTIFIED_ONE_IN == 0
    if is_proved and (verified := _verified(problem, options | {"gap": gap, "time_limit": 1.0})):
        faults += [f"its certificate fails: {verified.reason}"] * (not verified.valid)
        claims["verify"] = claim_of_verification(verified)
    circuit = scripted and ThreePhaseCircuit(scripted, problem.load_model)
    kind = SwitchedTruth if problem.reconfigure else GroupTruth if problem.groups else Truth
    truth = kind(problem, gap, best, circuit)
    faults += truth.faults_of_the_oracle(proof.plan)
    faults += truth.faults_of(claims)
    return Trial(
        family, seed, result.status, claims["prove"].status, result.alternatives_proved,
        truth.missed_by(claims["solve"]), tuple(faults),
    )  # fmt: skip


def _verified(problem: dgplace.Problem, options: dict[str, Any]) -> dgplace.Verification | None:
    """None if no certificate is written."""
    try:
        require_certifiable(instance_of(problem))
    except dgplace.InputError:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.json"
        dgplace.solve(problem.feeder, certificate=path, **options)
        return dgplace.verify(path, problem.feeder) if path.exists() else None


@contextmanager
def _helps_at_once() -> Iterator[None]:
    """Single moves, condensing, laterals and regions of nodes otherwise wait for more work."""
    begin_with = search.BranchAndBound.begin_with

    def begin_condensed(state: search.BranchAndBound, start: dgplace.Plan) -> None:
        state.condense(Budget())
        begin_with(state, start)

    turns = {f"_TURNS_BEFORE_{name}": 0 for name in ("MOVES", "CONDENSING", "LATERALS")}
    with (
        patch.multiple(search, **turns),
        patch.multiple(open_sets, _MOST_SIZED=-1, _SIZINGS_FOR_THE_NEAREST=0),
        patch.object(search.BranchAndBound, "begin_with", begin_condensed),
        patch.object(condensing, "_LEAST_SHRINKING", 0),
    ):
        yield
