"""The continuous ranked probability score of a Student-t mixture, which has no closed form.

The score is ∫ G(x)² dx, where G is the lower tail left of the outcome and the upper tail right of
it. The integral is taken over u, with x = centre + unit · sinh(u), which turns power-law tails
into exponentials, on panels that are split until they are accurate. Bounds cut the integral short,
since beyond them the clipped mixture's G is 0, or 1 as far as an outcome that lies outside.

A Student-t cdf costs as much as dozens of densities. So G is computed exactly only at a panel's two
ends, and inside it by integrating the density (Gauss collocation). How far that integral misses
the other end is the error estimate, and no component is narrow enough to hide from it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from river_tpmoe.distribution.mixture import Mixture, lower_tails, mass
from river_tpmoe.runtime.jit import entry, inner, simd
from river_tpmoe.runtime.jit.simd import LANES, load, store

_TOLERANCE = 2e-8  # of one panel, relative to the score
_REACH = 1e5  # in widths of the mixture: beyond it each tail is a pure power
_MAX_REACH = 1e307  # leaves room for sums
_MAX_SPLITS = 50
_FIRST_PANELS, _GROWTH = 512, 8  # panels; the first ones always fit
_SIDE_EDGES = np.concatenate([[0.8, 2.0, 4.0], np.arange(8.0, 1500.0, 8.0)])
_EDGES = np.concatenate([-_SIDE_EDGES[::-1], _SIDE_EDGES])  # of the first panels, in u
_FARTHEST, _HIGHEST = 1e150, 600.0  # a z, and the logarithm of a spike, that stay finite

_NODES, _NODE_WEIGHTS = legendre.leggauss(2 * LANES)
# values @ _RUNNING integrates the polynomial through the values from -1 to each node.
_RUNNING = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)), lbnd=-1)
)
# The rows of the working space, which has a value for each node.
_X, _DX, _LOG_DX, _DG = range(0, 4 * len(_NODES), len(_NODES))

#: A panel runs from its outer end, where G is lower, towards the outcome.
_PANEL = np.dtype(
    [(name, "f8") for name in ("outer", "inner", "g_outer", "g_inner", "side", "area", "error")]
)


def crps(mix: Mixture, y: float, low: float, high: float) -> float:
    """Return the score of the mixture clipped to `low` and `high`, which may be infinite."""
    open_sides, least_dof = math.isinf(low) + math.isinf(high), mix.dofs.min()
    if math.isinf(y) or (open_sides and least_dof <= 0.5):
        return math.inf
    if not low <= y <= high:
        nearest = low if y < low else high
        return abs(y - nearest) + crps(mix, nearest, low, high)
    heaviest = mix.weights.argmax()
    centre = min(max(float(mix.locs[heaviest]), low), high)
    unit = min(float(mix.scales[heaviest]), high - low)
    mix, y = mix._replace(locs=mix.locs - centre), y - centre
    reach = min(_REACH * max(float((np.abs(mix.locs) + mix.scales).max()), abs(y)), _MAX_REACH)

    start = -reach if math.isinf(low) else max(low - centre, -_MAX_REACH)
    end = reach if math.isinf(high) else min(high - centre, _MAX_REACH)
    ends = _to_u(start, unit), _to_u(y, unit), _to_u(end, unit)
    beyond = open_sides * _far_tail(mix, reach) if open_sides and least_dof < 2 else 0.0
    score, panels, work = -1.0, _FIRST_PANELS, np.empty(_DG + len(_NODES))
    while score < 0.0:
        score = _score(mix, math.log(unit), *ends, beyond, np.empty(panels, _PANEL), work)
        panels *= _GROWTH
    return score


def _to_u(x: float, unit: float) -> float:
    return math.copysign(math.log(abs(x) + math.hypot(x, unit)) - math.log(unit), x)


@inner
def _tail(mix: Mixture, log_unit: float, u: float, side: float) -> float:
    """G at unit · sinh(u), also where sinh(u) alone overflows."""
    return mass(mix, 0.5 * (math.exp(log_unit + u) - math.exp(log_unit - u)), side)


@inner
def _write_densities(mix: Mixture, work: np.ndarray) -> None:
    """The mixture's at each node, times dx."""
    for node in range(0, len(_NODES), LANES):
        x, log_dx, total = load(work, _X + node), load(work, _LOG_DX + node), simd.splat(0.0)
        for k in range(len(mix.locs)):
            z = simd.minimum(simd.absolute(x - mix.locs[k]) / mix.scales[k], _FARTHEST)
            fall = simd.log1p(z * z / mix.dofs[k]) * (0.5 * (mix.dofs[k] + 1.0))
            total = total + simd.exp(simd.minimum(log_dx + mix.log_peaks[k] - fall, _HIGHEST))
        store(work, _DG + node, total)


