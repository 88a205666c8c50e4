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

import numpy as np
from numpy.polynomial import legendre

from river_tpmoe.distribution.mixture import Mixture, log_densities, lower_tails

_TOLERANCE = 2e-8  # of one panel, relative to the score
_REACH = 1e5  # in widths of the mixture: beyond it each tail is a pure power
_MAX_REACH = 1e307  # leaves room for sums
_MAX_SPLITS = 50
_BLOCK = 1 << 18  # densities held at once
_EDGES = np.concatenate([[0.8, 2.0, 4.0], np.arange(8.0, 1500.0, 8.0)])  # of the first panels, in u

_NODES, _NODE_WEIGHTS = legendre.leggauss(16)
# values @ _RUNNING integrates the polynomial through the values from -1 to each node.
_RUNNING = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)), lbnd=-1)
)

# A panel is a row. It runs from its outer end, where G is lower, towards the outcome.
_OUTER, _INNER, _G_OUTER, _G_INNER, _SIDE = range(5)


def crps(mix: Mixture, y: float, low: float, high: float) -> float:
    """Return the score of the mixture clipped to `low` and `high`, which may be infinite."""
    open_sides = math.isinf(low) + math.isinf(high)
    if math.isinf(y) or (open_sides and mix.dofs.min() <= 0.5):
        return math.inf
    if not low <= y <= high:
        nearest = low if y < low else high
        return abs(y - nearest) + crps(mix, nearest, low, high)
    heaviest = mix.weights.argmax()
    centre = min(max(float(mix.locs[heaviest]), low), high)
    unit = min(float(mix.scales[heaviest]), high - low)
    mix, y = mix._replace(locs=mix.locs - centre), y - centre
    reach = min(_REACH * max(float((np.abs(mix.locs) + mix.scales).max()), abs(y)), _MAX_REACH)
    log_unit = math.log(unit)

    start = -reach if math.isinf(low) else max(low - centre, -_MAX_REACH)
    end = reach if math.isinf(high) else min(high - centre, _MAX_REACH)
    panels = _first_panels(mix, log_unit, _to_u(start, unit), _to_u(y, unit), _to_u(end, unit))
    score = open_sides * _far_tail(mix, reach) if open_sides else 0.0
    rows = max(1, _BLOCK // (len(_NODES) * len(mix.weights)))
    for _ in range(_MAX_SPLITS):
        blocks = [
            _integrate(mix, log_unit, panels[i : i + rows]) for i in range(0, len(panels), rows)
        ]
        areas, errors = np.concatenate(blocks, axis=1)
        estimate = score + float(areas.sum())
        rough = errors > _TOLERANCE * estimate
        if not rough.any():
            break
        score += float(areas[~rough].sum())
        panels = _split(mix, log_unit, panels[rough])
    return estimate


def _to_u(x: float, unit: float) -> float:
    return math.copysign(math.log(abs(x) + math.hypot(x, unit)) - math.log(unit), x)


def _to_x(u: np.ndarray, log_unit: float) -> np.ndarray:
    """Return unit · sinh(u), also where sinh(u) alone overflows."""
    return 0.5 * (np.exp(log_unit + u) - np.exp(log_unit - u))


def _tail(mix: Mixture, x: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Return G, given side = 1 left of the outcome and -1 right of it."""
    return lower_tails(mix, side[:, None] * (x[:, None] - mix.locs)).dot(mix.weights)


def _first_panels(
    mix: Mixture, log_unit: float, start: float, outcome: float, end: float
) -> np.ndarray:
    below, above = _EDGES[: _EDGES.searchsorted(-start)], _EDGES[: _EDGES.searchsorted(end)]
    grid = np.concatenate([[start], -below[::-1], above, [end]])
    left, right = grid[grid < outcome], grid[grid > outcome][::-1]
    u = np.concatenate([left, [outcome], right, [outcome]])
    side = np.ones(len(u))
    side[len(left) + 1 :] = -1
    tails = _tail(mix, _to_x(u, log_unit), side)
    panels = np.array([u[:-1], u[1:], tails[:-1], tails[1:], side[1:]]).T
    return panels[side[:-1] == side[1:]]


def _integrate(mix: Mixture, log_unit: float, panels: np.ndarray) -> np.ndarray:
    """Return two rows: each panel's ∫ G² dx, and the error to expect of it."""
    g_outer, g_inner = panels[:, _G_OUTER], panels[:, _G_INNER]
    half = 0.5 * (panels[:, _INNER] - panels[:, _OUTER])[:, None]
    u = panels[:, _OUTER, None] + half * (_NODES + 1)
    rising, falling = np.exp(log_unit + u), np.exp(log_unit - u)
    x, dx = 0.5 * (rising - falling), 0.5 * np.abs(half) * (rising + falling)
    terms = log_densities(mix, x[..., None] - mix.locs) + np.log(dx)[..., None]
    # The bounds keep a spike finite, and `exp` off its slow path for results that underflow.
    dg = np.exp(terms.clip(-700, 600)).sum(axis=-1)
    g = (g_outer[:, None] + dg.dot(_RUNNING)).clip(g_outer[:, None], g_inner[:, None])
    mass = np.abs(g_inner - g_outer)
    missed = np.minimum(np.abs(dg.dot(_NODE_WEIGHTS) - mass), mass)
    return np.array([(g * dx * g).dot(_NODE_WEIGHTS), missed * dx.dot(_NODE_WEIGHTS) * g_inner])


def _split(mix: Mixture, log_unit: float, panels: np.ndarray) -> np.ndarray:
    middle = 0.5 * (panels[:, _OUTER] + panels[:, _INNER])
    tails = _tail(mix, _to_x(middle, log_unit), panels[:, _SIDE])
    outer, inner = panels.copy(), panels.copy()
    outer[:, _INNER] = inner[:, _OUTER] = middle
    outer[:, _G_INNER] = inner[:, _G_OUTER] = tails
    return np.concatenate([outer, inner])


def _far_tail(mix: Mixture, reach: float) -> float:
    """Return ∫ G² dx over x > reach, where each component's tail falls as x^-ν."""
    heavy = mix.dofs < 2  # the others leave less than reach^-3
    if not heavy.any():
        return 0.0
    tails = (mix.weights * lower_tails(mix, np.full(len(heavy), -reach)))[heavy]
    dofs = mix.dofs[heavy]
    return float((reach * tails) @ (1 / (dofs[:, None] + dofs - 1)) @ tails)
