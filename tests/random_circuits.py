"""Seeded random unbalanced circuits of a few buses, with all that makes a bound hard."""

import math
from typing import NamedTuple

import numpy as np

from tests.circuit_oracle import Connection, Consumer, Scripted

FEATURES = (
    "weak source", "transformers", "ungrounded", "four wires", "laterals", "switches", "lossless",
    "loops", "shunts", "export", "laws", "steep laws", "one phase loaded", "sources",
)  # fmt: skip
_ROOT_3 = math.sqrt(3)
_ALL = (1, 2, 3)


class _Bus(NamedTuple):
    name: str
    kv: float
    phases: tuple[int, ...]
    neutral: int | None  # 0 for the ground, 4 for a wire, and None in an ungrounded section
    section: int  # the buses that lines join

    @property
    def connection(self):
        if self.neutral is None:
            pairs = {k: (k, k % 3 + 1) for k in self.phases if k % 3 + 1 in self.phases}
            return Connection(self.kv, pairs)
        return Connection(self.kv / _ROOT_3, {k: (k, self.neutral) for k in self.phases})


def random_circuit(rng, size, features=(), kva=2000.0):
    """With a load of about `kva`. No line has a rating."""
    author = _Author(rng, features, kva, size)
    for at in range(1, size):
        author.extend(f"b{at}")
    author.close_loops()
    return author.scripted()


def random_circuit_features(rng):
    return [
        feature for feature in FEATURES if rng.random() < (0.1 if feature == "sources" else 0.35)
    ]


