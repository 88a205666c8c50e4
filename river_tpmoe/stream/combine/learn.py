"""Learn a row: show it to the long memory, and score the experts and their combination."""

from __future__ import annotations

import math

from river_tpmoe.jit import entry, inner
from river_tpmoe.memory import process
from river_tpmoe.memory import step as memory_step
from river_tpmoe.memory.state import Memory
from river_tpmoe.model import Floats, Record, Records
from river_tpmoe.series.state import N_LAGS
from river_tpmoe.stream.combine import blend, hurdle, shape
from river_tpmoe.stream.combine.blend import FILTER, N_EXPERTS
from river_tpmoe.stream.combine.predict import bias_scale, write_values
from river_tpmoe.stream.combine.state import (
    LARGEST,
    N_SCALES,
    SMALLEST,
    Combination,
)

# The rows that the running errors of `state.STATUS` rest on.
_ERROR_ROWS, _CLEAN_ROWS, _USUAL_ROWS, _LATE_ROWS, _VOLATILITY_RATE = 300, 100, 100, 30, 0.2
_WILDEST_PAST = 5.0  # times the latest errors, so that a wild past does not mute the present
# The memory clips a target this many typical errors from the experts' means. A row so rare that it
# only speaks for its own kind may lie much further out.
_REACH, _RARE_REACH, _TIGHT_REACH = 6.0, 1e4, 4.0
_LONE_RARITY = 50.0
_LEAST_TRUST = 0.1  # a clipped row also loses weight, in proportion, down to this
_CALM = -4.0  # a filter's scale of e^-4 times its usual one means that the stream's has collapsed
_MISS, _MISS_RATE = 2.0, 0.15  # a large error, in typical ones; some 7 rows count


@inner
def _keep_lags(memory: Memory, status: Record) -> None:
    for lag in range(N_LAGS):
        status.lags[lag] = memory.work.values[lag]
    status.step += 1


@entry
def hold(
    memory: Memory,
    combination: Combination,
    smoothed: Records,
    features: Floats,
    keys: Floats,
    target: float,
) -> None:
    """Put a row of the past in a memory that has not been measured, without predicting it."""
    status = combination.status[0]
    write_values(memory, status, smoothed[0], features, keys)
    memory_step.place(memory, float(status.step), smoothed[0].weight)
    memory_step.append(memory, target)
    _keep_lags(memory, status)


@inner
def _follow(typical: float, error: float, largest_square: float, rows: int) -> float:
    """Move a root mean square by one error, without squaring either."""
    square = min(min(abs(error) / typical, 1e50) ** 2, largest_square)
    return min(max(typical * math.sqrt(1.0 + (square - 1.0) / rows), SMALLEST), LARGEST)


@inner
def _clip(target: float, means: Floats, reach: float) -> float:
    """The target, pulled in to `reach` from the nearest of the means."""
    low = high = means[0]
    for mean in means:
        low, high = min(low, mean), max(high, mean)
    return min(max(target, low - reach), high + reach)


@inner
def _learn_blend(combination: Combination, target: float) -> None:
    status, row = combination.status[0], combination.row[0]
    for k in range(N_EXPERTS):
        row.errors[k] = (row.means[k] - target) / row.size
    rare = row.rarity >= memory_step.RARE
    usual = min(status.error, _WILDEST_PAST * status.late_error)
    blend.learn(combination.fits, row.errors, usual, status.late_error, row.weight, rare)
    status.count += 1
    error, n = (target - row.blended) * math.sqrt(row.weight) / row.size, status.count + 4
    for k in range(N_SCALES):
        status.log_scales[k] += row.oddness[k] / min(status.count, _USUAL_ROWS)
        ratio = min(max(abs(row.means[k] - target) / row.scales[k], 0.01), _REACH)
        status.ratios[k] += (ratio - status.ratios[k]) / min(n + _LATE_ROWS, _USUAL_ROWS)
    if not math.isnan(row.log_size):
        status.log_size += (row.log_size - status.log_size) / min(status.count, _ERROR_ROWS)
    status.misses += _MISS_RATE * ((abs(error) > _MISS * status.error) - status.misses)
    status.error = _follow(status.error, error, blend.LARGEST_SQUARE, min(n, _ERROR_ROWS))
    status.late_error = _follow(status.late_error, error, blend.LARGEST_SQUARE, min(n, _LATE_ROWS))
    if row.oddness[FILTER] < _CALM:
        status.late_error = min(status.late_error, max(abs(error), row.scales[FILTER]))
    status.clean_error = _follow(status.clean_error, error, _TIGHT_REACH**2, min(n, _CLEAN_ROWS))


@inner
def _learn_shape(combination: Combination, target: float, filter_density: float) -> None:
    status, row, own = combination.status[0], combination.row[0], combination.shape[0]
    z = min(max((target - row.mean) / row.scale, -1e50), 1e50)
    filter_z = (target - row.mean) / math.exp(row.bases[FILTER])
    shape.learn_stretch(own, z, min(max(filter_z, -1e50), 1e50))
    shape.learn_weights(own, z, filter_density + math.log(row.scale), row.work)
    slope = shape.scale_gradient(own, z)
    shape.learn_scale(combination.terms, combination.owners, combination.cues, slope)
    shape.learn_base(own, abs(target - row.mean), row.bases)
    unit, error = status.error * row.size / min(row.weight, 1.0), target - row.blended
    shape.learn_bias(own, error / row.scale, error / unit, bias_scale(row) / unit)
    status.volatility += _VOLATILITY_RATE * (min(abs(z), _REACH) - status.volatility)


@entry
def learn(
    memory: Memory, combination: Combination, target: float, change: float, filter_density: float
) -> None:
    """Learn the row that `predict` saw. `filter_density` is as `shape.learn_weights` has it.

    `change` is the target's typical one. A target that is mostly flat has no errors to speak of,
    and its rare moves are still no outliers.
    """
    status, row = combination.status[0], combination.row[0]
    typical = max(status.clean_error * row.size, row.scale, change * status.flat)
    reach = _RARE_REACH if row.rarity >= _LONE_RARITY else _REACH
    held = _clip(target, row.means, reach * typical)
    trust = 1.0 if held == target else (held - row.blended) / (target - row.blended)
    memory_step.learn(memory, held, max(trust, _LEAST_TRUST), row.staleness > 0.0)
    if row.surge >= 1.0:
        process.unlearn(memory.stored)
    _learn_shape(combination, target, filter_density)
    hurdle.learn(combination.hurdle[0], row.mean, target, row.weight)
    if not row.staleness:
        _learn_blend(combination, target)
    status.flat += ((target == status.target) - status.flat) / min(status.count + 2, _USUAL_ROWS)
    status.target = target
    _keep_lags(memory, status)
