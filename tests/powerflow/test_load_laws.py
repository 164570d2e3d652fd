"""The balanced load flow with loads that depend on voltage."""

import math

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, InputError, NoSolutionError, Source, Unit
from dgplace.feeder.elements import LoadPart


def two_buses(**load):
    """One line of 0.1 pu on 1 MVA, without reactance."""
    return Feeder("t", [Bus(1, 10), Bus(2, 10, **load)], [Branch(1, 2, 10, 0)], [Source(1)])


@pytest.mark.parametrize(
    ("case", "model", "loss_kw"),
    [  # from an independent load flow
        ("ieee33", "power", 202.6771),
        ("ieee33", "current", 176.6277),
        ("ieee33", "2,2", 156.8720),
        ("ieee33", "Residential", 159.3350),
        ("ieee69", (0.18, 6), 175.0813),
    ],
)
def test_the_loss_of_the_built_in_feeders(case, model, loss_kw):
    assert dgplace.flow(case, load_model=model).loss_kw == pytest.approx(loss_kw, abs=1e-4)


@pytest.mark.parametrize("scale", [3.43, 9.5])
def test_voltages_down_to_collapse_are_those_of_the_closed_forms(scale):
    """With V = 1 − r I, and I = P, P V, or half of P and half of P / V."""

    def v_pu(feeder, **options):
        return dgplace.flow(feeder, load_scale=scale, **options).v_min_pu

    drop, plain = 0.1 * scale, two_buses(p_kw=1000)
    assert v_pu(plain, load_model="current") == pytest.approx(1 - drop)
    assert v_pu(plain, load_model="impedance") == pytest.approx(1 / (1 + drop))
    mixed = two_buses(p_kw=1000, parts=(LoadPart(500, 0, 1),))
    if (square := (1 - drop / 2) ** 2 - 2 * drop) > 0:
        assert v_pu(mixed) == pytest.approx((1 - drop / 2 + math.sqrt(square)) / 2)
    else:
        with pytest.raises(NoSolutionError) as error:
            v_pu(mixed)
        assert error.value.solvable_scale == 3.43  # the square is 0 at 60 − 40 √2


def test_units_and_existing_generation_stay_constant():
    """V = 1 − r (P V − G / V)."""
    feeder = two_buses(p_kw=1700, generation_kw=300)
    flow = dgplace.flow(feeder, place=[Unit("2", 200)], load_model="impedance")
    assert flow.v_min_pu == pytest.approx((1 + math.sqrt(1 + 4 * 1.2 * 0.05)) / 2.4)
    exporting = two_buses(p_kw=-500)
    assert dgplace.flow(exporting, load_model="impedance").v_max_pu == pytest.approx(
        (1 + math.sqrt(1.2)) / 2
    )


def test_a_load_of_kvar_alone_keeps_its_law_beside_generation():
    exact, rounded = (
        dgplace.flow(two_buses(p_kw=p_kw, q_kvar=2000, generation_kw=0.3), load_model="2,2")
        for p_kw in (-0.3, -0.1 - 0.2)
    )
    assert rounded.loss_kw == pytest.approx(exact.loss_kw)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("zip", "two exponents.*residential"),
        ("1", "two exponents"),
        ("1,2,3", "two exponents"),
        ("nan,1", "from -20 to 20"),
        ("1,21", "from -20 to 20"),
    ],
)
def test_a_bad_load_model_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        dgplace.flow("das12", load_model=model)


def test_a_mesh_is_solved_to_full_precision_a_hair_from_collapse():
    # One ohm at 1 kV carries at most 250 kW, and v = (1 + √(1 − P / 250)) / 2.
    buses, twins = [Bus(0, 1.0), Bus(1, 1.0, 250 * (1 - 1e-12))], [Branch(0, 1, 2.0, 0.0)] * 2
    found = dgplace.flow(Feeder("twins", buses, twins, [Source(0)], meshed=True))
    assert found.v_min_pu == pytest.approx(0.5 + 5e-7, abs=2e-9)
