"""The shape of a prediction: the quantiles of past errors, as a mixture of components.

Errors are in scales, so their mean size is about 1. Each component stands for one quantile, and is
about as wide as the gap to the next. So any rising function, such as the inverse of a warp, turns
one such mixture into another.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.runtime.arrays import Floats, median
from river_tpmoe.runtime.jit import entry

N_QUANTILES = 15
# The quantiles lie at these normal deviates. With the components' own width, the weights make the
# deviates standard normal.
_DEVIATES, _WIDTH = np.linspace(-3.5, 3.5, N_QUANTILES), 0.6  # of a gap
_WEIGHTS = np.exp(-0.5 * _DEVIATES**2 / (1.0 - (_WIDTH * np.diff(_DEVIATES)[0]) ** 2))
_WEIGHTS /= _WEIGHTS.sum()
_DOFS = np.where(np.abs(_DEVIATES) < _DEVIATES[-1], 50.0, 4.0)
_LEVELS = np.array([0.5 * math.erfc(-deviate / math.sqrt(2.0)) for deviate in _DEVIATES])
_EDGES = np.cumsum(_WEIGHTS)[:-1]
# Hill's (1970) series for the quantiles of a Student-t law, with a mean size of 1.
_PRIOR_DOF = 6.0
_PRIOR = (
    np.sign(_DEVIATES) * np.sqrt(np.expm1(_DEVIATES**2 / (_PRIOR_DOF - 0.5)) * _PRIOR_DOF) * 1.09
)
_EDGE = 2  # beyond this quantile from either end, the prior's tail is scaled to the errors
#: How far out each quantile lies: about 1 at the ends of an 80% interval.
REMOTENESS = np.minimum(_DEVIATES**2 / 2.0, 3.0)
_MOST_TILT, _HALVINGS = 1.0, 24
# The weights, locations, scales and dofs of components for errors beyond any so far. `place`
# moves the last.
_FAR = np.array(
    [(5e-4, -10, 3.5, 4), (5e-5, -25, 8, 4), (5e-4, 10, 3.5, 4), (5e-5, 25, 8, 4), (0.005, 0, 1, 4)]
).T
_CLEAR = 4.0  # widths, by which a component stays above a limit


def _quantiles(errors: Floats, levels: Floats) -> Floats:
    return np.interp(levels * (len(errors) + 1) - 1, np.arange(len(errors)), np.sort(errors))


def fit(errors: Floats, n_rows: float, prior_rows: float) -> Floats:
    """The quantiles of `errors`, which came from `n_rows` rows, drawn towards a Student-t's."""
    if not len(errors):
        return _PRIOR
    found = _quantiles(errors, _LEVELS)
    for edge, outer in (_EDGE, slice(_EDGE)), (-1 - _EDGE, slice(-_EDGE, None)):
        reach = (found[edge] - found[N_QUANTILES // 2]) / _PRIOR[edge]
        found[outer] = found[edge] + reach * (_PRIOR[outer] - _PRIOR[edge])
    return _PRIOR + (found - _PRIOR) * n_rows / (n_rows + prior_rows)


def excess(errors: Floats) -> Floats:
    """How much further out the quantiles lie than the prior's, if both sides are taken together."""
    inner = np.arange(N_QUANTILES).clip(_EDGE, N_QUANTILES - 1 - _EDGE)
    reach = _quantiles(np.abs(errors - median(errors)), np.abs(2.0 * _LEVELS[inner] - 1.0))
    return _PRIOR * np.maximum(reach / (np.abs(_PRIOR[inner]) + 1e-300) - 1.0, 0.0)


def summary(errors: Floats) -> tuple[Floats, Floats]:
    """The share of the errors around each quantile, and their mean there less that of all."""
    places = np.searchsorted(_EDGES * len(errors), np.arange(len(errors)) + 0.5)
    counts = np.bincount(places, minlength=N_QUANTILES)
    sums = np.bincount(places, np.sort(errors - errors.sum() / max(len(errors), 1)), N_QUANTILES)
    return (counts + 1e-9) / (counts + 1e-9).sum(), sums / np.maximum(counts, 1)


def mean_of(quantiles: Floats) -> float:
    """That of a shape."""
    return float(_WEIGHTS @ quantiles)


@entry
def _tilt(weights: Floats, locs: Floats) -> None:
    """For each row: give `locs` a mean of 0, as far as a moderate tilt of the weights does."""
    for i, own in enumerate(locs):
        low, high = -_MOST_TILT, _MOST_TILT
        for _ in range(_HALVINGS):
            tilt, mean = 0.5 * (low + high), 0.0
            for k, loc in enumerate(own):
                mean += weights[i, k] * math.exp(min(tilt * loc, 50.0)) * loc
            low, high = (low, tilt) if mean > 0.0 else (tilt, high)
        for k, loc in enumerate(own):
            weights[i, k] *= math.exp(min(low * loc, 50.0))


def give_means(tables: Floats, means: Floats) -> None:
    """Tilt the weights of N predictions, as `balanced` does, so that they have these means."""
    weights, gaps = tables[:, 0].copy(), tables[:, 1] - means[:, None]
    _tilt(weights, gaps / (np.abs(gaps) @ _WEIGHTS + 1e-300)[:, None])
    tables[:, 0] = weights / weights.sum(axis=1, keepdims=True)


def balanced(quantiles: Floats) -> Floats:
    """The components of a shape, with a mean of exactly 0: (4, components).

    Moving the shape would take its peak off the errors. So its weights are tilted exponentially,
    which is the least change in relative entropy, and which falls mostly on the far tails.
    """
    table = np.ascontiguousarray(np.hstack([components(quantiles[None])[0], _FAR]))
    _tilt(table[:1], table[1:2])
    table[0] /= table[0].sum()
    table[1] -= table[0] @ table[1]
    return table


@entry
def place(table: Floats, centre: float, mean: float, scale: float) -> None:
    """Move and stretch a `balanced` shape. Outliers make up the way from `centre` to `mean`."""
    for k in range(table.shape[1]):
        tail = (mean - centre) / table[0, k] if k == table.shape[1] - 1 else 0.0
        table[1, k] = centre + (scale * table[1, k] + tail)
        table[2, k] = scale * table[2, k] + abs(tail) / _CLEAR


def components(quantiles: Floats, lowest: float = -math.inf) -> Floats:
    """The weights, locations, scales and dofs of N predictions: (N, 4, components).

    `quantiles` is (N, components), and those below `lowest` are put on it.
    """
    least = np.maximum(1e-4 * np.ptp(quantiles, axis=1), 1e-14 * np.abs(quantiles).max(axis=1))
    least, table = np.maximum(least, 1e-300)[:, None], np.empty((len(quantiles), 4, N_QUANTILES))
    locs = np.maximum(quantiles, lowest)
    gaps = np.diff(locs)
    widths = 0.5 * _WIDTH * (np.hstack([gaps[:, :1], gaps]) + np.hstack([gaps, gaps[:, -1:]]))
    table[:, 0], table[:, 1], table[:, 3] = _WEIGHTS, locs, _DOFS
    table[:, 2] = np.maximum(np.minimum(widths, (locs - lowest) / _CLEAR), least)
    return table
