"""The covariance of two points. It is a sum; the paper has the first term (RBF) and the last.

With `r` the distance between the features over the length-scales, and `t` the lag in ticks:

    features   amplitude * exp(-r^2 / 2), (1 + sqrt(3) r) exp(-sqrt(3) r) or exp(-r)
    linear     sum of variance * x * x', over the features and the seasonal profiles
    drift      drift * (1 + T) / 2 * exp(-t / T)         a random walk, at lags well below T
    trend      trend * T^2 * (1 + t / T) exp(-t / T)     a slope that lasts about T ticks
    cycle      cycle / sin^2(pi f) * cos(2 pi f t) exp(-f t / turns)      a fading oscillation
    jumps      the variances of the level shifts that precede both points
    noise      on the diagonal, over the point's weight
"""

from __future__ import annotations

import math
from typing import NamedTuple

from river_tpmoe.experts.linalg import PANEL, clear_last_panel, row_base
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process.window import (
    ABSENCE,
    BASIS_VALUE,
    FIRST_INPUT,
    JUMPS,
    RUN_ENDS,
    TARGETS,
    TICKS,
    VALUE,
    WEIGHTS,
    Window,
)
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner, simd
from river_tpmoe.runtime.jit.simd import LANES, Lanes, add_product, broadcast, decay, load, store

#: The share of a point's variance added to its noise, which keeps every matrix positive.
JITTER = 1e-11
# Sparse priors stretch a log variance below -2 and, for the features, above 3, by these shares.
_LOW, _LOW_STRETCH, _HIGH, _HIGH_STRETCH = -2.0, 0.7, 3.0, 2.0
# A third of a standard normal lies above 0.4, where the terms in time are soon muted.
_STATIC_FROM, _STATIC_RATE = 0.4, 30.0
_STEEPEST = 8.0  # a feature that acts as an identifier must not get a vast slope with it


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
    cycle: float
    cycle_frequency: float
    cycle_rate: float


@inner
def _variance(spec: Record, log_variance: float) -> float:
    """A term's variance. Sparse priors stretch the low end, so that a term can be all but off."""
    stretch = _LOW_STRETCH * min(log_variance - _LOW, 0.0) if spec.sparse_priors else 0.0
    return math.exp(log_variance + stretch)


@inner
def _effect(spec: Record, log_variance: float) -> float:
    """The same with the high end stretched too: a rare switch can dwarf the typical change."""
    stretch = _HIGH_STRETCH * max(log_variance - _HIGH, 0.0) if spec.sparse_priors else 0.0
    return _variance(spec, log_variance + stretch)


@inner
def log_stretch(relevance: float) -> float:
    """What a feature's relevance adds to the shared log length-scale."""
    return relevance * (1.0 + abs(relevance))


@inner
def _weigh_inputs(spec: Record, hyper: Floats, inputs: Records) -> int:
    """Set each input's weights, and return how many inputs there are.

    A relevance has heavy tails, so a feature can be ignored, or be matched exactly like an
    identifier. The linear term shares it, but only up to a cap.
    """
    linear = _effect(spec, hyper[at.LINEAR]) if spec.linear else 0.0
    theta = math.exp(-2.0 * hyper[at.LENGTH])
    for c, item in enumerate(inputs):
        if item.owner < 0:
            return c
        value = hyper[item.owner]
        if item.kind == BASIS_VALUE:
            item.distance, item.product, item.unexplained = 0.0, math.exp(value), 0.0
        else:
            weight = math.exp(-2.0 * log_stretch(value))
            slope = linear * spec.feature_weight * min(weight, _STEEPEST)
            item.distance = theta * spec.feature_weight * weight
            item.product = slope if item.kind == VALUE else 0.0
            item.unexplained = slope * item.presence if item.kind == ABSENCE else 0.0
    return len(inputs)


@inner
def prepare(spec: Record, hyper: Floats, power: float, window: Window) -> Kernel:
    """Evaluate the hyperparameters, and weigh the window's inputs by them.

    `power` is the minibatch's N_k / B. Raising the likelihood to it divides the noise by it.
    """
    moving = math.exp(-_STATIC_RATE * max(hyper[at.STATIC] - _STATIC_FROM, 0.0))
    drift = drift_rate = trend = trend_rate = cycle = frequency = cycle_rate = 0.0
    if spec.drift:
        drift_rate = math.exp(-hyper[at.DRIFT_TIME])
        drift = moving * _variance(spec, hyper[at.DRIFT]) * (0.5 + 0.5 / drift_rate)
    if spec.trend:
        trend_rate = math.exp(-hyper[at.TREND_TIME])
        trend = moving * _variance(spec, hyper[at.TREND]) / (trend_rate * trend_rate)
    if spec.cycle:
        frequency = min(math.exp(hyper[at.CYCLE_FREQUENCY]), 0.5)
        cycle = moving * _variance(spec, hyper[at.CYCLE]) / math.sin(math.pi * frequency) ** 2
        cycle_rate = frequency * math.exp(-hyper[at.CYCLE_TURNS])
    return Kernel(
        family=int(hyper[at.FAMILY]),
        n_inputs=_weigh_inputs(spec, hyper, window.inputs),
        noise=math.exp(hyper[at.NOISE]) / power,
        amplitude=_effect(spec, hyper[at.AMPLITUDE]) if spec.feature_weight > 0.0 else 0.0,
        drift=drift,
        drift_rate=drift_rate,
        trend=trend,
        trend_rate=trend_rate,
        cycle=cycle,
        cycle_frequency=frequency,
        cycle_rate=cycle_rate,
    )


