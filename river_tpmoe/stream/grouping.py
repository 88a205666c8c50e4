"""Which features tell interleaved series apart: categories, or whole numbers that name things."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.model import Floats

_NO_LEVEL = -0.5  # the key of a missing value
_RADIX = 16_777_259.0  # a prime above any category's key
_MOST_PAIRED = 4  # features that are tried two at a time
_FEWEST_TIED, _FEWEST_UNTIED = 3, 20  # rows that have an earlier one of their series
_STILL_TIED = 0.2  # the share of ties that a key may leave
_LEVELS_PER_TIE = 2.5  # a series has a row at most times; a measured number's values do not
_INTERLEAVED = 0.55  # without ties, the series changes on more than this share of rows
# A series' own changes over those from row to row must be under this, where rows do not tie, and
# where a number in the order of the rows might be the hour. A key in use is given more slack.
_UNTIED, _ORDERED, _SLACK = 0.3, 0.5, 1.5
_FURTHER, _ALIKE = 3, 0.8  # tied rows are in order if neighbours differ less than those further off
_FEWEST_ORDERED = 24
# A number is an amount if it has this many values, their mean targets rise with them, and they do
# not take turns: the rows between a value's visits vary by this much of their mean.
_FEWEST_AMOUNTS, _RISES_WITH, _IN_TURNS = 8, 0.8, 0.5


class _Key(NamedTuple):
    change: float  # within a series, over that from row to row
    columns: tuple[int, ...]
    levels: int
    labels: Floats  # of each row's series
    earlier: np.ndarray  # pairs of rows that follow each other in a series
    later: np.ndarray


def combine_keys(values: Sequence[float] | Floats) -> float | Floats:
    """One key from those of some features, each a number or an array."""
    key: float | Floats = 0.0
    for value in values:
        key = key * _RADIX + np.clip(np.where(value == value, value, _NO_LEVEL), -1e18, 1e18)
    return key


def keys_of(features: Floats, columns: tuple[int, ...]) -> Floats:
    """Each row's series, by the features at `columns`. With none, all rows are one series."""
    return np.zeros(len(features)) + combine_keys(features[:, columns].T)


def _size(changes: Floats) -> float:
    """The root mean square, with the largest hundredth pulled in."""
    ordered = np.sort(np.abs(changes))
    top = ordered[-1 - len(ordered) // 100] or 1.0
    return float(top * np.sqrt(np.mean(np.minimum(ordered / top, 1.0) ** 2)))


def pairs_within(keys: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a later one of their series, and the next of those, as they came."""
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    same = same[np.argsort(order[same + 1])]
    return order[same], order[same + 1]


def ties_are_ordered(times: Floats, targets: Floats) -> bool:
    """Whether rows that share a time still follow each other, as the hours of one date do."""
    tied = np.flatnonzero(times[_FURTHER:] == times[:-_FURTHER])
    if len(tied) < _FEWEST_ORDERED:
        return False
    near, far = (np.abs(targets[tied + lag] - targets[tied]) for lag in (1, _FURTHER))
    return bool(np.median(near) < _ALIKE * np.median(far))


def _describe(features: Floats, columns: tuple[int, ...], targets: Floats, overall: float) -> _Key:
    labels = keys_of(features, columns)
    earlier, later = pairs_within(labels)
    change = _size(targets[later] - targets[earlier]) / overall if len(later) else np.inf
    return _Key(change, columns, len(targets) - len(later), labels, earlier, later)


def _untie(key: _Key, times: Floats, n_times: int) -> bool:
    """Whether each series has about one row at each time."""
    order = np.lexsort((times, key.labels))
    left = int(((np.diff(times[order]) == 0.0) & (np.diff(key.labels[order]) == 0.0)).sum())
    few = key.levels <= _LEVELS_PER_TIE * len(times) / n_times
    return (
        bool(few)
        and len(key.later) >= _FEWEST_TIED
        and left <= _STILL_TIED * (len(times) - n_times)
    )


def _is_amount(key: _Key, features: Floats, targets: Floats) -> bool:
    """Whether a number is a count that the target follows: its equal values make like rows too."""
    turns = key.later - key.earlier
    if key.levels < _FEWEST_AMOUNTS or turns.std() < _IN_TURNS * turns.mean():
        return False
    levels = np.unique(features[:, key.columns[0]], return_inverse=True)[1]
    ranks = np.argsort(np.argsort(np.bincount(levels, targets) / np.bincount(levels)))
    return bool(abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) >= _RISES_WITH)


def find_series(
    features: Floats,
    targets: Floats,
    times: Floats | None,
    categories: Collection[int],
    current: tuple[int, ...],
    is_season: Callable[[Floats, int], bool],
) -> tuple[int, ...]:
    """The features whose values name a series. Categories are given by their keys.

    `is_season` says whether a key that comes back after these times is only a place in a cycle.
    """
    overall = _size(np.diff(targets)) if len(targets) > _FEWEST_TIED else 0.0
    if not overall:
        return current
    whole = ((features == np.rint(features)) | np.isnan(features)).all(axis=0)
    varies = (np.diff(features, axis=0) != 0.0) & ~np.isnan(features[1:])
    usable = np.flatnonzero(whole & varies.any(axis=0)).tolist()
    keys = sorted(
        (_describe(features, (d,), targets, overall) for d in usable), key=lambda k: k[:2]
    )

    def stands_out(key: _Key, limit: float) -> bool:
        return key.change < limit * (_SLACK if key.columns == current else 1.0)

    n_times = len(targets) if times is None else len(np.unique(times, equal_nan=False))
    if times is not None and 3 * n_times <= 2 * len(times):
        best = sorted(key.columns[0] for key in keys[:_MOST_PAIRED])
        paired = (
            _describe(features, two, targets, overall) for two in itertools.combinations(best, 2)
        )
        ordered = ties_are_ordered(times, targets)
        for key in itertools.chain(sorted(keys, key=lambda k: k.columns != current), paired):
            named = not ordered or all(d in categories for d in key.columns)
            if _untie(key, times, n_times) and (named or stands_out(key, _ORDERED)):
                return key.columns
    for key in keys:
        switches = len(targets) - 1 - np.count_nonzero(key.later == key.earlier + 1)
        if (
            len(key.later) >= max(_FEWEST_UNTIED, len(targets) / 2)
            and switches > _INTERLEAVED * len(targets)
            and stands_out(key, _UNTIED)
            and (key.columns[0] in categories or not _is_amount(key, features, targets))
            and (times is None or not is_season(times[key.later] - times[key.earlier], key.levels))
        ):
            return key.columns
    return ()
