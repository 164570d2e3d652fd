"""A three-phase circuit that is built by hand."""

import math
import re
from dataclasses import replace

import pytest

import dgplace
from dgplace.cases import Branch, Bus, Feeder, Source
from dgplace.errors import FeederError
from dgplace.feeder.circuit import GROUND, Circuit, Element, Load, Terminal

# 1 kV to the ground, 1 Ω, and 90 kW: 0.9 kV is left, and 100 A lose 10 kW.
CIRCUIT = Circuit(
    tuple(Terminal(bus, math.sqrt(3), (1,), GROUND) for bus in "ab"),
    (
        Element("grid", (("a", 1),), ((1.0,),), ((0j,),), emf_kv=(1 + 0j,)),
        Element("wire", (("a", 1), ("b", 1)), ((1.0, -1.0),), ((1 + 0j,),)),
    ),
    (Load("farm", "b", (1, GROUND), 1.0, 90.0, 0.0),),
)


def feeder_of(circuit):
    buses = Bus("a", math.sqrt(3)), Bus("b", math.sqrt(3), 90)
    return Feeder("hand", buses, (Branch("a", "b", 3, 0),), (Source("a"),), circuit=circuit)


def test_a_circuit_by_hand_has_ohms_loss():
    assert dgplace.flow(feeder_of(CIRCUIT)).loss_kw == pytest.approx(10)


@pytest.mark.parametrize(
    ("part", "slip", "message"),
    [
        ("elements", {"nodes": (("a", 1), ("c", 1))}, "wire is at bus c, which has no terminal"),
        ("elements", {"nodes": (("a", 1), ("b", 0))}, "wire needs nodes"),
        ("elements", {"nodes": (("a", 1), ("a", 1))}, "wire lists a node twice"),
        ("elements", {"incidence": ((1.0,),)}, "incidence as a tuple of 1 rows of 2"),
        ("elements", {"incidence": ((1j, -1.0),)}, "finite real numbers in incidence"),
        ("elements", {"incidence": ((0.0, 0.0),)}, "meets no node"),
        ("elements", {"ohms": ((math.nan,),)}, "finite numbers in ohms"),
        ("elements", {"ohms": (("1",),)}, "finite numbers in ohms"),
        ("elements", {"siemens": ((0j,),)}, "siemens as a tuple of 2 rows of 2"),
        ("elements", {"amps": (5.0,)}, "amps empty, or as a tuple of 2"),
        ("terminals", {"bus": "a"}, "list bus a twice"),
        ("terminals", {"kv": 0.0}, "base voltage above 0"),
        ("terminals", {"phases": (1, 4)}, "phases among 1, 2 and 3"),
        ("terminals", {"neutral": 4}, "node b.4, which no element has"),
        ("loads", {"between": (2, GROUND)}, "farm is on node b.2"),
        ("loads", {"between": (1, 1)}, "two different conductors"),
        ("loads", {"p_kw": math.inf}, "finite power"),
        ("loads", {"parts": ((1, 2, 3),)}, "LoadParts"),
    ],
)
def test_a_defect_is_named(part, slip, message):
    *others, last = getattr(CIRCUIT, part)
    with pytest.raises(FeederError, match=re.escape(message)):
        feeder_of(replace(CIRCUIT, **{part: (*others, last._replace(**slip))}))


def test_a_circuit_needs_the_feeders_sources():
    with pytest.raises(FeederError, match="sources are at bus none"):
        feeder_of(replace(CIRCUIT, elements=CIRCUIT.elements[1:]))
