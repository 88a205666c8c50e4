"""Where a series stands on its time axis, although one of its times may be mistyped."""

from __future__ import annotations

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record

_LATEST_ROWS = 5
_STRAY_LEADS = 8.0


def present(times: Floats) -> float:
    """A time among those that came last, which one or two stray ones do not move."""
    latest = np.sort(times[-_LATEST_ROWS:])
    return float(latest[len(latest) // 2])


def is_stray(ticks: Floats, known: float, timing: Record) -> np.ndarray:
    """Whether each tick lies too far after one that is `known` to be right, to be believed."""
    return ticks > known + _STRAY_LEADS * timing["usual_lead"] + timing["closure"]
