"""One series of the history as plain arrays, which is how forecasts and backtests read it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.query import Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats, Ints, median
from river_tpmoe.time.axis import MOST_STRAYS, is_stray
from river_tpmoe.time.cycles import DAY
from river_tpmoe.time.timing import WRAP_LEADS, WRAP_TICKS, Rows, tick_of

#: In ticks. Rows that lie further back are not used for forecasts.
LONGEST_SPAN = 65_000.0
_BEYOND = 1.9  # times a lead
_UNRELATED = 0.15  # the autocorrelation of the targets' sides of their median


class Past(NamedTuple):
    """N rows with D features. Future rows have this form too, with NaN as their targets."""

    times: Floats  # as the clock gave them
    ticks: Floats
    days: Floats  # since 1970, by the local calendar; 0 unless the clock is a date
    targets: Floats
    weights: Floats  # over an ordinary row's
    outlier_weights: Floats
    features: Floats  # (N, D): a level is its key, and the clock is NaN
    predicted: Floats  # the mean that the stream gave each row, or NaN

    def take(self, which: np.ndarray | slice) -> Past:
        """Some of the rows."""
        return Past(*(column[which] for column in self))

    def then(self, later: Past) -> Past:
        """These rows, followed by others."""
        return Past(*map(np.concatenate, zip(self, later, strict=True)))

    def is_intermittent(self) -> bool:
        """Whether most targets are the lowest one, and most of the others come singly."""
        is_low = self.targets == self.targets.min()
        return bool(is_low.mean() > 0.5 and 2 * np.sum(is_low[:-1] & ~is_low[1:]) > np.sum(~is_low))

    def as_series(self) -> Rows:
        """The rows without their features."""
        keys = np.zeros(len(self.ticks))
        return Rows(keys, self.ticks, self.weights, self.targets, self.outlier_weights)


class Trials(NamedTuple):
    """The forecasts of a backtest, as places in a `Past`, in the order of their origins."""

    origins: Ints  # the last row whose target may be used
    rows: Ints  # the row to forecast


def times_as_features(inputs: Inputs) -> list[int]:
    """The dates and parts of the clock that one-step predictions also use as plain features."""
    timing, kinds = inputs.timing, inputs.kinds
    columns = {*kinds.dates, *kinds.parts[: timing["parts"]], int(timing["clock"])} - {-1}
    return [d for d in columns if d != timing["clock"] or timing["is_feature"]]


def as_past(inputs: Inputs, rows: Floats) -> Past:
    """Read rows that have the history's columns."""
    timing, kinds = inputs.timing, inputs.kinds
    times, offsets, ticks, targets, weights, outlier_weights = rows.T[
        [at.TIME, at.OFFSET, at.TICK, at.TARGET, at.WEIGHT, at.OUTLIER_WEIGHT]
    ]
    features = at.raw_features(rows, kinds.categories)
    features[:, [*kinds.dates, *kinds.parts[: timing["parts"]]]] = np.nan
    if timing["clock"] >= 0:
        ticks, features[:, timing["clock"]] = tick_of(timing, times, offsets), np.nan
    elif not inputs.has_series:
        ticks = times
    days = np.floor((times + offsets) / DAY) if timing["dated"] else np.zeros(len(rows))
    weights = at.relative_weight(weights, inputs.units["weight"])
    return Past(
        times, ticks, days, targets, weights, outlier_weights, features, rows[:, at.PREDICTED]
    )


def own_rows(inputs: Inputs, key: float) -> Floats:
    """The history's latest rows of one series, of which none is missing, in order of arrival."""
    rows = inputs.rows[inputs.data.status[0]["consecutive"] :]
    return rows[rows[:, at.SERIES] == key] if inputs.has_series else rows


def is_beyond_leads(inputs: Inputs, query: Query) -> bool:
    """Whether a query lies much further ahead than all but one of its series' rows have."""
    timing, facts = inputs.timing, query.facts[0]
    if not facts["staleness"] or (timing["is_feature"] and not timing["dated"]):
        return False
    rows = own_rows(inputs, query.row[at.SERIES])
    leads = np.maximum(np.diff(rows[:, at.TICK]), rows[1:, at.LEAD])
    return bool(facts["lead"] > 0.0 and np.sum(_BEYOND * leads > facts["lead"]) <= 1)


def is_unordered(inputs: Inputs, past: Past) -> bool:
    """Whether these are rows of a table, in which features matter and the order says nothing."""
    timing = inputs.timing
    if inputs.n_features <= (timing["clock"] >= 0) or timing["dated"] or timing["periods"].any():
        return False
    sides = np.sign(past.targets - median(past.targets))
    return bool(abs(sides[1:] @ sides[:-1]) < _UNRELATED * (sides @ sides))


def in_order(inputs: Inputs, past: Past) -> Past:
    """The rows that lead up to the latest time, sorted by time.

    Left out are mistyped times, and all rows before a counter last started again.
    """
    timing, ticks = inputs.timing, past.ticks
    if not timing["dated"] and len(ticks) > 2 * MOST_STRAYS:
        steady = np.median([ticks[:-2], ticks[1:-1], ticks[2:]], axis=0)
        wraps = np.flatnonzero(
            np.diff(steady) < -max(WRAP_TICKS, WRAP_LEADS * timing["usual_lead"])
        )
        past = past.take(slice(wraps[-1] + 2 if len(wraps) else 0, None))
    order = np.argsort(past.ticks, kind="stable")
    ticks = past.ticks[order]
    latest = ticks[max(len(ticks) - 1 - MOST_STRAYS, 0)]
    if past.ticks[-1] > latest and ticks[-1] == past.ticks[-1] and ticks[-2] == past.ticks[-2]:
        latest = ticks[-2]  # the stream has gone on from there
    strays = is_stray(ticks, latest, timing["usual_lead"], timing["closure"])
    return past.take(order[(ticks >= latest - LONGEST_SPAN) & ~strays])
