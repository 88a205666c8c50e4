"""A bank of exponential smoothers for each series, averaged with weights that suit the lead.

Each is scored on the next row, and on forecasts that it made some rows ago. The first score counts
for a row that is near, and the second for one that is far ahead.
"""

from __future__ import annotations

import math

from river_tpmoe.inputs.smoothers import kalman
from river_tpmoe.inputs.smoothers.profiles import LEAST_GAIN
from river_tpmoe.inputs.smoothers.state import LEVEL, ORIGINS, RATES, SLOPE, Bank
from river_tpmoe.runtime.arrays import Floats, Record
from river_tpmoe.runtime.jit import entry, inner
from river_tpmoe.time.cycles import phase
from river_tpmoe.time.timing import Rows

_FADE = 0.987
# Errors are not independent, least of all those of forecasts, so a row counts for less than one.
_NEAR_WORTH, _FAR_WORTH, _NEAR_WHEN_FAR = 0.8, 0.5, 0.3
_SCALE_ROWS, _USUAL_ROWS, _FIRST_ROWS = 16, 64, 3
# Forecasts are checked after a few rows. Their errors overlap, so it takes many to move the scale.
_SETTLED_ROWS, _FORECAST_FADE, _PRIOR_FORECASTS = 8, 0.997, 30.0
_LEAST_GROWTH, _MOST_GROWTH = -0.2, 0.6
# Beyond this many ticks a slope is only followed if it is about this many times its mean error.
_LONGEST_TREND, _PROVEN_SLOPE = 48.0, 4.0
_MOST_SURPRISE = 7.0  # the most that one forecast's error counts, over what was expected
_LEAST_LEVERAGE = 0.7  # a floor on the seasonal factor, before an error is divided by it
_MOST_LATE = 8  # after this many late rows in a row, take it that the clock was set back
_FARTHEST, _LONGEST_LEAD, _LEAST_SCALE = 1e50, 1e6, 1e-9  # in units and ticks


@inner
def _find_seasons(bank: Bank, query: Record) -> None:
    query.seasons, first = 0.0, 0
    for cycle in bank.cycles:
        position = phase(cycle, query.tick) * cycle.knots
        knot = min(int(position + 1e-9), cycle.knots - 1)
        part, profile = position - knot, bank.profiles[query.slot]
        query.seasons += (1.0 - part) * profile[first + knot]
        query.seasons += part * profile[first + (knot + 1) % cycle.knots]
        if first == 0:
            query.knot, query.part = knot, part
        first += cycle.knots


@inner
def _season(bank: Bank, query: Record, m: int, r: int) -> float:
    if r == 0:
        return query.seasons
    own = bank.adaptations[query.slot, m, r - 1]
    below, above = own[query.knot], own[(query.knot + 1) % len(own)]
    return query.seasons + below + query.part * (above - below)


@inner
def _gain(series: Record, level: float) -> float:
    return min(max(1.0 + series.growth * level, LEAST_GAIN), 1.0 / LEAST_GAIN**2)


@inner
def _mean(series: Record, move: Record, state: Floats, season: float) -> float:
    level = kalman.level_after(move, state)
    return level + _gain(series, level) * season


@inner
def _place(bank: Bank, key: float, tick: float, ahead: float, weight: float) -> None:
    """Find a row's series, and what each of its smoothers says of the row."""
    status, query = bank.status[0], bank.query[0]
    query.slot, query.key, query.weight = 0, key, weight
    while query.slot < status.size and bank.series[query.slot].key != key:
        query.slot += 1
    series = bank.series[query.slot]
    query.tick = tick if status.clocked or not series.count else series.tick + ahead
    query.lead = ahead
    if series.count:
        query.lead = min(max(query.tick - series.tick, -_LONGEST_LEAD), _LONGEST_LEAD)
    _find_seasons(bank, query)
    for m, model in enumerate(bank.models):
        move, covariance = bank.moves[m], bank.covariances[query.slot, m]
        if not series.count:
            kalman.start(model, covariance)
        kalman.project(model, covariance, query.lead, weight, move)
        for r, smoother in enumerate(bank.smoothers[query.slot, m]):
            move.means[r] = _mean(series, move, smoother.states[0], _season(bank, query, m, r))


@inner
def _loss(smoother: Record, near: float, far: float) -> float:
    return near * math.log(smoother.near + 1e-9) + far * math.log(smoother.far + 1e-9)


@inner
def _slope_doubt(covariance: Record, smoother: Record) -> float:
    """From 1 to 0, as a slope stands further from 0 than its own error."""
    error = _PROVEN_SLOPE * smoother.scale * math.sqrt(covariance.slope) + 1e-300
    return 1.0 / (1.0 + min(abs(smoother.states[0, SLOPE]) / error, 1e9) ** 4)


