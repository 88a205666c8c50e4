"""Density, tails and mode of a mixture of Student-t distributions.

A `side` of 1 asks for the lower tail and one of -1 for the upper. Callers of the functions that are
not compiled silence NumPy's floating-point warnings.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution import component
from river_tpmoe.runtime.jit import entry, inner

_NORMAL_DOF = 1e300  # stands for infinity, so that one formula serves every component
_MODE_STARTS, _MODE_STEPS = 64, 500
#: What `normalise` may find wrong.
RULES = (
    "weights must be finite, at least 0 and not all 0",
    "locs must be finite",
    "scales must be finite and above 0",
    "dofs must be above 0",
)


class Mixture(NamedTuple):
    """The components that have weight. Every field has shape (K,), and is contiguous."""

    weights: np.ndarray
    locs: np.ndarray
    scales: np.ndarray
    dofs: np.ndarray
    log_heights: np.ndarray  # of the standard density at 0
    log_peaks: np.ndarray  # of the weighted density at the component's own location


@entry
def normalise(table: np.ndarray) -> int:
    """Make the weights of a table sum to 1. Returns the first of RULES that it breaks, or -1.

    Its rows are weights, locs, scales and dofs.
    """
    most = total = 0.0
    broken = sound = len(table)
    for k in range(table.shape[1]):
        weight, loc, scale, dof = table[0, k], table[1, k], table[2, k], table[3, k]
        kept = 0.0 <= weight < math.inf, math.isfinite(loc), 0.0 < scale < math.inf, dof > 0.0
        for rule in range(broken):
            if not kept[rule]:
                broken = min(broken, rule)
        most = max(most, weight)
    if broken < sound or not most:
        return broken if most else 0
    most = max(most, 1.0)  # a sum of larger ones could overflow
    for k in range(table.shape[1]):
        total += table[0, k] / most
    for k in range(table.shape[1]):
        table[0, k] = table[0, k] / most / total
    return -1


def centre(weights: np.ndarray, locs: np.ndarray) -> float:
    """Return the weighted mean of `locs`."""
    origin = locs[weights.argmax()]  # keeps the digits that a large common offset would cost
    return float(origin + weights.dot(locs - origin))


@entry
def _fill(table: np.ndarray, fields: np.ndarray) -> int:
    n = 0
    for k in range(table.shape[1]):
        if table[0, k] > 0.0:
            weight, scale, dof = table[0, k], table[2, k], min(table[3, k], _NORMAL_DOF)
            height = component.log_height(dof)
            peak = math.log(weight) + height - math.log(scale)
            for field, value in enumerate((weight, table[1, k], scale, dof, height, peak)):
                fields[field, n] = value
            n += 1
    return n


def prepare(table: np.ndarray) -> Mixture:
    """Build a mixture from a table that `normalise` has passed."""
    fields = np.empty((len(Mixture._fields), table.shape[1]))
    return Mixture(*fields[:, : _fill(np.ascontiguousarray(table), fields)])


@inner
def _add_logs(a: float, b: float) -> float:
    return a if b == -math.inf else max(a, b) + math.log1p(math.exp(-abs(a - b)))


@entry
def logpdf(mix: Mixture, x: float) -> float:
    """The logarithm of the density."""
    total = -math.inf
    for k in range(len(mix.locs)):
        stretch = component.log_stretch(x - mix.locs[k], mix.scales[k], mix.dofs[k])
        total = _add_logs(total, mix.log_peaks[k] - 0.5 * (mix.dofs[k] + 1.0) * stretch)
    return total


@inner
def own_tail(mix: Mixture, k: int, gap: float) -> tuple[float, float, float]:
    """`component.lower_tail`, of component `k`."""
    return component.lower_tail(gap, mix.scales[k], mix.dofs[k], mix.log_heights[k])


@inner
def mass(mix: Mixture, x: float, side: float) -> float:
    """The probability of the tail beyond `x`."""
    total = 0.0
    for k in range(len(mix.locs)):
        factor, power, _ = own_tail(mix, k, side * (x - mix.locs[k]))
        total += mix.weights[k] * factor * math.exp(power)
    return min(total, 1.0)


@entry
def tail(mix: Mixture, x: float, side: float) -> tuple[float, float]:
    """`mass`, and its logarithm, which holds also where it underflows."""
    total = mass(mix, x, side)
    if total > 1e-290:
        return total, math.log(total)
    logarithm = -math.inf
    for k in range(len(mix.locs)):
        factor, power, _ = own_tail(mix, k, side * (x - mix.locs[k]))
        logarithm = _add_logs(logarithm, math.log(mix.weights[k]) + math.log(factor) + power)
    return total, logarithm


@entry
def _replace_gaps(mix: Mixture, gaps: np.ndarray, by_tails: bool) -> None:
    for i, gap in enumerate(gaps):
        k = i % len(mix.locs)
        if by_tails:
            factor, power, _ = own_tail(mix, k, gap)
            gaps[i] = factor * math.exp(power)
        else:
            gaps[i] = component.log_stretch(gap, mix.scales[k], mix.dofs[k])


def _for_each(mix: Mixture, gaps: np.ndarray, tails: bool) -> np.ndarray:
    values = gaps.flatten()
    _replace_gaps(mix, values, tails)
    return values.reshape(gaps.shape)


def log_stretch(mix: Mixture, gaps: np.ndarray) -> np.ndarray:
    """Return log(1 + z²/ν), where `gaps`, of shape (..., K), is a point minus the locations."""
    return _for_each(mix, gaps, tails=False)


def lower_tails(mix: Mixture, gaps: np.ndarray) -> np.ndarray:
    """Return each component's own cdf. Negated gaps give the upper tails."""
    return _for_each(mix, gaps, tails=True)


def mode(mix: Mixture, low: float, high: float) -> float:
    """Return the densest point from `low` to `high`, by mean shift from the likeliest locs."""
    points = mix.locs.clip(low, high)
    starts = np.argsort([-logpdf(mix, point) for point in points.tolist()])[:_MODE_STARTS]
    points = points[starts]
    log_precisions = mix.log_peaks + np.log1p(1 / mix.dofs) - 2 * np.log(mix.scales)
    for _ in range(_MODE_STEPS):
        gaps = points[:, None] - mix.locs
        log_pulls = log_precisions - 0.5 * (mix.dofs + 3) * log_stretch(mix, gaps)
        pulls = np.exp(log_pulls - log_pulls.max(axis=1, keepdims=True))
        shifts = (pulls * gaps).sum(axis=1) / pulls.sum(axis=1)
        before, points = points, (points - shifts).clip(low, high)
        if (np.abs(points - before) <= 1e-9 * mix.scales[starts]).all():
            break
    return max(points.tolist(), key=lambda point: logpdf(mix, point))
