"""The model in dense algebra and SciPy, written apart from the compiled code."""

import numpy as np
from scipy import stats

from river_tpmoe.experts.particles.process import hyper as at


def sparse(log_variance, spec):
    if spec["sparse_priors"] and log_variance < -2:
        return np.exp(-2 + 1.7 * (log_variance + 2))
    return np.exp(log_variance)


def effect(log_variance, spec):
    if spec["sparse_priors"] and log_variance > 3:
        return np.exp(3 + 3 * (log_variance - 3))
    return sparse(log_variance, spec)


def covariance(spec, hyper, design, jumps, presence, power=1.0):
    """The covariance of the targets of some design rows, over the overall scale."""
    lag = np.abs(design[:, None, at.TICK] - design[None, :, at.TICK])
    x = design[:, at.FIRST_FEATURE :][:, presence > 0]
    absent, x = np.isnan(x).astype(float), np.nan_to_num(x)
    relevance = hyper[at.RELEVANCE :][presence > 0]
    weights = spec["feature_weight"] * np.exp(-2 * relevance * (1 + np.abs(relevance)))
    gaps = (x[:, None] - x[None]) ** 2 + (absent[:, None] - absent[None]) ** 2
    r = np.sqrt(gaps @ weights) / np.exp(hyper[at.LENGTH])
    shapes = np.exp(-(r**2) / 2), (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r), np.exp(-r)
    total = np.eye(len(design)) * np.exp(hyper[at.NOISE]) / power / design[:, at.WEIGHT]
    if spec["feature_weight"]:
        total += effect(hyper[at.AMPLITUDE], spec) * shapes[int(hyper[at.FAMILY])]
    if spec["linear"]:
        slopes = effect(hyper[at.LINEAR], spec) * np.minimum(weights, spec["feature_weight"] * 8)
        unexplained = slopes * presence[presence > 0] * (absent.mean(axis=0) < 1)
        total += (x * slopes) @ x.T + np.diag(absent @ unexplained)
    volume = np.exp(-30 * max(hyper[at.STATIC] - 0.4, 0))
    if spec["drift"]:
        time = np.exp(hyper[at.DRIFT_TIME])
        total += volume * sparse(hyper[at.DRIFT], spec) * (1 + time) / 2 * np.exp(-lag / time)
    if spec["trend"]:
        time = np.exp(hyper[at.TREND_TIME])
        shape = (1 + lag / time) * np.exp(-lag / time)
        total += volume * sparse(hyper[at.TREND], spec) * time**2 * shape
    if spec["cycle"]:
        f = min(np.exp(hyper[at.CYCLE_FREQUENCY]), 0.5)
        wave = np.cos(2 * np.pi * f * lag) * np.exp(-f * lag / np.exp(hyper[at.CYCLE_TURNS]))
        total += volume * sparse(hyper[at.CYCLE], spec) / np.sin(np.pi * f) ** 2 * wave
    for b in np.flatnonzero(spec["bases"]):
        basis = design[:, at.FIRST_BASIS + b] - design[0, at.FIRST_BASIS + b]
        total += np.exp(hyper[at.BASIS + b]) * np.outer(basis, basis)
    shifts = np.cumsum([0, *jumps[1:]])
    return total + np.minimum.outer(shifts, shifts)


def contrasts(matrix, y):
    """Remove an unknown mean, by taking the later points less the first."""
    differences = np.hstack([-np.ones((len(y) - 1, 1)), np.eye(len(y) - 1)])
    return differences @ matrix @ differences.T, differences @ y


def log_likelihood(matrix, y, nu):
    if np.isinf(nu):
        return stats.multivariate_normal(cov=matrix).logpdf(y)
    return stats.multivariate_t(shape=matrix, df=nu).logpdf(y)


def sequential(matrix, y, nu, scale, discount, rounding):
    """Each point's predictive (loc, scale, dof) given those before; `y` lacks the last point."""
    squares = count = 0.0
    for i in range(len(matrix)):
        gains = np.linalg.solve(matrix[:i, :i], matrix[:i, i])
        loc, variance = gains @ y[:i], matrix[i, i] - gains @ matrix[:i, i]
        overall = scale if np.isinf(nu) else (nu * scale + squares) / (nu + count)
        yield loc, np.sqrt(overall * variance), nu + count
        if i < len(y):
            squares = discount * squares + ((y[i] - loc) ** 2 + rounding) / variance
            count = discount * count + 1


def gate_density(points, x, mean=0.0, strength=1.0, extra_dof=2.0, scatter=0.5):
    """The paper's normal-inverse-Wishart predictive, over the values that `x` has."""
    n, d = len(points), len(x)
    centre = points.mean(axis=0) if n else np.zeros(d)
    offset = centre - mean
    total = scatter * np.eye(d) + (points - centre).T @ (points - centre)
    total += strength * n / (strength + n) * np.outer(offset, offset)
    dof = (d + extra_dof) + n - d + 1
    shape = (strength + n + 1) / ((strength + n) * dof) * total
    loc = (strength * mean + n * centre) / (strength + n)
    seen = ~np.isnan(x)
    return stats.multivariate_t(loc[seen], shape[np.ix_(seen, seen)], df=dof).logpdf(x[seen])
