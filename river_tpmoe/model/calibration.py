"""Corrections to the experts' predictives, learnt from the model's own one-step errors.

Real errors are often more peaked than any one expert allows, which leaves a 50% interval too wide
and a 99% one too narrow. A factor on the variance and an addition to 1 / dof follow the gradient of
the log score.

The likelihood weighs calm and wild stretches alike, while the squared error comes mostly from the
wild ones, where an extrapolation can overshoot. So the mean is pulled towards the last target by a
share that is fitted by least squares. Where the experts are right it stays near 0.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.model import Record
from river_tpmoe.model.expert import log_student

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
_HEAVIEST = 0.4  # 1 / dof; the variance stays finite
_FADE = 0.99


@inner
def correct(calibration: Record, variance: float, dof: float) -> tuple[float, float]:
    """A predictive's squared scale and degrees of freedom, corrected."""
    tails = max(min(1.0 / dof + calibration.tails, _HEAVIEST), 1.0 / dof)
    return variance * math.exp(calibration.log_variance), 1.0 / tails


@inner
def gradient(error: float, variance: float, dof: float) -> tuple[float, float]:
    """The slopes of a corrected predictive's log density along `log_variance` and `tails`."""
    squared = min(error * error / variance, 1e4)
    width = 0.5 * ((1.0 + 1.0 / dof) * squared / (1.0 + squared / dof) - 1.0)
    z, nudge = math.sqrt(squared), 1e-3
    heavier = log_student(z, 1.0, 1.0 / (1.0 / dof + nudge))
    return width, (heavier - log_student(z, 1.0, dof)) / nudge


@inner
def update_shape(calibration: Record, width: float, tails: float, step: int, fat: bool) -> None:
    """One step up the gradient, times about the inverse Fisher information of a Student-t."""
    rate = 1.0 / min(step + 50, 200)
    width, tails = min(width, 10.0), min(tails, 10.0) if fat else 0.0
    log_variance = calibration.log_variance + rate * (3.0 * width - 0.8 * tails)
    calibration.log_variance = min(max(log_variance, -2.0), 2.0)
    if fat:
        tails = calibration.tails + rate * (0.7 * tails - 0.8 * width)
        calibration.tails = min(max(tails, 0.0), _HEAVIEST)


@inner
def update_pull(calibration: Record, error: float, offset: float, variance: float) -> None:
    """Regress the error before the pull on the offset, with a ridge worth one point.

    The past counts for at most ten times the present variance, so a wild stretch does not rule
    the calm one after it.
    """
    fade = _FADE * min(10.0 * variance * calibration.count / (calibration.errors + 1e-300), 1.0)
    calibration.cross = fade * calibration.cross + error * offset
    calibration.offsets = fade * calibration.offsets + offset * offset
    calibration.errors = fade * calibration.errors + error * error
    calibration.count = _FADE * calibration.count + 1.0
    ridge = calibration.errors / calibration.count + 1e-300
    calibration.pull = min(max(calibration.cross / (calibration.offsets + ridge), 0.0), 1.0)
