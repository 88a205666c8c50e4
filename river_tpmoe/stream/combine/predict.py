"""Predict a row: ask the long memory's experts, and join them with the others."""

from __future__ import annotations

import math

from river_tpmoe.jit import entry, inner
from river_tpmoe.memory import step as memory_step
from river_tpmoe.memory.inputs import to_units
from river_tpmoe.memory.state import EFFECT, Memory
from river_tpmoe.model import Floats, Record, Records
from river_tpmoe.series.state import N_LAGS
from river_tpmoe.stream.combine import blend, hurdle, shape
from river_tpmoe.stream.combine import state as at
from river_tpmoe.stream.combine.blend import FILTER, LINEAR, LOCAL, N_EXPERTS, SMOOTHERS
from river_tpmoe.stream.combine.state import (
    GAUSSIAN_RATIO,
    LARGEST,
    N_CUES,
    N_SCALES,
    SMALLEST,
    Combination,
)

_CALMER = 3.0  # times the scale, beyond which the neighbours' is that of a wilder past
_DOUBT, _MOST_ODDNESS = 0.6, 4.0  # a filter that is less sure than usual loses some of its odds
# Far from the last targets the shares have no record to go by. They are then in proportion to a
# prior, over this power of each expert's own scale. 2 would suit errors that are independent.
_FAR_FILTER, _FAR_SMOOTHERS, _FAR_POWER = 0.3, 0.6, 3.0
# An expert has likely lost the season if it lies this many of the smoothers' scales from them, or
# the square of this many of their usual errors.
_CONFLICT = 3.0
_FILTER_SPAN = 96.0  # ticks; the filter has seen nothing of how the level moves over more
_WIDENING = 0.03  # the scale grows by this power of the lead, for changes that no expert foresees
# Among several series, the other experts can lie this many of the smoothers' scales from them.
_LEEWAY, _WIDEST_SIZE = 4.0, 8.0
# A surge begins when this share of the latest errors are large. The filter is the first to recover
# from a change, so its odds then rise by up to e^6, before the errors can tell.
_SURGE_MISSES, _SURGE = 0.3, 6.0
_WIDEST_FACTOR = 1e9  # by which the filter's predictive is scaled to a series
_FRESH = 0.2  # a lead over the usual one by less than this logarithm is usual too
_STALE = 4.0  # the last targets count for nothing at this many times the usual lead


@inner
def write_values(
    memory: Memory, status: Record, query: Record, features: Floats, keys: Floats
) -> None:
    values, c, k = memory.work.values, at.FIRST_FEATURE, 0
    for lag in range(N_LAGS):
        values[lag] = query.lags[lag] if query.known else status.lags[lag]
    values[at.SMOOTHED] = query.mean if query.known else values[0]
    for value in features:
        values[c] = value
        if memory.stored.columns[c].role == EFFECT:
            values[c + 1] = keys[k]
            c, k = c + 1, k + 1
        c += 1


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
    reach = _CONFLICT * row.scales[SMOOTHERS]
    if not math.isnan(row.log_size):
        reach = min(reach, max(_CONFLICT**2 * math.exp(row.log_size), SMALLEST))
    least = min(row.scales[FILTER], row.scales[LOCAL], row.scales[SMOOTHERS])
    for k in range(N_EXPERTS):
        own = k if k < N_SCALES else LOCAL
        odds[k] *= max(least / row.scales[own] / status.ratios[own], 1e-50) ** _FAR_POWER
        if row.rarity < memory_step.RARE:
            odds[k] /= 1.0 + min(abs(row.means[k] - row.means[SMOOTHERS]) / reach, 1e9) ** 4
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
        own = k if k < N_SCALES else LOCAL
        gap = GAUSSIAN_RATIO * (row.means[k] - row.blended)
        total += row.shares[k] * math.log(math.hypot(row.scales[own] * status.ratios[own], gap))
    return total


