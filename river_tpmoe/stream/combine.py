"""The compiled step of the ensemble: the long memory's experts, joined with the others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.jit import entry, inner
from river_tpmoe.memory import step as memory_step
from river_tpmoe.memory.inputs import to_units
from river_tpmoe.memory.state import EFFECT, Memory
from river_tpmoe.model import Floats, Ints, Record, Records
from river_tpmoe.series.state import N_LAGS
from river_tpmoe.stream import blend, shape
from river_tpmoe.stream.blend import FILTER, LINEAR, LOCAL, N_EXPERTS, SMOOTHERS

# The memory's first columns: terms from the last targets, and the smoothers' mean. The features
# follow, and a category takes two: its effect and its key.
_SMOOTHED, FIRST_FEATURE = N_LAGS, N_LAGS + 1
_N_SCALES = 3  # the first experts have a scale of their own
#: Of the mean absolute error to the scale.
GAUSSIAN_RATIO = 0.8
# What the scale depends on besides the memory's inputs.
_MEAN, _FILTER_SCALE, _LOCAL_SCALE, _VOLATILITY = range(4)
N_CUES = 4

STATUS = np.dtype(
    [
        ("step", "i8"),  # rows of the stream that have been shown
        ("count", "i8"),  # of which predicted
        ("lags", "f8", N_LAGS),  # those of the latest row, which a new series borrows
        ("log_size", "f8"),  # the mean logarithm of the series' typical errors
        ("target", "f8"),  # the latest, unclipped
        ("flat", "f8"),  # the share of targets that equal the one before
        ("error", "f8"),  # the blend's typical one
        ("late_error", "f8"),  # the same over fewer rows
        ("clean_error", "f8"),  # the same with outliers held tighter
        ("misses", "f8"),  # the share of the latest errors that were large
        ("volatility", "f8"),  # the latest absolute errors, in scales
        ("log_scales", "f8", _N_SCALES),  # each expert's usual one, less that of `error`
        ("ratios", "f8", _N_SCALES),  # of its mean absolute error to its scale
    ]
)

#: About the row in hand, in the target's units.
ROW = np.dtype(
    [
        ("means", "f8", N_EXPERTS),
        ("shares", "f8", N_EXPERTS),
        ("ordinary", "f8", N_EXPERTS),
        ("errors", "f8", N_EXPERTS),
        ("scales", "f8", _N_SCALES),
        ("oddness", "f8", _N_SCALES),  # the logarithm of each over its usual one
        ("bases", "f8", _N_SCALES),  # logarithms of the same, about the blend
        ("blended", "f8"),
        ("spread", "f8"),  # the error to expect of it because the filter may be right
        ("mean", "f8"),  # with the bias
        ("scale", "f8"),
        ("weight", "f8"),
        ("rarity", "f8"),
        ("surge", "f8"),
        ("size", "f8"),  # of its series' errors, against the other series'
        ("log_size", "f8"),
        ("staleness", "f8"),  # from 0 to 1, as it lies further from the last targets than is usual
        ("work", "f8", len(shape.LOCS) + 1),
    ]
)

_ERROR_ROWS, _CLEAN_ROWS, _USUAL_ROWS, _VOLATILITY_RATE = 300, 100, 100, 0.2
_LATE_ROWS = 30
_WILDEST_PAST = 5.0  # times the latest errors, so that a wild past does not mute the present
_CALMER = 3.0  # times the scale, beyond which the neighbours' is that of a wilder past
# The memory clips a target this many typical errors from the experts' means. A row so rare that it
# only speaks for its own kind may lie much further out.
_REACH, _RARE_REACH, _TIGHT_REACH = 6.0, 1e4, 4.0
_LONE_RARITY = 50.0
_LEAST_TRUST = 0.1  # a clipped row also loses weight, in proportion, down to this
_DOUBT, _MOST_ODDNESS = 0.6, 4.0  # a filter that is less sure than usual loses some of its odds
# Far from the last targets the shares have no record to go by. They are then in proportion to a
# prior, times this power of each expert's own precision.
_FAR_FILTER, _FAR_SMOOTHERS, _FAR_POWER = 0.4, 0.6, 1.5
_WIDENING = 0.0  # of the logarithm of the scale, for each e-fold of the lead
# Among several series, the other experts can lie this many of the smoothers' scales from them.
_LEEWAY, _WIDEST_SIZE = 4.0, 8.0
_CALM = -4.0  # a filter's scale of e^-4 times its usual one means that the stream's has collapsed
# A surge begins when 30% of the last 7 errors are over twice the typical one. The filter is the
# first to recover from a change, so its odds then rise by up to e^6, before the errors can tell.
_MISS, _MISS_RATE, _SURGE_MISSES, _SURGE = 2.0, 0.15, 0.3, 6.0
_STALE = 4.0  # the last targets count for nothing at this many times the usual lead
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
def _write_values(
    memory: Memory, status: Record, query: Record, features: Floats, keys: Floats
) -> None:
    values, c, k = memory.work.values, FIRST_FEATURE, 0
    for lag in range(N_LAGS):
        values[lag] = query.lags[lag] if query.known else status.lags[lag]
    values[_SMOOTHED] = query.mean if query.known else values[0]
    for value in features:
        values[c] = value
        if memory.stored.columns[c].role == EFFECT:
            values[c + 1] = keys[k]
            c, k = c + 1, k + 1
        c += 1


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
    _write_values(memory, status, smoothed[0], features, keys)
    memory_step.place(memory, float(status.step), smoothed[0].weight)
    memory_step.append(memory, target)
    _keep_lags(memory, status)


@inner
def _surge(status: Record) -> float:
    """From 0 to 1, as large errors come too often to be spikes: the concept has changed."""
    return min(max(status.misses / _SURGE_MISSES - 1.0, 0.0), 1.0)


@inner
def _share_far_ahead(status: Record, row: Record) -> None:
    """Move the shares, as far as the row is stale, to those that the experts' own scales give."""
    odds, total = row.errors, 0.0
    odds[FILTER], odds[SMOOTHERS] = _FAR_FILTER, _FAR_SMOOTHERS
    odds[LOCAL], odds[LINEAR] = row.shares[LOCAL], row.shares[LINEAR]
    least = min(row.scales[FILTER], row.scales[LOCAL], row.scales[SMOOTHERS])
    for k in range(N_EXPERTS):
        own = k if k < _N_SCALES else LOCAL
        odds[k] *= max(least / row.scales[own] / status.ratios[own], 1e-50) ** (2.0 * _FAR_POWER)
        total += odds[k]
    for k in range(N_EXPERTS):
        row.shares[k] += row.staleness * (odds[k] / total - row.shares[k])


