"""The checker's ranges cut off no load flow, not even one at the point of collapse."""

import math

import numpy as np
import pytest

from dgplace import Branch, Bus, Feeder, Problem, Profile, Source, Unit
from dgplace.checker import spans
from dgplace.checker.periods import PeriodNetwork
from dgplace.checker.ranges import Encloser, Units
from dgplace.checker.schema import OF_REGIONS, problem_keys, read_statement
from dgplace.powerflow.radial import try_flow
from dgplace.problem.problem import instance_of
from tests.oracle import Circuit, random_features, random_feeder

FREE = Units(0, (-math.inf, math.inf), 0.0, math.inf)


def drawn(rng, count=2000):
    """Ranges, and a number in each that is often an end."""
    low, high = np.sort(rng.normal(size=(2, count)) * 10.0 ** rng.integers(-3, 3, count), axis=0)
    inside = np.clip(low + (high - low) * rng.uniform(-0.5, 1.5, count), low, high)
    return np.array([-low, high]), inside


def holds(span, values):
    return bool(((-span[0] <= values) & (values <= span[1])).all())


def test_the_arithmetic_of_ranges_holds_every_result_and_little_more():
    rng = np.random.default_rng(0)
    (one, x), (other, y) = drawn(rng), drawn(rng)
    corners = np.array([a * b for a in (-one[0], one[1]) for b in (-other[0], other[1])])
    assert holds(product := spans.product(one, other), x * y)
    assert product == pytest.approx(np.array([-corners.min(axis=0), corners.max(axis=0)]))
    assert holds(spans.squared(one), x * x)
    with np.errstate(divide="ignore"):
        assert holds(spans.inverse(one[:, x > 0]), 1 / x[x > 0])
    left = spans.with_the_square(one, spans.up(np.array([-x * x, x * x])))
    assert holds(left, x)
    is_sure = ~((-one[0] <= -x * (1 - 1e-9)) & (-x * (1 + 1e-9) <= one[1])) & (abs(x) > 1e-9)
    assert np.median(left.sum(axis=0)[is_sure] / abs(x[is_sure])) < 1e-12


def network_of(problem, base_kva):
    stated = {key: getattr(problem, key, None) for key in problem_keys(OF_REGIONS)}
    if profile := problem.profile:
        stated["periods"] = {key: getattr(profile, key) for key in ("load", "output", "hours")}
    given = {
        "format_version": OF_REGIONS, "problem": stated | {"unit_cost": 0, "size_cost": 0},
        "units": None, "base_kva": base_kva, "candidates": Circuit(problem.feeder).sites(),
        "groupings": [], "buses": [bus.id for bus in problem.feeder.buses], "schedules": {},
    }  # fmt: skip
    return PeriodNetwork(read_statement(given), problem.feeder)


def near_collapse(rng, network, sites):
    """Outputs in a random direction, at a random share of the most that has a load flow."""
    impedance = np.hypot(network.tree.r, network.tree.x).max()
    way = np.array([rng.uniform(0, 1, 2), rng.uniform(-1, 0.6, 2)]) / impedance

    def flow(factor):
        return try_flow(network, network.plan(sites, *(factor * way).tolist()).units)

    low, high = 0.0, 8.0
    for _ in range(18):
        low, high = (middle, high) if flow(middle := (low + high) / 2) else (low, middle)
    factor = low * rng.choice([0.3, 0.9, 1.0, 1.0])
    return factor * way, flow(factor)


@np.errstate(all="ignore")
def test_ranges_keep_the_load_flows_of_vast_units():
    narrowed = []
    for rng in map(np.random.default_rng, range(30)):
        feeder = random_feeder(rng, 5, random_features(rng))
        searched = instance_of(Problem(feeder)).network
        sites = rng.choice(searched.fed, 2, replace=False).tolist()
        output, point = near_collapse(rng, searched, sites)
        true, room = np.sqrt(point.state.v[searched.fed]), rng.choice([1e-9, 0.1])
        if not 0.2 < true.min() < true.max() < 9:
            continue
        problem = Problem(feeder, kind="pq", vmin=true.min() - room, vmax=true.max() + room)
        network = network_of(problem, searched.base_kva)
        order = [searched.position[bus] for bus in network.place]
        # Leaves with ever wider regions and, in the later half, further sites for each unit.
        apart = np.abs(output).max() * np.tile([1e-9, 1e-4, 0.03, 0.3, math.inf], 4)
        apart = apart * rng.uniform(0.01, 1, (2, 2, 2, 20))
        region = np.array([-output, output])[..., None] + apart
        may_stand = rng.random((2, len(order), 20)) < np.repeat([0, 0.4], 10)
        may_stand[:, network.sources] = False
        may_stand[[0, 1], [order.index(site) for site in sites]] = True
        found = Encloser(network, FREE, 1e9).ranges(region, may_stand, np.zeros((1, 20), int))
        assert not found.empty.any()
        assert holds(found.region + 1e-9, output[..., None])
        for span, values in ((found.voltage, point.state.v), (found.current, point.state.l)):
            values = values[order, None, None]
            assert holds(span.swapaxes(0, 1) + 1e-8 * (1 + values), values)
        narrowed.append(np.isfinite(found.region[..., 4]).all())
    assert len(narrowed) > 20
    assert np.mean(narrowed) > 0.5  # even regions without ends get them


def test_ranges_know_how_many_units_a_subtree_holds():
    """Each of three buses may have a unit of 300 kW, but only one does, so 400 kW must arrive."""
    buses = [Bus(0, 11), Bus(1, 11, 700), Bus(2, 11), Bus(3, 11)]
    feeder = Feeder("star", buses, [Branch(int(j > 1), j, 0.01, 0) for j in (1, 2, 3)], [Source(0)])
    network, sites = network_of(Problem(feeder), 1000.0), np.arange(4).reshape(1, 4, 1) > 0
    region = np.reshape([-0.3, 0, 0.3, 0], (2, 2, 1, 1))
    with np.errstate(all="ignore"):
        found = Encloser(network, FREE, 1.0).ranges(region, sites, np.zeros((1, 1), int))
    assert found.arriving[1, :, 0].ravel() == pytest.approx([-0.4, 0.4], abs=1e-4)


@pytest.mark.parametrize("shunt_kw", [0, 40, -40])
def test_without_export_the_total_is_capped_by_what_is_taken_and_lost(shunt_kw):
    buses = [Bus(0, 11, 50), Bus(1, 11, 450, shunt_kw=shunt_kw)]
    feeder = Feeder("line", buses, [Branch(0, 1, 20, 0)], [Source(0)])
    profile = Profile([0.4, 1, 0.1], [0.8, 1, 0], hours=[1, 1, 2])
    network = network_of(Problem(feeder, no_export=True, vmax=1.1, profile=profile), 1000.0)
    # The first period takes 200 kW and the shunt's, and may lose four times the mean of 3 kW.
    cap = (200 + 1.21 * max(shunt_kw, 0) + 4 * 3) / 0.8
    assert 1000 * network.most_without_export(0.003) == pytest.approx(cap)
    assert Circuit(feeder).solve([Unit(1, 0.8 * cap)], 0.4).supply_kw.min() < 0
    exporting = network_of(Problem(feeder, profile=profile), 1000.0)
    assert exporting.most_without_export(0.003) == math.inf
