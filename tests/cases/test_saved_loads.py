"""A saved file keeps the loads' laws and existing generation, or is refused."""

from dataclasses import replace

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, InputError, Source, Unit
from dgplace.feeder.elements import LoadPart
from dgplace.plan import Plan, Schedule
from tests.cases.readers.opendss.village import engine_loss
from tests.optional import needs_pandapower
from tests.peers import pandapower_loss

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

JSON = pytest.param("json", marks=needs_pandapower)
UNITS = [Unit("3", 300, 50), Unit("4", 0, 200)]
ZIP = (LoadPart(600, 100, 2), LoadPart(300, 250, 1))


def village(parts=()):
    """Bus 3 has 1200 + j500 kVA of load beside its generation."""
    buses = [
        Bus(1, 11),
        Bus(2, 11, 900, 400, shunt_kw=15, shunt_kvar=120),
        Bus(3, 11, 700, 400, parts=parts, generation_kw=500, generation_kvar=100),
        Bus(4, 11, 800, 300, shunt_kvar=90),
        Bus(5, 11, -150, 20),
    ]
    return Feeder("village", buses, [Branch(k, k + 1, 1.5, 1) for k in range(1, 5)], [Source(1)])


@pytest.mark.parametrize(
    ("ending", "parts"),
    [
        *((ending, ()) for ending in ("m", "csv", "xlsx")),
        ("dss", (*ZIP, LoadPart(0, 100, 4.5))),
        pytest.param("json", ZIP, marks=needs_pandapower),
    ],
)
def test_reading_back_gives_the_same_loss_with_any_load_model(tmp_path, ending, parts):
    dgplace.save_case(feeder := village(parts), path := tmp_path / f"plan.{ending}", place=UNITS)
    back = dgplace.load_case(path)
    for model in (None, "commercial"):
        assert dgplace.flow(back, load_model=model).loss_kw == pytest.approx(
            dgplace.flow(feeder, place=UNITS, load_model=model).loss_kw, rel=1e-6
        )


def test_generation_that_holds_a_voltage_stays_generation_in_matpower(tmp_path):
    feeder = village()
    buses = [replace(bus, v_set_pu=0.97) if bus.id == "3" else bus for bus in feeder.buses]
    dgplace.save_case(feeder := replace(feeder, buses=buses), tmp_path / "held.m")
    assert dgplace.flow(tmp_path / "held.m", load_model="impedance").loss_kw == pytest.approx(
        dgplace.flow(feeder, load_model="impedance").loss_kw
    )


@needs_pandapower
def test_pandapower_and_opendss_find_the_same_loss_with_zip_shares(tmp_path):
    import pandapower as pp

    expected = pytest.approx(dgplace.flow(village(ZIP), place=UNITS).loss_kw, rel=1e-6)
    (note,) = dgplace.save_case(village(ZIP), tmp_path / "plan.json", place=UNITS)
    assert note.endswith("behind a trace of reactance, at bus 3")
    assert pandapower_loss(pp.from_json(str(tmp_path / "plan.json"))) == expected
    dgplace.save_case(village(ZIP), tmp_path / "plan.dss", place=UNITS)
    assert engine_loss(tmp_path / "plan.dss") == expected


@pytest.mark.parametrize(
    ("ending", "parts", "others"),
    [
        ("m", ZIP, ".json, .dss"),
        ("csv", ZIP, ".json, .dss"),
        pytest.param("json", (LoadPart(9, 0, 1.5),), ".dss", marks=needs_pandapower),
        pytest.param("json", (LoadPart(1300, 0, 2),), ".dss", marks=needs_pandapower),
    ],
)
def test_a_law_that_the_format_lacks_is_refused(tmp_path, ending, parts, others):
    with pytest.raises(InputError, match=f"has load.*another format: {others}.$"):
        dgplace.save_case(village(parts), tmp_path / f"plan.{ending}")
    assert not list(tmp_path.iterdir())


def test_solve_saves_its_load_model_and_scale_or_refuses_at_once(run, tmp_path):
    dgplace.save_case(village(), case := tmp_path / "village.m")
    options = "--load-model", "residential", "--load-scale", 0.7, "--json", "--save"
    refused = run("solve", case, *options, tmp_path / "plan.m")
    assert (refused.status, refused.out) == (2, "")
    assert "another format: .dss." in refused.err
    done = run("solve", case, "--method", "pso", *options, tmp_path / "plan.dss")
    assert engine_loss(tmp_path / "plan.dss") == pytest.approx(done.json["loss_kw"], rel=1e-6)


@pytest.mark.parametrize("ending", ["m", "dss", "csv", "xlsx", JSON])
def test_a_schedule_is_said_to_be_left_out_once(tmp_path, ending):
    plan = Plan([Unit("4", 50)], schedules=[Schedule("4", (50, 20), (0, 0))])
    (note,) = dgplace.save_case(village(), tmp_path / f"plan.{ending}", place=plan)
    assert note.endswith("the size stands for the schedule of the unit at bus 4")
