"""Measure a stream again: its clock, series, seasons, units and effects, and what to forget.

The experts' factors hold only while these do, so they are not updated at every row.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.inputs import categories, lags, outliers, table, timeline, units
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.categories import Levels
from river_tpmoe.inputs.stream import Inputs, Measured, interval
from river_tpmoe.inputs.units import FEATURE_ROWS
from river_tpmoe.options import Options
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.time import seasons, structure
from river_tpmoe.time.timing import Kinds, clock_of, series_columns, split, tick_of

# Up to this many rows, a row's outlier weight is judged with hindsight, and not by its prediction.
_FIRST_ROWS = 16
# Periods that have been found are searched for again once an eighth of the rows in view are new.
_RENEWED_PART = 8
_YOUNG_ROWS, _LOADING_ROUNDS = 1024, 3


def _widen(rows: Floats, n_old: int, n_features: int, n_categories: int) -> Floats:
    """The history with empty columns for new features and their keys."""
    if n_old == n_features:
        return rows
    wider = np.full((len(rows), at.FIRST_FEATURE + n_features + n_categories), np.nan)
    first_key = at.FIRST_FEATURE + n_old
    wider[:, :first_key] = rows[:, :first_key]
    wider[:, at.FIRST_FEATURE + n_features :][:, : rows.shape[1] - first_key] = rows[:, first_key:]
    return wider


def _keeps_periods(inputs: Inputs, timing: Record, n_in_view: int) -> bool:
    """Whether a search would see nearly the same rows as the last one, at the same ticks."""
    before, most = inputs.timing, inputs.options.season_rows
    stride = most // _RENEWED_PART
    return bool(
        before["periods"][0]
        and n_in_view == most
        and inputs.step // stride == inputs.measured.step // stride
        and (clock_of(timing), series_columns(timing)) == (clock_of(before), series_columns(before))
        and (timing["tick"], timing["utc"]) == (before["tick"], before["utc"])
    )


def _measure_time(
    inputs: Inputs, kinds: Kinds, rows: Floats, timing: Record, scales: Record
) -> None:
    """Choose the clock and the series, bring `rows` in line with them, and find the seasons."""
    options, before = inputs.options, inputs.timing
    features = at.raw_features(rows, kinds.categories)
    latest = at.as_asked(rows[-FEATURE_ROWS:])
    own = at.raw_features(latest, kinds.categories)
    structure.choose(timing, own, latest[:, at.TARGET], kinds, options.clock == "auto")
    timeline.rewrite(rows, features, kinds, before, timing)
    recent = rows[at.first_consecutive(rows) :][-options.season_rows :]
    if timing["dated"]:
        keys, times, offsets, targets = recent[:, [at.SERIES, at.TIME, at.OFFSET, at.TARGET]].T
        seasons.follow_zone(timing, keys, times, offsets, targets, int(rows[-1, at.STEP]) + 1)
    recent[:, at.TICK] = tick_of(timing, recent[:, at.TIME], recent[:, at.OFFSET])
    series = split(at.as_series(recent, scales["weight"]), timing["clock"] >= 0)
    seasons.measure_gaps(timing, series)
    if options.period and scales["unit"] and not _keeps_periods(inputs, timing, len(recent)):
        seasons.measure_periods(timing, before, series, options.given_periods)


def _measure_levels(levels: Levels, rows: Floats, weight: float) -> Levels:
    """A young stream's rows are learnt again under the new priors, and so are loaded ones."""
    step, unit = int(rows[-1, at.STEP]) + 1, table.target_scale(rows[-FEATURE_ROWS:])[1]
    is_young = step <= _YOUNG_ROWS and np.count_nonzero(~np.isnan(rows[:, at.RARITY])) == step
    for _ in range(int(is_young) if levels.each[-1]["count"][0] else _LOADING_ROUNDS):
        weights = at.relative_weight(rows[:, at.WEIGHT], weight) * rows[:, at.OUTLIER_WEIGHT]
        own, known = rows[:, at.FIRST_FEATURE :].copy(), rows[:, [at.TARGET, at.STEP]].T.copy()
        priors = categories.measure(levels, unit, step)
        levels = categories.relearnt(priors, own, known[0], weights, known[1])
        rows[:, at.FIRST_FEATURE :] = own
    return categories.measure(levels, unit, step)


def _measure_features(options: Options, rows: Floats, n_features: int, timing: Record) -> Records:
    if not (options.standardize and len(rows)):
        return units.new_columns(options.standardize, n_features)
    columns = units.measure_features(rows[-FEATURE_ROWS:, at.FIRST_FEATURE :][:, :n_features])
    if timing["clock"] >= 0 and not timing["is_feature"]:
        columns[timing["clock"]] = units.UNUSED
    return columns


@np.errstate(all="ignore")
def measure(before: Inputs, n_features: int, kinds: Kinds, keep_all: bool = False) -> Inputs:
    """New inputs for the same stream, which may have more features. `before` is not changed.

    Unless `keep_all`, room is made in the long memory for the rows up to the next measurement.
    """
    options, step = before.options, before.step
    capacity = max(options.memory - interval(options) * (not keep_all), min(options.memory, 1))
    n_whole = step if options.keeps_every_point else max(options.filter_rows, FEATURE_ROWS)
    rows = at.forget(before.rows, capacity, n_whole, n_whole + options.lookback)
    rows = _widen(rows, before.n_features, n_features, len(kinds.categories))
    scales, timing = before.data.units.copy(), before.data.timing.copy()
    levels = categories.new_levels(kinds.categories, before.data.levels)
    if step and options.standardize:
        units.measure_target(scales[0], rows[:, at.TARGET])
        scales["weight"] = units.ordinary_weight(rows[-FEATURE_ROWS:, at.WEIGHT])
    if step and options.uses_time:
        _measure_time(before, kinds, rows, timing[0], scales[0])
    regrouped = series_columns(timing[0]) != series_columns(before.timing)
    if step and (regrouped or step <= _FIRST_ROWS):
        rows[:, at.OUTLIER_WEIGHT] = outliers.with_hindsight(rows[:, at.SERIES], rows[:, at.TARGET])
    weight = float(scales["weight"][0])
    if regrouped:  # the lags that late rows were asked with are of other series
        late = rows[:, at.DELAY] > 0.0
        rows[late, at.SIZE], rows[late, at.LAST : at.SMOOTHED] = 0.0, np.nan
    summaries = lags.derive(rows, timing, weight)
    unsmoothed = np.isnan(rows[:, at.SMOOTHED]) | (regrouped or step <= _FIRST_ROWS)
    unsmoothed &= ~np.isnan(rows[:, at.RARITY])
    rows[unsmoothed, at.SMOOTHED] = rows[unsmoothed, at.LAST]
    if step and kinds.categories:
        levels = _measure_levels(levels, rows, weight)
    several = bool(series_columns(timing[0]))
    measured = Measured(
        step,
        scales,
        timing,
        _measure_features(options, rows, n_features, timing[0]),
        table.measure(rows[at.remembered(rows, capacity)], n_features, kinds.categories, several),
    )
    inputs = Inputs(options, kinds, rows, step, levels, measured, summaries)
    unit = float(scales["unit"][0])
    misled = units.was_misled(before.units["unit"], unit, rows[:, at.TARGET])
    inputs.outlier_size = units.COLLAPSE * unit if misled else math.inf
    return inputs
