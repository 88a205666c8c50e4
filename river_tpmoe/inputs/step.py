"""One row's way through the inputs: `describe` before its target is known, and `learn` after."""

from __future__ import annotations

import math

from river_tpmoe.inputs import categories, lags, table, units
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.state import NEW, ORDINARY, RARE, STALE, Data
from river_tpmoe.runtime.arrays import Floats, Record
from river_tpmoe.runtime.jit import entry, inner
from river_tpmoe.time.timing import WRAP_LEADS

# Times the usual lead: up to the first a lead is usual too, and at the second the lags are useless.
_FRESH, _STALE = 1.22, 4.0
_DEVIATION_OVER_MEAN = math.sqrt(0.5 * math.pi)  # of a Gaussian's absolute values
_ZONE_ROWS = 64  # an offset from UTC that none of this many rows had is new


@inner
def _has_new_level(data: Data) -> bool:
    """Whether a category whose levels are mostly known has one that has come at most once."""
    for k, category in enumerate(data.levels.categories):
        column = data.table.columns[at.FIRST_FEATURE - at.FIRST_INPUT + category.column]
        place = data.levels.found[k]
        if place < 0 or column.presence <= 0.5:
            continue
        if place == category.size or data.levels.table[k, place].count <= 1.0:
            return True
    return False


@entry
def describe(data: Data, ahead: float) -> None:
    """Complete the row in hand, which has its time, series, weight and features, and the query."""
    status, query, timing = data.status[0], data.query[0], data.timing[0]
    row = data.rows[status.size]
    categories.encode(
        data.levels, row[at.FIRST_FEATURE :], row[at.FIRST_FEATURE + len(data.columns) :]
    )
    query.slot, query.ahead = lags.find_slot(data.summaries, row[at.SERIES]), ahead
    lags.describe(data.summaries, query.slot, timing, row, ahead)
    row[at.STEP], row[at.SMOOTHED], row[at.OUTLIER_WEIGHT] = status.step, row[at.LAST], 1.0
    own = data.summaries[query.slot]
    query.lead = lags.lead_of(own, timing, row[at.TICK])
    ratio = abs(query.lead) / timing.usual_lead
    query.excess = math.log(ratio) if ratio > _FRESH else 0.0
    query.staleness = min(query.excess / math.log(_STALE), 1.0)
    query.weight = at.relative_weight(row[at.WEIGHT], data.units[0].weight)
    query.size = table.relative_size(data.table.status[0], row[at.SIZE])
    query.known, query.change = own.count > 0, 0.0
    # A new series borrows the last target to arrive, which is off by the stream's typical change.
    query.drift = (
        0.0 if own.count else _DEVIATION_OVER_MEAN * data.summaries[lags.WHOLE_STREAM].size
    )
    table.describe(data.table, data.rows, status.size, query.staleness if own.count else 1.0)
    if query.staleness:
        query.context = STALE
    elif own.count and row[at.RARITY]:
        query.context = RARE
    else:
        query.context = NEW if not own.count or _has_new_level(data) else ORDINARY


@inner
def write_outcome(data: Data, outlier_weight: float) -> None:
    """Give the row in hand, which has its target, its weight. Nothing is learnt yet."""
    row = data.rows[data.status[0].size]
    row[at.OUTLIER_WEIGHT] = outlier_weight
    table.write_outcome(data.table, row, data.table.status[0].size, data.units[0].weight)


@entry
def learn(data: Data) -> None:
    """Add the row in hand to the history."""
    status, query = data.status[0], data.query[0]
    row = data.rows[status.size]
    write_outcome(data, row[at.OUTLIER_WEIGHT])
    keys, weight = row[at.FIRST_FEATURE + len(data.columns) :], query.weight
    categories.learn(
        data.levels, keys, row[at.TARGET], weight * row[at.OUTLIER_WEIGHT], status.step
    )
    lags.learn(data.summaries, query.slot, row, data.units[0].weight)
    table.append(data.table, row)
    status.size += 1
    status.step += 1


@inner
def _time_has_turned(timing: Record, rows: Floats) -> bool:
    """Whether the zone is new, or a number that had always risen has gone back."""
    last = len(rows) - 1
    if not timing.dated:
        back = (rows[last - 1, at.TIME] - rows[last, at.TIME]) / timing.tick
        return back > WRAP_LEADS * timing.usual_lead
    for i in range(max(last - _ZONE_ROWS, 0), last):
        if rows[i, at.OFFSET] == rows[last, at.OFFSET]:
            return False
    return True


@entry
def is_outgrown(data: Data, standardize: bool) -> bool:
    """Whether the rows since the last measurement show that it no longer fits."""
    status, timing, scales = data.status[0], data.timing[0], data.units[0]
    rows = data.rows[: status.size]
    if timing.clock >= 0 and _time_has_turned(timing, rows):
        return True
    if not standardize:
        return False
    if scales.unit == 0.0 and rows[len(rows) - 1, at.TARGET] != scales.centre:
        return True
    if status.step - status.measured < units.RUN:
        return False
    for d, column in enumerate(data.columns):
        if d != timing.clock and units.has_outgrown_feature(column, rows, d):
            return True
    return timing.series[0] < 0 and units.has_outgrown_target(scales, rows)
