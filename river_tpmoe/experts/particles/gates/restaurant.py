"""Formulas of the paper's gate: a Chinese restaurant process with a normal-inverse-Wishart x."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.particles.process.rng import gamma, uniform
from river_tpmoe.runtime.arrays import Floats, Ints, Record
from river_tpmoe.runtime.jit import inner

GATE_PRIOR = np.dtype(
    [
        ("mean", "f8"),  # mu_0, in every coordinate
        ("strength", "f8"),  # lambda_0
        ("extra_dof", "f8"),  # nu_0 - D
        ("scatter", "f8"),  # Psi_0 is this times the identity
        ("alpha_shape", "f8"),  # a_0
        ("alpha_rate", "f8"),  # b_0; 0 fixes alpha at `alpha_shape`
    ]
)

# A cluster's moments are a (D + 1, D) array: the scatter matrix S, then the mean as its last row.


@inner
def add_point(before: Floats, count: float, x: Floats, after: Floats) -> None:
    """The moments of `count` points and `x`. A missing value counts as the current mean."""
    n_features = before.shape[1]
    for a in range(n_features):
        mean = before[n_features, a] if count else 0.0
        gap = 0.0 if math.isnan(x[a]) else x[a] - mean
        after[n_features, a] = mean + gap / (count + 1.0)
        for b in range(a + 1):
            other = 0.0 if math.isnan(x[b]) else x[b] - before[n_features, b]
            after[a, b] = before[a, b] + gap * other * count / (count + 1.0) if count else 0.0


@inner
def log_density(prior: Record, moments: Floats, count: float, x: Floats, work: Floats) -> float:
    """log T(x; mu', Psi', nu'), with missing values integrated out. `work` is (D + 1, D)."""
    n_features = moments.shape[1]
    strength = prior.strength + count
    dof = prior.extra_dof + count + 1.0
    inflation = (strength + 1.0) / (strength * dof)
    pull = prior.strength * count / strength
    means, whitened = moments[n_features], work[n_features]
    seen, log_det, distance = 0, 0.0, 0.0
    for a in range(n_features):
        if math.isnan(x[a]):
            continue
        offset = means[a] - prior.mean if count else 0.0
        residual = x[a] - prior.mean - offset * count / strength
        position = 0
        for b in range(a + 1):  # row `seen` of the Cholesky factor of Psi'
            if math.isnan(x[b]):
                continue
            value = moments[a, b] + pull * offset * (means[b] - prior.mean) if count else 0.0
            value = inflation * (value + (prior.scatter if a == b else 0.0))
            for c in range(position):
                value -= work[seen, c] * work[position, c]
            if b < a:
                work[seen, position] = value / work[position, position]
                residual -= work[seen, position] * whitened[position]
            else:
                work[seen, seen] = math.sqrt(max(value, inflation * prior.scatter))
            position += 1
        whitened[seen] = residual / work[seen, seen]
        distance += whitened[seen] * whitened[seen]
        log_det += math.log(work[seen, seen])
        seen += 1
    return (
        math.lgamma(0.5 * (dof + seen))
        - math.lgamma(0.5 * dof)
        - 0.5 * seen * math.log(dof * math.pi)
        - log_det
        - 0.5 * (dof + seen) * math.log1p(distance / dof)
    )


@inner
def draw_concentration(
    rng: Ints, prior: Record, alpha: float, n_clusters: int, n_points: float
) -> float:
    """One Gibbs sweep for alpha (Escobar and West 1995); with no points, a draw from its prior."""
    if prior.alpha_rate == 0.0:
        return prior.alpha_shape
    if n_points == 0.0:
        return gamma(rng, prior.alpha_shape) / prior.alpha_rate
    head = gamma(rng, alpha + 1.0)
    rate = prior.alpha_rate - math.log(head / (head + gamma(rng, n_points)))
    shape = prior.alpha_shape + n_clusters - 1.0
    odds = shape / (n_points * rate)
    return gamma(rng, shape + (uniform(rng) * (1.0 + odds) < odds)) / rate
