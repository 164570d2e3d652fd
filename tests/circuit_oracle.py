"""A second opinion on a three-phase circuit, which shares no code with dgplace.

OpenDSS gives each element's admittances. Their sum, the system's matrix, loses nine digits at a
switch, so the lines' currents stay unknowns here, beside the voltages of the nodes.
"""

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from tests.port_flow import BASE_KVA, Demand, Flows, Loads, settled, settled_slowly

_AMPS = 1e3 * BASE_KVA  # over volts
_ROOT_3 = math.sqrt(3)


class Connection(NamedTuple):
    """At a bus, units connect and voltages are measured across each phase's pair of conductors."""

    kv: float  # across a pair, at 1 pu
    pairs: dict[int, tuple[int, int]]


class Consumer(NamedTuple):
    """A load or, as negative load, a generator: on one pair of conductors, or evenly on three."""

    bus: str
    pairs: tuple[tuple[int, int], ...]
    kv: float  # rated, across a pair
    kva: complex
    exponents: tuple[float, float] = (0.0, 0.0)
    shares: tuple[float, ...] = ()  # instead: of impedance, current and power, for P and then Q
    is_generator: bool = False

    def under(self, load_model):
        load_model = (0.0, 0.0) if self.is_generator else load_model
        if load_model is None:
            return self
        return self._replace(exponents=tuple(load_model), shares=())

    def terms(self):
        """Power and its exponent."""
        parts = self.kva.real, 1j * self.kva.imag
        if not self.shares:
            return list(zip(parts, self.exponents, strict=True))
        return [(parts[at // 3] * share, 2 - at % 3) for at, share in enumerate(self.shares)]

    def command(self, name):
        (start, end), *others = self.pairs
        wiring = f"phases=1 bus1={self.bus}.{start}.{end} kv={self.kv}"
        if end in (1, 2, 3):
            wiring += " conn=delta"
        if others and end in (1, 2, 3):
            wiring = f"phases=3 bus1={self.bus}.1.2.3 conn=delta kv={self.kv}"
        elif others:
            wiring = f"phases=3 bus1={self.bus}.1.2.3.{end} kv={self.kv * _ROOT_3}"
        kva = -self.kva if self.is_generator else self.kva
        common = f"{name} {wiring} kw={kva.real} kvar={kva.imag} vminpu=0 vmaxpu=100"
        if self.is_generator:
            return f"new generator.{common} model=1"
        named = {(0, 0): "model=1", (2, 2): "model=2", (0, 2): "model=3", (1, 1): "model=5"}
        law = named.get(self.exponents, "model=4 cvrwatts={} cvrvars={}".format(*self.exponents))
        if self.shares:
            law = f"model=8 zipv=[{' '.join(map(str, self.shares))} 0]"
        return f"new load.{common} vlowpu=0 {law}"


class Scripted(NamedTuple):
    """A circuit as its author knows it."""

    network: tuple[str, ...]  # the commands for all that is linear
    consumers: tuple[Consumer, ...]
    connections: dict[str, Connection]  # at each bus but the sources
    kv: dict[str, float]  # each bus's base, between phases

    def script(self):
        lines = ["clear", *self.network]
        lines += [consumer.command(f"c{at}") for at, consumer in enumerate(self.consumers)]
        lines += ["makebuslist", *(f"setkvbase bus={bus} kvll={kv}" for bus, kv in self.kv.items())]
        return "\n".join([*lines, "set maxiterations=300", ""])

    def pairs_at(self, site):
        bus, _, phase = site.partition(".")
        pairs = self.connections[bus].pairs
        return bus, (pairs[int(phase)],) if phase else tuple(pairs.values())

    def sites(self, phases):
        if phases == 1:
            return [f"{bus}.{k}" for bus, own in self.connections.items() for k in own.pairs]
        return [bus for bus, own in self.connections.items() if len(own.pairs) == 3]


class ThreePhaseCircuit:
    """Every voltage and current is a matrix times [1, the currents that the ports draw]."""

    def __init__(self, scripted, load_model=None):
        self.scripted, self.sites = scripted, scripted.sites
        self.consumers = [consumer.under(load_model) for consumer in scripted.consumers]
        measured = [
            (bus, pair) for bus, own in scripted.connections.items() for pair in own.pairs.values()
        ]
        loaded = [(one.bus, pair) for one in self.consumers for pair in one.pairs]
        self.port = {port: at for at, port in enumerate(dict.fromkeys(measured + loaded))}
        self.measured = len(measured)
        self.volts = 1e3 * np.array([self._base_kv(*port) for port in self.port])
        terms = []
        for one in self.consumers:
            for at in (self.port[one.bus, pair] for pair in one.pairs):
                for kva, exponent in one.terms():
                    at_base = kva * (self.volts[at] / (1e3 * one.kv)) ** exponent
                    terms.append((at, at_base / len(one.pairs), exponent))
        self.loads = Loads(len(self.port), terms)
        self._respond(*_elements(scripted))
        resistance = self.response.diagonal().real[: self.measured]
        self.may_not_be_convex = (
            self.loads.exponent.max(initial=0) > 2 or resistance.min() < 1e-2 * resistance.max()
        )

    def _base_kv(self, bus, pair):
        own = self.scripted.connections.get(bus)
        if own and pair in own.pairs.values():
            return own.kv
        return self.scripted.kv[bus] / (1 if pair[1] in (1, 2, 3) else _ROOT_3)

    def _respond(self, nodes, elements):
        lines = [element for element in elements if element.kind == "line"]
        size = len(nodes) + sum(len(line.siemens) // 2 for line in lines)

        def picked(conductors):
            rows = np.zeros((len(conductors), size))
            for row, node in zip(rows, conductors, strict=True):
                if node[1]:
                    row[nodes.index(node)] = 1
            return rows

        matrix, driven = np.zeros((size, size), complex), np.zeros(size, complex)
        free, lossy, rated, sources = len(nodes), [], [np.zeros((0, size))], []
        for element in elements:
            at, siemens = picked(element.conductors), element.siemens
            half = len(at) // 2
            if element.kind == "line":
                series = -siemens[:half, half:]
                siemens = siemens - np.kron([[1, -1], [-1, 1]], series)
                own, ohms = slice(free, free := free + half), np.linalg.inv(series)
                matrix[own] = at[:half] - at[half:]
                matrix[:, own] = matrix[own].T
                matrix[own, own] = -ohms
                current = np.eye(size)[own]
                lossy.append((ohms @ current, current))
            elif element.kind == "vsource":
                driven += at.T @ siemens[:, :half] @ element.emf
                sources.append((at[:half], siemens[:half, :half], element.emf))
            elif element.bare is not None:
                current = element.bare @ at
                lossy.append((at, current))
            if element.amps:
                rated.append(current[: element.phases] / element.amps)
            matrix += at.T @ siemens @ at
        across = np.array([[1, -1] @ picked([(bus, a), (bus, b)]) for bus, (a, b) in self.port])
        state = np.linalg.solve(matrix, np.c_[driven, -across.T * _AMPS / self.volts])
        at_ports = across @ state / self.volts[:, None]
        self.unloaded, self.response = at_ports[:, 0].copy(), -at_ports[:, 1:]
        self.drops, self.currents = (np.vstack(part) @ state for part in zip(*lossy, strict=True))
        self.loading, self.sources = np.vstack(rated) @ state, []
        # Kirchhoff's law gives a source's current, which its own small drop would give poorly.
        for at, siemens, _ in sources:
            current = (at @ matrix - siemens @ at) @ state
            current[:, 1:] += at @ across.T * _AMPS / self.volts
            self.sources.append((at @ state, current))

    def flows(self, scales, sites, kva, slowly=False):
        """For each case's load scale, and `kva` [unit, case]."""
        given = np.zeros((len(self.port), len(scales)), complex)
        for site, power in zip(sites, kva, strict=True):
            bus, pairs = self.scripted.pairs_at(site)
            given[[self.port[bus, pair] for pair in pairs]] += power / len(pairs) / BASE_KVA
        demand = Demand(self.loads, scales, given)
        with np.errstate(all="ignore"):
            voltage = (settled_slowly if slowly else settled)(self.unloaded, self.response, demand)
            drawn = np.vstack([np.ones(len(scales)), np.conj(demand.at(voltage) / voltage)])

            def kw(volts, amps):
                return (volts @ drawn * np.conj(amps @ drawn)).real.sum(axis=0) / 1e3

            return Flows(
                np.abs(voltage[: self.measured]),
                np.abs(self.loading @ drawn),
                np.array([kw(*source) for source in self.sources]),
                kw(self.drops, self.currents),
            )

    def by_engine(self, scale, sites, kva):
        """One case's voltages, supply and loss by OpenDSS itself; None if it does not converge."""
        consumers = [one._replace(kva=scale * one.kva) for one in self.consumers]
        for site, power in zip(sites, kva, strict=True):
            bus, pairs = self.scripted.pairs_at(site)
            consumers.append(Consumer(bus, pairs, self.scripted.connections[bus].kv, -power))
        dss = _engine()
        dss.Text.Commands(self.scripted._replace(consumers=consumers).script())
        for tolerance in (1e-10, 1e-8):  # a switch keeps rounding errors above the first
            dss.Text.Commands(f"set tolerance={tolerance}\nsolve")
            if dss.Solution.Converged():
                break
        else:
            return None
        phasors = np.array(dss.Circuit.AllBusVolts()).view(complex)
        volts = defaultdict(complex, zip(dss.Circuit.AllNodeNames(), phasors, strict=True))
        across = np.array([volts[f"{bus}.{a}"] - volts[f"{bus}.{b}"] for bus, (a, b) in self.port])
        iron = sum(dss.Transformers.LossesByType()[4] for _ in dss.Transformers)
        supply = [-sum(dss.CktElement.Powers()[::2]) for _ in dss.Vsources]
        loss = (dss.Circuit.Losses()[0] - iron) / 1e3
        return Flows(np.abs(across / self.volts)[: self.measured], None, np.array(supply), loss)


class _Element(NamedTuple):
    kind: str
    conductors: list[tuple[str, int]]
    phases: int
    siemens: np.ndarray
    amps: float = 0.0  # the rating of the first end's phases
    bare: np.ndarray | None = None  # what of `siemens` carries a series current, if that is a loss
    emf: np.ndarray | None = None


@cache
def _engine():
    from opendssdirect import dss  # not on every Python

    return dss.NewContext()


def _elements(scripted):
    """The nodes, and each element of the network."""
    dss = _engine()
    dss.Text.Commands(scripted._replace(consumers=()).script())

    def admittances(name):
        dss.Circuit.SetActiveElement(name)
        by_column = np.array(dss.CktElement.YPrim()).view(complex)
        return by_column.reshape(math.isqrt(len(by_column)), -1).T

    dss.Solution.BuildYMatrix(2, True)
    whole = {name: admittances(name) for name in dss.Circuit.AllElementNames()}
    dss.Text.Command("batchedit transformer..* ppm=0 %noloadloss=0 %imag=0")
    dss.Solution.BuildYMatrix(2, False)
    elements = []
    for name, siemens in whole.items():
        bare, active, (kind, own) = admittances(name), dss.CktElement, name.lower().split(".")
        buses = np.repeat([bus.split(".")[0] for bus in active.BusNames()], active.NumConductors())
        conductors = list(zip(buses.tolist(), active.NodeOrder(), strict=True))
        element = _Element(kind, conductors, active.NumPhases(), siemens)
        if kind == "line":
            element = element._replace(amps=active.NormalAmps())
        elif kind == "transformer":
            dss.Transformers.Name(own)
            dss.Transformers.Wdg(1)
            amps = dss.Transformers.kVA() / dss.Transformers.kV() / math.sqrt(element.phases)
            element = element._replace(amps=amps, bare=bare)
        elif kind == "vsource":
            (source := dss.Vsources).Name(own)
            angles = np.radians(source.AngleDeg() - 120 * np.arange(3))
            volts = 1e3 * source.PU() * source.BasekV() / _ROOT_3
            element = element._replace(emf=volts * np.exp(1j * angles))
        else:
            dss.PDElements.Name(name)
            element = element._replace(bare=None if dss.PDElements.IsShunt() else bare)
        elements.append(element)
    nodes = dict.fromkeys(node for element in elements for node in element.conductors if node[1])
    return list(nodes), elements
