"""One series as a random walk plus a regression, whose prior is measured on its siblings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.jit import entry

_WALKS = np.array([0.003, 0.03, 0.3, 3.0])  # variances of the level's step, over the noise's
_WALK_ROWS = 20.0  # that the siblings' choice among those is worth
_NOISE_ROWS = 0.5, 8.0  # that their noise is worth: at least, and at most
_UNKNOWN = 1e6  # the variance of the first level
_ROUNDS, _LEAST_NOISE = 2, 1e-8


class Rows(NamedTuple):
    """N rows with P regressors."""

    values: Floats
    regressors: Floats  # (N, P)
    ordinary: float  # standard deviations, beyond which an error is an outlier


class Prior(NamedTuple):
    """What is usual among the siblings."""

    mean: Floats  # (P,) of the coefficients
    covariance: Floats
    noise: float  # a variance
    noise_rows: float
    fits: Floats  # the log likelihood of a row, for each of the walks


class Filtered(NamedTuple):
    """A series that has been learnt."""

    states: Floats  # (N, 1 + P): the level and the coefficients after each row
    covariance: Floats  # of the last state
    noise: float
    fits: Floats

    def forecast(self, origins: Ints, regressors: Floats) -> Floats:
        """The mean of rows that have these regressors, as seen from the rows `origins`."""
        states = self.states[origins]
        return states[:, 0] + (states[:, 1:] * regressors).sum(axis=1)


@entry
def _run(
    rows: Rows, walk: float, states: Floats, covariance: Floats, gains: Floats, noise: float
) -> tuple[float, float]:
    """Returns the sums of the innovations' squares, and of their log variances, in `noise`s.

    `states[0]` and `covariance` come with the prior. An outlier gets more noise.
    """
    squares = logs = 0.0
    for i, value in enumerate(rows.values):
        x, error, variance = rows.regressors[i], value - states[i, 0], 1.0
        covariance[0, 0] += walk
        for a in range(len(gains)):
            gains[a] = covariance[a, 0]
            for b, own in enumerate(x):
                gains[a] += covariance[a, b + 1] * own
            variance += gains[a] * (x[a - 1] if a else 1.0)
            error -= states[i, a] * x[a - 1] if a else 0.0
        usual = (noise + squares * noise) / (i + 1.0)
        widened = variance * max(abs(error) / (rows.ordinary * math.sqrt(variance * usual)), 1.0)
        squares += error * error / (widened * noise)
        logs += math.log(widened) if i else 0.0
        for a, gain in enumerate(gains):
            states[i + 1, a] = states[i, a] + gain * error / widened
            for b, other in enumerate(gains):
                covariance[a, b] -= gain * other / widened
    return squares, logs


def _filter(rows: Rows, prior: Prior, walk: float, noise: float) -> tuple[Filtered, float]:
    """With the noise that its innovations suggest, and its log likelihood."""
    n, size = len(rows.values), 1 + len(prior.mean)
    states, covariance = np.empty((n + 1, size)), np.zeros((size, size))
    states[0, 0], states[0, 1:] = rows.values[0], prior.mean
    covariance[0, 0], covariance[1:, 1:] = _UNKNOWN, prior.covariance / noise
    squares, logs = _run(rows, float(walk), states, covariance, np.empty(size), float(noise))
    count = prior.noise_rows + n - 1
    found = max((prior.noise_rows * prior.noise + squares * noise) / count, _LEAST_NOISE)
    fit = -0.5 * (logs + (n - 1) * math.log(found))
    return Filtered(states[1:], noise * covariance, found, prior.fits), fit


def learn(rows: Rows, prior: Prior) -> Filtered:
    """With the walk and the noise that suit the rows best."""
    tried, fits = zip(*(_filter(rows, prior, walk, prior.noise) for walk in _WALKS), strict=True)
    best = int(np.argmax(fits + _WALK_ROWS * prior.fits))
    found = _filter(rows, prior, _WALKS[best], tried[best].noise)[0]
    return found._replace(fits=np.array(fits) / len(rows.values))


def measure(siblings: Sequence[Rows]) -> Prior:
    """By the EM algorithm, from a wide prior."""
    size = siblings[0].regressors.shape[1]
    noise = float(np.median([np.mean(np.diff(own.values) ** 2) for own in siblings])) / 4.0
    prior = Prior(np.zeros(size), np.eye(size), noise + _LEAST_NOISE, _NOISE_ROWS[0], 0.0 * _WALKS)
    for _ in range(_ROUNDS):
        found = [learn(own, prior) for own in siblings]
        last, logs = np.array([f.states[-1, 1:] for f in found]), np.log([f.noise for f in found])
        gaps, fits = last - last.mean(axis=0), np.mean([f.fits for f in found], axis=0)
        doubt = np.median([f.covariance[1:, 1:].diagonal() for f in found], axis=0)
        prior = Prior(
            last.mean(axis=0),
            gaps.T @ gaps / (len(gaps) - 1) + np.diag(doubt.clip(0.0)),
            float(np.exp(np.median(logs))),
            float(np.clip(2.0 / (logs.var() + 1e-9), *_NOISE_ROWS)),
            fits - fits.max(),
        )
    return prior
