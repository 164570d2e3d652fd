"""Place and size generators on a distribution feeder for the least loss, with a proof.

    import dgplace
    result = dgplace.solve(dgplace.load_case("ieee69"), units=3)

The public interface is `__all__` here and in each subpackage. The names are listed in __init__.pyi,
and load on first use, because importing the numerical libraries takes longer than most solves.
"""

import lazy_loader

from dgplace._host import warning_filters_kept

_SUBPACKAGES = (
    "cases",
    "checker",
    "heuristics",
    "models",
    "plots",
    "powerflow",
    "proof",
    "solvers",
)
_load, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in _SUBPACKAGES]


@warning_filters_kept()
def __getattr__(name: str) -> object:
    return globals().setdefault(name, _load(name))
