"""What series have in common over time: their mean, and the main ways in which they differ."""

from __future__ import annotations

import numpy as np

from river_tpmoe.runtime.arrays import Floats

_MOST_OTHERS, _SERIES_EACH = 2, 6  # indices besides the mean; the series that each of them needs
# A component of the changes counts if it is this many times the largest that noise would have.
_CLEAR = 1.5
_LARGEST, _ROUNDS, _RIDGE = 5.0, 3, 1e-3  # of a change, in the series' usual ones


def _loadings(changes: Floats, sizes: Floats) -> Floats:
    """(series, indices). `changes` are in `sizes`, and 0 where they are unknown."""
    ones = 1.0 / sizes
    rest = changes - np.outer(ones, ones @ changes / (ones @ ones))
    strengths, directions = np.linalg.eigh(rest @ rest.T)
    edge = np.mean(rest**2) * np.sum(np.sqrt(rest.shape)) ** 2  # Marchenko and Pastur (1967)
    n = min(np.sum(strengths > _CLEAR * edge), len(sizes) // _SERIES_EACH, _MOST_OTHERS)
    others = directions[:, ::-1][:, :n] * sizes[:, None]
    return np.column_stack([np.ones(len(sizes)), others / np.sqrt(np.mean(others**2, axis=0))])


def find_indices(values: Floats) -> Floats:
    """(times, indices), from `values` (series, times), which are NaN where a series has no row."""
    changes = np.diff(values)
    is_known, changes = ~np.isnan(changes), np.nan_to_num(changes)
    sizes = np.abs(changes).sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
    sizes = np.maximum(sizes, np.median(sizes)) + 1e-9  # or the smoothest would be the index
    loadings = _loadings((changes / sizes[:, None]).clip(-_LARGEST, _LARGEST), sizes)
    weights, values = ~np.isnan(values) / sizes[:, None] ** 2, np.nan_to_num(values)
    weights /= weights.mean()
    normal = np.einsum("st,sa,sb->tab", weights, loadings, loadings)
    normal += _RIDGE * np.eye(loadings.shape[1])
    indices = np.zeros((values.shape[1], loadings.shape[1]))
    for _ in range(_ROUNDS):  # each series has a level of its own, and they start at other times
        levels = np.average(values - loadings @ indices.T, axis=1, weights=weights + 1e-300)
        sums = (weights * (values - levels[:, None])).T @ loadings
        indices = np.linalg.solve(normal, sums[:, :, None])[:, :, 0]
    return indices - indices.mean(axis=0)
