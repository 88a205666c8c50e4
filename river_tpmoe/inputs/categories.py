"""Categories, as a mixed model (Henderson 1975) that is learnt row by row:

    target = mean + the effect of the row's level in each category + noise

Each effect has a normal posterior of its own, as in a Kalman filter with a diagonal covariance. A
row tells a level what the other terms leave unexplained, with less weight the less sure those are.
Each category has a prior variance, which shrinks the effects of rare levels, and a rate at which
its effects drift. The mean is the one level of a last category. A level comes as a key.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import entry, inner

#: The most levels kept for one category. Those seen least often for their age make room.
MOST_LEVELS = 1 << 17
# Identifiers never come again. So a category starts with less room, and earns more by each repeat.
_FIRST_ROOM, _ROOM_PER_REPEAT = 8192, 64
# Of the levels seen once, one in eight ages as slowly as those that have come again. Otherwise none
# would last through a long round of them.
_LUCKY, _SLOWER = 8.0, 64.0
_NOISE_ROWS, _LEAST_NOISE, _FARTHEST = 100.0, 1e-4, 1e4  # the last two in the target's deviations
# The variance of an effect's drift from one of its rows to the next, over the noise's. It is at
# most `_DRIFT_BY_AGE` over the square of those rows.
_FIRST_DRIFT, _LEAST_DRIFT, _MOST_DRIFT, _DRIFT_RATE = 1e-3, 1e-6, 10.0, 0.03
_DRIFT_BY_AGE, _MEAN_DRIFT = 16.0, 1e-4
_FIRST_WEIGHT = 1.0  # of the value that the mean starts from
_LARGEST_ERROR = 3.0  # deviations, as far as the drift is concerned

LEVEL = np.dtype(
    [
        ("key", "f8"),
        ("evidence", "f8"),  # the weighted mean of what its rows have told it
        ("weight", "f4"),  # theirs, over the noise's precision
        ("count", "f4"),  # of its rows
        ("seen", "f4"),  # the step of the latest
        ("error", "f4"),  # of that row, in deviations
    ]
)
CATEGORY = np.dtype(
    [
        ("column", "i8"),  # its place among the features; -1 for the mean
        ("size", "i8"),  # levels in use
        ("shrinkage", "f8"),  # the variance of the noise over that of its effects
        ("drift", "f8"),
        ("repeats", "f8"),  # rows whose level was known
    ]
)
FIT = np.dtype([("noise", "f8"), ("count", "f8")])  # a standard deviation, and its rows
MISSING, NEW = -1, -2


class Levels(NamedTuple):
    """The levels of K categories, and the mean."""

    fit: Records  # (1,) of FIT
    categories: Records  # (K + 1,) of CATEGORY
    spans: Ints  # (K + 1, 2): a category's first place in `table`, and the end of its sorted part
    table: Records  # of LEVEL

    def of(self, k: int) -> Records:
        """Those that category `k` has in use."""
        return self.table[self.spans[k, 0] :][: self.categories["size"][k]]

    @property
    def each(self) -> list[Records]:
        """The same for all."""
        return [self.of(k) for k in range(len(self.categories))]


def arranged(fit: Records, categories: Records, each: Sequence[Records], spare: int) -> Levels:
    """A copy in the order of the keys, with room for `spare` new levels in each category."""
    categories, sizes = categories.copy(), np.array([len(own) for own in each])
    categories["size"], ends = sizes, np.cumsum(sizes + spare) - spare
    table = np.zeros(ends[-1] + spare, LEVEL)
    for own, end in zip(each, ends, strict=True):
        own.take(np.argsort(own["key"], kind="stable"), out=table[end - len(own) : end])
    return Levels(fit.copy(), categories, np.column_stack([ends - sizes, ends]), table)


def new_levels(columns: Sequence[int], before: Levels | None = None) -> Levels:
    """For the categories at `columns`, the first of which are those of `before`."""
    categories = np.array([(d, 0, 1.0, _FIRST_DRIFT, 0.0) for d in (*columns, -1)], CATEGORY)
    categories["shrinkage"][-1] = 1e-9
    each = [np.zeros(0, LEVEL)] * len(columns) + [np.zeros(1, LEVEL)]
    if before is None:
        return arranged(np.zeros(1, FIT), categories, each, 0)
    if len(before.categories) == len(categories):
        return before
    for k, (category, own) in enumerate(zip(before.categories, before.each, strict=True)):
        place = k if category["column"] >= 0 else -1
        categories[place], each[place] = category, own
    return arranged(before.fit, categories, each, 0)


@inner
def _find(levels: Levels, k: int, key: float) -> int:
    table, first, end = levels.table, levels.spans[k, 0], levels.spans[k, 1]
    low, high = first, end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle].key < key else (low, middle)
    if low < end and table[low].key == key:
        return low
    for place in range(end, first + levels.categories[k].size):
        if table[place].key == key:
            return place
    return MISSING if math.isnan(key) else NEW


@inner
def _kept_weight(category: Record, level: Record) -> float:
    """An effect drifts less the more rows it has had, since other experts use it as a landmark."""
    most = _DRIFT_BY_AGE / (level.count + 1.0) ** 2
    least = _LEAST_DRIFT if category.column >= 0 else _MEAN_DRIFT
    return level.weight / (1.0 + max(min(category.drift, most), least) * level.weight)


@inner
def _posterior(levels: Levels, k: int, place: int) -> tuple[float, float]:
    """A level's effect, and its variance over the noise's."""
    category = levels.categories[k]
    if place < 0:
        return 0.0, 1.0 / category.shrinkage
    weight = _kept_weight(category, levels.table[place])
    variance = 1.0 / (weight + category.shrinkage)
    share = weight * variance if category.column >= 0 else 1.0
    return levels.table[place].evidence * share, variance


@inner
def encode(levels: Levels, features: Floats, keys: Floats, found: Ints) -> None:
    """Move each key from `features` to `keys`, and leave its effect, or NaN for a new level.

    `found` gets each level's place in the table, or MISSING or NEW. Its last is the mean's.
    """
    for k, category in enumerate(levels.categories[:-1]):
        keys[k] = features[category.column]
        found[k] = place = _find(levels, k, keys[k])
        features[category.column] = _posterior(levels, k, place)[0] if place >= 0 else math.nan
    found[len(keys)] = levels.spans[len(keys), 0]


@inner
def predict(levels: Levels, found: Ints) -> tuple[float, float]:
    """The mean for a row with these levels, and its variance over the noise's."""
    mean = variance = 0.0
    for k, place in enumerate(found):
        effect, own = _posterior(levels, k, place)
        mean, variance = mean + effect, variance + own
    return mean, variance


