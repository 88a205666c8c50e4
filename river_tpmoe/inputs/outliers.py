"""A row's outlier weight: the one measure of how wild its target is.

It falls as the inverse square of the error, as a row's precision does in the tails of a Student-t
law. It multiplies the row's weight in the long memory, the lags, the categories' effects and the
smoothers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import inner

#: Errors up to this many scales have full weight. A plain Student-t weight would also discount the
#: ordinary tail of a skewed target, and so bias its mean.
ORDINARY_ERROR = 7.0
_FARTHEST = 1e60  # scales
_LEVEL_SCALE = 3.0  # median distances from the median; a series' level may wander that far
_STRETCH = 64  # rows whose changes share a scale


@inner
def weight_of(error: Any) -> Any:
    """The weight, at most 1, of an error in scales or an array of them."""
    return (ORDINARY_ERROR / np.minimum(np.maximum(error, ORDINARY_ERROR), _FARTHEST)) ** 2


def with_hindsight(keys: Floats, targets: Floats) -> Floats:
    """The weights of rows that had no prediction to be judged by, from their series' median."""
    weights, order = np.ones(len(targets)), np.argsort(keys, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        distances = np.abs(targets[own] - np.sort(targets[own])[len(own) // 2])
        moves = np.sort(distances[distances > 0.0])
        if len(moves):
            weights[own] = weight_of(distances / _LEVEL_SCALE / moves[(len(moves) - 1) // 2])
    return weights


def of_spikes(targets: Floats) -> Floats:
    """The weights of one series' rows, from how far each lies from the nearer of its neighbours."""
    changes = np.abs(np.diff(targets))
    if 2 * np.count_nonzero(changes) <= len(changes):  # a move of a flat series is no outlier
        return np.ones(len(targets))
    stretches = np.array_split(changes, max(len(changes) // _STRETCH, 1))
    usual = [np.sort(own)[3 * len(own) // 4] for own in stretches]
    scales = np.maximum(np.repeat(usual, list(map(len, stretches))), np.median(changes))
    sizes = np.concatenate([[np.inf], changes / scales, [np.inf]])
    return weight_of(np.minimum(sizes[1:], sizes[:-1]))