@inner
def _find_scale(memory: Memory, combination: Combination, excess: float) -> None:
    """`excess` is the logarithm of the row's lead over the usual one."""
    status, row, cues = combination.status[0], combination.row[0], combination.cues
    row.spread = abs(row.blended - row.means[FILTER]) * math.sqrt(row.shares[FILTER])
    for k in range(N_SCALES):
        row.bases[k] = math.log(math.hypot(row.scales[k], row.spread * (k == FILTER)))
    cues[at.MEAN] = to_units(memory.stored.status[0], row.blended)
    cues[at.FILTER_SCALE] = row.oddness[FILTER] + row.bases[FILTER] - math.log(row.scales[FILTER])
    cues[at.LOCAL_SCALE] = row.oddness[LOCAL]
    cues[at.VOLATILITY] = 2.0 * (status.volatility - 1.0)
    for i, which in enumerate(combination.inputs):
        cues[N_CUES + i] = memory.derived.points[which, memory.stored.status[0].size]
    log_scale = shape.log_base(combination.shape[0], row.bases)
    log_scale += shape.log_correction(combination.terms, combination.owners, cues)
    row.widening = 1.0
    if row.staleness:
        far, part = _log_scale_far_ahead(status, row) + _WIDENING * excess, 2.0 * row.staleness
        log_scale += min(part, 1.0) * (far - log_scale)
        over = far - row.bases[FILTER] - math.log(status.ratios[FILTER])
        row.widening = math.exp(min(part, 1.0) * min(max(over, 0.0), _WIDEST_SIZE))
    row.scale = min(max(math.exp(log_scale), SMALLEST), LARGEST)


@inner
def bias_scale(row: Record) -> float:
    """What the bias is in proportion to: the neighbours' scale, unless the stream is calmer."""
    return min(row.scales[LOCAL], _CALMER * row.scale)


@inner
def _take_smoothers(status: Record, row: Record, query: Record, several: bool) -> None:
    """Their mean and scale. A new series has none, and gets the neighbours'."""
    row.means[SMOOTHERS] = query.mean if query.known else row.means[LOCAL]
    row.scales[SMOOTHERS] = query.scale if query.usual else row.scales[LOCAL]
    if row.staleness and query.usual:  # the neighbours lean on their mean, and know nothing of this
        growth = min(query.usual / (GAUSSIAN_RATIO * query.scale), 1.0)
        drift = query.scale * math.sqrt(1.0 - growth**2)
        row.scales[LOCAL] = math.hypot(row.scales[LOCAL], drift)
        if abs(query.lead) > _FILTER_SPAN:
            row.scales[FILTER] = max(row.scales[FILTER], drift)
    if several:  # the filter leans on the other series' rows of the same time, which may not be in
        row.means[FILTER], row.scales[FILTER] = row.means[SMOOTHERS], row.scales[SMOOTHERS]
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
    excess *= excess > _FRESH
    row.staleness = min(excess / math.log(_STALE), 1.0) if query.known else 1.0
    row.weight, row.log_size = query.weight, math.log(query.usual) if query.usual else math.nan
    row.size = 1.0
    if several and query.usual and status.count:
        row.size = math.exp(min(max(row.log_size - status.log_size, -_WIDEST_SIZE), _WIDEST_SIZE))
    write_values(memory, status, query, features, keys)
    memory_step.place(
        memory, status.step + max(lead - 1.0, 0.0) * row.staleness, row.weight / row.size**2
    )
    row.means[LOCAL], row.scales[LOCAL], row.means[LINEAR], row.rarity = memory_step.predict(
        memory, N_LAGS, row.staleness
    )
    row.means[FILTER] = row.filter_mean = filter_mean
    row.scales[FILTER] = filter_scale
    _take_smoothers(status, row, query, several)
    for k in range(N_SCALES):
        row.scales[k] = min(max(row.scales[k], SMALLEST), LARGEST)
        row.oddness[k] = math.log(row.scales[k] / row.size) - math.log(status.error)
        row.oddness[k] -= status.log_scales[k]
    _blend_means(combination)
    _find_scale(memory, combination, excess)
    own = row.scales[FILTER] / min(max(filter_scale, SMALLEST), LARGEST)
    own = min(max(own, 1.0 / _WIDEST_FACTOR), _WIDEST_FACTOR)
    row.widening, row.spread = row.widening * own, row.spread / own
    bias = bias_scale(row) * shape.bias(combination.shape[0])
    reach = _LEEWAY * query.scale if several and query.usual else math.inf
    if several and query.usual and row.rarity < memory_step.RARE:  # both were learnt on all series
        row.scale = min(row.scale, _LEEWAY * row.scales[SMOOTHERS])
        bias = min(max(bias, -query.scale / _LEEWAY), query.scale / _LEEWAY)
    row.mean = row.blended + bias
    return hurdle.predict(combination.hurdle[0], row.mean, reach)
