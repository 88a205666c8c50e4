"""The compiled step of the ensemble: the long memory's experts, joined with the particle filter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.jit import entry, inner
from river_tpmoe.memory import step as memory_step
from river_tpmoe.memory.inputs import to_units
from river_tpmoe.memory.state import EFFECT, Memory
from river_tpmoe.model import Floats, Ints, Record, Records
from river_tpmoe.stream import blend, shape
from river_tpmoe.stream.blend import FILTER, LEVEL, LINEAR, LOCAL, N_EXPERTS

# The memory's first columns: terms from the last targets. The features follow, and a category takes
# two: its effect and its key.
LAST, CHANGE, SHORT_MEAN, LONG_MEAN = range(4)
N_LAGS = FIRST_FEATURE = 4
# What the scale depends on besides the memory's inputs.
_MEAN, _FILTER_SCALE, _LOCAL_SCALE, _VOLATILITY = range(4)
N_CUES = 4

STATUS = np.dtype(
    [
        ("step", "i8"),  # rows of the stream that have been shown
        ("count", "i8"),  # of which predicted
        ("lags", "f8", N_LAGS),
        ("level", "f8"),
        ("target", "f8"),  # the latest, unclipped
        ("flat", "f8"),  # the share of targets that equal the one before
        ("error", "f8"),  # the blend's typical one
        ("late_error", "f8"),  # the same over fewer rows
        ("clean_error", "f8"),  # the same with outliers held tighter
        ("misses", "f8"),  # the share of the latest errors that were large
        ("volatility", "f8"),  # the latest absolute errors, in scales
        ("log_scales", "f8", 2),  # the usual ones of the filter and the local process, less `error`
    ]
)

#: About the row in hand, in the target's units.
ROW = np.dtype(
    [
        ("means", "f8", N_EXPERTS),
        ("shares", "f8", N_EXPERTS),
        ("ordinary", "f8", N_EXPERTS),
        ("errors", "f8", N_EXPERTS),
        ("scales", "f8", 2),  # the filter's and the local process's
        ("oddness", "f8", 2),  # the logarithm of each over its usual one
        ("bases", "f8", 2),  # logarithms of the same, about the blend
        ("blended", "f8"),
        ("spread", "f8"),  # the error to expect of it because the filter may be right
        ("mean", "f8"),  # with the bias
        ("scale", "f8"),
        ("weight", "f8"),
        ("rarity", "f8"),
        ("surge", "f8"),
        ("stale", "i8"),  # the last targets are not those just before it
        ("work", "f8", len(shape.LOCS) + 1),
    ]
)

_SHORT_RATE, _LONG_RATE, _LEVEL_RATE = 0.25, 0.04, 0.5  # of the means of the last targets
_ERROR_ROWS, _CLEAN_ROWS, _USUAL_ROWS, _VOLATILITY_RATE = 300, 100, 100, 0.2
_LATE_ROWS = 30
_WILDEST_PAST = 5.0  # times the latest errors, so that a wild past does not mute the present
_CALMER = 3.0  # times the scale, beyond which the neighbours' is that of a wilder past
# The memory clips a target this many typical errors from the experts' means. A row so rare that it
# only speaks for its own kind may lie much further out.
_REACH, _RARE_REACH, _TIGHT_REACH = 6.0, 1e4, 4.0
_LONE_RARITY = 50.0
_LEAST_TRUST = 0.1  # a clipped row also loses weight, in proportion, down to this
# A filter that is less sure than usual loses some of its odds. When the last targets are stale,
# the shares have no record to go by, so the experts' own variances count in full.
_DOUBT, _STALE_DOUBT, _MOST_ODDNESS = 0.6, 2.0, 4.0
_CALM = -4.0  # a filter's scale of e^-4 times its usual one means that the stream's has collapsed
# A surge begins when 30% of the last 7 errors are over twice the typical one. The filter is the
# first to recover from a change, so its odds then rise by up to e^6, before the errors can tell.
_MISS, _MISS_RATE, _SURGE_MISSES, _SURGE = 2.0, 0.15, 0.3, 6.0
_STALE_TICKS = 6.0  # the last targets count for nothing once this many more are due
_SMALLEST, _LARGEST = 1e-290, 1e295  # of a scale


class Combination(NamedTuple):
    """What is learnt about joining the experts, and the work on the row in hand."""

    status: Records  # (1,) of STATUS
    fits: Records  # of blend.FIT
    shape: Records  # (1,) of shape.SHAPE
    terms: Floats  # (N_CUES + the memory's hyperparameters, shape.KNOTS)
    row: Records  # (1,) of ROW
    owners: Ints  # the terms in use: the cues', then those of the memory's inputs
    inputs: Ints  # which inputs those are
    cues: Floats  # each term's value


@inner
def _write_values(memory: Memory, status: Record, features: Floats, keys: Floats) -> None:
    values, c, k = memory.work.values, FIRST_FEATURE, 0
    for lag in range(N_LAGS):
        values[lag] = status.lags[lag]
    for value in features:
        values[c] = value
        if memory.stored.columns[c].role == EFFECT:
            values[c + 1] = keys[k]
            c, k = c + 1, k + 1
        c += 1


@inner
def _shift_lags(status: Record, target: float, n: int) -> None:
    """`target` is the `n`th."""
    lags = status.lags
    lags[CHANGE], lags[LAST] = target - lags[LAST], target
    lags[SHORT_MEAN] += (target - lags[SHORT_MEAN]) * max(_SHORT_RATE, 1.0 / n)
    lags[LONG_MEAN] += (target - lags[LONG_MEAN]) * max(_LONG_RATE, 1.0 / n)
    status.level += (target - status.level) * max(_LEVEL_RATE, 1.0 / n)


@entry
def hold(
    memory: Memory,
    combination: Combination,
    features: Floats,
    keys: Floats,
    time: float,
    weight: float,
    target: float,
) -> None:
    """Put a row of the past in a memory that has not been measured, without predicting it."""
    status = combination.status[0]
    _write_values(memory, status, features, keys)
    memory_step.place(memory, time, weight)
    memory_step.append(memory, target)
    _shift_lags(status, target, memory.stored.status[0].size)


@inner
def _surge(status: Record) -> float:
    """From 0 to 1, as large errors come too often to be spikes: the concept has changed."""
    return min(max(status.misses / _SURGE_MISSES - 1.0, 0.0), 1.0)


@inner
def _blend_means(combination: Combination) -> None:
    status, row = combination.status[0], combination.row[0]
    gap = row.oddness[FILTER] - row.oddness[LOCAL]
    gap = min(max(gap, -_MOST_ODDNESS), _MOST_ODDNESS)
    doubt = _STALE_DOUBT * gap if row.stale else _DOUBT * max(gap, 0.0)
    rare, row.surge = row.rarity >= memory_step.RARE, _surge(status)
    blend.share_out(
        combination.fits, rare, math.exp(_SURGE * row.surge - doubt), row.ordinary, row.shares
    )
    row.blended = 0.0
    for k in range(N_EXPERTS):
        row.blended += row.shares[k] * (row.means[k] - row.means[FILTER])
    row.blended += row.means[FILTER]


@inner
def _find_scale(memory: Memory, combination: Combination) -> None:
    status, row, cues = combination.status[0], combination.row[0], combination.cues
    row.spread = abs(row.blended - row.means[FILTER]) * math.sqrt(row.shares[FILTER])
    widened = math.log(math.hypot(row.scales[FILTER], row.spread))
    cues[_MEAN] = to_units(memory.stored.status[0], row.blended)
    cues[_FILTER_SCALE] = row.oddness[FILTER] + widened - math.log(row.scales[FILTER])
    cues[_LOCAL_SCALE] = row.oddness[LOCAL]
    cues[_VOLATILITY] = 2.0 * (status.volatility - 1.0)
    for i, which in enumerate(combination.inputs):
        cues[N_CUES + i] = memory.derived.points[which, memory.stored.status[0].size]
    row.bases[FILTER], row.bases[LOCAL] = widened, math.log(row.scales[LOCAL])
    least = row.shares[FILTER] if row.stale else 0.0  # only its scale grows with the lead
    log_scale = shape.log_base(combination.shape[0], widened, row.bases[LOCAL], least)
    log_scale += shape.log_correction(combination.terms, combination.owners, cues)
    row.scale = min(max(math.exp(log_scale), _SMALLEST), _LARGEST)


@inner
def _bias_scale(row: Record) -> float:
    """What the bias is in proportion to: the neighbours' scale, unless the stream is calmer."""
    return min(row.scales[LOCAL], _CALMER * row.scale)


