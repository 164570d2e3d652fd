"""What a writer hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dgplace.errors import listing


@dataclass(frozen=True)
class Written:
    """A whole file. `names` has what the file calls each bus; those that differ are reported."""

    data: bytes
    names: Mapping[str, str | int] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()  # what else the user should know of the file

    @property
    def notes(self) -> tuple[str, ...]:
        renamed = [f"{bus} is {name}" for bus, name in self.names.items() if str(name) != bus]
        if not renamed:
            return self.remarks
        return (
            f"the format needs other bus names, so in the file {listing(renamed)}",
            *self.remarks,
        )
