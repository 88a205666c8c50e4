"""A Student-t process on the query's neighbours (Vecchia 1988), and how its kernel is learnt.

With `r` the distance under the inputs' weights, `u` an input less the query's, and `t` the lag:

    amplitude * (1 + sqrt(3) r) exp(-sqrt(3) r)  +  slope * u'u  +  drift * exp(-rate t)  +  noise

The mean has a flat prior, and the overall scale is integrated out, so both are the neighbours' own.
After each row, the hyperparameters take one step up the gradient of its predictive log density.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from river_tpmoe.experts.linalg import PANEL, clear_last_panel, factorise, row_base, solve
from river_tpmoe.experts.neighbours import state as at
from river_tpmoe.experts.neighbours.state import STRIDE, Neighbourhood, Process
from river_tpmoe.inputs.table import Table
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner, simd
from river_tpmoe.runtime.jit.simd import (
    LANES,
    Lanes,
    add_product,
    broadcast,
    decay,
    load,
    splat,
    store,
)

#: The prior on the overall scale is worth this many rows, and errors count as if this heavy-tailed.
DOF = 8.0
# Where the logarithms start: a third of the target's variance is signal, and a fifth noise.
_NOISE, _AMPLITUDE, _SLOPE, _DRIFT, _DRIFT_RATE = -1.5, -1.0, -2.0, -3.0, -2.5
_JITTER = 1e-8  # of a variance, which keeps the matrix positive
# RMSprop. The rate falls with the root of the steps taken, to a floor that still follows a change.
_FIRST_RATE, _LAST_RATE, _RATE_STEPS = 0.05, 0.015, 500.0
_TIME_RATE = 4.0  # times that for time, whose weight must leap when the concept changes
_GRADIENT_STEPS, _LEAST_GRADIENT, _LONGEST_STEP = 200, 1e-6, 5.0
# Each logarithm is pulled towards its start and kept near it, so that every input can matter again.
_PULL, _FARTHEST = 0.002, 12.0
# A row counts by its predictive deviation over the usual one, up to this. The density alone would
# fit the quiet rows at the cost of those that make the squared error (Seitzer et al. 2022).
_MOST_EMPHASIS = 5.0
# At each row of a sure change of concept, the logarithms go a fifth of the way to their starts, and
# time's towards a scale of some 140 rows. The learning rate goes back up too.
_UNLEARNT, _CHANGED_TIME, _YOUNG_STEPS = 0.2, 4.0, 50
# The planes of `Neighbourhood.pairs`.
_SQUARED, _DECAY, _IN_TIME = (plane * (at.NEIGHBOURS + 1) * STRIDE for plane in range(3))


class Kernel(NamedTuple):
    """The hyperparameters in the form that the formula uses."""

    noise: float
    amplitude: float
    slope: float
    drift: float
    drift_rate: float


@inner
def kernel_of(hyper: Floats) -> Kernel:
    """Evaluate the hyperparameters that are not weights."""
    return Kernel(
        math.exp(_NOISE + hyper[at.NOISE]),
        math.exp(_AMPLITUDE + hyper[at.AMPLITUDE]),
        math.exp(_SLOPE + hyper[at.SLOPE]),
        math.exp(_DRIFT + hyper[at.DRIFT]),
        math.exp(_DRIFT_RATE + hyper[at.DRIFT_RATE]),
    )


@inner
def weigh_inputs(process: Process, unknowns: Floats) -> float:
    """Set each input's weight. As far as the query lacks a value, its weight goes to the noise.

    Returns that noise.
    """
    hyper, lost = process.hyper, 0.0
    for i, item in enumerate(process.inputs):
        unknown = unknowns[i - 1] if i else 0.0
        item.weight = item.start * math.exp(hyper[item.owner])
        lost += item.weight * unknown
        item.weight *= 1.0 - unknown
    kernel, r = kernel_of(hyper), math.sqrt(6.0 * lost)
    return kernel.amplitude * (1.0 - (1.0 + r) * math.exp(-r)) + kernel.slope * lost


@inner
def _squared_gap(points: Floats, start: int, i: int, j: int, cap: float) -> Lanes:
    gap = load(points, start + j) - broadcast(points, start + i)
    return simd.minimum(gap * gap, cap)


@inner
def _squared_distance(inputs: Records, points: Floats, i: int, j: int) -> Lanes:
    total, start = splat(0.0), 0
    for item in inputs:
        total = add_product(total, item.weight, _squared_gap(points, start, i, j, item.cap))
        start += STRIDE
    return total


@inner
def _lag(points: Floats, i: int, j: int) -> Lanes:
    return simd.absolute(load(points, j) - broadcast(points, i))


@inner
def _fill(kernel: Kernel, inputs: Records, near: Neighbourhood, n: int) -> None:
    """Write the covariances of the neighbours and the query, but for noise, to the factor."""
    for j in range(0, n + 1, LANES):
        store(near.reach, j, _squared_distance(inputs, near.points, n, j))
    for i in range(n + 1):
        base = row_base(i, STRIDE)
        for j in range(i & -PANEL, n + 1, LANES):
            squared = _squared_distance(inputs, near.points, i, j)
            r = simd.minimum(simd.sqrt(squared * 3.0), 40.0)
            fading = decay(r) * kernel.amplitude
            in_time = decay(_lag(near.points, i, j) * kernel.drift_rate) * kernel.drift
            product = (load(near.reach, j) + near.reach[i] - squared) * (0.5 * kernel.slope)
            store(near.factor, base + j, add_product(in_time + product, r + 1.0, fading))
            store(near.pairs, _SQUARED + i * STRIDE + j, squared)
            store(near.pairs, _DECAY + i * STRIDE + j, fading)
            store(near.pairs, _IN_TIME + i * STRIDE + j, in_time)


@inner
def _solve_back(near: Neighbourhood, n: int) -> None:
    """Multiply `gains` and `solved` by inv(U), and pad them for the gradient."""
    for i in range(n - 1, -1, -1):
        base, gain, solved = row_base(i, STRIDE), near.gains[i], near.solved[i]
        for j in range(n - 1, i, -1):
            gain -= near.factor[base + j] * near.gains[j]
            solved -= near.factor[base + j] * near.solved[j]
        near.gains[i], near.solved[i] = gain * near.factor[base + i], solved * near.factor[base + i]
    for i in range(n, STRIDE):
        near.gains[i] = near.solved[i] = 0.0
    near.gains[n] = -1.0


@inner
def _condition(near: Neighbourhood, n: int, variance: float, query: Record) -> None:
    """The query's predictive, given the factor, its covariances in `gains`, and its variance."""
    factor, gains = near.factor, near.gains
    explained = solve(factor, n, STRIDE, gains)
    ones = cross = 0.0
    for i in range(n):
        one = factor[row_base(i, STRIDE) + n]
        ones, cross = ones + one * one, cross + one * factor[row_base(i, STRIDE) + n + 1]
    mean, slack = cross / ones, gains[n] / ones
    query.mean = gains[n] * mean - gains[n + 1]
    query.conditional = max(variance - explained, _JITTER * variance) + gains[n] * slack
    query.squares = DOF
    for i in range(n):
        one = factor[row_base(i, STRIDE) + n]
        gains[i] += slack * one
        near.solved[i] = factor[row_base(i, STRIDE) + n + 1] - mean * one
        query.squares += near.solved[i] * near.solved[i]
    query.variance = query.conditional * query.squares / (DOF + n - 1.0)


