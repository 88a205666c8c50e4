"""The mathematics: pure compiled functions of arrays, with no particles and no processes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Records = NDArray[Any]
Record = Any  # one element of a structured array; compiled code reads its fields as attributes
