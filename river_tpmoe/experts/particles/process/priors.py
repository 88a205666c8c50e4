"""Draws from a cluster's prior, and the paper's conditionals for k0^2, sigma^2 and nu.

`prior` is an array of NORMAL, one for each hyperparameter; a standard deviation of 0 fixes it.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process.rng import MAX_TRIES, gamma, normal, uniform
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import inner

NORMAL = np.dtype([("mean", "f8"), ("sd", "f8")])
_DOF_BRACKET = 4.0  # in log nu: wider than its prior


@inner
def noise_correction(spec: Record, prior: Records, noise_spread: float, hyper: Floats) -> float:
    """The log of the paper's prior on log |h|, over the normal one that the samplers move with.

    A posterior of |h| near 1e-5 is a needle under h ~ N(0, k0^2), and an elliptical slice takes
    dozens of tries to find it. So the samplers move log |h| under a stand-in normal prior, and
    this term, added to the likelihood, restores the true one (Nishihara, Murray and Adams 2014).
    """
    if not spec.shared_noise:
        return 0.0
    log_h, stand_in = hyper[at.NOISE], prior[at.NOISE]
    z = (log_h - stand_in.mean) / stand_in.sd
    return log_h - 0.5 * math.exp(2.0 * log_h) / noise_spread + 0.5 * z * z


@inner
def draw_family(rng: Ints, spec: Record) -> float:
    """One of the allowed kernel families, each as likely."""
    chosen = allowed = 0
    for family in range(len(spec.families)):
        if spec.families[family]:
            allowed += 1
            if uniform(rng) * allowed < 1.0:
                chosen = family
    return float(chosen)


@inner
def draw_cluster(
    rng: Ints, spec: Record, prior: Records, noise_spread: float, hyper: Floats
) -> None:
    """Fill `hyper` from the prior."""
    hyper[at.FAMILY] = draw_family(rng, spec)
    hyper[at.DOF] = gamma(rng, spec.dof_shape) / spec.dof_rate if spec.dof_rate else spec.dof_shape
    for index in range(len(hyper)):
        if index != at.FAMILY and index != at.DOF:
            mean, sd = prior[index].mean, prior[index].sd
            hyper[index] = mean + sd * normal(rng) if sd else mean
    if spec.shared_noise:
        hyper[at.NOISE] = 0.5 * math.log(noise_spread * normal(rng) ** 2)


@inner
def draw_noise_spread(rng: Ints, spec: Record, n_clusters: int, sum_of_squares: float) -> float:
    """k0^2 given the clusters' h; with no clusters, a draw from its prior."""
    if spec.noise_scale == 0.0:
        return spec.noise_shape
    scale = spec.noise_scale + 0.5 * sum_of_squares
    return scale / gamma(rng, spec.noise_shape + 0.5 * n_clusters)


@inner
def log_prior_dof(spec: Record, log_nu: float) -> float:
    """The density of log nu, up to a constant."""
    return spec.dof_shape * log_nu - spec.dof_rate * math.exp(log_nu)


@inner
def _log_conditional_dof(spec: Record, log_nu: float, misfit: float) -> float:
    half = 0.5 * math.exp(log_nu)
    likelihood = half * (log_nu - math.log(2.0) - misfit) - math.lgamma(half)
    return likelihood + log_prior_dof(spec, log_nu)


@inner
def draw_dof(rng: Ints, spec: Record, nu: float, squares: float, count: float) -> float:
    """Draw sigma^2 by Gibbs, then nu given sigma^2 by slice sampling its logarithm (Neal 2003).

    The bracket is wide and placed at random, so there is no stepping out.
    """
    sigma2 = 0.5 * (nu + squares) / gamma(rng, 0.5 * (nu + count))
    misfit = math.log(sigma2) + 1.0 / sigma2
    now = math.log(nu)
    level = _log_conditional_dof(spec, now, misfit) + math.log(uniform(rng))
    low = now - _DOF_BRACKET * uniform(rng)
    high = low + _DOF_BRACKET
    for _ in range(MAX_TRIES):
        proposal = low + (high - low) * uniform(rng)
        if _log_conditional_dof(spec, proposal, misfit) > level:
            return math.exp(proposal)
        if proposal < now:
            low = proposal
        else:
            high = proposal
    return nu
