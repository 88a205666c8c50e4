"""The `bounds` argument: the least and the greatest value that a target can take."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from typing import Any

Bounds = tuple[float | None, float | None]


def read_bounds(bounds: Any) -> tuple[float, float]:
    """Check `bounds`, and return its low and high as floats, infinite where there is none."""
    if bounds is None:
        return -math.inf, math.inf
    try:
        if isinstance(bounds, bytes | Mapping | Set):
            raise TypeError("not a pair in order")
        first, second = bounds
        low, high = _limit(first, -math.inf), _limit(second, math.inf)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"bounds must be a pair (low, high), each a number or None, got {bounds!r}"
        ) from None
    if not low < high:
        raise ValueError(f"bounds must have low below high, got {bounds!r}")
    return low, high


def cdf_span(dist: Any, y: float) -> tuple[float, float]:
    """The probability of a value below `y`, and of one that is at most `y`. A bound has mass."""
    at_most = dist.cdf(y)
    mass = dist(y) if y in (getattr(dist, "bounds", None) or ()) else 0.0
    return max(at_most - mass, 0.0), at_most


def _limit(value: Any, absent: float) -> float:
    if value is None:
        return absent
    if isinstance(value, bool) or math.isnan(value):  # text raises here, where `float` would not
        raise ValueError("not a number")
    return float(value)
