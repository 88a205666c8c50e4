"""Measure a column of the long memory: how its codes are standardised and warped."""

from __future__ import annotations

import numpy as np

from river_tpmoe.memory.state import EFFECT, KEY, Singles
from river_tpmoe.model import Floats, Record

_TAIL_PART = 100  # the outer hundredths of a column do not count towards its range
_BEYOND = 2.0  # values are pulled in to this many ranges outside it
_TIGHTEST_BOUND = 6.0  # standard deviations
# The warp is straight within about the middle half of the values, and that is never next to none.
_STRAIGHT, _NARROWEST = 1.1, 0.075
# Codes are centred and scaled again before they come to lack digits or range.
_FARTHEST_ORIGIN, _WIDEST_STEP = 1e3, 1e12


def locate(ordered: Floats) -> tuple[float, float, float]:
    """The mean and deviation of sorted values with the wildest pulled in, and how far they reach.

    The values of a rare flag are not wild: they are all that it has.
    """
    tail = (len(ordered) + _TAIL_PART // 2) // _TAIL_PART
    low, high = ordered[tail], ordered[-1 - tail]
    if low == high:
        low, high = ordered[0], ordered[-1]
    if low == high:
        return low, 0.0, 0.0
    shares = np.clip((ordered - low) / (high - low), -_BEYOND, 1.0 + _BEYOND)
    mean, deviation = shares.mean(), shares.std()
    return low + mean * (high - low), deviation * (high - low), max(mean, 1.0 - mean) / deviation


def _recode(column: Record, codes: Singles, ordered: Floats) -> bool:
    """Move the origin and the step if the codes have strayed from them, and say so."""
    low, middle, high = ordered[np.array([1, 2, 3]) * len(ordered) // 4]
    if low == high:
        # Values that differ may have come to one code, far from an origin that was an outlier.
        if middle == 0.0 or codes[~np.isnan(codes)][-1] != middle:
            return False
        column["origin"], spread = column["latest"], 1.0
    else:
        spread = high - low
        if abs(middle) < _FARTHEST_ORIGIN * spread and 1 / _WIDEST_STEP < spread < _WIDEST_STEP:
            return False
        column["origin"] += middle * column["step"]
    column["step"] *= spread
    codes[:] = np.clip((codes.astype(float) - middle) / spread, -1e30, 1e30)
    return True


def _sort(codes: Singles) -> Floats:
    return np.sort(codes[~np.isnan(codes)]).astype(float)


def measure_column(column: Record, codes: Singles, unit: float) -> None:
    """Fill in `column` from its codes, which may change too. `unit` is the target's."""
    ordered = _sort(codes)
    column["presence"], column["scale"] = len(ordered) / len(codes), 0.0
    if not len(ordered):
        column["origin"], column["step"] = np.nan, 0.0
        return
    if column["role"] == KEY:
        column["scale"] = ordered[0] < ordered[-1]
        return
    if _recode(column, codes, ordered):
        ordered = _sort(codes)
    centre, scale, reach = locate(ordered)
    if not scale:
        column["step"] = 0.0
        return
    if column["role"] == EFFECT:  # a small effect must stay small
        scale, reach = np.clip(unit / column["step"], 1e-30, 1e30), _FARTHEST_ORIGIN
    column["centre"], column["scale"] = centre, scale
    column["bound"] = bound = max(reach, _TIGHTEST_BOUND)
    z = np.clip((ordered - centre) / scale, -bound, bound)
    low, median, high = z[np.array([1, 2, 3]) * len(z) // 4]
    width = max(_STRAIGHT * (high - low), _NARROWEST) if low < high else 1.0
    if column["role"] == EFFECT:
        width = max(width, 1.0)
    warped = np.arcsinh((z - median) / width)
    column["median"], column["width"], column["shift"] = median, width, warped.mean()
    column["stretch"] = width if column["role"] == EFFECT else 1.0 / warped.std()
