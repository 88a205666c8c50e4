"""The running scale of the stack's errors, and the probability that the concept has changed."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.ensemble.opinions import LARGEST, SMALLEST
from river_tpmoe.runtime.arrays import Record
from river_tpmoe.runtime.jit import inner

ERRORS = np.dtype(
    [
        ("count", "f8"),
        ("scale", "f8"),  # their root mean square, for an ordinary row of the usual series
        ("peak", "f8"),  # the largest of the latest, as they fade
        ("misses", "f8"),  # the share of the latest that were large
        # Fading sums of the part of each error that lay in the tails, in scales:
        ("aside", "f8"),
        ("aside_squares", "f8"),
        ("aside_rows", "f8"),
        ("total", "f8"),  # likewise, of the whole errors
    ]
)

#: In scales. A larger error is an outlier or a shift of level.
JUMP = 10.0
_LARGEST = 6.0  # that an error counts as, so that spikes in 2% of the rows do not set the scale
# The scale is a mean over some 300 rows, and over the later half of a young stream's.
_PRIOR_ROWS, _SCALE_ROWS, _YOUNG_PART = 4.0, 300.0, 2.0
# The mean would take thousands of rows to follow a collapse, so it is capped by the peak.
_PEAK_FADE, _OVER_PEAK = 0.95, 6.0
_MISS, _MISS_RATE = 2.0, 0.15  # a large error, in scales; some 7 rows count
_MOST_SPIKES = 0.3  # a larger share of large errors is a change, and twice that share a sure one
_TAIL, _MOST_ASIDE = 3.0, 30.0  # scales
_ASIDE_FADE, _PROOF = 0.9995, 1.5  # some 2,000 rows count; standard errors


@inner
def _set_aside(errors: Record, z: float) -> None:
    """Count the part of an error, in scales, that the experts mostly set aside as an outlier's."""
    part = math.copysign(min(max(abs(z) - _TAIL, 0.0), _MOST_ASIDE), z)
    part *= errors.misses < _MISS_RATE  # a run of large errors is a change, and no tail
    errors.aside = _ASIDE_FADE * errors.aside + part
    errors.aside_squares = _ASIDE_FADE**2 * errors.aside_squares + part * part
    errors.total = _ASIDE_FADE * errors.total + min(max(z, -_MOST_ASIDE), _MOST_ASIDE)
    errors.aside_rows = _ASIDE_FADE * errors.aside_rows + 1.0


@inner
def skew(errors: Record) -> float:
    """The mean of what is set aside, in scales, as far as it stands out from its standard error.

    Outliers that keep coming on one side are the tail of a skewed target, and part of its mean.
    It is never more than the experts have in fact fallen short by.
    """
    proven = errors.aside**2 - _PROOF**2 * errors.aside_squares
    aside = proven / errors.aside if proven > 0.0 else 0.0
    return min(max(aside, min(errors.total, 0.0)), max(errors.total, 0.0)) / (errors.aside_rows + 1)


@inner
def change(errors: Record) -> float:
    """The probability that the concept has just changed."""
    return min(max(errors.misses / _MOST_SPIKES - 1.0, 0.0), 1.0)


@inner
def learn(errors: Record, error: float, has_floor: bool) -> None:
    """Count an error, as an ordinary row's would be.

    A move from a floor is no outlier, and the experts learn it in full.
    """
    errors.count += 1.0
    _set_aside(errors, 0.0 if has_floor else error / errors.scale)
    z = min(abs(error) / errors.scale, JUMP if has_floor else _LARGEST)
    errors.misses += _MISS_RATE * ((z > _MISS) - errors.misses)
    step = (z * z - 1.0) / min(errors.count / _YOUNG_PART + _PRIOR_ROWS, _SCALE_ROWS)
    errors.peak = max(z * errors.scale, _PEAK_FADE * errors.peak)
    scale = min(errors.scale * math.sqrt(1.0 + step), _OVER_PEAK * errors.peak)
    errors.scale = min(max(scale, SMALLEST), LARGEST)