@inner
def _extra_growth(series: Record) -> float:
    """The power of the lead by which the errors of forecasts have outgrown what was expected."""
    surprise = (series.surprises + _PRIOR_FORECASTS) / (series.forecasts + _PRIOR_FORECASTS)
    power = math.log(surprise) * (series.forecasts + 1.0) / (series.leads + 1.0)
    return min(max(power, _LEAST_GROWTH), _MOST_GROWTH)


@inner
def predict(bank: Bank, key: float, tick: float, ahead: float, weight: float) -> None:
    """Fill in the query. Without a clock, `ahead` counts in place of the tick."""
    _place(bank, key, tick, ahead, weight)
    query = bank.query[0]
    series, smoothers = bank.series[query.slot], bank.smoothers[query.slot]
    farness = min(math.log(max(query.lead, 1.0)) / math.log(0.5 * bank.status[0].horizon), 1.0)
    near = series.evidence * (_NEAR_WORTH + farness * (_NEAR_WHEN_FAR - _NEAR_WORTH))
    far = series.evidence * farness * _FAR_WORTH
    least, anchor = math.inf, bank.moves[0].means[0]
    total = first = second = 0.0
    for m, move in enumerate(bank.moves):
        for r, smoother in enumerate(smoothers[m]):
            loss = _loss(smoother, near, far)
            if loss < least:
                fall, least = math.exp(loss - least), loss
                total, first, second = fall * total, fall * first, fall * second
            share, gap = math.exp(least - loss), move.means[r] - anchor
            if query.lead > _LONGEST_TREND:
                doubt = _slope_doubt(bank.covariances[query.slot, m], smoother)
                drift = move.travel * smoother.states[0, SLOPE]
                gap -= doubt * drift * (1.0 - _LONGEST_TREND / query.lead)
            total, first = total + share, first + share * gap
            second += share * (gap * gap + 0.5 * math.pi * smoother.scale**2 * move.variance)
    first /= total
    query.mean = series.origin + series.unit * (anchor + first)
    least = max(series.least, _LEAST_SCALE)
    query.scale = series.unit * math.sqrt(max(second / total - first * first, least**2))
    query.scale *= max(query.lead, 1.0) ** _extra_growth(series)
    query.usual = series.unit * series.usual
    query.known = series.count > 0 and math.isfinite(query.mean + query.scale)


@inner
def _best(bank: Bank, slot: int) -> tuple[float, float]:
    """The mean and the deviation of the smoother that has done best at the next row."""
    least, mean, variance = math.inf, 0.0, 1.0
    for m, move in enumerate(bank.moves):
        for r, smoother in enumerate(bank.smoothers[slot, m]):
            if smoother.near < least:
                least, mean, variance = smoother.near, move.means[r], move.variance
    return mean, math.sqrt(variance)


@inner
def _clean(bank: Bank, series: Record, value: float, weight: float) -> tuple[float, float, float]:
    """A target pulled in by its outlier `weight`, the error to expect, and any shift of level.

    What was set aside of the last error is a shift, as far as this error repeats it.
    """
    mean, deviation = _best(bank, bank.query[0].slot)
    if not series.count:
        return value, 1.0, 0.0
    error = (value - mean) * weight
    shift = min(max(series.left_out, min(error, 0.0)), max(error, 0.0))
    series.left_out, value = value - mean - error, mean + error
    error -= shift
    series.scale += (abs(error) / deviation - series.scale) / min(series.count, _SCALE_ROWS)
    series.scale = max(series.scale, series.least, _LEAST_SCALE)
    series.usual += (series.scale - series.usual) / min(series.count, _USUAL_ROWS)
    return value, series.scale * deviation, shift


@inner
def _score(
    series: Record, move: Record, smoother: Record, season: float, value: float, size: float
) -> None:
    """Score a smoother's forecasts. `size` is the error to expect of the row."""
    far = 0.0
    for origin in range(1, 1 + ORIGINS):
        far += abs(value - _mean(series, move, smoother.states[origin], season))
    error = abs(value - _mean(series, move, smoother.states[0], season))
    smoother.near = _FADE * smoother.near + error / size
    smoother.far = _FADE * smoother.far + far / size
    usual = error / math.sqrt(move.variance)
    smoother.scale += (usual - smoother.scale) / min(series.count, _SCALE_ROWS)


