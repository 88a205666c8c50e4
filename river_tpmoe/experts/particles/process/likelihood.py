"""One Student-t process: its marginal likelihood and its predictive distribution.

The targets are N(mean, sigma^2 K), and sigma^2 ~ Inv-Gamma(nu / 2, nu * scale / 2) is integrated
out. The paper has mean 0 and scale 1. With `local_mean` the mean has a flat prior, and the
likelihood is that of the later points given the first.

With `volatility`, old evidence about sigma^2 is discounted at each point (West and Harrison 1997,
section 10.8). The spread then follows calm and wild stretches, and the degrees of freedom stay
low however full the window is. With no discount this is the same likelihood, point by point.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from river_tpmoe.distribution.component import log_gamma_ratio
from river_tpmoe.experts.linalg import factorise, row_base, solve
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process.kernels import JITTER, fill_column, fill_matrix, prepare
from river_tpmoe.experts.particles.process.window import Window
from river_tpmoe.runtime.arrays import Floats, Record
from river_tpmoe.runtime.jit import inner

_SERIES_DOF = 8.0  # from here a series gives a density to nine digits, and is much quicker


class Evidence(NamedTuple):
    """What a cluster's points say."""

    log_likelihood: float
    mean: float  # the posterior mean of the local mean
    mean_variance: float  # and its variance over sigma^2
    squares: float  # the paper's beta_1
    n_points: float  # the paper's N


@inner
def log_student(error: float, variance: float, dof: float) -> float:
    """The log density of a Student-t with squared scale `variance`; `dof` may be infinite."""
    squared = error * error / variance
    tail = squared if math.isinf(dof) else (dof + 1.0) * math.log1p(squared / dof)
    return log_gamma_ratio(dof, _SERIES_DOF) - 0.5 * (math.log(2.0 * math.pi * variance) + tail)


@inner
def overall_scale(spec: Record, hyper: Floats, squares: float, count: float) -> tuple[float, float]:
    """The predictive's factor on the variance, (nu + beta_1) / (nu + N), and its nu + N."""
    scale = math.exp(hyper[at.SCALE])
    if spec.gaussian:
        return scale, math.inf
    nu = hyper[at.DOF]
    return (nu * scale + squares) / (nu + count), nu + count


@inner
def weigh(spec: Record, hyper: Floats, factor: Floats, n: int, stride: int) -> Evidence:
    """Read the evidence off a factor. A likelihood that is not finite becomes -inf."""
    nu, scale = hyper[at.DOF], math.exp(hyper[at.SCALE])
    discounted = spec.volatility and not spec.gaussian
    discount = 1.0 / (1.0 + math.exp(-hyper[at.DISCOUNT])) if discounted else 1.0
    ones = cross = squares = count = total = 0.0
    determinant = 1.0  # of inv(K); folded into `total` before it can leave the range of a float
    for i in range(n):
        base = row_base(i, stride)
        precision = factor[base + i] * factor[base + i]
        one, residual = factor[base + n], factor[base + n + 1]
        square = residual * residual
        if spec.local_mean:
            before, mean = ones, cross / ones
            ones, cross = ones + one * one, cross + one * residual
            if i == 0:
                continue
            shrink = before / ones
            square = (residual - one * mean) * (residual - one * mean) * shrink
            precision *= shrink
        square += spec.rounding * precision
        if discounted:
            dof, spread = nu + count, nu * scale + squares
            precision *= dof / spread
            tail = 0.5 * (dof + 1.0) * math.log(1.0 + square / spread)
            total += log_gamma_ratio(dof, _SERIES_DOF) - tail
        squares, count = discount * squares + square, discount * count + 1.0
        determinant *= precision
        if not 1e-50 < determinant < 1e50:
            total, determinant = total + 0.5 * math.log(determinant), 1.0
    total += 0.5 * math.log(determinant)
    if discounted:
        total -= 0.5 * (n - spec.local_mean) * math.log(2.0 * math.pi)
    elif spec.gaussian:
        total -= 0.5 * (count * math.log(2.0 * math.pi * scale) + squares / scale)
    else:
        total += math.lgamma(0.5 * (nu + count)) - math.lgamma(0.5 * nu)
        total -= 0.5 * count * math.log(nu * scale * math.pi)
        total -= 0.5 * (nu + count) * math.log(1.0 + squares / (nu * scale))
    if not math.isfinite(total):
        total = -math.inf
    if spec.local_mean:
        return Evidence(total, cross / ones, 1.0 / ones, squares, count)
    return Evidence(total, 0.0, 0.0, squares, count)


@inner
def fit(spec: Record, hyper: Floats, power: float, window: Window, n: int, factor: Floats) -> None:
    """Factorise the window's first `n` points afresh."""
    fill_matrix(prepare(spec, hyper, power, window), window, n, factor)
    factorise(factor, n, window.points.shape[1])


@inner
def condition(
    spec: Record,
    hyper: Floats,
    power: float,
    window: Window,
    n: int,
    factor: Floats,
    column: Floats,
) -> float:
    """Condition point `n` on those before it. Fills `column` and returns the paper's K_22."""
    variance = fill_column(prepare(spec, hyper, power, window), window, n, column)
    return max(variance - solve(factor, n, window.points.shape[1], column), JITTER * variance)


@inner
def last_gain(factor: Floats, n: int, stride: int, column: Floats, mean_variance: float) -> float:
    """The weight of the latest target in the predictive mean that `condition` prepared."""
    base = row_base(n - 1, stride)
    return factor[base + n - 1] * (column[n - 1] + column[n] * factor[base + n] * mean_variance)
