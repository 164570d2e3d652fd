"""How a record reaches its views, which lie above it and load only when one is asked for."""

import importlib
from collections.abc import Callable
from typing import Any


def view(name: str) -> Callable[..., Any]:
    """The function of `dgplace.views` with this dotted name."""
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"dgplace.views.{module}"), function)