class _Author:
    def __init__(self, rng, features, kva, size):
        self.rng, self.features, self.kva, self.size = rng, features, kva, size
        self.buses = [_Bus("b0", float(rng.choice([12.47, 4.16, 0.4])), _ALL, 0, 0)]
        self.sources, self.commands = ["b0"], []
        self.supply = f"pu={rng.uniform(1, 1.04)} angle={rng.choice([0, 30])}"
        self._source("circuit.random", self.buses[0])

    def sometimes(self, feature, chance=0.35):
        return feature in self.features and self.rng.random() < chance

    def _ohms(self, bus):
        return 1e3 * bus.kv**2 / self.kva

    def _new(self, kind, rest):
        self.commands.append(f"new {kind}.e{len(self.commands)} {rest}")

    def _source(self, name, bus):
        weak = "weak source" in self.features
        x = self._ohms(bus) * (
            self.rng.uniform(0.02, 0.1) if weak else 10 ** self.rng.uniform(-6, -2)
        )
        r, zero = x * self.rng.uniform(0.05, 0.6), self.rng.uniform(0.7, 3)
        self.commands.append(
            f"new {name} bus1={bus.name} basekv={bus.kv} {self.supply} "
            f"r1={r} x1={x} r0={zero * r} x0={zero * x}"
        )

    def extend(self, name):
        rng, at = self.rng, len(self.buses)
        parent = self.buses[rng.integers(max(0, at - 2), at)]
        whole, lateral = parent.phases == _ALL, at > 2 and self.sometimes("laterals", 0.6)
        if whole and at < 4 and self.sometimes("ungrounded", 0.5):
            bus = self._transformed(parent, name, "delta")
        elif whole and self.sometimes("transformers"):
            bus = self._transformed(parent, name, "wye")
        elif lateral and parent.neutral is not None and self.sometimes("transformers", 0.5):
            bus = self._centre_tapped(parent, name)
        else:
            bus = parent._replace(name=name)
            if lateral and whole:
                count = 2 if bus.neutral is None else rng.integers(1, 3)
                bus = bus._replace(phases=tuple(sorted(rng.permutation(_ALL)[:count].tolist())))
            if bus.neutral == 0 and self.sometimes("four wires", 0.7):
                bus = bus._replace(neutral=4)
            self._line(parent, bus)
        self.buses.append(bus)

    def _line(self, start, end, length=1.0):
        rng, wires = self.rng, [*end.phases, *[4] * (end.neutral == 4)]
        count, ohms = len(wires), length * self._ohms(end) / self.size
        earth, x = rng.uniform(0, 0.02), rng.uniform(0.01, 0.12)
        r = np.diag(rng.uniform(0.01, 0.1) * rng.uniform(0.8, 1.25, count)) + earth
        coupling = rng.uniform(0.25, 0.5, (count, count))
        x = x * np.where(np.eye(count), 1, (coupling + coupling.T) / 2)
        nanofarads = (1.2 * np.eye(count) - 0.2) * 3e4 / self._ohms(end) * self.sometimes("shunts")
        r, x = ohms * r, ohms * x
        if self.sometimes("switches"):
            r, x, nanofarads = 1e-7 * np.eye(count), 0 * x, 0 * x
        elif self.sometimes("lossless"):
            r = 0 * r
        ends = [
            ".".join([bus.name, *(str(bus.neutral if wire == 4 else wire) for wire in wires)])
            for bus in (start, end)
        ]
        rng.shuffle(ends)
        self._new(
            "line",
            f"phases={count} bus1={ends[0]} bus2={ends[1]} length=1 units=none rmatrix={_lower(r)} "
            f"xmatrix={_lower(x)} cmatrix={_lower(nanofarads)} normamps=0",
        )

    def _transformed(self, parent, name, secondary):
        rng = self.rng
        primary = "delta" if parent.neutral is None else rng.choice(["wye", "delta"])
        kv = float(rng.choice([parent.kv, 4.16, 0.48]))
        bus = _Bus(name, kv, _ALL, 0 if secondary == "wye" else None, len(self.buses))
        self._transformer(parent, bus, f"{primary} {secondary}", rng.uniform(1, 2), 0.03)
        return bus

    def _transformer(self, start, end, conns, rating, off_nominal):
        rng = self.rng
        self._new(
            "transformer",
            f"phases=3 windings=2 buses=[{start.name} {end.name}] conns=[{conns}] "
            f"kvs=[{start.kv} {end.kv}] kvas=[{rating * self.kva} {rating * self.kva}] "
            f"taps=[1 {1 + off_nominal * rng.uniform(-0.5, 1)}] xhl={rng.uniform(2, 6)} "
            f"%loadloss={1e-6 if self.sometimes('lossless') else rng.uniform(0.5, 2)}"
            + " %noloadloss=0.2 %imag=0.5"
            * self.sometimes("shunts", 0.6),
        )

    def _centre_tapped(self, parent, name):
        kva, phase = self.kva / 2, self.rng.choice(parent.phases)
        self._new(
            "transformer",
            f"phases=1 windings=3 buses=[{parent.name}.{phase}.{parent.neutral} {name}.1.0 "
            f"{name}.0.2] kvs=[{parent.kv / _ROOT_3} 0.12 0.12] kvas=[{kva} {kva} {kva}] "
            "%rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4",
        )
        return _Bus(name, 0.12 * _ROOT_3, (1, 2), 0, -len(self.buses))

    def close_loops(self):
        """By a line, by a transformer that may shift the phase, or through a second source."""
        rng = self.rng
        pairs = [
            (one, other)
            for at, other in enumerate(self.buses)
            for one in self.buses[:at]
            if one.section == other.section
            and set(other.phases) <= set(one.phases)
            and (one.neutral != 4 or other.neutral == 4)
        ]
        for at in rng.permutation(len(pairs))[: rng.integers(1, 3) * ("loops" in self.features)]:
            one, other = pairs[at]
            if other.phases == _ALL and other.neutral is not None and rng.random() < 0.4:
                conns, rating = [("wye wye", 0.5), ("delta wye", 0.02)][rng.integers(2)]
                self._transformer(one, other, conns, rating, 0.02)
            else:
                self._line(one, other, 2.0)
        beside = [bus for bus in self.buses[1:] if bus.section == 0 and bus.phases == _ALL]
        if beside and "sources" in self.features:
            source = self.buses[0]._replace(name="s")
            self._source("vsource.second", source)
            self._line(source, beside[-1], 3.0)
            self.buses.append(source)
            self.sources.append("s")

    def _consumers(self, bus):
        rng, (kv, pairs) = self.rng, bus.connection
        choices = [(kv, (pair,)) for pair in pairs.values()]
        if "one phase loaded" in self.features:
            choices = choices[:1]
        elif bus.phases == _ALL:
            choices += [(kv, tuple(pairs.values())), (bus.kv, ((1, 2), (2, 3), (3, 1)))]
        if len(bus.phases) > 1:
            choices.append((0.24 if bus.section < 0 else bus.kv, (bus.phases[:2],)))
        for at in rng.integers(len(choices), size=rng.choice([0, 1, 2, 2, 3])):
            rated, own = choices[at]
            p, q = rng.uniform(0.05, 1, 2) * [1, 0.6] * self.kva / self.size * len(own) ** 0.5 * 0.7
            one = Consumer(bus.name, own, rated * rng.choice([1, 1, 0.96]), complex(p, q))
            if self.sometimes("export"):
                one = one._replace(kva=complex(-1.5 * p, q * rng.uniform(-1, 1)))
                one = one._replace(is_generator=rng.random() < 0.5)
            yield one if one.is_generator else self._with_a_law(one)

    def _with_a_law(self, load):
        rng = self.rng
        if self.sometimes("steep laws", 0.6):
            return load._replace(exponents=(rng.uniform(-1, 4), rng.uniform(2, 10)))
        if self.sometimes("laws", 0.25):
            shares = np.round(rng.uniform(-0.5, 1.2, (2, 2)), 2)
            return load._replace(shares=tuple(np.c_[shares, 1 - shares.sum(axis=1)].ravel()))
        if self.sometimes("laws", 0.8):
            return load._replace(exponents=[(2, 2), (1, 1), (0, 2), (0.8, 3)][rng.integers(4)])
        return load

    def _shunts(self, bus):
        rng, kvar = self.rng, self.rng.uniform(0.1, 0.8) * self.kva / self.size
        if self.sometimes("shunts"):
            wiring = f"phases=3 bus1={bus.name} conn=delta kv={bus.kv}"
            if bus.neutral is not None and (bus.phases != _ALL or rng.random() < 0.5):
                wiring = f"phases=1 bus1={bus.name}.{rng.choice(bus.phases)} kv={bus.kv / _ROOT_3}"
            if bus.neutral is not None or bus.phases == _ALL:
                self._new("capacitor", f"{wiring} kvar={kvar}")
        if bus.neutral == 4 and rng.random() < 0.4:
            ohms = self._ohms(bus) * 10 ** rng.uniform(-2, 1)
            self._new("reactor", f"phases=1 bus1={bus.name}.4 bus2={bus.name}.0 r={ohms} x=0")

    def scripted(self):
        fed = [bus for bus in self.buses if bus.name not in self.sources]
        kv, pairs = fed[-1].connection  # a load on one phase, so that no circuit is balanced
        kva = complex(0.2, 0.1) * self.kva / self.size
        consumers = [Consumer(fed[-1].name, (next(iter(pairs.values())),), kv, kva)]
        for bus in fed + self.buses[:1] * (self.rng.random() < 0.2):
            consumers += self._consumers(bus)
            self._shunts(bus)
        connections = {bus.name: bus.connection for bus in fed}
        levels = {bus.name: bus.kv for bus in self.buses}
        return Scripted(tuple(self.commands), tuple(consumers), connections, levels)


def _lower(matrix):
    rows = (" ".join(map(str, row[: at + 1])) for at, row in enumerate(matrix.tolist()))
    return f"[{' | '.join(rows)}]"
