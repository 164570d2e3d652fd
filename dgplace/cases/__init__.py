"""Cases by name or from files: the built-in feeders, the readers and the writers."""

from typing import TYPE_CHECKING

import lazy_loader  # type: ignore[import-untyped]

from dgplace.cases.loading import load_case
from dgplace.feeder.elements import Branch, Bus, Source
from dgplace.feeder.model import Feeder
from dgplace.profile import Profile

if TYPE_CHECKING:
    from dgplace.cases.readers.profiles.reader import load_profile
    from dgplace.cases.writers import save_case

# Most commands use neither.
__getattr__, _, _ = lazy_loader.attach(
    __name__, submod_attrs={"readers.profiles.reader": ["load_profile"], "writers": ["save_case"]}
)
__all__ = ["Branch", "Bus", "Feeder", "Profile", "Source", "load_case", "load_profile", "save_case"]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
