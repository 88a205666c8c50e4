"""One row's way through the inputs: `describe` before its target is known, and `learn` after."""

from __future__ import annotations

import math

from river_tpmoe.inputs import categories, lags, table, units
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.query import NEW, ORDINARY, POINT, RARE, Outcome, Query
from river_tpmoe.inputs.smoothers import bank as smoothers
from river_tpmoe.inputs.smoothers.state import Bank
from river_tpmoe.inputs.state import Data
from river_tpmoe.runtime.arrays import Floats, Ints, Record
from river_tpmoe.runtime.jit import entry, inner
from river_tpmoe.time.timing import WRAP_LEADS

# Times the usual lead: up to the first a lead is usual too, and at the second the lags are useless.
_FRESH, _STALE = 1.22, 4.0
_DEVIATION_OVER_MEAN = math.sqrt(0.5 * math.pi)  # of a Gaussian's absolute values
_ZONE_ROWS = 64  # an offset from UTC that none of this many rows had is new


@inner
def _has_new_level(data: Data, found: Ints) -> bool:
    """Whether a category whose levels are mostly known has one that has come at most once."""
    for k, category in enumerate(data.levels.categories[:-1]):
        column = data.table.columns[at.FIRST_FEATURE - at.FIRST_INPUT + category.column]
        place = found[k]
        if place == categories.MISSING or column.presence <= 0.5:
            continue
        if place == categories.NEW or data.levels.table[place].count <= 1.0:
            return True
    return False


@inner
def _smooth(bank: Bank, facts: Record, row: Floats, ahead: float) -> None:
    """Write the smoothers' prediction, if they have one."""
    row[at.SMOOTHED], facts.smoothed, facts.smoothed_scale = row[at.LAST], math.nan, math.nan
    if not bank.status[0].size:
        return
    smoothers.predict(bank, row[at.SERIES], row[at.TICK], ahead, facts.weight)
    own = bank.query[0]
    if own.known:
        row[at.SMOOTHED] = facts.smoothed = own.mean
    if own.known and own.usual:  # one row says nothing of the scale
        facts.smoothed_scale = own.scale
        growth = min(own.usual * _DEVIATION_OVER_MEAN / own.scale, 1.0)
        facts.drift = own.scale * math.sqrt(1.0 - growth**2) * (facts.staleness > 0.0)


@inner
def _describe_lead(data: Data, facts: Record) -> None:
    facts.usual_delay, facts.usual_lead = data.status[0].delay, data.status[0].lead
    gaps, leads = abs(facts.lead) / data.timing[0].usual_lead, abs(facts.lead) / facts.usual_lead
    facts.excess = math.log(gaps) if gaps > _FRESH else 0.0
    facts.staleness = min(math.log(leads) / math.log(_STALE), 1.0) if leads > _FRESH else 0.0


@entry
def describe(
    data: Data,
    bank: Bank,
    query: Query,
    time: float,
    offset: float,
    series: float,
    weight: float,
    ahead: float,
) -> None:
    """Complete a new query, whose row has only its features.

    If its `as_of` is of an earlier step, that gives its lags and its lead. Else it is filled in.
    """
    facts, as_of, row, timing = query.facts[0], query.as_of[0], query.row, data.timing[0]
    features = row[at.FIRST_FEATURE :]
    categories.encode(data.levels, features, features[len(data.columns) :], query.levels)
    row[at.STEP] = facts.step = data.status[0].step
    row[at.TIME], row[at.OFFSET], row[at.SERIES], row[at.WEIGHT] = time, offset, series, weight
    row[at.TARGET] = row[at.OUTLIER_WEIGHT] = row[at.PREDICTED] = math.nan
    as_of.step = min(as_of.step, facts.step)
    row[at.DELAY] = facts.delay = facts.step - int(as_of.step)
    facts.slot = lags.find_slot(data.summaries, row[at.SERIES])
    lags.describe(data.summaries, facts.slot, timing, row, ahead)
    own = data.summaries[facts.slot]
    if not facts.delay:
        as_of.lead = lags.lead_of(own, timing, row[at.TICK])
    facts.known, facts.lead, row[at.LEAD] = (
        own.count > 0,
        as_of.lead,
        as_of.lead * (facts.delay > 0),
    )
    facts.weight = at.relative_weight(row[at.WEIGHT], data.units[0].weight)
    _describe_lead(data, facts)
    # A new series borrows the last target to arrive, which is off by the stream's typical change.
    facts.drift = _DEVIATION_OVER_MEAN * data.summaries[lags.WHOLE_STREAM].size * (not own.count)
    _smooth(bank, facts, row, ahead)
    for i in range(len(as_of.lags)):
        row[at.SIZE + i] = as_of.lags[i] = as_of.lags[i] if facts.delay else row[at.SIZE + i]
    facts.size = table.relative_size(data.table.status[0], row[at.SIZE])
    table.describe(data.table, row, facts.staleness if own.count else 1.0, query.inputs)
    if own.count and row[at.RARITY]:
        facts.context = RARE
    else:
        facts.context = NEW if not own.count or _has_new_level(data, query.levels) else ORDINARY


@entry
def learn(data: Data, bank: Bank, query: Query, outcome: Outcome) -> None:
    """Add a query's row to the history, unless that has been done."""
    status, facts, ordinary = data.status[0], query.facts[0], data.units[0].weight
    if status.step > facts.step:
        return
    row, (target, outlier_weight, _, predicted) = data.rows[status.size], outcome
    for column, value in enumerate(query.row):
        row[column] = value
    row[at.TARGET], row[at.OUTLIER_WEIGHT], row[at.PREDICTED] = target, outlier_weight, predicted
    keys, weight = row[at.FIRST_FEATURE + len(data.columns) :], facts.weight * outlier_weight
    categories.learn(data.levels, query.levels, keys, target, weight, status.step)
    lags.learn(data.summaries, facts.slot, row, ordinary)
    key, tick, delay = row[at.SERIES], row[at.TICK], row[at.DELAY]
    smoothers.learn_row(bank, key, tick, facts.weight, target, outlier_weight, delay)
    table.append(data.table, data.rows, status.size, query.inputs[POINT], ordinary)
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
