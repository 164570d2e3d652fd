"""Reads a pandapower net as its `runpp` does: from the object, its JSON or its workbook."""

from dgplace.cases.readers.pandapower.files import (
    is_json,
    is_net,
    is_saved_net,
    read_json,
    read_net,
    read_sheets,
)

__all__ = ["is_json", "is_net", "is_saved_net", "read_json", "read_net", "read_sheets"]
