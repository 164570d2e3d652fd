"""Feeders: the immutable description, its validation, the built-in ones and the readers."""

from dgplace.cases.feeder import Branch, Bus, Feeder, Source
from dgplace.cases.loading import load_case
from dgplace.cases.periods import Profile
from dgplace.cases.tables.profiles import load_profile
from dgplace.cases.writers import save_case

__all__ = ["Branch", "Bus", "Feeder", "Profile", "Source", "load_case", "load_profile", "save_case"]
