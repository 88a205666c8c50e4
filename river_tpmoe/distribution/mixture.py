"""Density, tails, quantiles and mode of a mixture of Student-t distributions.

Each formula has a plain form and, where a point lies so many scales from a component that z²
overflows, a form in logarithms. Callers silence NumPy's floating-point warnings.
"""

from __future__ import annotations

import math
import struct
import sys
from typing import NamedTuple

import numpy as np
from scipy import special

_LARGEST = sys.float_info.max
_NORMAL_DOF = 1e300  # stands for infinity, so that one formula serves every component
_FAR = 1e140  # a z beyond which only the leading power of a tail matters
_FAINT = 1e-290  # a tail below this is about to underflow, and lies at least 36 scales out
_NEWTON_STEPS = 12
_BISECTIONS = 64  # a float has 64 bits


class Mixture(NamedTuple):
    """The components that have weight. Every field has shape (K,)."""

    weights: np.ndarray
    locs: np.ndarray
    scales: np.ndarray
    dofs: np.ndarray
    powers: np.ndarray  # (ν + 1) / 2
    log_peaks: np.ndarray  # log of the weighted density at the component's own location


def normalise(weights: np.ndarray, most: float) -> None:
    """Rescale the weights, of which `most` is the largest, in place to sum to 1."""
    if most > 1:
        weights /= most  # their sum could overflow
    weights /= weights.sum()


def centre(weights: np.ndarray, locs: np.ndarray) -> float:
    """Return the weighted mean of `locs`."""
    origin = locs[weights.argmax()]  # keeps the digits that a large common offset would cost
    return float(origin + weights.dot(locs - origin))


def prepare(table: np.ndarray) -> Mixture:
    """Build a mixture from the rows weights, locs, scales and dofs."""
    if not table[0].all():
        table = table[:, table[0] > 0]
    weights, locs, scales = table[0], table[1], table[2]
    dofs = np.minimum(table[3], _NORMAL_DOF)
    half = 0.5 * dofs
    heights = special.poch(half, 0.5) / np.sqrt(math.pi * dofs)
    log_peaks = np.log(weights) + np.log(heights / scales)
    return Mixture(weights, locs, scales, dofs, half + 0.5, log_peaks)


def log_stretch(mix: Mixture, gaps: np.ndarray) -> np.ndarray:
    """Return log(1 + z²/ν), where `gaps`, of shape (..., K), is a point minus the locations."""
    z = gaps / mix.scales
    stretch = np.log1p(z * z / mix.dofs)
    if stretch.max() == math.inf:
        far = 2 * (np.log(np.abs(gaps)) - np.log(mix.scales)) - np.log(mix.dofs)
        return np.where(stretch == math.inf, np.logaddexp(0, far), stretch)
    return stretch


def log_densities(mix: Mixture, gaps: np.ndarray) -> np.ndarray:
    """Return the log of each component's weighted density."""
    return mix.log_peaks - mix.powers * log_stretch(mix, gaps)


def logpdf(mix: Mixture, y: float) -> float:
    return float(np.logaddexp.reduce(log_densities(mix, y - mix.locs)))


def lower_tails(mix: Mixture, gaps: np.ndarray) -> np.ndarray:
    """Return each component's own cdf. Negated gaps give the upper tails."""
    z = gaps / mix.scales
    tails = special.stdtr(mix.dofs, z)
    if np.vdot(z, z) > _FAR * _FAR:  # the quickest way to ask whether any is far
        # Far out, the tail is the density times distance / ν.
        log_far = log_densities(mix, gaps) + np.log(np.abs(gaps)) - np.log(mix.weights)
        far = np.where(np.isinf(gaps), 0.0, np.exp(log_far) / mix.dofs)
        return np.where(np.abs(z) > _FAR, np.where(z < 0, far, 1 - far), tails)
    return tails


def log_tail(mix: Mixture, gaps: np.ndarray) -> float:
    """Return the log of the mixture's lower tail, also where the tail itself underflows."""
    tails = lower_tails(mix, gaps)
    logs = np.log(mix.weights) + np.log(tails)
    if tails.min() < _FAINT:
        # The tail is the density times scale · (1 + z²/ν) / |z|, times a series in 1/z².
        inverse = (mix.scales / gaps) ** 2
        series = -inverse / (1 + 2 / mix.dofs) * (1 - 3 * inverse / (1 + 4 / mix.dofs))
        faint = mix.log_peaks - (mix.powers - 1) * log_stretch(mix, gaps) + np.log1p(series)
        logs = np.where(tails < _FAINT, faint + 2 * np.log(mix.scales) - np.log(-gaps), logs)
    return min(float(np.logaddexp.reduce(logs)), 0.0)


