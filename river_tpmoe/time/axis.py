"""Where a series stands on its time axis, although one of its times may be mistyped."""

from __future__ import annotations

import numpy as np

from river_tpmoe.runtime.arrays import Floats

_LATEST_ROWS = 5
#: The most times in a run that may be mistyped.
MOST_STRAYS = 2
_STRAY_STEPS = 8.0


def present(times: Floats) -> float:
    """A time among those that came last, which one or two stray ones do not move."""
    latest = np.sort(times[-_LATEST_ROWS:])
    return float(latest[len(latest) // 2])


def is_stray(times: Floats, known: float, step: float, closure: float = 0.0) -> np.ndarray:
    """Whether each time lies too far after one that is `known` to be right, to be believed.

    `step` is the usual gap between rows, and `closure` a longer one that recurs.
    """
    return times > known + _STRAY_STEPS * step + closure
