"""Marks for what the `dev` extra cannot install on every machine."""

import os
from importlib.util import find_spec

import pytest

needs_cyipopt = pytest.mark.skipif(
    not find_spec("cyipopt"), reason="cyipopt has no wheel for this Python or machine"
)
needs_pandapower = pytest.mark.skipif(
    not find_spec("pandapower"), reason="pandapower needs a NumPy with no wheel for this Python"
)
CYIPOPT = pytest.param("dgplace_cyipopt", marks=needs_cyipopt)
needs_posix = pytest.mark.skipif(os.name != "posix", reason="it uses signals or files of POSIX")
