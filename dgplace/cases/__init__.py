"""Feeders: the immutable description, its validation, the built-in ones and the readers."""

from dgplace.cases.feeder import Branch, Bus, Feeder, Source
from dgplace.cases.loading import load_case

__all__ = ["Branch", "Bus", "Feeder", "Source", "load_case"]