@inner
def _blend_means(combination: Combination) -> None:
    status, row = combination.status[0], combination.row[0]
    doubt = _DOUBT * min(max(row.oddness[FILTER] - row.oddness[LOCAL], 0.0), _MOST_ODDNESS)
    rare, row.surge = row.rarity >= memory_step.RARE, _surge(status)
    blend.share_out(
        combination.fits, rare, math.exp(_SURGE * row.surge - doubt), row.ordinary, row.shares
    )
    if row.staleness:
        _share_far_ahead(status, row)
    row.blended = 0.0
    for k in range(N_EXPERTS):
        row.blended += row.shares[k] * (row.means[k] - row.means[FILTER])
    row.blended += row.means[FILTER]


@inner
def _log_scale_far_ahead(status: Record, row: Record) -> float:
    """The experts' own scales, each widened by its distance from the blend."""
    total = 0.0
    for k in range(N_EXPERTS):
        own = k if k < _N_SCALES else LOCAL
        gap = GAUSSIAN_RATIO * (row.means[k] - row.blended)
        total += row.shares[k] * math.log(math.hypot(row.scales[own] * status.ratios[own], gap))
    return total


@inner
def _find_scale(memory: Memory, combination: Combination, excess: float) -> None:
    """`excess` is the logarithm of the row's lead over the usual one."""
    status, row, cues = combination.status[0], combination.row[0], combination.cues
    row.spread = abs(row.blended - row.means[FILTER]) * math.sqrt(row.shares[FILTER])
    for k in range(_N_SCALES):
        row.bases[k] = math.log(math.hypot(row.scales[k], row.spread * (k == FILTER)))
    cues[_MEAN] = to_units(memory.stored.status[0], row.blended)
    cues[_FILTER_SCALE] = row.oddness[FILTER] + row.bases[FILTER] - math.log(row.scales[FILTER])
    cues[_LOCAL_SCALE] = row.oddness[LOCAL]
    cues[_VOLATILITY] = 2.0 * (status.volatility - 1.0)
    for i, which in enumerate(combination.inputs):
        cues[N_CUES + i] = memory.derived.points[which, memory.stored.status[0].size]
    log_scale = shape.log_base(combination.shape[0], row.bases)
    log_scale += shape.log_correction(combination.terms, combination.owners, cues)
    if row.staleness:
        far = _log_scale_far_ahead(status, row) + _WIDENING * excess
        log_scale += min(2.0 * row.staleness, 1.0) * (far - log_scale)
    row.scale = min(max(math.exp(log_scale), _SMALLEST), _LARGEST)


