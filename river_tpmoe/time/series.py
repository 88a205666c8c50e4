"""Which features tell interleaved series apart: categories, or whole numbers that name things.

There are two cases. If rows share times, the key is a feature within whose levels they no longer
do. Otherwise it is one whose own last target predicts far better than the last target to arrive.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import keys_of
from river_tpmoe.time.trial import Trial, Verdict, capped_rms

_MOST_PAIRED = 4  # features that are tried two at a time
_FEWEST_TIED, _FEWEST_UNTIED = 3, 20  # rows that have an earlier one of their series
_STILL_TIED = 0.2  # the share of ties that a key may leave
_LEVELS_PER_TIE = 2.5  # a series has a row at most times; a measurement's values do not
_INTERLEAVED = 0.55  # without ties, the series must change on more than this share of rows
# The greatest `_Key.error_ratio`: without ties, and for a number that might be the hour of a day.
# The key that is in use may exceed them by a factor, so that the choice does not flicker.
_UNTIED, _ORDERED, _SLACK = 0.3, 0.5, 1.5
# A number is a quantity, not a name, if it has this many values, their mean targets rise with them,
# and they do not take turns: the gaps between a value's rows vary by this share of their mean.
_FEWEST_QUANTITIES, _RISES_WITH, _IN_TURNS = 8, 0.8, 0.5


class _Key(NamedTuple):
    error_ratio: float  # the error of a series' own last target, over that of the last to arrive
    columns: tuple[int, ...]
    levels: int
    labels: Floats  # each row's series
    earlier: np.ndarray  # with `later`, the pairs of rows that follow each other in a series
    later: np.ndarray


def pairs_within(keys: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a later one of their series, and the next of those, as they came."""
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    same = same[np.argsort(order[same + 1])]
    return order[same], order[same + 1]


def _describe(features: Floats, columns: tuple[int, ...], targets: Floats, pooled: float) -> _Key:
    labels = keys_of(features, columns)
    earlier, later = pairs_within(labels)
    own = capped_rms(np.abs(targets[later] - targets[earlier])) if len(later) else np.inf
    return _Key(own / pooled, columns, len(targets) - len(later), labels, earlier, later)


def _separates_ties(key: _Key, times: Floats, n_times: int) -> bool:
    """Whether each series has about one row at each time."""
    order = np.lexsort((times, key.labels))
    left = int(((np.diff(times[order]) == 0.0) & (np.diff(key.labels[order]) == 0.0)).sum())
    return (
        key.levels <= _LEVELS_PER_TIE * len(times) / n_times
        and len(key.later) >= _FEWEST_TIED
        and left <= _STILL_TIED * (len(times) - n_times)
    )


def _is_interleaved(key: _Key) -> bool:
    n = len(key.labels)
    switches = n - 1 - int(np.count_nonzero(key.later == key.earlier + 1))
    return len(key.later) >= max(_FEWEST_UNTIED, n / 2) and switches > _INTERLEAVED * n


def _is_quantity(key: _Key, targets: Floats) -> bool:
    """Whether a number is a count that the target follows, so that its equal values are alike."""
    gaps = key.later - key.earlier
    if key.levels < _FEWEST_QUANTITIES or gaps.std() < _IN_TURNS * gaps.mean():
        return False
    levels = np.unique(key.labels, return_inverse=True)[1]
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

    `is_season(gaps, levels)` says whether a key whose levels come back after these gaps in time is
    only a place in a cycle, as the hour is.
    """
    pooled = capped_rms(np.abs(np.diff(targets))) if len(targets) > _FEWEST_TIED else 0.0
    if not pooled:
        return current
    whole = ((features == np.rint(features)) | np.isnan(features)).all(axis=0)
    varies = (np.diff(features, axis=0) != 0.0) & ~np.isnan(features[1:])
    usable = np.flatnonzero(whole & varies.any(axis=0)).tolist()
    keys = sorted((_describe(features, (d,), targets, pooled) for d in usable), key=lambda k: k[:2])
    trial = Trial(targets)

    def is_under(key: _Key, limit: float) -> bool:
        return key.error_ratio < limit * (_SLACK if key.columns == current else 1.0)

    def among_ties(times: Floats) -> Iterator[_Key]:
        n_times = len(np.unique(times, equal_nan=False))
        if not keys or 3 * n_times > 2 * len(times):
            return
        best = sorted(key.columns[0] for key in keys[:_MOST_PAIRED])
        pairs = (_describe(features, p, targets, pooled) for p in itertools.combinations(best, 2))
        # If the times predict worse than the order of arrival, tied rows follow each other.
        ordered = trial.of_clock(np.zeros(len(times)), times) is Verdict.WORSE
        for key in itertools.chain(sorted(keys, key=lambda k: k.columns != current), pairs):
            named = not ordered or all(d in categories for d in key.columns)
            if _separates_ties(key, times, n_times) and (named or is_under(key, _ORDERED)):
                yield key

    interleaved = (
        key
        for key in keys
        if _is_interleaved(key)
        and is_under(key, _UNTIED)
        and (key.columns[0] in categories or not _is_quantity(key, targets))
        and (times is None or not is_season(times[key.later] - times[key.earlier], key.levels))
    )
    guesses = itertools.chain(() if times is None else among_ties(times), interleaved)
    return next((key.columns for key in guesses if not trial.rejects_series(key.labels)), ())
