"""One Student-t distribution, in compiled code. `gap` is a point less the location.

With z the gap in scales and f the standard density, the tail beyond the point is

    1/2 - |z| f(z) F((nu + 1) / 2, 1; 3/2; z^2 / (nu + z^2))              near the centre
    f(z) (nu + z^2) / (nu |z|) F(1/2, 1; nu / 2 + 1; -nu / z^2)           elsewhere

where F is the hypergeometric function (DLMF 8.17.8 and 8.17.9). The first is summed as a series and
the second as Gauss's continued fraction. All their terms are positive, so neither loses digits.
"""

from __future__ import annotations

import math

from river_tpmoe.runtime.jit import inner

#: Of the mean absolute error to the standard deviation, if errors are Gaussian.
GAUSSIAN_RATIO = 0.8

_CENTRE = 9.0  # of z^2. The series loses three digits there, and the fraction takes 50 terms
_PRECISION, _MOST_TERMS = 1e-16, 200
_EXACT_SERIES = 30.0  # degrees of freedom, from which Stirling's series has every digit


@inner
def log_gamma_ratio(dof: float, series_from: float) -> float:
    """log Gamma((dof + 1) / 2) - log Gamma(dof / 2) - log(dof / 2) / 2."""
    if dof < series_from:
        return math.lgamma(0.5 * (dof + 1.0)) - math.lgamma(0.5 * dof) - 0.5 * math.log(0.5 * dof)
    r = 1.0 / (dof * dof)
    return (-0.25 + r * (1.0 / 24.0 + r * (-0.05 + r * (17.0 / 112.0 - r * 31.0 / 36.0)))) / dof


@inner
def log_height(dof: float) -> float:
    """log f(0)."""
    return log_gamma_ratio(dof, _EXACT_SERIES) - 0.5 * math.log(2.0 * math.pi)


@inner
def log_stretch(gap: float, scale: float, dof: float) -> float:
    """log(1 + z^2 / nu), also where z^2 overflows."""
    z = gap / scale
    stretch = math.log1p(z * z / dof)
    if stretch < math.inf:
        return stretch
    far = 2.0 * (math.log(abs(gap)) - math.log(scale)) - math.log(dof)
    return far + math.log1p(math.exp(-far))


@inner
def _series(square: float, dof: float) -> float:
    y, rising = square / (dof + square), 0.5 * (dof + 1.0)
    total = term = 1.0
    for n in range(_MOST_TERMS):
        term *= (rising + n) * y / (1.5 + n)
        total += term
        if term < _PRECISION * total:
            break
    return total


@inner
def _fraction(square: float, dof: float) -> float:
    """By the forward recurrence, two terms at a time. `change` is that of the last convergent."""
    half, ratio = 0.5 * dof, dof / square
    top = top_before = bottom_before = 1.0
    change = 0.5 * ratio / (half + 1.0)
    bottom = 1.0 + change
    for n in range(1, _MOST_TERMS):
        middle = half + 2.0 * n
        shared = ratio / middle
        even = n * shared * ((half + n - 0.5) / (middle - 1.0))
        odd = (n + 0.5) * shared * ((half + n) / (middle + 1.0))
        top_before, bottom_before = top + even * top_before, bottom + even * bottom_before
        top, bottom = top_before + odd * top, bottom_before + odd * bottom
        change *= even * odd
        if change < _PRECISION * top * bottom_before:
            break
    return top / bottom


@inner
def lower_tail(gap: float, scale: float, dof: float, log_peak: float) -> tuple[float, float, float]:
    """The cdf as `factor * exp(power)`, which cannot underflow, and the density f(z).

    `log_peak` is `log_height(dof)`.
    """
    z, stretch = gap / scale, log_stretch(gap, scale, dof)
    density = math.exp(log_peak - 0.5 * (dof + 1.0) * stretch)
    if z * z < min(_CENTRE, dof):
        return 0.5 + z * density * _series(z * z, dof), 0.0, density
    factor = _fraction(z * z, dof) * math.sqrt(1.0 / dof + 1.0 / (z * z))
    power = log_peak - 0.5 * dof * stretch
    if gap < 0.0:
        return factor, power, density
    return 1.0 - factor * math.exp(power), 0.0, density