@inner
def _check_forecasts(bank: Bank, series: Record, value: float) -> None:
    """Compare the errors of the best forecaster with those that its model expected."""
    query, trial, m, r = bank.query[0], bank.trial[0], 0, 0
    own = bank.smoothers[query.slot]
    for i in range(own.shape[0]):
        for j in range(own.shape[1]):
            if own[i, j].far < own[m, r].far:
                m, r = i, j
    season = _season(bank, query, m, r)
    for origin in range(1, 1 + ORIGINS):
        lead, trial.lead = min(query.tick - series.origin_ticks[origin], _LONGEST_LEAD), math.nan
        if lead <= 1.0:
            continue
        kalman.project(bank.models[m], bank.covariances[query.slot, m], lead, query.weight, trial)
        error = abs(value - _mean(series, bank.moves[m], own[m, r].states[origin], season))
        expected = max(own[m, r].scale, _LEAST_SCALE) * math.sqrt(trial.variance)
        series.forecasts = _FORECAST_FADE * series.forecasts + 1.0
        series.surprises = _FORECAST_FADE * series.surprises + min(error / expected, _MOST_SURPRISE)
        series.leads = _FORECAST_FADE * series.leads + math.log(lead)


@inner
def _adapt(bank: Bank, query: Record, m: int, r: int, error: float) -> None:
    """Move the first profile by the part of an error that the level has not taken."""
    own, move = bank.adaptations[query.slot, m, r - 1], bank.moves[m]
    left = 1.0 - move.covariance.level / move.variance
    step = RATES[r] * min(query.weight, 1.0) * left * min(max(error, -1e9), 1e9)
    own[query.knot] += (1.0 - query.part) * step
    own[(query.knot + 1) % len(own)] += query.part * step


@inner
def _forecast_anew(bank: Bank, series: Record, slot: int) -> None:
    """Replace the oldest forecast that is being scored; all of them after the first rows."""
    origins = ORIGINS if series.count < _FIRST_ROWS else 1
    age = abs(series.tick - series.origin_ticks[series.next_origin])
    if origins == 1 and age < bank.status[0].horizon / ORIGINS:
        return
    for _ in range(origins):
        series.next_origin = series.next_origin % ORIGINS + 1
        series.origin_ticks[series.next_origin] = series.tick
        for m in range(len(bank.models)):
            for smoother in bank.smoothers[slot, m]:
                for part in (LEVEL, SLOPE):
                    smoother.states[series.next_origin, part] = smoother.states[0, part]


@inner
def learn_row(
    bank: Bank,
    key: float,
    tick: float,
    weight: float,
    target: float,
    outlier_weight: float,
    delay: float,
) -> None:
    """Learn the next row of the series `key`.

    A late target that another has overtaken is left for the next fit, which puts it in its place.
    """
    _place(bank, key, tick, 1.0, weight)
    status, query = bank.status[0], bank.query[0]
    series = bank.series[query.slot]
    if delay and query.lead < 0.0:
        return
    if not series.count and outlier_weight < 0.5:  # there is no level yet to pull it in to
        return
    if query.slot == status.size:
        if status.size + 1 == len(bank.series):  # the last place stays empty, for any new series
            return
        series.key, series.origin, series.unit = query.key, target, status.unit
        series.least = status.least
        status.size += 1
    value = min(max((target - series.origin) / series.unit, -_FARTHEST), _FARTHEST)
    value, size, shift = _clean(bank, series, value, outlier_weight)
    if series.count > _SETTLED_ROWS:
        _check_forecasts(bank, series, value)
    for m, move in enumerate(bank.moves):
        for r, smoother in enumerate(bank.smoothers[query.slot, m]):
            season = _season(bank, query, m, r)
            if series.count:
                _score(series, move, smoother, season, value - shift, size)
            for origin in range(1 + ORIGINS):
                kalman.advance(move, smoother.states[origin])
                smoother.states[origin, LEVEL] += shift
            error = value - shift - move.means[r]
            leverage = max(1.0 + series.growth * season, _LEAST_LEVERAGE)  # of the level, here
            kalman.correct(move, smoother.states[0], error / leverage)
            if r:
                _adapt(bank, query, m, r, error / _gain(series, smoother.states[0, LEVEL]))
        kalman.condition(move, bank.covariances[query.slot, m])
    series.evidence = _FADE * series.evidence + (series.count > 0)
    series.late = series.late + 1 if query.lead < 0.0 else 0
    if series.late in (0, _MOST_LATE):
        series.tick, series.late = query.tick, 0
    _forecast_anew(bank, series, query.slot)
    series.count += 1


@inner
def learn_one_of(bank: Bank, rows: Rows, i: int, delay: float) -> None:
    """Learn one of some rows."""
    key, tick, weight = rows.keys[i], rows.ticks[i], rows.weights[i]
    learn_row(bank, key, tick, weight, rows.targets[i], rows.outlier_weights[i], delay)


@entry
def learn(bank: Bank, rows: Rows, delays: Floats) -> None:
    """Learn some rows."""
    for i, delay in enumerate(delays):
        learn_one_of(bank, rows, i, delay)