@inner
def predict(process: Process, table: Table, own: Floats, unexplained: float, weight: float) -> None:
    """Condition a query on its neighbours, each of which has `unexplained` more noise.

    The query has the points `own`, and this `weight`.
    """
    near, query, kernel = process.near, process.query[0], kernel_of(process.hyper)
    n = query.neighbours
    for i in range(n):
        near.points[0, i] = table.steps[near.rows[i]] - query.time
        near.noise[i] = 1.0 / table.weights[near.rows[i]]
    near.points[0, n], near.noise[n] = 0.0, 1.0 / weight
    for d in range(len(table.inputs)):
        near.points[d + 1, n] = own[d]
        for i in range(n):
            near.points[d + 1, i] = table.points[d, near.rows[i]]
    _fill(kernel, process.inputs, near, n)
    for i in range(n + 1):
        base = row_base(i, STRIDE)
        near.factor[base + i] *= 1.0 + _JITTER
        near.factor[base + i] += kernel.noise * near.noise[i] + unexplained
        near.gains[i] = near.factor[base + n]
        near.factor[base + n] = 1.0
        near.factor[base + n + 1] = table.targets[near.rows[i]] if i < n else 0.0
    clear_last_panel(near.factor, n, STRIDE)
    factorise(near.factor, n, STRIDE)
    _condition(near, n, near.gains[n], query)