@inner
def _in_time(kernel: Kernel, lag: Lanes) -> Lanes:
    age = lag * kernel.trend_rate
    total = decay(lag * kernel.drift_rate) * kernel.drift + (age + 1.0) * decay(age) * kernel.trend
    if kernel.cycle > 0.0:
        cosine = 1.0 - simd.sin_squared(lag * kernel.cycle_frequency) * 2.0
        total = total + cosine * decay(lag * kernel.cycle_rate) * kernel.cycle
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
def _extent(i: int, top: int, stride: int) -> tuple[int, int]:
    """Where row `i` goes, and its first column: in a packed matrix, or alone if `top` is not 0."""
    return (0, 0) if top else (row_base(i, stride), i & -PANEL)


@inner
def _fill_time(
    kernel: Kernel, window: Window, top: int, stop: int, tabulated: int, out: Floats
) -> None:
    """Write the jumps and the terms in time.

    A run of consecutive ticks, a whole number of ticks from the point, reads its terms from the
    table. A vector that overshoots a run is overwritten by the next.
    """
    points, _, by_lag = window
    stride = points.shape[1]
    timed = kernel.drift + kernel.trend + kernel.cycle > 0.0
    for i in range(top, stop):
        base, first = _extent(i, top, stride)
        tick, jump = points[TICKS, i], broadcast(points, JUMPS * stride + i)
        while first < stop:
            end = min(int(points[RUN_ENDS, first]), stop)
            lag = points[TICKS, first] - tick
            shift = int(lag) + PANEL - first
            if not timed:
                end = stop
                for j in range(first, end, LANES):
                    store(out, base + j, simd.minimum(load(points, JUMPS * stride + j), jump))
            elif first + shift >= 0 and end + shift <= tabulated and lag == int(lag):
                for j in range(first, end, LANES):
                    jumps = simd.minimum(load(points, JUMPS * stride + j), jump)
                    store(out, base + j, jumps + load(by_lag, j + shift))
            else:
                end = first + LANES
                jumps = simd.minimum(load(points, JUMPS * stride + first), jump)
                lags = simd.absolute(load(points, TICKS * stride + first) - tick)
                store(out, base + first, jumps + _in_time(kernel, lags))
            first = end


@inner
def _add_inputs(kernel: Kernel, window: Window, top: int, stop: int, out: Floats) -> None:
    """Add the terms in the features and the basis functions, and the noise."""
    points, inputs, _ = window
    stride = points.shape[1]
    inputs = inputs[: kernel.n_inputs]
    for i in range(top, stop if kernel.n_inputs or kernel.amplitude else top):
        base, first = _extent(i, top, stride)
        for j in range(first, stop, LANES):
            total, squared = load(out, base + j), simd.splat(0.0)
            row = FIRST_INPUT * stride
            for item in inputs:
                own, others = broadcast(points, row + i), load(points, row + j)
                gap = others - own
                squared = add_product(squared, gap * item.distance, gap)
                total = add_product(total, own * item.product, others)
                row += stride
            if kernel.amplitude > 0.0:
                total = add_product(total, kernel.amplitude, _in_space(kernel.family, squared))
            store(out, base + j, total)
    for i in range(top, stop):
        diagonal = _extent(i, top, stride)[0] + i
        variance = out[diagonal] * (1.0 + JITTER) + kernel.noise / points[WEIGHTS, i]
        for c, item in enumerate(inputs):
            if item.kind == ABSENCE:
                variance += item.unexplained * points[FIRST_INPUT + c, i]
        out[diagonal] = variance


@inner
def fill_matrix(kernel: Kernel, window: Window, n: int, factor: Floats) -> None:
    """Write `[K, 1, y]` for the window's first `n` points, ready for `linalg.factorise`."""
    points, _, by_lag = window
    stride = points.shape[1]
    tabulated = 0
    if kernel.drift + kernel.trend + kernel.cycle > 0.0:
        span = max(points[TICKS, n - 1] - points[TICKS, 0], 0.0)
        tabulated = int(min(span + 1.0 + PANEL, len(by_lag) - 2 * LANES))
        for j in range(tabulated + LANES):
            by_lag[j] = abs(j - PANEL)
        for j in range(0, tabulated, LANES):
            store(by_lag, j, _in_time(kernel, load(by_lag, j)))
    _fill_time(kernel, window, 0, n, tabulated, factor)
    _add_inputs(kernel, window, 0, n, factor)
    for i in range(n):
        base = row_base(i, stride)
        factor[base + n], factor[base + n + 1] = 1.0, points[TARGETS, i]
    clear_last_panel(factor, n, stride)


@inner
def fill_column(kernel: Kernel, window: Window, n: int, column: Floats) -> float:
    """Write point `n`'s covariances with those before it, and return its variance.

    A jump at point `n` itself is left out: it only adds to that variance.
    """
    window.points[JUMPS, n] = window.points[JUMPS, n - 1]
    _fill_time(kernel, window, n, n + 1, -1, column)
    _add_inputs(kernel, window, n, n + 1, column)
    return column[n]
