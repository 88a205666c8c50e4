"""Markov moves on one cluster's hyperparameters. Each keeps their posterior given the window.

Every move takes the current `score` and returns the new one, and leaves `hyper` and
`factor` in agreement. A likelihood that is NaN is -inf by then, so it is rejected.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from river_tpmoe.experts.linalg import copy_factor
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process.likelihood import fit, weigh
from river_tpmoe.experts.particles.process.priors import (
    draw_family,
    log_prior_dof,
    noise_correction,
)
from river_tpmoe.experts.particles.process.rng import MAX_TRIES, normal, uniform
from river_tpmoe.experts.particles.process.window import Window
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records
from river_tpmoe.runtime.jit import inner

# An elliptical slice starts from the whole ellipse up to this many points, and narrows after.
_WHOLE_ELLIPSE = 4.0
# A Metropolis step is log-uniform from e^-1.7 of a fresh draw to all of one, and changes up to a
# quarter of the free hyperparameters: sizes that suit both a sharp posterior and a flat one.
_STEP_RANGE, _CHANGED_SHARE = 1.7, 0.25
# The steps of the overall scale's hyperparameters, whose posteriors are about as wide as that.
_VOLATILITY_STEP, _LOG_DOF_STEP = 0.6, 0.5


class Posterior(NamedTuple):
    """What a move samples from."""

    spec: Record
    prior: Records
    free: Ints  # the hyperparameters with a normal prior that the kernel now depends on
    noise_spread: float  # k0^2
    power: float  # N_k / B
    window: Window
    n: int


class Trial(NamedTuple):
    """Working space for a proposal."""

    hyper: Floats
    direction: Floats
    factor: Floats


@inner
def score(posterior: Posterior, hyper: Floats, factor: Floats) -> float:
    """The log posterior over the normal priors, given the factor for `hyper`."""
    evidence = weigh(posterior.spec, hyper, factor, posterior.n, posterior.window.points.shape[1])
    total = evidence.log_likelihood
    return total + noise_correction(posterior.spec, posterior.prior, posterior.noise_spread, hyper)


@inner
def _evaluate(posterior: Posterior, hyper: Floats, factor: Floats) -> float:
    fit(posterior.spec, hyper, posterior.power, posterior.window, posterior.n, factor)
    return score(posterior, hyper, factor)


@inner
def copy_vector(source: Floats, destination: Floats) -> None:
    """`destination[:] = source`, which numba is slow to compile."""
    for i in range(len(source)):
        destination[i] = source[i]


@inner
def elliptical_slice(
    rng: Ints, posterior: Posterior, hyper: Floats, factor: Floats, current: float, trial: Trial
) -> float:
    """Move all free hyperparameters at once (Murray, Adams and MacKay 2010).

    More points make a narrower posterior, so the first bracket of angles narrows with them. It is
    placed at random, which keeps the move reversible.
    """
    copy_vector(hyper, trial.hyper)
    for index in posterior.free:
        trial.direction[index] = posterior.prior[index].sd * normal(rng)
    level = current + math.log(uniform(rng))
    width = 2.0 * math.pi * min(_WHOLE_ELLIPSE / posterior.n, 1.0)
    low = -width * uniform(rng)
    high = low + width
    angle = low + width * uniform(rng)
    for _ in range(MAX_TRIES):
        cos, sin = math.cos(angle), math.sin(angle)
        for index in posterior.free:
            mean = posterior.prior[index].mean
            trial.hyper[index] = mean + (hyper[index] - mean) * cos + trial.direction[index] * sin
        proposed = _evaluate(posterior, trial.hyper, factor)
        if proposed > level:
            copy_vector(trial.hyper, hyper)
            return proposed
        if angle < 0.0:
            low = angle
        else:
            high = angle
        angle = low + (high - low) * uniform(rng)
    return _evaluate(posterior, hyper, factor)


@inner
def _nudge(rng: Ints, mean: float, sd: float, value: float, step: float) -> float:
    """A proposal that keeps N(mean, sd^2): a small step, up to a fresh draw at `step` 1."""
    return mean + (value - mean) * math.sqrt(1.0 - step * step) + sd * step * normal(rng)


@inner
def metropolis(
    rng: Ints,
    posterior: Posterior,
    hyper: Floats,
    factor: Floats,
    current: float,
    trial: Trial,
    family: bool,
) -> tuple[float, bool]:
    """Propose a change to a few hyperparameters, or to the kernel family: one factorisation.

    Proposals keep the prior (Cotter et al. 2013), so the likelihood ratio alone decides. Also
    returns whether the proposal was accepted.
    """
    copy_vector(hyper, trial.hyper)
    if family:
        trial.hyper[at.FAMILY] = draw_family(rng, posterior.spec)
    else:
        step = math.exp(-_STEP_RANGE * uniform(rng))
        for _ in range(1 + int(uniform(rng) * _CHANGED_SHARE * len(posterior.free))):
            index = posterior.free[int(uniform(rng) * len(posterior.free))]
            prior = posterior.prior[index]
            trial.hyper[index] = _nudge(rng, prior.mean, prior.sd, trial.hyper[index], step)
    proposed = _evaluate(posterior, trial.hyper, trial.factor)
    if not proposed > current + math.log(uniform(rng)):
        return current, False
    copy_vector(trial.hyper, hyper)
    copy_factor(trial.factor, factor, posterior.n, posterior.window.points.shape[1])
    return proposed, True


@inner
def move_volatility(
    rng: Ints, posterior: Posterior, hyper: Floats, factor: Floats, current: float, trial: Trial
) -> float:
    """A Metropolis step on the overall scale's centre, discount and nu: no factorisation."""
    spec = posterior.spec
    copy_vector(hyper, trial.hyper)
    for index in (at.SCALE, at.DISCOUNT):
        prior = posterior.prior[index]
        trial.hyper[index] = _nudge(
            rng, prior.mean, prior.sd, hyper[index], _VOLATILITY_STEP * uniform(rng)
        )
    prior_ratio = 0.0
    if spec.dof_rate:
        now = math.log(hyper[at.DOF])
        log_nu = now + _LOG_DOF_STEP * normal(rng)
        trial.hyper[at.DOF] = math.exp(log_nu)
        prior_ratio = log_prior_dof(spec, log_nu) - log_prior_dof(spec, now)
    proposed = score(posterior, trial.hyper, factor)
    if not proposed + prior_ratio > current + math.log(uniform(rng)):
        return current
    copy_vector(trial.hyper, hyper)
    return proposed
