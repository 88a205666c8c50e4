"""Fit a mixture that knows nothing of bounds within them, keeping its mean."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.distribution.clipped import clipped_mean

# A tail that is cut off on one side only adds to the mean, without limit as its dof falls to 1.
_LEAST_DOF = 2.5
# A mean at or beyond a bound would leave a single point, which no target could differ from.
_LEAST_SHRINKAGE = 0.3
# A component that sits on a bound stands for that very value, so it goes this many scales beyond.
_BEYOND = 8.0


def past_bounds(locs: np.ndarray, scales: np.ndarray, low: float, high: float) -> np.ndarray:
    """The locations, of which those on a bound have gone beyond it."""
    return locs + _BEYOND * scales * (1.0 * (locs == high) - (locs == low))


def fit_within(
    weights: np.ndarray,
    locs: np.ndarray,
    scales: np.ndarray,
    dofs: np.ndarray,
    mean: float,
    low: float,
    high: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return components whose mean, once they are clipped to the bounds, is about `mean`.

    Clipping moves the mean away from the bound that cuts off more. Shrinking the mixture towards
    that bound moves it back, and leaves the mass on the bound as it is.
    """
    dofs = np.maximum(dofs, _LEAST_DOF)
    locs = past_bounds(locs, scales, low, high)
    clipped = clipped_mean(weights, locs, scales, dofs, low, high)
    bound = low if clipped > mean else high
    if math.isinf(bound) or clipped in (mean, bound):
        return weights, locs, scales, dofs
    factor = max((mean - bound) / (clipped - bound), _LEAST_SHRINKAGE)
    return weights, locs + (factor - 1.0) * (locs - bound), factor * scales, dofs
