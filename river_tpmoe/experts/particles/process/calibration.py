"""Corrections to the clusters' predictives, learnt from the model's own one-step errors.

Real errors are often more peaked than any one cluster allows, which leaves a 50% interval too wide
and a 99% one too narrow. A factor on the variance and an addition to 1 / dof follow the gradient of
the log score.

The likelihood weighs calm and wild stretches alike, while the squared error comes mostly from the
wild ones, where an extrapolation can overshoot. So the mean is pulled towards the last target by a
share that is fitted by least squares. Where the clusters are right it stays near 0.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.particles.process.likelihood import log_student
from river_tpmoe.runtime.arrays import Record
from river_tpmoe.runtime.jit import inner

CALIBRATION = np.dtype(
    [
        ("log_variance", "f8"),
        ("tails", "f8"),
        ("pull", "f8"),
        # Fading sums for the pull, of the error and of the last target's offset from the mean.
        ("cross", "f8"),
        ("offsets", "f8"),
        ("errors", "f8"),
        ("count", "f8"),
    ]
)

#: An error of more scales than this is an outlier or a shift, and says nothing about the pull.
FARTHEST_ERROR = 14.0
#: The last target pulls from at most this many scales away, so that an outlier pulls little.
FARTHEST_PULL = 4.0
_HEAVIEST = 0.4  # 1 / dof; the variance stays finite
_FADE = 0.99  # the pull rests on about as many rows as a cluster does
_FIRST_STEPS, _LAST_STEPS = 50, 200  # over which the shape is averaged: at the start, and for good
_LARGEST_SQUARE, _STEEPEST = 1e4, 10.0  # caps how far one outlier moves the shape
_WIDEST = 2.0  # of log_variance; the clusters' own scale should carry anything larger
# About the inverse Fisher information of a Student-t, in log_variance and tails.
_WIDTH_WIDTH, _WIDTH_TAILS, _TAILS_TAILS = 3.0, 0.8, 0.7
_WILDEST_PAST = 10.0  # times the present variance


@inner
def correct(calibration: Record, variance: float, dof: float) -> tuple[float, float]:
    """A predictive's squared scale and degrees of freedom, corrected."""
    tails = max(min(1.0 / dof + calibration.tails, _HEAVIEST), 1.0 / dof)
    return variance * math.exp(calibration.log_variance), 1.0 / tails


@inner
def gradient(error: float, variance: float, dof: float) -> tuple[float, float]:
    """The slopes of a corrected predictive's log density along `log_variance` and `tails`."""
    squared = min(error * error / variance, _LARGEST_SQUARE)
    width = 0.5 * ((1.0 + 1.0 / dof) * squared / (1.0 + squared / dof) - 1.0)
    z, nudge = math.sqrt(squared), 1e-3
    heavier = log_student(z, 1.0, 1.0 / (1.0 / dof + nudge))
    return width, (heavier - log_student(z, 1.0, dof)) / nudge


@inner
def update_shape(calibration: Record, width: float, tails: float, step: int, fat: bool) -> None:
    """One step up the gradient, times about the inverse Fisher information of a Student-t."""
    rate = 1.0 / min(step + _FIRST_STEPS, _LAST_STEPS)
    width, tails = min(width, _STEEPEST), min(tails, _STEEPEST) if fat else 0.0
    log_variance = calibration.log_variance + rate * (_WIDTH_WIDTH * width - _WIDTH_TAILS * tails)
    calibration.log_variance = min(max(log_variance, -_WIDEST), _WIDEST)
    if fat:
        tails = calibration.tails + rate * (_TAILS_TAILS * tails - _WIDTH_TAILS * width)
        calibration.tails = min(max(tails, 0.0), _HEAVIEST)


@inner
def update_pull(calibration: Record, error: float, offset: float, variance: float) -> None:
    """Regress the error before the pull on the offset, with a ridge worth one point.

    The past counts for at most ten times the present variance, so a wild stretch does not rule
    the calm one after it.
    """
    allowed = _WILDEST_PAST * variance * calibration.count
    fade = _FADE * min(allowed / (calibration.errors + 1e-300), 1.0)
    calibration.cross = fade * calibration.cross + error * offset
    calibration.offsets = fade * calibration.offsets + offset * offset
    calibration.errors = fade * calibration.errors + error * error
    calibration.count = _FADE * calibration.count + 1.0
    ridge = calibration.errors / calibration.count + 1e-300
    calibration.pull = min(max(calibration.cross / (calibration.offsets + ridge), 0.0), 1.0)
