"""What each series' earlier targets say: its lags, its typical change and its range.

The summaries are derived from the history's consecutive rows, so they are never stored. The first
is of the whole stream, whatever the series, and lends its lags to a series that is new.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.inputs import history as at
from river_tpmoe.options import LONGEST_INTERVAL
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import entry, inner
from river_tpmoe.time.timing import FAINT, elapsed, tick_of

#: A row's lead is counted from the nearest of this many rows, so one stray time does no harm.
ANCHORS = 4
WHOLE_STREAM = 0

SUMMARY = np.dtype(
    [
        ("key", "f8"),
        ("count", "i8"),
        ("ticks", "f8", ANCHORS),  # of its latest rows, in a ring
        ("newest", "f8"),  # the last target to arrive
        # The rest is of targets that count by their weights, so that outliers hardly move it.
        ("weight", "f8"),  # their sum
        ("last", "f8"),  # the target with the latest time
        ("change", "f8"),  # to that from the one before
        ("short_mean", "f8"),
        ("long_mean", "f8"),
        ("mean", "f8"),
        ("deviation", "f8"),  # the mean distance from `mean`
        ("size", "f8"),  # the mean absolute `change`
        ("low", "f8"),
        ("high", "f8"),
    ]
)

_SHORT_ROWS, _LONG_ROWS, _SIZE_ROWS = 4.0, 25.0, 64.0  # that those running means rest on


@inner
def find_slot(summaries: Records, key: float) -> int:
    """The place of a series, or the first empty one."""
    slot = WHOLE_STREAM + 1
    while summaries[slot].count and summaries[slot].key != key:
        slot += 1
    return slot


@inner
def describe(summaries: Records, slot: int, timing: Record, row: Floats, ahead: float) -> None:
    """Write a row's tick and, unless it has a delay, its size and lags.

    Without a clock, each series counts its own rows.
    """
    own = summaries[slot]
    row[at.TICK] = own.count - 1.0 + ahead
    if timing.clock >= 0:
        row[at.TICK] = tick_of(timing, row[at.TIME], row[at.OFFSET])
    if row[at.DELAY]:
        return
    known = own if own.weight else summaries[WHOLE_STREAM]
    row[at.SIZE], row[at.CHANGE] = own.size, known.change
    row[at.LAST], row[at.SHORT_MEAN], row[at.LONG_MEAN] = (
        (known.last, known.short_mean, known.long_mean)
        if known.weight
        else (math.nan, math.nan, math.nan)
    )


@inner
def lead_of(own: Record, timing: Record, tick: float) -> float:
    """The ticks to a row from the nearest of its series' latest rows; 1 for a new series."""
    lead = math.inf
    for i in range(min(own.count, ANCHORS)):
        if abs(tick - own.ticks[i]) < abs(lead):
            lead = tick - own.ticks[i]
    return elapsed(timing, lead) if own.count else 1.0


@inner
def _add_target(own: Record, target: float, weight: float, is_latest: bool) -> None:
    if not own.weight:
        own.last = own.short_mean = own.long_mean = own.mean = own.low = own.high = target
    before, own.weight = own.weight, own.weight + weight
    if before:
        own.deviation += (abs(target - own.mean) - own.deviation) * min(weight / before, 1.0)
    own.mean += (target - own.mean) * (weight / own.weight)
    pulled_in = own.last + weight * (target - own.last)
    own.low, own.high = min(own.low, pulled_in), max(own.high, pulled_in)
    if is_latest and before:
        own.change, own.last = pulled_in - own.last, pulled_in
        own.size += (abs(own.change) - own.size) / min(max(before, 1.0), _SIZE_ROWS)
        own.short_mean += (own.last - own.short_mean) / min(max(own.weight, 1.0), _SHORT_ROWS)
        own.long_mean += (own.last - own.long_mean) / min(max(own.weight, 1.0), _LONG_ROWS)


@inner
def _add_row(own: Record, row: Floats, weight: float, by_arrival: bool) -> None:
    is_latest = True
    for i in range(0 if by_arrival else min(own.count, ANCHORS)):
        is_latest &= row[at.TICK] >= own.ticks[i]
    if weight >= FAINT:
        _add_target(own, row[at.TARGET], weight, is_latest)
    own.key, own.newest = row[at.SERIES], row[at.TARGET]
    own.ticks[own.count % ANCHORS] = row[at.TICK]
    own.count += 1


@inner
def learn(summaries: Records, slot: int, row: Floats, ordinary_weight: float) -> None:
    """Add a row that `describe` has seen."""
    weight = min(row[at.WEIGHT] / ordinary_weight, 1.0) * row[at.OUTLIER_WEIGHT]
    _add_row(summaries[WHOLE_STREAM], row, weight, True)
    _add_row(summaries[slot], row, weight, False)


@entry
def _replay(summaries: Records, slots: Ints, timing: Records, rows: Floats, weight: float) -> None:
    for i, row in enumerate(rows):
        describe(summaries, slots[i], timing[0], row, 1.0)
        learn(summaries, slots[i], row, weight)


def derive(rows: Floats, timing: Records, ordinary_weight: float) -> Records:
    """Write the lags of the history's consecutive rows, and return the summaries."""
    older, rows = np.split(rows, [at.first_consecutive(rows)])
    slots, spare = np.zeros(len(rows), np.int64), 0
    if timing[0]["series"][0] >= 0:
        slots, spare = np.unique(rows[:, at.SERIES], return_inverse=True)[1], LONGEST_INTERVAL + 1
    summaries = np.zeros(2 + slots.max(initial=0) + spare, SUMMARY)
    _replay(summaries, slots + 1, timing, rows, ordinary_weight)
    whole, rare = summaries[WHOLE_STREAM], older[older[:, at.OUTLIER_WEIGHT] >= FAINT, at.TARGET]
    whole["low"], whole["high"] = rare.min(initial=whole["low"]), rare.max(initial=whole["high"])
    return summaries
