"""A program that turns a .mat file on its input into plain values, as JSON on its output.

It imports nothing of dgplace. A complex number, and a value that is not plain data, are objects
with one key that no MATLAB name can be.
"""

import io
import json
import sys
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque


def _plain(value: Any) -> Any:
    """A single cell is itself, a vector is a list, and a matrix is a list of its rows."""
    if isinstance(value, MatlabOpaque | MatlabObject):
        return {"?": "object"}
    if isinstance(value, MatlabFunction) or not isinstance(value, np.ndarray):
        return {"?": "function or sparse matrix"}
    if not value.size:
        return "" if value.dtype.kind == "U" else []
    value = value.squeeze()
    if value.ndim > 2:
        return {"?": "array of three or more dimensions"}
    if names := value.dtype.names:
        cells = [{name: _plain(cell[name]) for name in names} for cell in value.flat]
    elif value.dtype == object:
        cells = [_plain(cell) for cell in value.flat]
    elif value.dtype == np.float32:  # 0.4, and not 0.4000000059604645
        return value.astype(str).astype(float).tolist()
    else:
        return value.tolist()
    if value.ndim < 2:
        return cells if value.ndim else cells[0]
    width = value.shape[1]
    return [cells[at : at + width] for at in range(0, len(cells), width)]


if __name__ == "__main__":
    warnings.filterwarnings("error", "Unreadable variable")
    stored = loadmat(io.BytesIO(sys.stdin.buffer.read()))
    values = {name: _plain(value) for name, value in stored.items() if not name.startswith("__")}
    print(json.dumps(values, default=lambda number: {"+": [number.real, number.imag]}))
