"""Many load flows at once on the nodal model, against the oracles."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.audit.problems import drawn, feeder_of
from dgplace import Bus, InputError, load_case
from dgplace.feeder.elements import LoadPart
from dgplace.network.per_unit import network_of
from dgplace.powerflow import flow_batch, three_phase
from dgplace.powerflow.scan import EXPORT, HIGHEST, LOADING, LOWEST, Cases
from tests.circuit_oracle import ThreePhaseCircuit
from tests.oracle import Circuit
from tests.random_circuits import FEATURES, random_circuit


@pytest.fixture(scope="module", params=[2, 5])
def circuit(request):
    features = set(FEATURES) - {"weak source", "one phase loaded"}
    scripted = random_circuit(np.random.default_rng(request.param), 8, features)
    return scripted, feeder_of(scripted)


def test_each_load_of_a_circuit_takes_its_own_power_and_keeps_its_law(circuit):
    scripted, feeder = circuit
    loads = feeder.circuit.loads
    factors = np.random.default_rng(0).uniform(0, 1.3, (2, 40, len(scripted.consumers)))
    factors[:, 3] = 1e6
    of_p, of_q = factors[:, :, [int(load.name.partition(".c")[2]) for load in loads]]
    p, q = of_p * [load.p_kw for load in loads], of_q * [load.q_kvar for load in loads]
    found = flow_batch(feeder, p, q, tolerance=1e-11, threads=2)
    listed = [bus.id for bus in feeder.buses]
    measured = [
        (listed.index(bus), phase - 1)
        for bus, own in scripted.connections.items()
        for phase in own.pairs
    ]
    for case in (0, 4, 39):
        consumers = [
            one._replace(kva=complex(one.kva.real * a, one.kva.imag * b))
            for one, a, b in zip(scripted.consumers, *factors[:, case], strict=True)
        ]
        expected = ThreePhaseCircuit(scripted._replace(consumers=consumers)).flows([1], (), ())
        assert found.loss_kw[case] == pytest.approx(expected.loss_kw[0], rel=1e-8)
        voltages = [found.v_pu[case][place] for place in measured]
        assert voltages == pytest.approx(expected.voltage[:, 0], abs=1e-9)
    assert np.isfinite(found.v_pu[0]).sum() == len(measured) + 3 * len(feeder.sources)
    assert np.isnan([found.loss_kw[3], *found.v_pu[3].ravel()]).all()


def test_a_scan_of_a_circuit_finds_each_extreme_and_its_bus(circuit):
    scripted, feeder = circuit
    network, oracle = network_of(feeder), ThreePhaseCircuit(scripted)
    sites, load = [scripted.sites(3)[-1], scripted.sites(1)[1]], np.linspace(0.2, 1, 35)
    kva = np.outer([900 + 200j, 150 - 50j], load[::-1])
    power, located = kva.T / network.base_kva, np.tile(list(map(network.locate, sites)), (35, 1))
    found = three_phase.scan(network, Cases(load, located, power.real, power.imag), 1e-12, 100)
    expected = oracle.flows(load, sites, kva)
    assert network.base_kva * found.loss == pytest.approx(expected.loss_kw, rel=1e-8)
    assert -found.worst[LOWEST] == pytest.approx(expected.voltage.min(axis=0) ** 2)
    assert found.worst[HIGHEST] == pytest.approx(expected.voltage.max(axis=0) ** 2)
    assert found.worst[LOADING] == pytest.approx(expected.loading.max(axis=0, initial=0) ** 2)
    export_kw = network.base_kva * found.worst[EXPORT]
    assert export_kw == pytest.approx(-expected.supply_kw.min(axis=0), abs=1e-4)
    buses = np.array([bus for bus, _ in oracle.port][: oracle.measured])
    named = buses[:, None] == np.array(network.ids)[found.where[LOWEST]]
    at_those = np.where(named, expected.voltage, np.inf).min(axis=0)
    assert at_those == pytest.approx(expected.voltage.min(axis=0))


@pytest.mark.parametrize("family", ["voltage-dependent", "meshed"])
@pytest.mark.parametrize("seed", range(6))
def test_a_batch_with_loops_or_load_laws_agrees_with_nodal_analysis(family, seed):
    feeder, scales = drawn(family, seed)[0], np.array([0.0, 0.3, 0.8])
    p, q = (np.outer(scales, [getattr(b, n) for b in feeder.buses]) for n in ("p_kw", "q_kvar"))
    found = flow_batch(feeder, p, q, tolerance=1e-12)
    expected = [Circuit(feeder).solve(scale=scale) for scale in scales]
    assert found.loss_kw == pytest.approx([flow.loss_kw for flow in expected], rel=1e-8, abs=1e-9)
    assert found.v_pu == pytest.approx(np.abs([flow.voltage for flow in expected]), abs=1e-10)


def test_a_batch_refuses_what_it_cannot_mean(circuit):
    feeder = circuit[1]
    with pytest.raises(InputError, match=r"loads of feeder\.circuit\.loads"):
        flow_batch(feeder, *np.zeros((2, 1, len(feeder.circuit.loads) + 1)))
    balanced = load_case("das12")
    for bus, cause in (
        (Bus("12", 11, 0, 5, parts=(LoadPart(10, 0, 2),)), "load of bus 12 cancel"),
        (Bus("12", 11, v_set_pu=1.0), "voltage-controlled buses"),
    ):
        with pytest.raises(InputError, match=cause):
            flow_batch(replace(balanced, buses=[*balanced.buses[:-1], bus]), *np.ones((2, 1, 12)))