@entry
def predict(
    memory: Memory,
    combination: Combination,
    features: Floats,
    keys: Floats,
    time: float,
    weight: float,
    lead: float,
    filter_mean: float,
    filter_scale: float,
) -> float:
    """The mean of all the experts for a row, given the filter's."""
    status, row = combination.status[0], combination.row[0]
    row.weight, row.stale = weight, lead != 1.0
    _write_values(memory, status, features, keys)
    memory_step.place(memory, time, weight)
    staleness = min((lead - 1.0) / _STALE_TICKS, 1.0) if lead >= 1.0 else 1.0
    local_mean, local_scale, linear_mean, row.rarity = memory_step.predict(
        memory, N_LAGS, staleness
    )
    row.means[FILTER], row.means[LOCAL], row.means[LINEAR] = filter_mean, local_mean, linear_mean
    row.means[LEVEL] = filter_mean if row.stale else status.level
    row.scales[FILTER], row.scales[LOCAL] = filter_scale, local_scale
    for k in range(2):
        row.scales[k] = min(max(row.scales[k], _SMALLEST), _LARGEST)
        row.oddness[k] = math.log(row.scales[k]) - math.log(status.error) - status.log_scales[k]
    _blend_means(combination)
    _find_scale(memory, combination)
    row.mean = row.blended + _bias_scale(row) * shape.bias(combination.shape[0])
    return row.mean


