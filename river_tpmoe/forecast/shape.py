"""The shape of a forecast: the quantiles of the backtest's errors, as a mixture of components.

Each component stands for one quantile, and is about as wide as the gap to the next. So any rising
function, such as the inverse of a warp, turns one such mixture into another.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from river_tpmoe.runtime.arrays import Floats

# The quantiles lie at these normal deviates. With the components' own width, the weights make the
# deviates standard normal.
_DEVIATES, _WIDTH = np.linspace(-3.5, 3.5, 15), 0.6  # of a gap
_WEIGHTS = np.exp(-0.5 * _DEVIATES**2 / (1.0 - (_WIDTH * np.diff(_DEVIATES)[0]) ** 2))
_WEIGHTS /= _WEIGHTS.sum()
_DOFS = np.where(np.abs(_DEVIATES) < _DEVIATES[-1], 50.0, 4.0)
_LEVELS = special.ndtr(_DEVIATES)
_PRIOR_DOF, _PRIOR_ROWS = 6.0, 200.0
_PRIOR = special.stdtrit(_PRIOR_DOF, _LEVELS) * 0.87  # with a Gaussian's mean absolute value
_MEASURED = 2.5  # the deviate up to which errors are counted; beyond, the prior's tail is scaled
_CLEAR = 4.0  # widths, by which a component stays above a limit


def fit(errors: Floats, n_rows: int) -> Floats:
    """The quantiles of `errors`, which came from `n_rows` rows, drawn towards a Student-t's."""
    if not len(errors):
        return _PRIOR
    found, inner = np.quantile(errors, _LEVELS), np.flatnonzero(np.abs(_DEVIATES) <= _MEASURED)
    for edge, outer in (inner[0], slice(inner[0])), (inner[-1], slice(inner[-1] + 1, None)):
        reach = (found[edge] - found[len(found) // 2]) / _PRIOR[edge]
        found[outer] = found[edge] + reach * (_PRIOR[outer] - _PRIOR[edge])
    return _PRIOR + (found - _PRIOR) * n_rows / (n_rows + _PRIOR_ROWS)


def centred(quantiles: Floats) -> Floats:
    """The same shape, with a mean of 0."""
    return quantiles - _WEIGHTS @ quantiles


def components(quantiles: Floats, lowest: Floats) -> Floats:
    """The weights, locations, scales and dofs of N forecasts: (N, 4, components).

    `quantiles` is (N, components), and each forecast stays above its `lowest`.
    """
    least = np.maximum(1e-4 * np.ptp(quantiles, axis=1), 1e-14 * np.abs(quantiles).max(axis=1))
    least = np.maximum(least, 1e-300)[:, None]
    locs = np.maximum(quantiles, lowest[:, None] + 2.0 * _CLEAR * least)
    widths = np.minimum(_WIDTH * np.gradient(locs, axis=1), (locs - lowest[:, None]) / _CLEAR)
    return np.stack(np.broadcast_arrays(_WEIGHTS, locs, np.maximum(widths, least), _DOFS), axis=1)
