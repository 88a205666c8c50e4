"""The covariance of two points. It is a sum; the paper has the first term (RBF) and the last.

With `r` the distance between the features over the length-scales, and `t` the lag in ticks:

    features   amplitude * exp(-r^2 / 2), (1 + sqrt(3) r) exp(-sqrt(3) r) or exp(-r)
    linear     sum of variance * x * x', over the features and the basis functions
    drift      drift * T / 2 * exp(-t / T)               a random walk, at lags well below T
    trend      trend * T^2 * (1 + t / T) exp(-t / T)     a slope that lasts about T ticks
    season     season * exp(-2 sin^2(pi t / period) / width^2 - t / (cycles * period))
    jumps      the variances of the level shifts that precede both points
    noise      on the diagonal
"""

from __future__ import annotations

import math
from typing import NamedTuple

from river_tpmoe._jit import inner
from river_tpmoe.model import Floats, Record, simd
from river_tpmoe.model import hyper as at
from river_tpmoe.model.linalg import PANEL, clear_last_panel, row_base
from river_tpmoe.model.simd import LANES, Lanes, add_product, broadcast, decay, load, store
from river_tpmoe.model.window import (
    ABSENCE,
    BASIS_VALUE,
    FIRST_INPUT,
    JUMPS,
    TARGETS,
    TICKS,
    VALUE,
    Window,
)

#: The share of a point's variance added to its noise, which keeps every matrix positive.
JITTER = 1e-11


class Kernel(NamedTuple):
    """Hyperparameters in the form the formulas use. A term that is off has variance 0."""

    family: int
    n_inputs: int
    noise: float
    amplitude: float
    drift: float
    drift_rate: float
    trend: float
    trend_rate: float
    season: float
    season_frequency: float
    season_sharpness: float
    season_rate: float


@inner
def noise_variance(spec: Record, hyper: Floats) -> float:
    """The local scale: the paper's |h|."""
    return abs(hyper[at.NOISE]) if spec.shared_noise else math.exp(hyper[at.NOISE])


@inner
def prepare(spec: Record, hyper: Floats, power: float, window: Window) -> Kernel:
    """Evaluate the hyperparameters, and weigh the window's inputs by them.

    `power` is the minibatch's N_k / B. Raising the likelihood to it divides the noise by it.
    """
    linear = math.exp(hyper[at.LINEAR]) if spec.linear else 0.0
    theta = math.exp(-2.0 * hyper[at.LENGTH])
    n_inputs = 0
    while window.inputs[n_inputs].owner >= 0:
        item = window.inputs[n_inputs]
        if item.kind == BASIS_VALUE:
            item.distance, item.product, item.blur = 0.0, math.exp(hyper[item.owner]), 0.0
        else:
            weight = spec.feature_weight * math.exp(-2.0 * hyper[item.owner])
            item.distance = theta * weight
            item.product = linear * weight if item.kind == VALUE else 0.0
            item.blur = linear * weight * item.presence if item.kind == ABSENCE else 0.0
        n_inputs += 1
    drift = drift_rate = trend = trend_rate = season = frequency = sharpness = season_rate = 0.0
    if spec.drift:
        drift_rate = math.exp(-hyper[at.DRIFT_TIME])
        drift = math.exp(hyper[at.DRIFT]) * (0.5 + 0.5 / drift_rate)
    if spec.trend:
        trend_rate = math.exp(-hyper[at.TREND_TIME])
        trend = math.exp(hyper[at.TREND]) / (trend_rate * trend_rate)
    if spec.period > 0.0:
        season, frequency = math.exp(hyper[at.SEASON]), 1.0 / spec.period
        sharpness = 2.0 * math.exp(-2.0 * hyper[at.SEASON_WIDTH])
        season_rate = frequency * math.exp(-hyper[at.SEASON_CYCLES])
    return Kernel(
        family=int(hyper[at.FAMILY]),
        n_inputs=n_inputs,
        noise=noise_variance(spec, hyper) / power,
        amplitude=math.exp(hyper[at.AMPLITUDE]) if spec.feature_weight > 0.0 else 0.0,
        drift=drift,
        drift_rate=drift_rate,
        trend=trend,
        trend_rate=trend_rate,
        season=season,
        season_frequency=frequency,
        season_sharpness=sharpness,
        season_rate=season_rate,
    )