def quantile(mix: Mixture, tail: float, *, upper: bool) -> float:
    """Return the point that leaves the probability `tail` ≤ 1/2 below it, or above it."""
    if upper:
        return 0.0 - _lower_quantile(Mixture(mix.weights, -mix.locs, *mix[2:]), tail)
    return _lower_quantile(mix, tail)


def _lower_quantile(mix: Mixture, p: float) -> float:
    """Solve log F(x) = log p by Halley's method, inside a bracket that bisection falls back on."""
    if p == 0:
        return -math.inf
    low, high = -math.inf, math.inf
    x = _first_guess(mix, p)
    smooth = 1e-3 * float(mix.scales.min())  # F holds no surprise over a step this short
    for attempt in range(_NEWTON_STEPS + _BISECTIONS + 1):
        gaps = x - mix.locs
        mass = float(lower_tails(mix, gaps).dot(mix.weights))
        if mass < p:
            low = x
        else:
            high = x
        miss = math.log(mass) - math.log(p) if mass > 0 else -math.inf
        if abs(miss) < 1e-12:
            return x
        step = _halley_step(mix, gaps, mass, miss) if attempt < _NEWTON_STEPS else math.nan
        if abs(step) < smooth and abs(miss) < 1e-3:
            return x + step
        x += step
        if not low < x < high:
            x = _middle_float(low, high)
            if x == low:
                break
    return -math.inf if high == -_LARGEST else high


def _first_guess(mix: Mixture, p: float) -> float:
    """Return the weighted median of the components' own quantiles, roughly."""
    z = float(special.ndtri(p))
    guesses = mix.locs + mix.scales * (z + (z**3 + z) / 4 / mix.dofs)
    order = guesses.argsort()
    guess = float(guesses[order[mix.weights[order].cumsum().searchsorted(0.5)]])
    return max(guess, -_LARGEST)


def _halley_step(mix: Mixture, gaps: np.ndarray, mass: float, miss: float) -> float:
    """Return the step towards the root of `miss`, or NaN where F is flat."""
    z = gaps / mix.scales
    squares = z * z
    densities = np.exp(mix.log_peaks - mix.powers * np.log1p(squares / mix.dofs))
    density = float(densities.sum())
    if not (mass > 0 and 0 < density < math.inf):
        return math.nan
    newton = -miss * mass / density
    slopes = mix.powers / (mix.dofs + squares) * z * (newton / mix.scales)
    bend = 1 + miss / 2 - float(densities.dot(slopes)) / density
    return newton / max(bend, 0.25)


def _middle_float(low: float, high: float) -> float:
    """Return the float with as many floats between it and `low` as between it and `high`."""
    sizes = struct.unpack("<2q", struct.pack("<2d", abs(low), abs(high)))
    rank = ((sizes[0] if low > 0 else -sizes[0]) + (sizes[1] if high > 0 else -sizes[1])) // 2
    return math.copysign(struct.unpack("<d", struct.pack("<q", abs(rank)))[0], rank)


def mode(mix: Mixture, low: float, high: float) -> float:
    """Return the densest point from `low` to `high`, by mean shift from the 64 likeliest locs."""
    points = mix.locs.clip(low, high)
    heights = special.logsumexp(log_densities(mix, points[:, None] - mix.locs), axis=1)
    starts = np.argsort(-heights)[:64]
    points = points[starts]
    log_precisions = mix.log_peaks + np.log1p(1 / mix.dofs) - 2 * np.log(mix.scales)
    for _ in range(500):
        gaps = points[:, None] - mix.locs
        pulls = special.softmax(log_precisions - (mix.powers + 1) * log_stretch(mix, gaps), axis=1)
        before, points = points, (points - (pulls * gaps).sum(axis=1)).clip(low, high)
        if (np.abs(points - before) <= 1e-9 * mix.scales[starts]).all():
            break
    return max(points.tolist(), key=lambda point: logpdf(mix, point))