@inner
def _differentiate_kernel(
    kernel: Kernel, near: Neighbourhood, query: Record, error: float, gradient: Floats
) -> None:
    """The gradient for all but the weights. Leaves that for each squared distance in `pairs`.

    With gains g and solved a, a change dK moves the mean by -g'dK a, the conditional variance by
    g'dK g and the squares by -a'dK a. Both g and a sum to 0, so u'u counts as -r^2 / 2.
    """
    n, z2 = query.neighbours, error * error / query.variance
    trust = (DOF + 1.0) / (DOF + z2)
    by_mean, by_log_variance = trust * error / query.variance, 0.5 * (trust * z2 - 1.0)
    amplitude = slope = drift = rate = splat(0.0)
    noise = 0.0
    for i in range(n + 1):
        gain, solved = near.gains[i], near.solved[i]
        on_gains = 2.0 * by_log_variance / query.conditional * gain - by_mean * solved
        on_solved = -2.0 * by_log_variance / query.squares * solved - by_mean * gain
        noise += 0.5 * (on_gains * gain + on_solved * solved) * near.noise[i]
        share = load(near.shares, 0)  # pairs within a panel come twice
        for j in range(i & -PANEL, n + 1, LANES):
            pair = (load(near.gains, j) * on_gains + load(near.solved, j) * on_solved) * share
            squared = load(near.pairs, _SQUARED + i * STRIDE + j)
            fading = load(near.pairs, _DECAY + i * STRIDE + j) * pair
            in_time = load(near.pairs, _IN_TIME + i * STRIDE + j) * pair
            amplitude = add_product(amplitude, simd.sqrt(squared * 3.0) + 1.0, fading)
            slope, drift = add_product(slope, pair, squared), drift + in_time
            rate = add_product(rate, in_time, _lag(near.points, i, j))
            by_squared = fading * -1.5 - pair * (0.5 * kernel.slope)
            store(near.pairs, _SQUARED + i * STRIDE + j, by_squared)
            share = splat(1.0)
    gradient[at.NOISE] = kernel.noise * noise
    gradient[at.AMPLITUDE] = simd.total(amplitude)
    gradient[at.SLOPE] = -0.5 * kernel.slope * simd.total(slope)
    gradient[at.DRIFT] = simd.total(drift)
    gradient[at.DRIFT_RATE] = -kernel.drift_rate * simd.total(rate)


@inner
def differentiate(process: Process, error: float) -> None:
    """The gradient of the log density of the row that `predict` saw, whose error is in units."""
    near, query = process.near, process.query[0]
    n = query.neighbours
    _solve_back(near, n)
    _differentiate_kernel(kernel_of(process.hyper), near, query, error, process.gradient)
    for d, item in enumerate(process.inputs):
        total = splat(0.0)
        for i in range(n + 1):
            for j in range(i & -PANEL, n + 1, LANES):
                gap = _squared_gap(near.points, d * STRIDE, i, j, item.cap)
                total = add_product(total, gap, load(near.pairs, _SQUARED + i * STRIDE + j))
        process.gradient[item.owner] = item.weight * simd.total(total)


@inner
def _move(process: Process, index: int, gradient: float, rate: float) -> None:
    seen = min(process.status[0].updates, _GRADIENT_STEPS)
    process.slopes[index] += (gradient * gradient - process.slopes[index]) / seen
    step = gradient / (math.sqrt(process.slopes[index]) + _LEAST_GRADIENT)
    step = min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
    value = process.hyper[index] + rate * (step - _PULL * process.hyper[index])
    process.hyper[index] = min(max(value, -_FARTHEST), _FARTHEST)


@inner
def climb(process: Process, weight: float) -> None:
    """Take one step up the gradient that `differentiate` left, for a row of this weight."""
    status, variance = process.status[0], process.query[0].variance * weight
    status.updates += 1
    ratio = min(variance / (status.variance or variance), _MOST_EMPHASIS**2)
    usual = status.variance or variance
    status.variance = usual + usual * (ratio - 1.0) / min(status.updates, _GRADIENT_STEPS)
    emphasis = math.sqrt(ratio) * min(weight, 1.0)
    rate = max(_FIRST_RATE / math.sqrt(1.0 + status.updates / _RATE_STEPS), _LAST_RATE)
    for index in range(at.TIME):
        _move(process, index, emphasis * process.gradient[index], rate)
    for item in process.inputs:
        _move(
            process,
            item.owner,
            emphasis * process.gradient[item.owner],
            rate * (_TIME_RATE if item.owner == at.TIME else 1.0),
        )


@inner
def unlearn(process: Process) -> None:
    """Let go of a kernel that was learnt before a change, since its gradients would be slow to."""
    process.status[0].updates = min(process.status[0].updates, _YOUNG_STEPS)
    for index in range(len(process.hyper)):
        goal = _CHANGED_TIME if index == at.TIME else 0.0
        process.hyper[index] += _UNLEARNT * (goal - process.hyper[index])
