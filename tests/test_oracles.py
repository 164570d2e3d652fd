"""The oracles against OpenDSS, and dgplace's load flows against the oracles."""

import numpy as np
import pytest

from benchmarks.audit.problems import posed
from dgplace import Plan, Problem, Unit
from dgplace.powerflow.judge import judge
from dgplace.problem.problem import instance_of
from tests.circuit_oracle import ThreePhaseCircuit
from tests.enumeration import Referee, outcome
from tests.random_circuits import FEATURES, random_circuit


@pytest.mark.parametrize("seed", range(8))
def test_the_three_phase_oracle_is_the_engine(seed):
    rng = np.random.default_rng(seed)
    scripted = random_circuit(rng, 7, [feature for feature in FEATURES if rng.random() < 0.7])
    circuit = ThreePhaseCircuit(scripted, (0.9, 4.0) if seed % 4 == 0 else None)
    sites, kva = [scripted.sites(3)[-1], scripted.sites(1)[-1]], np.array([300 + 50j, 80 - 20j])
    own, engine = circuit.flows([0.7], sites, kva[:, None]), circuit.by_engine(0.7, sites, kva)
    assert own.voltage[:, 0] == pytest.approx(engine.voltage, abs=1e-7)
    assert own.supply_kw[:, 0] == pytest.approx(engine.supply_kw, abs=1e-3)
    assert own.loss_kw[0] == pytest.approx(engine.loss_kw, abs=1e-3)


@pytest.mark.parametrize("family", ["three-phase", "voltage-dependent", "meshed"])
@pytest.mark.parametrize("seed", range(4))
def test_the_judge_and_the_oracle_agree_on_a_plan(family, seed):
    feeder, options, scripted = posed(family, seed)
    problem = Problem(feeder, **{name: options[name] for name in options.keys() - {"best", "gap"}})
    referee = Referee(problem, scripted and ThreePhaseCircuit(scripted, problem.load_model))
    bus, _, phase = referee.circuit.sites(problem.phases)[-1].partition(".")
    phases = (int(phase),) if phase else (1, 2, 3)
    plan = Plan([Unit(bus, 0.1 * referee.load_kva, 0.02 * referee.load_kva, phases=phases)])
    expected = outcome(problem, plan, referee).objective
    assert judge(instance_of(problem), plan).objective == pytest.approx(expected, rel=1e-8)
