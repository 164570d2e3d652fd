"""Cases by name or from files: the built-in feeders, the readers and the writers."""

from dgplace.cases.loading import load_case
from dgplace.cases.readers.profiles.reader import load_profile
from dgplace.cases.writers import save_case
from dgplace.feeder.elements import Branch, Bus, Source
from dgplace.feeder.model import Feeder
from dgplace.profile import Profile

__all__ = ["Branch", "Bus", "Feeder", "Profile", "Source", "load_case", "load_profile", "save_case"]