@inner
def _follow(typical: float, error: float, largest_square: float, rows: int) -> float:
    """Move a root mean square by one error, without squaring either."""
    square = min(min(abs(error) / typical, 1e50) ** 2, largest_square)
    return min(max(typical * math.sqrt(1.0 + (square - 1.0) / rows), _SMALLEST), _LARGEST)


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
        row.errors[k] = row.means[k] - target
    rare = row.rarity >= memory_step.RARE
    usual = min(status.error, _WILDEST_PAST * status.late_error)
    blend.learn(combination.fits, row.errors, usual, status.late_error, row.weight, rare)
    status.count += 1
    for k in range(2):
        status.log_scales[k] += row.oddness[k] / min(status.count, _USUAL_ROWS)
    error, n = (target - row.blended) * math.sqrt(row.weight), status.count + 4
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
    shape.learn_base(own, abs(target - row.mean), row.bases[FILTER], row.bases[LOCAL])
    unit, error = status.error / min(row.weight, 1.0), target - row.blended
    shape.learn_bias(own, error / row.scale, error / unit, _bias_scale(row) / unit)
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
    typical = max(status.clean_error, row.scale, change * status.flat)
    held = clean = _clip(target, row.means, _REACH * typical)
    if row.rarity >= _LONE_RARITY:  # what is special to this row says nothing about the next
        held = _clip(target, row.means, _RARE_REACH * typical)
        clean = _clip(target, row.means[: FILTER + 1], _REACH * typical)
    trust = 1.0 if held == target else (held - row.blended) / (target - row.blended)
    memory_step.learn(memory, held, max(trust, _LEAST_TRUST), row.stale != 0)
    if row.weight < 1.0:  # a doubtful target says only so much about the next
        clean = row.blended + row.weight * (clean - row.blended)
    _shift_lags(status, clean, memory.stored.status[0].size)
    _learn_shape(combination, target, filter_density)
    if not row.stale:
        _learn_blend(combination, target)
    status.flat += ((target == status.target) - status.flat) / min(status.count + 2, _USUAL_ROWS)
    status.target = target
    status.step += 1
