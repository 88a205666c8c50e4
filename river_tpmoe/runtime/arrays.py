"""The types of the arrays that compiled code is given, and a quick median."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.integer[Any]]
Records = NDArray[Any]
Record = Any  # one element of a structured array; compiled code reads its fields as attributes


def median(values: NDArray[Any]) -> np.float64:
    """That of a vector, as `np.median` gives it, which on a short one takes ten times as long."""
    ordered, n = np.sort(values), len(values)
    if not n or ordered[-1] != ordered[-1]:
        return np.float64(np.nan)
    return np.float64(ordered[n // 2] if n % 2 else (ordered[n // 2 - 1] + ordered[n // 2]) / 2)
