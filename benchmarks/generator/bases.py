"""The plain processes. Each returns `n` targets on any scale, and their features."""

from __future__ import annotations

import numpy as np
from scipy import signal

from benchmarks.generator.draft import Base, Columns, log_uniform, standardised


def _autoregressive(rng: np.random.Generator, n: int, persistence: float) -> np.ndarray:
    return standardised(signal.lfilter([1], [1, -persistence], rng.normal(size=n)))


def _noisy(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    return standardised(values) + rng.normal(0, log_uniform(rng, 0.05, 1.5), len(values))


def noise(rng: np.random.Generator, n: int) -> tuple[np.ndarray, Columns]:
    return rng.normal(size=n), {}


def random_walk(rng: np.random.Generator, n: int) -> tuple[np.ndarray, Columns]:
    return rng.normal(size=n).cumsum(), {}


def autoregression(rng: np.random.Generator, n: int) -> tuple[np.ndarray, Columns]:
    return _autoregressive(rng, n, rng.uniform(0.3, 0.98)), {}


def season(rng: np.random.Generator, n: int) -> tuple[np.ndarray, Columns]:
    """A wave with one overtone, in a common period."""
    angles = 2 * np.pi * (np.arange(n) / rng.choice([4, 7, 12, 24, 52]) + rng.random())
    return _noisy(rng, np.sin(angles) + rng.random() * np.cos(2 * angles)), {}


def trend(rng: np.random.Generator, n: int) -> tuple[np.ndarray, Columns]:
    """A rise or a fall, which may bend."""
    return _noisy(rng, rng.choice([-1, 1]) * np.linspace(0, 1, n) ** rng.uniform(0.5, 2)), {}


def regression(rng: np.random.Generator, n: int) -> tuple[np.ndarray, Columns]:
    """One to six features in their own units. Half of the time, the first acts nonlinearly."""
    persistences = rng.choice([0, 0, 0.9], rng.integers(1, 7))
    inputs = np.array([_autoregressive(rng, n, p) for p in persistences])
    slopes = np.append(rng.choice([-1, 1]), rng.normal(0, 0.7, len(inputs) - 1))
    values = slopes @ inputs
    if rng.random() < 0.5:
        values += rng.choice([np.sin(2 * inputs[0]), abs(inputs[0]), inputs[0] * inputs[-1]])
    return _noisy(rng, values), {
        f"x{d}": log_uniform(rng, 0.1, 100) * (rng.uniform(0, 5) + column)
        for d, column in enumerate(inputs)
    }


# Tables with features are as common as all kinds of series together.
BASES: dict[Base, float] = {
    regression: 0.5,
    **dict.fromkeys([noise, random_walk, autoregression, season, trend], 0.1),
}
