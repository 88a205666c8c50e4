"""The scale on which a target is modelled: itself, its square root or its logarithm.

On the right one (Box and Cox 1964), seasons and noise that grow with the level have one size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats

_POWERS = (1.0, 0.5, 0.0)
_NARROWEST = 1.2  # if the largest target is within this ratio of the least, all powers are alike
_MOST_ZEROS, _SHIFT = 0.2, 0.05  # the share of zeros that a power can bear; of the mean
_LEAST = 0.02  # of the mean, to which the least target is shifted
_BELOW, _ABOVE = 0.01, 1.1  # beyond these multiples of the extremes, a warp goes on straight
# A season needs the bend all the way up. Without one, it only makes a rising trend exponential.
_ABOVE_WITHOUT_SEASON = 0.5
_TAIL, _WILD = 0.02, 30.0  # a target counts as at most 30 times the range of the middle 96% away


class Warp(NamedTuple):
    """y -> (f((y - origin) / size) - centre) / unit, where f is the power."""

    power: float
    origin: float
    size: float
    low: float  # of the argument of f, outside which its tangent is used
    high: float
    centre: float = 0.0
    unit: float = 1.0

    @property
    def lowest(self) -> float:
        """The least target to expect: changes that shrink with the level never pass 0."""
        return 0.0 if self.power < 1.0 else -np.inf

    def _bend(self, x: Floats | float) -> Floats:
        return np.log(x) if self.power == 0.0 else np.power(x, self.power) / self.power

    def _inside(self, targets: Floats) -> tuple[Floats, Floats]:
        x = np.clip((targets - self.origin) / self.size, -1e30, 1e30)
        return x, np.clip(x, self.low, self.high)

    def apply(self, targets: Floats) -> Floats:
        """Targets on the warped scale."""
        x, inside = self._inside(targets)
        bent = self._bend(inside) + (x - inside) * inside ** (self.power - 1.0)
        return (bent - self.centre) / self.unit

    def undo(self, values: Floats) -> Floats:
        """The inverse of `apply`."""
        bent = values * self.unit + self.centre
        inside = np.clip(bent, self._bend(self.low), self._bend(self.high))
        x = np.exp(inside) if self.power == 0.0 else (inside * self.power) ** (1.0 / self.power)
        return self.origin + self.size * (x + (bent - inside) * x ** (1.0 - self.power))

    def log_slopes(self, targets: Floats) -> Floats:
        """The logarithm of the derivative of `apply`, which makes likelihoods comparable."""
        inside = self._inside(targets)[1]
        return np.log(inside ** (self.power - 1.0) / self.unit) - np.log(self.size)


def pulled_in(targets: Floats) -> Floats:
    """Targets without the absurd ones' size, which would leave the rest no digits."""
    ordered, tail = np.sort(targets), max(int(_TAIL * len(targets)), 1)
    low, high = ordered[tail], ordered[-1 - tail]
    return (
        np.clip(targets, low - _WILD * (high - low), high + _WILD * (high - low))
        if low < high
        else targets
    )


def candidates(targets: Floats, has_season: bool) -> list[Warp]:
    """The warps that suit targets which have varied. Each gives them mean 0 and variance 1."""
    low, high = float(targets.min()), float(targets.max())
    warps = [Warp(1.0, low, high - low, 0.0, 1.0)]
    if low >= 0.0 and high > _NARROWEST * low and np.mean(targets == 0.0) <= _MOST_ZEROS:
        mean = high * float(np.mean(targets / high))
        shift = max(_LEAST * mean - low, 0.0) if low > 0.0 else _SHIFT * mean
        least = max(_BELOW * (low + shift) / high, 1e-100)
        most = _ABOVE if has_season else _ABOVE_WITHOUT_SEASON
        warps += [Warp(power, -shift, high, least, most) for power in _POWERS[1:]]
    bent = [warp.apply(targets) for warp in warps]
    return [w._replace(centre=z.mean(), unit=z.std()) for w, z in zip(warps, bent, strict=True)]


def steadiest(warps: list[Warp], targets: Floats, earlier: Floats) -> int:
    """The place of the warp on which the changes from `earlier` are likeliest to have one size."""
    sizes = [np.abs(warp.apply(targets) - warp.apply(earlier)).mean() + 1e-9 for warp in warps]
    return int(np.argmax([warp.log_slopes(targets).mean() for warp in warps] - np.log(sizes)))
