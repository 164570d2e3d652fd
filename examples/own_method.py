"""Validate an analytical rule of your own: one function, from a problem to its units."""

import dgplace


def weakest_buses(problem: dgplace.Problem, *, share: float = 0.5) -> list[dgplace.Unit]:
    """Supply a share of the load, each unit at the bus whose voltage is then the lowest."""
    size_kw = share * problem.feeder.load_kw / problem.units
    units: list[dgplace.Unit] = []
    for _ in range(problem.units):
        units.append(dgplace.Unit(dgplace.flow(problem.feeder, place=units).v_min_bus, size_kw))
    return units


comparison = dgplace.compare(
    "ieee69", units=2, methods=[weakest_buses, "clustering"], method_options={"share": 0.6}
)
print(comparison.to_text())

result = dgplace.solve("ieee69", units=2, warm_starts=[weakest_buses])
print(result)