@inner
def _integrate(mix: Mixture, log_unit: float, panel: Any, work: np.ndarray) -> None:
    """Work out a panel's ∫ G² dx, and the error to expect of it."""
    half = 0.5 * (panel.inner - panel.outer)
    for i, node in enumerate(_NODES):
        u = panel.outer + half * (node + 1.0)
        rising, falling = math.exp(log_unit + u), math.exp(log_unit - u)
        work[_X + i], work[_DX + i] = 0.5 * (rising - falling), 0.5 * abs(half) * (rising + falling)
        work[_LOG_DX + i] = math.log(work[_DX + i])
    _write_densities(mix, work)
    panel.area = found = width = 0.0
    for i, weight in enumerate(_NODE_WEIGHTS):
        g = panel.g_outer
        for j in range(len(_NODES)):
            g += work[_DG + j] * _RUNNING[j, i]
        g = min(max(g, panel.g_outer), panel.g_inner)
        panel.area += weight * g * work[_DX + i] * g
        found, width = found + weight * work[_DG + i], width + weight * work[_DX + i]
    exact = abs(panel.g_inner - panel.g_outer)
    panel.error = min(abs(found - exact), exact) * width * panel.g_inner


@inner
def _lay_out(mix: Mixture, log_unit: float, u: float, stop: float, side: float, panels: Any) -> int:
    """The first panels of one side, from `u` to the outcome `stop`. Returns how many they are."""
    n, g = 0, _tail(mix, log_unit, u, side)
    for edge in _EDGES:
        edge = side * min(edge, side * stop)
        if side * edge > side * u:
            panel = panels[n]
            panel.outer, panel.g_outer, panel.side, panel.error = u, g, side, math.nan
            n, u, g = n + 1, edge, _tail(mix, log_unit, edge, side)
            panel.inner, panel.g_inner = u, g
    return n


@entry
def _score(
    mix: Mixture,
    log_unit: float,
    start: float,
    outcome: float,
    end: float,
    beyond: float,
    panels: np.ndarray,
    work: np.ndarray,
) -> float:
    """The integral, plus `beyond`; -1 if it takes more panels. A new panel's error is NaN."""
    n, score = 0, beyond
    for u, side in ((start, 1.0), (end, -1.0)):
        n += _lay_out(mix, log_unit, u, outcome, side, panels[n:])
    for _ in range(_MAX_SPLITS):
        score, before = beyond, n
        for panel in panels[:n]:
            if math.isnan(panel.error):
                _integrate(mix, log_unit, panel, work)
            score += panel.area
        for i, panel in enumerate(panels[:before]):
            if panel.error > _TOLERANCE * score:
                if n == len(panels):
                    return -1.0
                panel.error, middle = math.nan, 0.5 * (panel.outer + panel.inner)
                panels[n] = panels[i]
                panel.inner = panels[n].outer = middle
                panel.g_inner = panels[n].g_outer = _tail(mix, log_unit, middle, panel.side)
                n += 1
        if n == before:
            break
    return score


def _far_tail(mix: Mixture, reach: float) -> float:
    """Return ∫ G² dx over x > reach, where each component's tail falls as x^-ν."""
    heavy = mix.dofs < 2  # the others leave less than reach^-3
    tails = (mix.weights * lower_tails(mix, np.full(len(heavy), -reach)))[heavy]
    dofs = mix.dofs[heavy]
    return float((reach * tails) @ (1 / (dofs[:, None] + dofs - 1)) @ tails)
