"""A mixture's quantiles: Halley's method on the logarithm of a tail, within a bracket.

The upper tail is the lower one of the mixture's mirror image, so `x` is a point times `side`.
"""

from __future__ import annotations

import math
import sys

import numpy as np

from river_tpmoe.distribution.mixture import Mixture, own_tail
from river_tpmoe.runtime.jit import entry, inner

_LARGEST = sys.float_info.max
_HALLEY_STEPS = 12
_BISECTIONS = 64  # a float has 64 bits
# A tail this near, in logarithms, is the answer. One that is fairly near needs one more step, if
# that is a small part of the narrowest component: the cdf holds no surprise over it.
_EXACT, _NEAR, _SMOOTH = 1e-12, 1e-3, 1e-3


@inner
def _own_quantile(mix: Mixture, k: int, z: float, side: float) -> float:
    """Roughly, from the normal one `z`."""
    return side * mix.locs[k] + mix.scales[k] * (z + (z * z * z + z) / 4.0 / mix.dofs[k])


@inner
def _first_guess(mix: Mixture, p: float, side: float) -> float:
    """The weighted median of the components' own quantiles."""
    t = math.sqrt(-2.0 * math.log(p))
    z = (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t)) - t  # Hastings (1955)
    low, high = -math.inf, math.inf
    for k in range(len(mix.locs)):
        pivot, below = _own_quantile(mix, k, z, side), 0.0
        if low < pivot < high:
            for other in range(len(mix.locs)):
                below += mix.weights[other] * (_own_quantile(mix, other, z, side) <= pivot)
            low, high = (pivot, high) if below < 0.5 else (low, pivot)
    return min(high, _LARGEST)


@inner
def _cdf(mix: Mixture, x: float, side: float, unit: float) -> tuple[float, float, float]:
    """The cdf, and its first two derivatives for a step of `unit`."""
    mass = density = slope = 0.0
    for k in range(len(mix.locs)):
        gap, dof, step = x - side * mix.locs[k], mix.dofs[k], unit / mix.scales[k]
        factor, power, own = own_tail(mix, k, gap)
        z, own = gap / mix.scales[k], own * mix.weights[k] * step
        mass += mix.weights[k] * factor * math.exp(power)
        if own:
            density, slope = density + own, slope - own * step * z * ((dof + 1.0) / (dof + z * z))
    return mass, density, slope


@inner
def _rank(x: float) -> int:
    """How many floats lie between 0 and `x`, with its sign."""
    size = int(np.float64(abs(x)).view(np.int64))
    return size if x > 0.0 else -size


@inner
def _middle_float(low: float, high: float) -> float:
    """The float with as many floats between it and `low` as between it and `high`."""
    a, b = _rank(low), _rank(high)
    rank = (a >> 1) + (b >> 1) + (a & b & 1)
    return math.copysign(np.int64(abs(rank)).view(np.float64), float(rank))


@entry
def quantile(mix: Mixture, p: float, side: float) -> float:
    """The point beyond which the tail on one `side` has the probability `p`, at most 1/2."""
    low, high, unit = -math.inf, math.inf, math.inf
    if p == 0.0:
        return side * low
    for scale in mix.scales:
        unit = min(unit, scale)
    x = _first_guess(mix, p, side)
    for attempt in range(_HALLEY_STEPS + _BISECTIONS + 1):
        mass, density, slope = _cdf(mix, x, side, unit)
        low, high = (x, high) if mass < p else (low, x)
        miss, step = math.log(mass) - math.log(p), math.nan
        if abs(miss) < _EXACT:
            return side * x + 0.0
        if attempt < _HALLEY_STEPS and density:
            newton = -miss * mass / density
            step = newton / max(1.0 + 0.5 * (miss + newton * slope / density), 0.25)
        x += step * unit
        if abs(step) < _SMOOTH and abs(miss) < _NEAR:
            return side * x + 0.0
        if not low < x < high:
            x = _middle_float(low, high)
            if x == low:
                break
    return side * (-math.inf if high == -_LARGEST else high) + 0.0
