"""Totals over steps and over series, from paths that keep the dependence of the errors.

A path's values at each step come from that step's own distribution. Their ranks are those of errors
that the series has had (the Schaake shuffle; Clark and others 2004): stretches of its past
innovations, which are the same stretches of time for all series of a total, are passed through its
response to an innovation. Means simply add.
"""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from river_tpmoe.distribution import StudentTMixture
from river_tpmoe.ensemble.forecast import Forecast
from river_tpmoe.estimators.core import Answer
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.predictor import Result
from river_tpmoe.panel.times import TooFar
from river_tpmoe.runtime.arrays import Floats, Ints

#: The most past times whose innovations are drawn.
MOST_TIMES = 256
_LONGEST = 50_000  # steps, whose paths are all in memory
_PATHS, _FEWEST_PATHS, _MOST_VALUES = 512, 64, 4_000_000
_STRETCHES = 6  # a stretch is at most this part of the past times
# Where a series has no innovation, this share of a made-up one is common to all. One that has no
# backtest keeps this much of each.
_COMMON, _LASTING = 0.4, 0.25


def check_horizon(horizon: int) -> None:
    if horizon > _LONGEST:
        raise TooFar(f"a total has at most {_LONGEST:,} steps, got {horizon:,}")


class Shuffle(NamedTuple):
    """What the series of one total share."""

    past: Floats  # the times whose innovations are drawn
    future: Floats  # the times of the total


@functools.lru_cache(maxsize=4)
def _draws(n_times: int, n_steps: int) -> Ints:
    """A past time for each path and step."""
    n_paths = min(max(_MOST_VALUES // n_steps, _FEWEST_PATHS), _PATHS)
    length = max(min(n_times // _STRETCHES, n_steps), 1)
    stretch, within = np.divmod(np.arange(n_steps), length)
    evenly = np.tile(np.arange(n_paths) * n_times // n_paths, (stretch[-1] + 1, 1))
    return (np.random.default_rng(0).permuted(evenly, axis=1).T[:, stretch] + within) % n_times


def _errors(past: Series, answer: Answer, shuffle: Shuffle) -> Floats:
    """(paths, the total's steps), on any scale."""
    places = _draws(len(shuffle.past), n_steps := len(shuffle.future))
    seeds = 1, zlib.crc32(past.targets.tobytes())
    common, own = (np.random.default_rng(seed).normal(size=places.shape) for seed in seeds)
    innovations = math.sqrt(_COMMON) * common + math.sqrt(1.0 - _COMMON) * own
    response = np.array([1.0, _LASTING])
    if isinstance(found := answer.found, Forecast) and found.blend:
        times, known, response = found.blend.process.innovations()
        nearest = np.searchsorted(times, shuffle.past).clip(max=len(times) - 1)
        is_known = (times[nearest] == shuffle.past)[places]
        innovations = np.where(is_known, known[nearest][places], innovations)
    response = response[np.arange(n_steps).clip(max=len(response) - 1)]
    spectra = np.fft.rfft(innovations, 2 * n_steps) * np.fft.rfft(response, 2 * n_steps)
    return np.fft.irfft(spectra)[:, :n_steps] + 0.01 * own  # which parts equal draws


def _sample(dist: StudentTMixture, n: int) -> Floats:
    """Values that stand for equal parts of a distribution, in order. They have its mean."""
    weights, levels = dist.weights, (np.arange(n) + 0.5) / n
    ends = np.cumsum(weights)
    k = np.searchsorted(ends, levels)
    z = special.ndtri(((ends[k] - levels) / weights[k]).clip(0.5 / n, 1.0 - 0.5 / n))
    values = dist.locs[k] + dist.scales[k] * (z + (z**3 + z) / (4.0 * dist.dofs[k]))
    low, high = dist.bounds or (None, None)
    values = np.sort(values.clip(-math.inf if low is None else low, high))
    if low is None or not (excess := values.mean() - low) > 0.0:
        return values + (dist.mean - values.mean())
    return low + (values - low) * ((dist.mean - low) / excess)


def draw_paths(
    past: Series, future: Series, first: Answer, dists: Sequence[StudentTMixture], shuffle: Shuffle
) -> Floats:
    """(rows of `future`, paths)."""
    errors = _errors(past, first, shuffle).T[np.searchsorted(shuffle.future, future.times)]
    paths = np.empty(errors.shape)
    samples = np.array([_sample(dist, errors.shape[1]) for dist in dists])
    np.put_along_axis(paths, np.argsort(errors, axis=1), samples, axis=1)
    return paths


class Stretch(NamedTuple):
    """The forecast of some rows from one cutoff. In a backtest they have their targets."""

    cutoff: Series  # the last row that had been learnt
    rows: Series
    results: list[Result]
    naive: Floats
    paths: Floats | None = None


class Total:
    """The sum of stretches, at each of `times`."""

    def __init__(self, cutoff: Series, times: Series) -> None:
        self._cutoff, self._times = cutoff, times
        self._sums = np.zeros((4, times.size))  # of the parts, their targets, means and naive ones
        self._paths: Floats | None = None
        self._last: dict[int, Result] = {}

    def add(self, part: Stretch) -> None:
        if part.paths is None:
            return
        places, means = (
            np.searchsorted(self._times.times, part.rows.times),
            [r.mean for r in part.results],
        )
        if self._paths is None:
            self._paths = np.zeros((self._times.size, part.paths.shape[1]))
        own = np.array([np.ones(len(means)), part.rows.targets, means, part.naive])
        first = np.flatnonzero(np.diff(places, prepend=-1))  # several rows may have one time
        self._paths[places[first]] += np.add.reduceat(part.paths, first)
        self._sums[:, places[first]] += np.add.reduceat(own, first, axis=1)
        self._last.update(zip(places.tolist(), part.results, strict=True))

    def stretch(self, is_cumulative: bool, levels: Sequence[float]) -> Stretch | None:
        """Times at which no part has a row are left out. A total of one part is that part."""
        if self._paths is None:
            return None
        used = np.flatnonzero(self._sums[0])
        sums, paths = self._sums[:, used], self._paths[used]
        if is_cumulative:
            sums, paths = np.cumsum(sums, axis=1), np.cumsum(paths, axis=0)
        shares = [0.5, *(0.5 + side * level for level in levels for side in (-0.5, 0.5))]
        ranks = (np.arange(paths.shape[1]) + 0.5) / paths.shape[1]
        quantiles = [np.interp(shares, ranks, own).tolist() for own in np.sort(paths)]
        results = [
            self._last[place]
            if count == 1
            else Result(mean, tuple(zip(ends[::2], ends[1::2], strict=True)), True, median)
            for place, count, mean, (median, *ends) in zip(
                used.tolist(), sums[0], sums[2].tolist(), quantiles, strict=True
            )
        ]
        return Stretch(
            self._cutoff, self._times.take(used)._replace(targets=sums[1]), results, sums[3]
        )