@inner
def _tell(category: Record, level: Record, left: float, weight: float, z: float) -> None:
    """Successive errors of one level that have the same sign show that its effect drifts."""
    kept = _kept_weight(category, level)
    level.evidence += (left - level.evidence) * (weight / (kept + weight))
    category.repeats += level.count > 0.0
    drift = category.drift * math.exp(_DRIFT_RATE * z * level.error)
    category.drift = min(max(drift, _LEAST_DRIFT), _MOST_DRIFT)
    level.weight, level.error, level.count = kept + weight, z * (level.count > 0), level.count + 1.0


@inner
def learn(
    levels: Levels, found: Ints, keys: Floats, target: float, weight: float, step: int
) -> None:
    """Learn a row, whose levels `encode` has found."""
    overall = levels.table[found[len(found) - 1]]
    if not overall.weight:
        overall.evidence, overall.weight = target, _FIRST_WEIGHT
    fit, (mean, variance) = levels.fit[0], predict(levels, found)
    error, variance = target - mean, variance + 1.0 / weight
    size = abs(error) / math.sqrt(variance)
    share = 1.0 / (weight * variance)  # a row of new levels says little about the noise
    fit.count = min(fit.count + share, _NOISE_ROWS)
    rate = share / fit.count
    fit.noise = math.hypot(fit.noise * math.sqrt(1.0 - rate), size * math.sqrt(rate))
    z = math.copysign(min(size / (fit.noise + 1e-300), _LARGEST_ERROR), error)
    for k, category in enumerate(levels.categories):
        place, (effect, own) = found[k], _posterior(levels, k, found[k])
        if place == NEW:
            place = levels.spans[k, 0] + category.size
            levels.table[place].key, category.size = keys[k], category.size + 1
        if place != MISSING:
            levels.table[place].seen = step
            told = 1.0 / max(variance - own, 1.0 / weight)
            _tell(category, levels.table[place], error + effect, told, z)


def _kept(category: Record, own: Records, step: int) -> Records:
    room = int(min(_FIRST_ROOM + _ROOM_PER_REPEAT * category["repeats"], MOST_LEVELS))
    if len(own) <= room:
        return own
    is_slow = (own["count"] > 1.0) | (own["key"] % _LUCKY == 0.0)
    ages = (step + 1.0 - own["seen"]) / np.where(is_slow, _SLOWER, 1.0)
    return own[np.sort(np.lexsort([own["key"], ages / own["count"]])[:room])]


def measure(before: Levels, unit: float, step: int) -> Levels:
    """Estimate the priors again, by MacKay's (1992) update, and forget levels beyond the limit.

    `unit` is the target's standard deviation.
    """
    pairs = zip(before.categories, before.each, strict=True)
    levels = arranged(before.fit, before.categories, [_kept(*pair, step) for pair in pairs], 0)
    noise = float(np.clip(levels.fit["noise"][0] / unit or 1.0, _LEAST_NOISE, 1.0)) ** 2
    levels.fit["noise"] = unit * math.sqrt(noise)
    for category, own in zip(levels.categories[:-1], levels.each, strict=False):
        shares = own["weight"] / (own["weight"] + category["shrinkage"])
        effects = np.clip(shares * own["evidence"] / unit, -_FARTHEST, _FARTHEST)
        spread = (np.sum(effects**2) + 1.0 / len(levels.categories)) / (shares.sum() + 1.0)
        category["shrinkage"] = noise / spread
    return levels


@entry
def _learn_many(
    levels: Levels, rows: Floats, targets: Floats, weights: Floats, steps: Floats, found: Ints
) -> None:
    """`rows` has the features and then the keys. It gets the effects as they were before each."""
    first = rows.shape[1] - len(found) + 1
    for i, row in enumerate(rows):
        for k, category in enumerate(levels.categories[:-1]):
            row[category.column] = row[first + k]
        encode(levels, row, row[first:], found)
        learn(levels, found, row[first:], targets[i], weights[i], int(steps[i]))


def relearnt(like: Levels, rows: Floats, targets: Floats, weights: Floats, steps: Floats) -> Levels:
    """The levels of these rows alone, under the priors of `like`. See `_learn_many`."""
    each = [own[:0] for own in like.each[:-1]] + [like.each[-1].copy()]
    each[-1]["weight"], each[-1]["count"] = _FIRST_WEIGHT * (each[-1]["count"] > 0), 0.0
    levels = arranged(np.zeros(1, FIT), like.categories, each, len(rows))
    levels.categories["repeats"] = 0.0
    _learn_many(levels, rows, targets, weights, steps, np.zeros(len(each), np.int64))
    return levels