@inner
def _bias_scale(row: Record) -> float:
    """What the bias is in proportion to: the neighbours' scale, unless the stream is calmer."""
    return min(row.scales[LOCAL], _CALMER * row.scale)


@inner
def _take_smoothers(status: Record, row: Record, query: Record, several: bool) -> None:
    """Their mean and scale. A new series has none, and gets the neighbours'."""
    row.means[SMOOTHERS] = query.mean if query.known else row.means[LOCAL]
    row.scales[SMOOTHERS] = query.scale if query.usual else row.scales[LOCAL]
    if row.staleness and query.usual:  # the neighbours lean on their mean, and know nothing of this
        growth = min(query.usual / (GAUSSIAN_RATIO * query.scale), 1.0)
        row.scales[LOCAL] = math.hypot(row.scales[LOCAL], query.scale * math.sqrt(1.0 - growth**2))
    if several:  # the filter leans on the other series' rows of the same time, which may not be in
        row.means[FILTER] = row.means[SMOOTHERS]
    if several and query.usual and row.rarity < memory_step.RARE:
        reach = _LEEWAY * query.scale
        for k in range(N_EXPERTS):
            row.means[k] = min(max(row.means[k], query.mean - reach), query.mean + reach)


@entry
def predict(
    memory: Memory,
    combination: Combination,
    frame: Records,
    smoothed: Records,
    features: Floats,
    keys: Floats,
    lead: float,
    filter_mean: float,
    filter_scale: float,
) -> float:
    """The mean of all the experts for a row, given the smoothers' query and the filter's mean."""
    status, row, query = combination.status[0], combination.row[0], smoothed[0]
    several = frame[0].series[0] >= 0
    excess = math.log(max(abs(query.lead if several else lead) / frame[0].reach, 1.0))
    row.staleness = min(excess / math.log(_STALE), 1.0) if query.known else 1.0
    row.weight, row.log_size = query.weight, math.log(query.usual) if query.usual else math.nan
    row.size = 1.0
    if several and query.usual and status.count:
        row.size = math.exp(min(max(row.log_size - status.log_size, -_WIDEST_SIZE), _WIDEST_SIZE))
    _write_values(memory, status, query, features, keys)
    memory_step.place(
        memory, status.step + max(lead - 1.0, 0.0) * row.staleness, row.weight / row.size**2
    )
    row.means[LOCAL], row.scales[LOCAL], row.means[LINEAR], row.rarity = memory_step.predict(
        memory, N_LAGS, row.staleness
    )
    row.means[FILTER], row.scales[FILTER] = filter_mean, filter_scale
    _take_smoothers(status, row, query, several)
    for k in range(_N_SCALES):
        row.scales[k] = min(max(row.scales[k], _SMALLEST), _LARGEST)
        row.oddness[k] = math.log(row.scales[k] / row.size) - math.log(status.error)
        row.oddness[k] -= status.log_scales[k]
    _blend_means(combination)
    _find_scale(memory, combination, excess)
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
        row.errors[k] = (row.means[k] - target) / row.size
    rare = row.rarity >= memory_step.RARE
    usual = min(status.error, _WILDEST_PAST * status.late_error)
    blend.learn(combination.fits, row.errors, usual, status.late_error, row.weight, rare)
    status.count += 1
    error, n = (target - row.blended) * math.sqrt(row.weight) / row.size, status.count + 4
    for k in range(_N_SCALES):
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
    typical = max(status.clean_error * row.size, row.scale, change * status.flat)
    reach = _RARE_REACH if row.rarity >= _LONE_RARITY else _REACH
    held = _clip(target, row.means, reach * typical)
    trust = 1.0 if held == target else (held - row.blended) / (target - row.blended)
    memory_step.learn(memory, held, max(trust, _LEAST_TRUST), row.staleness > 0.0)
    _learn_shape(combination, target, filter_density)
    if not row.staleness:
        _learn_blend(combination, target)
    status.flat += ((target == status.target) - status.flat) / min(status.count + 2, _USUAL_ROWS)
    status.target = target
    _keep_lags(memory, status)
