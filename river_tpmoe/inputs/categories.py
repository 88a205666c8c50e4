"""Categories, as a mixed model (Henderson 1975):

    target = mean + the effect of the row's level in each category + noise

The effects of all categories are fitted together, so a level is not credited with what its usual
companions do. Each category's effects have a normal prior whose variance is estimated, which
shrinks those of rare levels. They are fitted to the history by backfitting whenever the inputs are
measured, and follow each row in between. A level comes as a key, which is a whole number.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import entry, inner

#: The most levels kept for one category. The one seen least often for its age makes room.
MOST_LEVELS = 1024
_LARGEST_COUNT = 1024.0  # so that an effect keeps following new rows
_SWEEPS = 4  # of backfitting, which starts from the last fit
_FARTHEST = 1e4  # in standard deviations: targets and effects are clipped here for a fit
_LEAST_VARIANCE = 1e-8  # likewise

LEVEL = np.dtype([("effect", "f8"), ("seen", "i8"), ("key", "f4"), ("count", "f4")])
CATEGORY = np.dtype(
    [
        ("column", "i8"),  # its place among the features
        ("size", "i8"),  # levels in use
        ("shrinkage", "f8"),  # the variance of the noise over that of its effects
    ]
)
FIT = np.dtype([("mean", "f8"), ("count", "f8"), ("noise", "f8")])  # the last is a deviation
_MISSING = -1


class Levels(NamedTuple):
    """The levels of K categories."""

    fit: Records  # (1,) of FIT
    categories: Records  # (K,) of CATEGORY
    table: Records  # (K, MOST_LEVELS) of LEVEL; those in use come first


def new_levels(columns: Sequence[int], before: Levels | None = None) -> Levels:
    """Room for the categories at `columns`, the first of which are copied from `before`."""
    n = len(columns)
    fit, categories = np.zeros(1, FIT), np.zeros(n, CATEGORY)
    table = np.zeros((n, MOST_LEVELS), LEVEL)
    categories["column"], categories["shrinkage"] = columns, 1.0
    if before is not None:
        kept = len(before.table)
        fit[:], categories[:kept], table[:kept] = before.fit, before.categories, before.table
    return Levels(fit, categories, table)


def of_keys(columns: Sequence[int], keys: Floats, step: int) -> Levels:
    """The commonest levels of some rows. Their effects have yet to be fitted."""
    levels = new_levels(columns)
    levels.fit["count"] = min(len(keys), _LARGEST_COUNT)
    for category, table, own in zip(levels.categories, levels.table, keys.T, strict=True):
        found, counts = np.unique(own[~np.isnan(own)], return_counts=True)
        kept = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
        category["size"], table = len(kept), table[: len(kept)]
        table["key"], table["seen"] = found[kept], step
        table["count"] = np.minimum(counts[kept], _LARGEST_COUNT)
    return levels


@inner
def encode(levels: Levels, features: Floats, keys: Floats, found: Ints) -> None:
    """Move each key from `features` to `keys`, and leave its effect, or NaN for a new level.

    `found` gets each level's place: the category's size if it is new, and -1 if it is missing.
    """
    for k, category in enumerate(levels.categories):
        keys[k], place = features[category.column], 0
        while place < category.size and levels.table[k, place].key != keys[k]:
            place += 1
        found[k] = _MISSING if math.isnan(keys[k]) else place
        known = place < category.size
        features[category.column] = levels.table[k, place].effect if known else math.nan


@inner
def _variance(levels: Levels, k: int, place: int) -> float:
    """That of the effect of a level of category `k`, over the noise's."""
    category = levels.categories[k]
    count = levels.table[k, place].count if 0 <= place < category.size else 0.0
    return 1.0 / (count + category.shrinkage)


@inner
def predict(levels: Levels, found: Ints) -> tuple[float, float]:
    """The mean for a row with these levels, and its variance over the noise's."""
    mean, variance = levels.fit[0].mean, 1.0 / (levels.fit[0].count + 1e-9)
    for k, category in enumerate(levels.categories):
        if 0 <= found[k] < category.size:
            mean += levels.table[k, found[k]].effect
        variance += _variance(levels, k, found[k])
    return mean, variance


@inner
def _add_level(category: Record, table: Records, key: float, step: int) -> int:
    place = category.size
    if place < len(table):
        category.size += 1
    else:
        least = math.inf
        for i, level in enumerate(table):
            if level.count / (step - level.seen) < least:
                place, least = i, level.count / (step - level.seen)
    table[place].key, table[place].count, table[place].effect = key, 0.0, 0.0
    return place


