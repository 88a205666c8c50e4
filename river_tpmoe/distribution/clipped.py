"""Mean and variance of clip(Y, low, high), where Y is a mixture of Student-t distributions.

An absent bound is infinite. Each component is measured from its median, clip(loc, low, high), so
that no large terms cancel, however far away a bound or a location is. S(r) is the probability that
a component lies more than the distance r above its location, or by symmetry below it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import special

from river_tpmoe.distribution import mixture
from river_tpmoe.distribution.mixture import Mixture

_NARROW = 1e-6  # a range this much shorter than its distance is integrated as a trapezium

# The variance's integrals run over t = unit · sinh(u), on equal panels in u. Both lengths are in
# multiples of a component's scale or of its distance from the bounds, whichever is larger.
_UNIT = 1e-3  # S holds no surprise over a step this short
_REACH = 1e9  # beyond it S is a pure power
_PANELS = 32
_nodes, _weights = legendre.leggauss(10)
_NODES = ((np.arange(_PANELS)[:, None] + (_nodes + 1) / 2) / _PANELS).reshape(-1, 1)  # in (0, 1)
_NODE_WEIGHTS = np.tile(_weights / (2 * _PANELS), _PANELS)


def clipped_mean(
    weights: ArrayLike, locs: ArrayLike, scales: ArrayLike, dofs: ArrayLike, low: float, high: float
) -> float:
    """Return the `mean` of the `StudentTMixture` with these arguments, which are not checked.

    Between two bounds it is the expectation. With an open side, a component of one degree of
    freedom or less has none, and its clipped location stands for it.

    Examples
    --------
    >>> round(clipped_mean([1], [0], [1], [math.inf], 0, math.inf), 4)
    0.3989

    """
    table = np.array((weights, locs, scales, dofs), dtype=float)
    mixture.normalise(table)
    if low == -math.inf and high == math.inf:
        return mixture.centre(table[0], table[1])
    with np.errstate(all="ignore"):
        return mean(mixture.prepare(table), low, high)


def mean(mix: Mixture, low: float, high: float) -> float:
    """Return the mean, given at least one finite bound."""
    medians = _medians(mix, low, high)
    shift = float(mix.weights.dot(_shifts(mix, medians, low, high)))
    return float(min(max(mixture.centre(mix.weights, medians) + shift, low), high))


def var(mix: Mixture, low: float, high: float) -> float:
    """Return the variance, given at least one finite bound."""
    if (math.isinf(low) or math.isinf(high)) and mix.dofs.min() <= 2:
        return math.inf
    medians = _medians(mix, low, high)
    shifts = _shifts(mix, medians, low, high)
    outside = np.abs(medians - mix.locs)
    squares = _squares(mix, outside, high - medians) + _squares(mix, outside, medians - low)
    if squares.max() == math.inf:
        return math.inf
    gaps = medians - medians[mix.weights.argmax()] + shifts
    gaps -= mix.weights.dot(gaps)
    return float(mix.weights.dot(squares - shifts * shifts) + (mix.weights * gaps).dot(gaps))


def _medians(mix: Mixture, low: float, high: float) -> np.ndarray:
    return np.minimum(np.maximum(mix.locs, low), high)


def _shifts(mix: Mixture, medians: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return each component's mean less its median: ∫ S from |low - loc| to |high - loc|."""
    if high == math.inf:
        return _area_beyond(mix, np.abs(low - mix.locs))
    if low == -math.inf:
        return -_area_beyond(mix, np.abs(high - mix.locs))
    ends = np.abs(np.array([[low], [high]]) - mix.locs)
    return _area_between(mix, ends, (high - medians) - (medians - low))


def _log_heights(mix: Mixture) -> np.ndarray:
    """Return the log of h, a component's density at its location times its squared scale."""
    return mix.log_heights + np.log(mix.scales)


def _area_beyond(mix: Mixture, start: np.ndarray) -> np.ndarray:
    """Return ∫ S from r = `start` on, or 0 where that diverges.

    It is the partial expectation h ν / (ν - 1) · (1 + z²/ν)^((1 - ν) / 2), less r S(r).
    """
    excess = mix.dofs - 1
    decay = 0.5 * excess * mixture.log_stretch(mix, start)
    partial = np.exp(_log_heights(mix) - decay) * (mix.dofs / excess)
    return np.where(excess > 0, partial - start * mixture.lower_tails(mix, -start), 0.0)


def _area_between(mix: Mixture, ends: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return ∫ S from `ends[0]` to `ends[1]`; `widths` is their difference, with all its digits.

    It is the difference of two `_area_beyond`, arranged to hold at and below ν = 1.
    """
    excess = mix.dofs - 1
    logs = 0.5 * mixture.log_stretch(mix, ends)
    span = logs[1] - logs[0]
    larger = np.exp(_log_heights(mix) - (excess * logs).min(axis=0))
    partial = larger * (mix.dofs * span * special.exprel(-np.abs(excess * span)))
    tails = mixture.lower_tails(mix, -ends)
    areas = partial + (ends[1] * tails[1] - ends[0] * tails[0])
    return np.where(np.abs(widths) < _NARROW * ends[0], widths * 0.5 * tails.sum(axis=0), areas)


def _squares(mix: Mixture, start: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return one side's mean squared distance from the median: ∫ 2t S(start + t) up to `widths`.

    The closed form has poles at ν = 1 and 2, and cancels outside the bounds. Quadrature does not.
    """
    size = np.maximum(start, mix.scales)
    unit, reach = _UNIT * size, np.minimum(widths, _REACH * size)
    unit = np.where(reach > 0, np.minimum(unit, reach), unit)
    end = np.arcsinh(reach / unit)
    t, dt = unit * np.sinh(end * _NODES), unit * end * np.cosh(end * _NODES)
    near = _NODE_WEIGHTS.dot(t * mixture.lower_tails(mix, -(start + t)) * dt)

    # From `reach` on, t² S grows at the rate 2 - ν in log t.
    rate, span = 2 - mix.dofs, np.log(widths) - np.log(reach)
    log_edge = 2 * np.log(reach) + np.log(mixture.lower_tails(mix, -(start + reach)))
    far = np.exp(log_edge + np.maximum(rate * span, 0)) * np.where(
        rate == 0, span, -np.expm1(-np.abs(rate) * span) / np.abs(rate)
    )
    return 2 * (near + np.where(widths > reach, far, 0.0))
