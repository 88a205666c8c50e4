"""The shape of each cycle in one series, by backfitting.

    target = trend + (1 + growth * trend) * (sum of the profiles)

A profile is a value at each of its cycle's knots, joined by straight lines. Each of its harmonics
is shrunk by how little it stands above the noise at that frequency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.time.cycles import phase

_SWEEPS = 3
_REACH = 3.0  # mean absolute residuals, at which they are clipped
_SHRINKAGE = 2.0  # a harmonic with less than this many times the power of noise is dropped
# Before the evidence, the season of a positive series grows nearly in proportion to its level.
_PROPORTION, _PROPORTION_ROWS = 0.7, 4.0
#: The floor on the factor that scales a season with the level.
LEAST_GAIN = 0.1


class Profiles(NamedTuple):
    """Those of all cycles end to end, and how they grow with the level."""

    values: Floats
    growth: float


class _Trend:
    """Local straight lines over one turn. Near either end the window keeps its width."""

    def __init__(self, ticks: Floats, weights: Floats, width: float) -> None:
        low = np.clip(ticks - width / 2, ticks[0], max(ticks[-1] + 1.0 - width, ticks[0])) - 0.25
        self._ends = np.searchsorted(ticks, [low, low + width])
        self._ticks, self._weights = ticks - ticks[len(ticks) // 2], weights
        self._count = self._sums(np.ones(len(ticks)))
        self._middle = self._sums(self._ticks) / self._count
        squares = self._sums(self._ticks**2) - self._count * self._middle**2
        self._lever = (self._ticks - self._middle) / (np.maximum(squares, 0.0) + self._count)

    def _sums(self, values: Floats) -> Floats:
        totals = np.concatenate([[0.0], np.cumsum(self._weights * values)])
        return totals[self._ends[1]] - totals[self._ends[0]]

    def of(self, values: Floats) -> Floats:
        total = self._sums(values)
        moment = self._sums(values * self._ticks) - self._middle * total
        return total / self._count + self._lever * moment


class _Profile:
    """One cycle's knots, and where the rows lie between them."""

    def __init__(self, cycle: np.void, ticks: Floats, weights: Floats) -> None:
        n = int(cycle["knots"])
        position = np.round(phase(cycle, ticks) * n, 6)
        below = position.astype(int)
        self._knots = np.array([below, below + 1]) % n
        self._parts = np.array([below + 1 - position, position - below])
        gaps = np.diff(ticks, prepend=ticks[0]) / cycle["period"]
        turns = np.cumsum(np.minimum(gaps, 1.0 + gaps % 1.0))  # without those that have no rows
        self._turns, self._cells = turns[-1], np.rint(turns * n).astype(int)
        self._weights, self.values = weights, np.zeros(n)
        self._counts = self._gathered(np.ones(len(ticks)))
        self.trend = _Trend(ticks, weights, cycle["period"])

    def _gathered(self, values: Floats) -> Floats:
        weighted = (self._parts * self._weights * values).ravel()
        return np.bincount(self._knots.ravel(), weighted, len(self.values)).astype(float)

    def at_rows(self, values: Floats) -> Floats:
        return (values[self._knots] * self._parts).sum(axis=0)

    def _colour(self, residuals: Floats) -> Floats:
        """The noise's power about each harmonic, over its mean power."""
        n = len(self.values)
        turns = self._cells[-1] // n + 1
        power = np.abs(np.fft.rfft(np.bincount(self._cells, residuals), n * turns)) ** 2 + 1e-300
        totals, centres = np.concatenate([[0.0], np.cumsum(power)]), np.arange(n // 2 + 1) * turns
        low, high = np.maximum(centres - turns, 1), np.minimum(centres + turns + 1, len(power))
        return (totals[high] - totals[low]) / np.maximum(high - low, 1) / power.mean()

    def fit(self, residuals: Floats) -> None:
        """Take in what the profile has left unexplained."""
        n, seen = len(self.values), np.flatnonzero(self._counts > 0.25)
        if len(seen) < 2:
            return
        moves = self._gathered(residuals)[seen] / self._counts[seen]
        means = np.interp(np.arange(n), seen, self.values[seen] + moves, period=n)
        residuals = residuals - self.at_rows(means - self.values)
        free = len(residuals) - len(seen) - min(self._turns, len(residuals) / 4)
        variance = np.dot(self._weights * residuals, residuals) / max(free, 1.0)
        noise = variance * np.sum(1.0 / self._counts[seen]) * (n / len(seen)) ** 2
        harmonics = np.fft.rfft(means)
        ratio = self._colour(residuals) * noise / (np.abs(harmonics) ** 2 + 1e-300)
        harmonics *= np.maximum(1.0 - _SHRINKAGE * ratio, 0.0)
        harmonics[0] = 0.0
        self.values = np.fft.irfft(harmonics, n)


def _growth(trend: Floats, season: Floats, residuals: Floats, proportional: float) -> float:
    """Regress what an additive season leaves on the season times the trend."""
    product = season * trend * proportional
    ridge = _PROPORTION_ROWS * np.mean(residuals**2) + 1e-300
    share = (np.dot(product, residuals) + ridge * _PROPORTION) / (np.dot(product, product) + ridge)
    return float(np.clip(share, 0.0, 1.0)) * proportional


def fit_profiles(
    cycles: Records, ticks: Floats, targets: Floats, weights: Floats, proportional: float
) -> Profiles:
    """For rows in order of time. `proportional` is the growth of a season that is a pure factor."""
    profiles = [_Profile(cycle, ticks, weights) for cycle in cycles]
    seasons, gain, growth = np.zeros((len(cycles), len(ticks))), np.ones(len(ticks)), 0.0
    for sweep in range(_SWEEPS):
        for profile, own in zip(profiles, seasons, strict=True):
            season = seasons.sum(axis=0)
            trend = profile.trend.of(targets - gain * season)
            if proportional and sweep and profile is profiles[0]:
                growth = _growth(trend, season, targets - trend - season, proportional)
                gain = np.maximum(1.0 + growth * trend, LEAST_GAIN)
            residuals = (targets - trend) / gain - season
            if sweep:
                reach = _REACH * np.abs(residuals).mean()
                residuals = np.clip(residuals, -reach, reach)
            profile.fit(residuals)
            own[:] = profile.at_rows(profile.values)
    return Profiles(np.concatenate([profile.values for profile in profiles]), growth)
