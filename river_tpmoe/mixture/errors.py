"""The running scale of the stack's errors, and the probability that the concept has changed."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.mixture.opinions import LARGEST, SMALLEST
from river_tpmoe.runtime.arrays import Record
from river_tpmoe.runtime.jit import inner

ERRORS = np.dtype(
    [
        ("count", "f8"),
        ("scale", "f8"),  # their root mean square, for an ordinary row of the usual series
        ("peak", "f8"),  # the largest of the latest, as they fade
        ("misses", "f8"),  # the share of the latest that were large
    ]
)

#: In scales. A larger error is an outlier or a shift of level, and counts as this much.
JUMP = 10.0
# The scale is a mean over some 300 rows, and over the later half of a young stream's.
_PRIOR_ROWS, _SCALE_ROWS, _YOUNG_PART = 4.0, 300.0, 2.0
# The mean would take thousands of rows to follow a collapse, so it is capped by the peak.
_PEAK_FADE, _OVER_PEAK = 0.95, 6.0
_MISS, _MISS_RATE = 2.0, 0.15  # a large error, in scales; some 7 rows count
_MOST_SPIKES = 0.3  # a larger share of large errors is a change, and twice that share a sure one


@inner
def change(errors: Record) -> float:
    """The probability that the concept has just changed."""
    return min(max(errors.misses / _MOST_SPIKES - 1.0, 0.0), 1.0)


@inner
def learn(errors: Record, error: float) -> None:
    """Count an absolute error, as an ordinary row's would be."""
    errors.count += 1.0
    z = min(error / errors.scale, JUMP)
    errors.misses += _MISS_RATE * ((z > _MISS) - errors.misses)
    step = (z * z - 1.0) / min(errors.count / _YOUNG_PART + _PRIOR_ROWS, _SCALE_ROWS)
    errors.peak = max(z * errors.scale, _PEAK_FADE * errors.peak)
    scale = min(errors.scale * math.sqrt(1.0 + step), _OVER_PEAK * errors.peak)
    errors.scale = min(max(scale, SMALLEST), LARGEST)
