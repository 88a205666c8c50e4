"""What an estimator reduces itself to, and is restored from."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np


class Snapshot(NamedTuple):
    """The whole state of an estimator."""

    values: dict[str, Any]  # plain data: the constructor's arguments, feature keys, counters
    arrays: dict[str, np.ndarray]  # numbers or booleans
