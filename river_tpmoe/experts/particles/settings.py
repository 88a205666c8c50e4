"""Write a model's options and its measurement into the arrays that compiled code reads."""

from __future__ import annotations

import numpy as np

from river_tpmoe.experts.particles.design import basis_period
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.state import Shared
from river_tpmoe.inputs.stream import Measured
from river_tpmoe.inputs.units import SMALLEST_UNIT
from river_tpmoe.options import FAMILIES, Options, Prior

# Priors on the logarithms of the terms that the paper does not have. Variances are relative to
# the square of the target's typical change, and times are in ticks.
_PRIORS = {
    at.LINEAR: (-1.0, 2.5),
    at.DRIFT: (-1.5, 2.5),
    at.DRIFT_TIME: (3.5, 1.5),
    at.TREND: (-3.5, 3.0),
    at.TREND_TIME: (2.8, 1.3),
    at.CYCLE: (-4.0, 3.0),
    at.CYCLE_FREQUENCY: (-2.3, 1.3),
    at.CYCLE_TURNS: (1.2, 1.2),
    at.STATIC: (0.0, 1.0),
    at.BASIS: (-3.0, 2.0),
    at.BASIS + 1: (-2.5, 2.0),
    at.BASIS + 2: (-2.5, 2.0),
    at.SCALE: (0.0, 1.0),
    at.DISCOUNT: (2.5, 1.0),
    at.RELEVANCE: (0.0, 1.1),
}
# A Metropolis move changes a few hyperparameters, so over ten of them need more moves, up to a cap.
_FREE_PER_MOVE, _MOST_EFFORT = 10, 3.0
# Among other experts the filter makes only a part of those moves: _IDLE of them if it has no share
# of the mean, rising to _BUSY if it has all. Its fewest moves rise likewise, from _IDLE_FLOOR to 1.
_IDLE, _BUSY, _IDLE_FLOOR = 0.2, 0.6, 0.3


def _pair(prior: Prior) -> tuple[float, float]:
    """A single number fixes the parameter, which compiled code reads from a second one of 0."""
    return (prior[0], prior[1]) if isinstance(prior, tuple | list) else (prior, 0.0)


def write_options(options: Options, shared: Shared) -> None:
    """What never changes for a model."""
    control = shared.control[0]
    control["seed"] = options.seed
    control["window"] = options.window or np.iinfo(np.int64).max
    control["sticky"] = options.gate == "sticky"
    control["elliptical"] = options.sampler == "elliptical"
    for name in ("subsample", "assign_on_target", "predict_new_expert"):
        control[name] = getattr(options, name)
    control["resample_below"] = options.resample_below
    control["gate"] = (*options.input_prior, *_pair(options.alpha_prior))
    spec = control["spec"]
    for name in ("gaussian", "local_mean", "linear", "drift", "trend", "cycle", "sparse_priors"):
        spec[name] = getattr(options, name)
    spec["volatility"] = options.volatility and not options.gaussian
    spec["shared_noise"] = options.noise_prior is None
    spec["families"] = [family in options.kernels for family in FAMILIES]
    spec["dof_shape"], spec["dof_rate"] = _pair(options.dof_prior)
    spec["noise_shape"], spec["noise_scale"] = _pair(options.noise_spread_prior)

    prior = shared.prior
    for index, pair in _PRIORS.items():
        prior[index : index + 1] = pair
    prior[at.RELEVANCE :] = _PRIORS[at.RELEVANCE] if options.feature_scales else (0.0, 0.0)
    # Under the paper's prior on the noise, this is the samplers' stand-in for it.
    prior[at.NOISE] = (-3.0, 3.0) if options.noise_prior is None else _pair(options.noise_prior)
    prior[at.AMPLITUDE] = _pair(options.amplitude_prior)
    prior[at.LENGTH] = _pair(options.length_scale_prior)
    for place, used in (
        (at.LINEAR, options.linear),
        ([at.DRIFT, at.DRIFT_TIME], options.drift),
        ([at.TREND, at.TREND_TIME], options.trend),
        (slice(at.BASIS, at.SCALE), options.period),
        ([at.CYCLE, at.CYCLE_FREQUENCY, at.CYCLE_TURNS], options.cycle),
        (at.STATIC, options.sparse_priors and (options.drift or options.trend or options.cycle)),
        ([at.SCALE, at.DISCOUNT], spec["volatility"]),
    ):
        if not used:
            prior[place] = (0.0, 0.0)


def move_rate(options: Options, n_free: int, share: float | None = None) -> float:
    """The moves for each particle at a step. With a long memory, `share` is the filter's."""
    if options.sampler != "metropolis":
        return options.move_rate
    effort = min(max(n_free / _FREE_PER_MOVE, 1.0), _MOST_EFFORT)
    if share is not None:
        part = _IDLE + (_BUSY - _IDLE) * share
        effort = max(part * effort, _IDLE_FLOOR + (1.0 - _IDLE_FLOOR) * share)
    return options.move_rate * effort


def write_measured(options: Options, measured: Measured, shared: Shared) -> None:
    """What changes when the stream is measured: the units, and which terms are in use."""
    control, units = shared.control[0], measured.units[0]
    spec = control["spec"]
    shared.presence[:] = measured.columns["presence"]
    active = np.flatnonzero(shared.presence)
    # A length-scale means the same for any number of standardised features.
    weight = 1.0 / max(shared.presence.sum(), 1.0) if options.standardize else 1.0
    spec["feature_weight"] = weight if len(active) or not options.standardize else 0.0
    spec["bases"] = [
        basis_period(measured.timing[0], units["unit"], b) > 0 for b in range(at.N_BASES)
    ]
    spec["centre"], spec["rounding"] = units["centre"], units["rounding"]
    # Until the target varies, guess its unit from its size, and shrink the guess with each repeat.
    repeats = min(max(measured.step, 1), 10_000)
    guess = max((abs(units["centre"]) or 1.0) / repeats**2, SMALLEST_UNIT)
    spec["unit"] = units["unit"] or guess
    control["no_unit"], control["spread"] = units["unit"] == 0.0, units["spread"]

    free = shared.prior["sd"] > 0.0
    free[[at.AMPLITUDE, at.LENGTH, at.LINEAR]] &= len(active) > 0
    free[at.BASIS : at.SCALE] &= spec["bases"] > 0
    free[at.SCALE : at.RELEVANCE] = False
    free[at.RELEVANCE :] &= (shared.presence > 0.0) & (len(active) > 1)
    control["n_free"] = free.sum()
    control["move_rate"] = move_rate(options, int(free.sum()))
    shared.free[: free.sum()] = np.flatnonzero(free)
