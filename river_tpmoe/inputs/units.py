"""The units of the recent stream: the target's typical change, and each feature's spread.

They are robust to a few wild values, and one set of priors fits every stream in them.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.inputs.columns import COLUMN, measure_columns, sort_columns
from river_tpmoe.inputs.history import FIRST_FEATURE, TARGET
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner

UNITS = np.dtype(
    [
        ("centre", "f8"),  # the median target
        ("unit", "f8"),  # its typical change; 0 while it has not varied
        ("spread", "f8"),  # its mean distance from the centre, in units
        ("rounding", "f8"),  # the variance of its rounding error, in units
        ("weight", "f8"),  # that of an ordinary row
        ("flat", "f8"),  # the share of targets that equal the one before
    ]
)

SMALLEST_UNIT = 1e-280  # keeps scales from underflowing
#: The latest rows that units are measured on. The target's must follow its volatility.
FEATURE_ROWS, _TARGET_ROWS = 512, 128
#: This many wild values in a row are a new scale, and not outliers.
RUN = 6
_WILD_CHANGE = 10.0  # units
# A feature is clipped at twice its farthest recent value, within these many standard deviations.
_TIGHTEST_BOUND, _LOOSEST_BOUND = 10.0, 100.0
_TAIL_PART = 20
_WILDEST_MOVE = 5.0  # times the median change, so that outliers do not set the unit
# Changes that differ by less than this many units are equal, and a grid is at most 3 units wide.
_FINEST_GRID, _COARSEST_GRID = 1e-4, 3.0
_FEWEST_FOR_GRID = 8  # fewer changes than this always look like a grid
#: A unit that falls this many times over was set by an early outlier, unless changes of that size
#: still come in over a sixth of the latest rows.
COLLAPSE, _WATCHED_ROWS, _MOST_OUTLYING = 30.0, 24, 4
#: The `COLUMN` of a feature that is not in use.
UNUSED = (0.0, np.nan, 0.0, 0.0)


def new_units(standardize: bool) -> Records:
    """The units of an empty stream, which are for good unless `standardize`."""
    units = np.zeros(1, UNITS)
    units["spread"], units["weight"], units["unit"] = 1.0, 1.0, 0.0 if standardize else 1.0
    return units


def new_columns(standardize: bool, n: int) -> Records:
    """How features are taken until they have been measured."""
    return np.array([UNUSED if standardize else (0.0, 1.0, 1e100, 1.0)] * n, COLUMN)


def measure_features(features: Floats) -> Records:
    """Each feature's `COLUMN`. One that is constant, or has lately been absent, has presence 0."""
    ordered = sort_columns(features)
    columns = measure_columns(ordered, _TAIL_PART)
    # The bound limits how far a linear term extrapolates when a quiet feature leaps.
    farthest = np.fmax.reduce(np.abs(features - columns["centre"])) / columns["scale"]
    columns["bound"] = np.fmin(np.fmax(2.0 * farthest, _TIGHTEST_BOUND), _LOOSEST_BOUND)
    constant = (columns["scale"] == 0.0) & (columns["presence"] == 1.0)
    columns["presence"] = (~np.isnan(features[-_TARGET_ROWS:])).mean(axis=0) * ~constant
    return columns


def measure_target(units: Record, targets: Floats) -> None:
    """Fill in the target's units. A stretch without a change keeps the earlier unit."""
    targets = targets[-_TARGET_ROWS:]
    changes = np.abs(np.diff(targets))
    moves = np.sort(changes[changes > 0.0])
    units["centre"] = centre = np.sort(targets)[len(targets) // 2]
    units["flat"] = 1.0 - len(moves) / max(len(changes), 1)
    if not len(moves):
        return
    usual = moves[(len(moves) - 1) // 2]
    unit = (
        usual * np.minimum(moves / usual, _WILDEST_MOVE).sum() / np.sqrt(len(moves) * len(changes))
    )
    units["unit"] = unit = max(unit, changes[-RUN:].min(), SMALLEST_UNIT)
    units["spread"] = max(np.minimum(np.abs(targets - centre) / unit, 1e6).mean(), 1.0)
    gaps = np.diff(np.minimum(np.sort(changes) / unit, 1e6))
    gaps = gaps[gaps > _FINEST_GRID]
    on_grid = len(gaps) and len(changes) > _FEWEST_FOR_GRID
    resolution = min(gaps.min(), _COARSEST_GRID) if on_grid else 0.0
    units["rounding"] = max(resolution**2 / 12.0 * min(4 * len(moves) / len(changes), 1), 1e-8)


def was_misled(before: float, unit: float, targets: Floats) -> bool:
    """Whether the unit `before` was set by an outlier, now that it has been measured as `unit`."""
    if before <= COLLAPSE * unit:
        return False
    return bool(
        np.sum(np.abs(np.diff(targets[-_WATCHED_ROWS:])) > COLLAPSE * unit) <= _MOST_OUTLYING
    )


def ordinary_weight(weights: Floats) -> float:
    """1, unless nearly all weights lie to one side of it: then the nearest of the common ones."""
    ordered, tail = np.sort(weights), len(weights) // _TAIL_PART
    return min(max(1.0, ordered[tail]), ordered[-1 - tail])


@inner
def has_outgrown_target(units: Record, rows: Floats) -> bool:
    """Whether each of the latest `RUN` changes of the target is far beyond its unit."""
    for i in range(len(rows) - RUN, len(rows)):
        if not abs(rows[i, TARGET] - rows[i - 1, TARGET]) > _WILD_CHANGE * units.unit:
            return False
    return True


@inner
def has_outgrown_feature(column: Record, rows: Floats, d: int) -> bool:
    """Whether the latest `RUN` values of a feature lie beyond its bound, or it has come back."""
    returned = column.presence == 0.0 and column.scale > 0.0
    for i in range(len(rows) - RUN, len(rows)):
        gap = abs(rows[i, FIRST_FEATURE + d] - column.centre)
        if math.isnan(gap) or (gap <= column.bound * column.scale and not returned):
            return False
    return True