@inner
def _in_time(kernel: Kernel, lag: Lanes) -> Lanes:
    age = lag * kernel.trend_rate
    total = decay(lag * kernel.drift_rate) * kernel.drift + (age + 1.0) * decay(age) * kernel.trend
    if kernel.season > 0.0:
        phase = simd.sin_squared(lag * kernel.season_frequency) * kernel.season_sharpness
        total = total + decay(phase + lag * kernel.season_rate) * kernel.season
    return total


@inner
def _in_space(family: int, squared: Lanes) -> Lanes:
    if family == at.RBF:
        return decay(squared * 0.5)
    if family == at.MATERN12:
        return decay(simd.sqrt(squared))
    r = simd.minimum(simd.sqrt(squared * 3.0), 40.0)
    return (r + 1.0) * decay(r)


@inner
def _fill_row(
    kernel: Kernel,
    window: Window,
    i: int,
    first: int,
    stop: int,
    tabulated: int,
    out: Floats,
    base: int,
) -> None:
    """Write the covariances of point `i` with points `first` to `stop` at `out[base + j]`."""
    points, inputs, by_lag = window
    stride = points.shape[1]
    timed = kernel.drift + kernel.trend + kernel.season > 0.0
    tick = points[TICKS, i]
    for j in range(first, stop, LANES):
        total = simd.minimum(load(points, JUMPS * stride + j), points[JUMPS, i])
        if timed:
            lag = int(points[TICKS, j] - tick)
            last = min(j + LANES, stop) - 1
            if -PANEL <= lag < tabulated and points[TICKS, last] - points[TICKS, j] == last - j:
                total = total + load(by_lag, lag + PANEL)
            else:
                lags = simd.absolute(load(points, TICKS * stride + j) - tick)
                total = total + _in_time(kernel, lags)
        squared = simd.splat(0.0)
        for c in range(kernel.n_inputs):
            row = (FIRST_INPUT + c) * stride
            own, others = broadcast(points, row + i), load(points, row + j)
            gap = others - own
            squared = add_product(squared, gap * inputs[c].distance, gap)
            total = add_product(total, own * inputs[c].product, others)
        if kernel.amplitude > 0.0:
            total = add_product(total, kernel.amplitude, _in_space(kernel.family, squared))
        store(out, base + j, total)
    variance = out[base + i] * (1.0 + JITTER) + kernel.noise
    for c in range(kernel.n_inputs):
        if inputs[c].kind == ABSENCE:
            variance += inputs[c].blur * points[FIRST_INPUT + c, i]
    out[base + i] = variance


@inner
def fill_matrix(kernel: Kernel, window: Window, n: int, factor: Floats) -> None:
    """Write `[K, 1, y]` for the window's first `n` points, ready for `linalg.factorise`.

    Ticks are increasing whole numbers, so a run of consecutive points reads its terms in time
    from one table.
    """
    points, _, by_lag = window
    stride = points.shape[1]
    tabulated = -PANEL
    if kernel.drift + kernel.trend + kernel.season > 0.0:
        span = points[TICKS, n - 1] - points[TICKS, 0]
        tabulated = int(min(span + 1.0, len(by_lag) - 3 * LANES))
        for j in range(0, tabulated + PANEL + LANES, LANES):
            for lane in range(j, j + LANES):
                by_lag[lane] = abs(lane - PANEL)
            store(by_lag, j, _in_time(kernel, load(by_lag, j)))
    for i in range(n):
        base = row_base(i, stride)
        _fill_row(kernel, window, i, i & -PANEL, n, tabulated, factor, base)
        factor[base + n], factor[base + n + 1] = 1.0, points[TARGETS, i]
    clear_last_panel(factor, n, stride)


@inner
def fill_column(kernel: Kernel, window: Window, n: int, column: Floats) -> float:
    """Write point `n`'s covariances with those before it, and return its variance.

    A jump at point `n` itself is left out: it only adds to that variance.
    """
    window.points[JUMPS, n] = window.points[JUMPS, n - 1]
    _fill_row(kernel, window, n, 0, n + 1, -PANEL, column, 0)
    return column[n]
