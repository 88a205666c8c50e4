"""The types of the arrays that compiled code is given."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.integer[Any]]
Records = NDArray[Any]
Record = Any  # one element of a structured array; compiled code reads its fields as attributes