@inner
def learn(
    levels: Levels, found: Ints, keys: Floats, target: float, weight: float, step: int
) -> None:
    """Share the row's error among its effects and the mean, in proportion to their variances."""
    fit, (mean, variance) = levels.fit[0], predict(levels, found)
    error = (target - mean) * (weight / (1.0 + weight * variance))
    for k, category in enumerate(levels.categories):
        place, move = found[k], error * _variance(levels, k, found[k])
        if place == category.size:
            place = _add_level(category, levels.table[k], keys[k], step)
        if place != _MISSING:
            level = levels.table[k, place]
            level.effect, level.seen = level.effect + move, step
            level.count = min(level.count + weight, _LARGEST_COUNT)
    fit.mean += error / (fit.count + 1e-9)
    fit.count = min(fit.count + weight, _LARGEST_COUNT)


class _Problem(NamedTuple):
    """N rows, in standard deviations of the target."""

    places: Ints  # (K, N): each row's level, or MOST_LEVELS if it has none
    weights: Floats  # (N,)
    residuals: Floats  # (N,)
    effects: Floats  # (K, MOST_LEVELS + 1)
    counts: Floats  # the same: the weight of each level's rows
    sums: Floats  # (MOST_LEVELS + 1,): working space


@entry
def _backfit(problem: _Problem, shrinkages: Floats) -> float:
    """Improve the effects, and keep the residuals in step. Returns the move of the mean."""
    places, weights, residuals, effects, counts, moves = problem
    mean_move = 0.0
    for sweep in range(_SWEEPS * len(places)):
        k = sweep % len(places)
        for place in range(len(moves)):
            moves[place] = counts[k, place] * effects[k, place]
        for i, place in enumerate(places[k]):
            moves[place] += weights[i] * residuals[i]
        # The mean is solved for together with each category, since the two are nearly collinear.
        top, bottom = moves[MOST_LEVELS], counts[k, MOST_LEVELS]
        for place in range(MOST_LEVELS):
            left = shrinkages[k] / (counts[k, place] + shrinkages[k])
            top, bottom = top + left * moves[place], bottom + left * counts[k, place]
        shift = top / bottom
        for place in range(len(moves)):
            count, before = counts[k, place], effects[k, place]
            if count and place < MOST_LEVELS:
                effects[k, place] = (moves[place] - shift * count) / (count + shrinkages[k])
            moves[place] = effects[k, place] - before + shift
        for i, place in enumerate(places[k]):
            residuals[i] -= moves[place]
        mean_move += shift
    return mean_move


def _places(levels: Levels, keys: Floats) -> Ints:
    places = np.full(keys.T.shape, MOST_LEVELS)
    for k, size in enumerate(levels.categories["size"].tolist()):
        if size:
            known = levels.table["key"][k, :size]
            order = np.argsort(known)
            found = order[np.minimum(np.searchsorted(known[order], keys[:, k]), size - 1)]
            places[k] = np.where(known[found] == keys[:, k], found, MOST_LEVELS)
    return places


def refit(
    before: Levels, keys: Floats, targets: Floats, weights: Floats, centre: float, unit: float
) -> tuple[Levels, Floats]:
    """Fit the effects to some rows. A level that none of them has keeps its effect.

    Also returns each row's effects as the other rows alone would give them, so that a regression on
    those does not see the row's own target. `centre` and `unit` standardise the targets.
    """
    levels = new_levels(before.categories["column"].tolist(), before)
    fit, shrinkages = levels.fit[0], levels.categories["shrinkage"].copy()
    places, every = _places(levels, keys), np.arange(len(shrinkages))[:, None]
    counts = np.array([np.bincount(own, weights, MOST_LEVELS + 1) for own in places], float)
    effects = np.zeros(counts.shape)
    effects[:, :-1] = np.clip(levels.table["effect"] / unit, -_FARTHEST, _FARTHEST)
    residuals = np.clip((targets - centre) / unit, -_FARTHEST, _FARTHEST)
    residuals -= effects[every, places].sum(axis=0)
    problem = _Problem(places, weights, residuals, effects, counts, np.zeros(MOST_LEVELS + 1))
    fit["mean"] = centre + unit * _backfit(problem, shrinkages)
    levels.table["effect"] = unit * effects[:, :-1]

    # The variances, by MacKay's (1992) update, each with a prior that is worth one observation.
    precisions = counts + shrinkages[:, None]
    determined = (counts / precisions)[:, :-1].sum(axis=1)
    free = max(len(targets) - 1.0 - determined.sum(), 0.0)
    squares = float(weights @ residuals**2)
    noise = max((squares + 1.0 / len(targets)) / (float(free) + 1.0), _LEAST_VARIANCE)
    spreads = ((effects**2 * (counts > 0)).sum(axis=1) + 1.0 / len(counts)) / (determined + 1.0)
    levels.categories["shrinkage"], fit["noise"] = noise / spreads, unit * math.sqrt(noise)

    others = counts[every, places] - weights
    left_out = effects[every, places] - weights * residuals / (others + shrinkages[:, None])
    left_out[(places == MOST_LEVELS) | (others <= 1e-9 * weights)] = np.nan
    return levels, unit * left_out.T
