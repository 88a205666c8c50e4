"""The history: the one store of rows, from which everything else can be rebuilt.

It is a matrix with the oldest row first. The latest rows are consecutive; before them lie a few
rare rows of any age.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.jit import inner
from river_tpmoe.time.timing import Rows

# The columns that say what came:
STEP = 0  # how many rows came before it
TIME = 1  # the clock's reading, or else a count of rows
OFFSET = 2  # of its zone from UTC, in seconds
SERIES = 3  # the key of its series
TARGET = 4
WEIGHT = 5  # as the user gave it
# What the model made of the row at the time:
OUTLIER_WEIGHT = 6  # from 1 for an ordinary target to 0 for a wild one
RARITY = 7  # see `table.RARE`; NaN once the row's features have been dropped
PREDICTED = 8  # the mean that it gave; NaN for an old row
DELAY = 9  # how many other rows were learnt between that prediction and this row
LEAD = 10  # if any were, the prediction's lead in ticks; else 0
# What `lags` derives from the rows before it. A row with a delay keeps the lags that it was asked
# with, so that the experts learn what those were worth.
TICK = 11
SIZE = 12  # its series' typical change, or 0 if that is unknown
LAST, CHANGE, SHORT_MEAN, LONG_MEAN = range(13, 17)
# The smoothers' prediction for it. Then come the features, where a category's column holds the
# level's effect, and last the categories' keys.
SMOOTHED, FIRST_FEATURE = 17, 18
#: The columns from here on are inputs of the regressions.
FIRST_INPUT = LAST
N_LAGS = SMOOTHED - LAST

STATUS = np.dtype(
    [
        ("step", "i8"),  # rows learnt
        ("size", "i8"),  # rows held
        ("consecutive", "i8"),  # the place from which no step is missing
        ("measured", "i8"),  # the step at which the inputs were last measured
        # As the latest rows before that were predicted:
        ("delay", "i8"),  # the median DELAY
        ("lead", "f8"),  # the lead that few went beyond
    ]
)

_WIDEST_WEIGHT = 1e9  # times an ordinary row's, either way; beyond it nothing would change
_PREDICTED_ROWS = 1024  # the latest, whose predictions a forecast's backtest uses
_RARE_PART = 16  # a sixteenth of the long memory is for rare rows, however old


class Moment(float):
    """A date, as seconds since 1970 in UTC, with the offset of its zone."""

    __slots__ = ("offset",)
    offset: float

    def __new__(cls, seconds: float, offset: float = 0.0) -> Self:
        moment = super().__new__(cls, seconds)
        moment.offset = offset
        return moment


@inner
def relative_weight(weight: Any, ordinary: float) -> Any:
    """A weight, or an array of them, over an ordinary row's."""
    return np.minimum(np.maximum(weight / ordinary, 1.0 / _WIDEST_WEIGHT), _WIDEST_WEIGHT)


def remembered(rows: Floats, capacity: int) -> Ints:
    """The places of up to `capacity` rows: the latest, and the rarest of the older ones."""
    whole = np.flatnonzero(~np.isnan(rows[:, RARITY]))
    if len(whole) <= capacity:
        return whole
    older, latest = np.split(whole, [len(whole) - capacity + capacity // _RARE_PART])
    ranked = older[np.argsort(rows[older, RARITY], kind="stable")]  # among equals the oldest go
    return np.concatenate([np.sort(ranked[len(whole) - capacity :]), latest])


def forget(rows: Floats, memory: int, n_whole: int, n_targets: int) -> Floats:
    """A copy with only what is still needed.

    That is the `remembered` rows, the latest `n_whole` rows, and the times and targets of the
    latest `n_targets`.
    """
    age = np.arange(len(rows), 0, -1)
    whole = age <= n_whole
    whole[remembered(rows, memory)] = True
    kept = whole | (age <= n_targets)
    rows, partial = rows[kept], ~whole[kept]
    rows[partial, SMOOTHED:] = rows[partial, RARITY] = np.nan
    rows[:-_PREDICTED_ROWS, PREDICTED] = np.nan
    return rows


def first_consecutive(rows: Floats) -> int:
    """The place from which the rows' steps have no gap."""
    gaps = np.flatnonzero(np.diff(rows[:, STEP]) != 1.0)
    return int(gaps[-1]) + 1 if len(gaps) else 0


def as_asked(rows: Floats) -> Floats:
    """In the order of their predictions, which is the stream's own. Late targets come in any."""
    if not rows[:, DELAY].any():
        return rows
    return rows[np.argsort(rows[:, STEP] - rows[:, DELAY], kind="stable")]


def raw_features(rows: Floats, categories: tuple[int, ...]) -> Floats:
    """A copy of the rows' features as they came, with a category's keys in its column."""
    first_key = rows.shape[1] - len(categories)
    features = rows[:, FIRST_FEATURE:first_key].copy()
    features[:, categories] = rows[:, first_key:]
    return features


def as_they_came(features: Floats, offsets: Floats, dates: tuple[int, ...]) -> list[list[float]]:
    """Raw features as a model takes them, in which each date has its row's offset."""
    rows = features.tolist()
    for row, offset in zip(rows, offsets.tolist(), strict=True):
        for d in dates:
            row[d] = Moment(row[d], offset)
    return rows


def as_series(rows: Floats, ordinary_weight: float) -> Rows:
    """Rows as a time series, without their features."""
    keys, ticks, targets, outlier_weights = rows[:, [SERIES, TICK, TARGET, OUTLIER_WEIGHT]].T.copy()
    weights = relative_weight(rows[:, WEIGHT], ordinary_weight)
    return Rows(keys, ticks, weights, targets, outlier_weights)
