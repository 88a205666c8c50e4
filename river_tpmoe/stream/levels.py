"""Categories: what the target has been at each level.

A level comes as a key, a whole number. The experts get its *effect*: how far the level's mean
target lies from the overall mean, shrunk towards 0 while that could be chance. Only earlier rows
count. A new level's effect is missing, which widens the interval; an identifier's always is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Floats, Ints, Records

#: The most levels kept for one category. The one seen least often for its age makes room.
MOST_LEVELS = 1024
_LONGEST_MEAN = 1024.0  # rows; older ones fade
_PRIOR_ROWS = 2.0  # of no effect; one row that is a deviation out then counts for a half
# From its third row, a level's targets are clipped this many deviations from its mean.
_TRUSTED_ROWS, _REACH = 2.0, 10.0

LEVEL = np.dtype([("mean", "f8"), ("seen", "i8"), ("key", "f4"), ("count", "f4")])
TOTAL = np.dtype([("step", "i8"), ("mean", "f8"), ("count", "f8")])


class Levels(NamedTuple):
    """The levels of K categories."""

    total: Records  # (1,) of TOTAL
    table: Records  # (K, MOST_LEVELS) of LEVEL; those in use come first
    columns: Ints  # (K,): each category's place among the features
    keys: Floats  # (K,): of the row in hand; NaN if missing
    found: Ints  # (K,): where those are in the table, or the first free place


def new_levels(columns: Sequence[int], step: int, before: Levels | None = None) -> Levels:
    """Room for the categories at `columns`, the first of which are those of `before`."""
    n = len(columns)
    total, table = np.zeros(1, TOTAL), np.zeros((n, MOST_LEVELS), LEVEL)
    if before is not None:
        total[:], table[: len(before.table)] = before.total, before.table
    total["step"] = step
    return Levels(total, table, np.array(columns, np.int64), np.zeros(n), np.zeros(n, np.int64))


@entry
def encode(levels: Levels, features: Floats, deviation: float) -> None:
    """Replace each key among `features` by its effect."""
    for k, table in enumerate(levels.table):
        key = levels.keys[k] = features[levels.columns[k]]
        if math.isnan(key):
            continue
        place = 0
        while place < len(table) and table[place].count and table[place].key != key:
            place += 1
        levels.found[k], effect = place, math.nan
        if place < len(table) and table[place].count:
            effect = table[place].mean - levels.total[0].mean
            evidence = table[place].count * (1.0 + min(abs(effect) / deviation, 1e6) ** 2)
            effect *= evidence / (evidence + _PRIOR_ROWS)
        features[levels.columns[k]] = effect


@inner
def _least_used(table: Records, step: int) -> int:
    chosen, least = 0, math.inf
    for place, level in enumerate(table):
        use = level.count / (step - level.seen)
        if use < least:
            chosen, least = place, use
    return chosen


@inner
def _move_mean(mean: float, count: float, target: float, weight: float, reach: float) -> float:
    gap = min(max(target - mean, -reach), reach) if count >= _TRUSTED_ROWS else target - mean
    return mean + gap * (weight / (count + weight))


@entry
def learn(levels: Levels, target: float, weight: float, deviation: float) -> None:
    """Learn the row that `encode` saw. `deviation` is the target's typical one."""
    total, reach = levels.total[0], _REACH * deviation
    total.mean = _move_mean(total.mean, total.count, target, weight, reach)
    total.count = min(total.count + weight, _LONGEST_MEAN)
    for k, table in enumerate(levels.table):
        if math.isnan(levels.keys[k]):
            continue
        place = levels.found[k]
        if place == len(table):
            place = _least_used(table, total.step)
            table[place].count = table[place].mean = 0.0
        level = table[place]
        level.mean = _move_mean(level.mean, float(level.count), target, weight, reach)
        level.key, level.seen = levels.keys[k], total.step
        level.count = min(level.count + weight, _LONGEST_MEAN)
    total.step += 1
