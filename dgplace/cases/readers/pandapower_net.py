"""Turns the tables of a pandapower net into a feeder."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.pandapower_elements import Element, tapped
from dgplace.feeder.elements import Branch, Bus, Source

_Tables = Mapping[str, Mapping[Any, Mapping[str, Any]]]  # table -> index -> column -> value
_MODELLED = {
    "bus",
    "line",
    "trafo",
    "impedance",
    "switch",
    "load",
    "sgen",
    "storage",
    "ward",
    "shunt",
    "gen",
    "ext_grid",
}


def is_net(case: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def read_net(net: Any) -> Draft:
    frames = {
        name: table
        for name, table in net.items()
        if hasattr(table, "columns") and not name.startswith(("res_", "_"))
    }
    tables = {
        name: frame.astype(object).where(frame.notna(), None).to_dict("index")
        for name, frame in frames.items()
    }
    return converted(net.get("name") or "pandapower net", tables, net.get("f_hz", 50))


def converted(name: str, tables: _Tables, hertz: Any) -> Draft:
    conversion = _Conversion(Draft(name), tables, hertz)
    conversion.run()
    return conversion.draft


class _Conversion:
    def __init__(self, draft: Draft, tables: _Tables, hertz: Any) -> None:
        self.draft, self._tables, self._hertz = draft, tables, hertz
        self._kv: dict[str, float] = {}
        self._dead: set[str] = set()
        self._load: dict[str, complex] = defaultdict(complex)  # kVA
        self._shunt: dict[str, complex] = defaultdict(complex)  # kVA drawn at 1 pu
        self._held: dict[str, float] = {}
        self._opened: set[tuple[str, str, str]] = set()  # kind, element, bus
        self._joined: dict[str, str] = {}
        self._iron_kw = 0.0

    def run(self) -> None:
        steps = {
            "bus": self._bus,
            "switch": self._switch,
            "line": self._line,
            "trafo": self._trafo,
            "impedance": self._impedance,
            "ext_grid": self._generator,
            "gen": self._generator,
            "load": self._demand,
            "sgen": self._demand,
            "storage": self._demand,
            "ward": self._ward,
            "shunt": self._fixed_shunt,
        }
        for table, step in steps.items():
            for element in self._elements(table):
                try:
                    at_dead_bus = "bus" in element.values and element.bus() in self._dead
                    if table in ("bus", "line", "trafo", "impedance") or (
                        element.in_service and not at_dead_bus
                    ):
                        step(element)
                except KeyError as error:
                    self.draft.fault(element.place, f"it is at unknown bus {error.args[0]}")
                except (ValueError, TypeError, ArithmeticError) as error:
                    self.draft.fault(element.place, str(error))
        for bus, kv in self._kv.items():
            load, shunt = self._load[bus], self._shunt[bus]
            extras = {"shunt_kw": shunt.real, "shunt_kvar": 0.0 - shunt.imag}
            self.draft.add(
                Bus(bus, kv, load.real, load.imag, **extras, v_set_pu=self._held.get(bus)),
                f"bus {bus}",
            )
        self._name_the_rest()

    def _elements(self, table: str) -> Iterator[Element]:
        return (
            Element(table, index, values) for index, values in self._tables.get(table, {}).items()
        )

    def _name_the_rest(self) -> None:
        notes = self.draft.notes
        notes.append("buses go by their index, and elements that are out of service are left out")
        if self._iron_kw:
            notes.append(
                f"the transformers' iron loss ({self._iron_kw:.4g} kW at 1 pu) is a shunt: it "
                "is drawn, but is not in the loss"
            )
        if self._held:
            notes.append("each gen holds its voltage, without reactive limits")
        for table in sorted(self._tables.keys() - _MODELLED):
            live = [e for e in self._elements(table) if "in_service" in e.values and e.in_service]
            if live and table == "controller":
                notes.append(f"its {len(live)} controllers are not run")
            for element in live if table != "controller" else ():
                self.draft.fault(
                    element.place,
                    f"dgplace has no model of a {table}. Replace it, or take it out of service",
                )

    def _bus(self, bus: Element) -> None:
        if bus.in_service:
            self._kv[bus.index] = bus["vn_kv"]
        else:
            self._dead.add(bus.index)

    def _switch(self, switch: Element) -> None:
        kind, ends, closed = (
            switch.values.get("et"),
            (switch.bus(), switch.bus("element")),
            bool(switch.values.get("closed")),
        )
        if kind != "b":
            self._opened |= set() if closed else {(str(kind), ends[1], ends[0])}
        elif ends[1] not in self._dead:
            ohm, roots = switch.number("z_ohm", 0.0), [self._root(bus) for bus in ends]
            if closed and not ohm:  # a ring of busbar switches is one bus, not a mesh
                closed, self._joined[roots[0]] = roots[0] != roots[1], roots[1]
            # pandapower gives a switch's impedance a ratio of r to x of 2.
            self.draft.add(
                Branch(*ends, 2 * ohm / math.sqrt(5), ohm / math.sqrt(5), closed=closed),
                switch.place,
            )

    def _root(self, bus: str) -> str:
        while self._joined.get(bus, bus) != bus:
            self._joined[bus] = self._joined.get(self._joined[bus], self._joined[bus])
            bus = self._joined[bus]
        return bus

    def _add_pi(self, element: Element, branch: Branch, shunts: tuple[complex, complex]) -> None:
        """`shunts` are in siemens, on the `to` side. A branch open at one end still draws."""
        ends, z = (branch.from_bus, branch.to_bus), complex(branch.r_ohm, branch.x_ohm)
        live = [
            element.in_service
            and bus not in self._dead
            and (element.table[0], element.index, bus) not in self._opened
            for bus in ends
        ]
        if element.table != "line" and self._dead & set(ends):
            return
        per_siemens = 1e3 * self._kv[ends[ends[1] in self._kv]] ** 2 if any(live) else 0.0
        for side in (side for side in range(2) if live[side]):
            drawn = shunts[side] + (
                0 if all(live) else shunts[1 - side] / (1 + z * shunts[1 - side])
            )
            drawn -= 0.5j * branch.b_siemens if all(live) else 0
            self._shunt[ends[side]] += (
                per_siemens * drawn.conjugate() / (1 if side else branch.tap**2)
            )
        if not self._dead & set(ends):
            self.draft.add(replace(branch, closed=all(live)), element.place)

    def _line(self, line: Element) -> None:
        ends, length, parallel = (
            (line.bus("from_bus"), line.bus("to_bus")),
            line["length_km"],
            line.number("parallel", 1),
        )
        z = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * length / parallel
        y = (
            complex(
                1e-6 * line.number("g_us_per_km", 0),
                2e-9 * math.pi * self._hertz * line.number("c_nf_per_km", 0),
            )
            * length
            * parallel
        )
        kiloamps = (
            0.0
            if line.values.get("max_i_ka") == math.inf
            else line.number("max_i_ka", 0) * line.number("df", 1) * parallel
        )
        rating = math.sqrt(3) * 1e3 * kiloamps * self._kv.get(ends[1], 0.0)
        self._add_pi(
            line,
            Branch(*ends, z.real, z.imag, b_siemens=y.imag, rating_kva=rating or None),
            (y / 2, y / 2),
        )

    def _trafo(self, trafo: Element) -> None:
        """pandapower's T model, as the π that is equal to it."""
        ends = trafo.bus("hv_bus"), trafo.bus("lv_bus")
        if self._dead & set(ends):
            return
        kv, shift = tapped(trafo)
        mva, parallel = trafo["sn_mva"], trafo.number("parallel", 1)
        vk, vkr, iron = trafo["vk_percent"], trafo["vkr_percent"], trafo.number("pfe_kw", 0) / 1e3
        if abs(vkr) > abs(vk):
            raise ValueError("vkr_percent is above vk_percent")
        z = (
            complex(vkr, math.copysign(math.sqrt(vk**2 - vkr**2), vk))
            / 100
            * kv["lv"] ** 2
            / mva
            / parallel
        )
        magnetising = math.sqrt(max((trafo.number("i0_percent", 0) / 100 * mva) ** 2 - iron**2, 0))
        y = complex(iron, -magnetising) * parallel / kv["lv"] ** 2
        high = complex(
            z.real * trafo.number("leakage_resistance_ratio_hv", 0.5),
            z.imag * trafo.number("leakage_reactance_ratio_hv", 0.5),
        )
        series = z + high * (z - high) * y
        tap = kv["hv"] / kv["lv"] * self._kv[ends[1]] / self._kv[ends[0]]
        rating = (
            1e3 * mva * parallel * trafo.number("df", 1) * self._kv[ends[1]] / trafo["vn_lv_kv"]
        )
        # The π's resistance can be a hair below 0 where the transformer has none.
        branch = Branch(
            *ends,
            max(series.real, min(z.real, 0.0)),
            series.imag,
            tap=tap,
            shift_deg=shift,
            rating_kva=rating,
        )
        self._iron_kw += 1e3 * iron * parallel * trafo.in_service
        self._add_pi(trafo, branch, ((z - high) * y / series, high * y / series))

    def _impedance(self, impedance: Element) -> None:
        ends = impedance.bus("from_bus"), impedance.bus("to_bus")
        if self._dead & set(ends) or not impedance.in_service:
            return
        z = complex(impedance["rft_pu"], impedance["xft_pu"])
        if z != complex(impedance["rtf_pu"], impedance["xtf_pu"]):
            raise ValueError("dgplace has no model of an impedance that differs by direction")
        base_ohm = self._kv[ends[1]] ** 2 / impedance["sn_mva"]
        start, end = (
            complex(impedance.number(f"g{side}_pu", 0), impedance.number(f"b{side}_pu", 0))
            / base_ohm
            for side in "ft"
        )
        self._add_pi(impedance, Branch(*ends, z.real * base_ohm, z.imag * base_ohm), (start, end))

    def _at(self, element: Element) -> str:
        if (bus := element.bus()) not in self._kv:
            raise KeyError(bus)
        return bus

    def _generator(self, generator: Element) -> None:
        bus = self._at(generator)
        if generator.table == "gen" and not generator.values.get("slack"):
            self._held[bus] = generator["vm_pu"]
            self._load[bus] -= 1e3 * generator["p_mw"] * generator.number("scaling", 1)
        elif (
            source := Source(bus, generator["vm_pu"], angle_deg=generator.number("va_degree", 0))
        ) not in self.draft.sources:
            self.draft.add(source, generator.place)

    def _demand(self, element: Element) -> None:
        bus, sign = self._at(element), -1 if element.table == "sgen" else 1
        for axis, column, unit in (("p", "p_mw", 1), ("q", "q_mvar", 1j)):
            power = (
                sign
                * 1e3
                * unit
                * element.number(column, 0 if axis == "q" else None)
                * element.number("scaling", 1)
            )
            by_current, by_impedance = (
                element.number(
                    f"const_{kind}_{axis}_percent", element.number(f"const_{kind}_percent", 0)
                )
                / 100
                for kind in "iz"
            )
            if by_current and power:
                raise ValueError("dgplace has no model of a constant-current load")
            self._load[bus] += power * (1 - by_impedance)
            self._shunt[bus] += power * by_impedance

    def _ward(self, ward: Element) -> None:
        self._load[self._at(ward)] += 1e3 * complex(ward["ps_mw"], ward["qs_mvar"])
        self._shunt[ward.bus()] += 1e3 * complex(ward["pz_mw"], ward["qz_mvar"])

    def _fixed_shunt(self, shunt: Element) -> None:
        if shunt.values.get("step_dependency_table"):
            raise ValueError("dgplace has no model of a shunt with a table of steps")
        kv = self._kv[self._at(shunt)]
        power = complex(shunt.number("p_mw", 0), shunt["q_mvar"]) * shunt.number("step", 1)
        self._shunt[shunt.bus()] += 1e3 * power * (kv / shunt.number("vn_kv", kv)) ** 2
