"""The options that settle what a file leaves open, as a reader gets them."""

from collections.abc import Iterable, Mapping
from typing import Any

from dgplace._option_table import given_among, in_use
from dgplace.errors import InputError
from dgplace.options import READING, ReadOptions

# The options that any case takes, and that one with phases takes besides.
OF_ANY_CASE, OF_PHASES = ("open", "close", "meshed", "kv"), ("three_phase",)


class Reading(ReadOptions):
    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        return cls(**given_among(options, READING))

    def allow_only(self, names: Iterable[str], what: str) -> None:
        for used in in_use(self):
            if used.name not in names:
                raise InputError(f"{used.flag} does not apply to {what}. Drop it.")
