"""Random numbers from a one-word state that the caller owns.

A stream is named by (seed, step, particle, phase), so no draw depends on which process makes it,
and there is no generator state to store. NumPy's generators cannot be created in compiled code,
and reseeding numba's would disturb the caller's. The generator is SplitMix64 (Steele, Lea and
Flood 2014).
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.runtime.arrays import Ints
from river_tpmoe.runtime.jit import inner

MAX_TRIES = 100  # the cap on every rejection and shrinkage loop


@inner
def _next(rng: Ints) -> np.uint64:
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    z = rng[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inner
def start(rng: Ints, seed: int, step: int, particle: int, phase: int) -> None:
    """Point `rng`, an array of one `uint64`, at the start of a stream."""
    rng[0] = seed
    for part in (step, particle, phase):
        rng[0] = _next(rng) ^ np.uint64(part)
    rng[0] = _next(rng)


@inner
def uniform(rng: Ints) -> float:
    """A draw from (0, 1), ends excluded."""
    return (float(_next(rng) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def normal(rng: Ints) -> float:
    """A standard normal draw (Box and Muller)."""
    return math.sqrt(-2.0 * math.log(uniform(rng))) * math.cos(2.0 * math.pi * uniform(rng))


@inner
def gamma(rng: Ints, shape: float) -> float:
    """A draw from Gamma(shape, rate 1) (Marsaglia and Tsang 2000); never zero."""
    boost = 1.0
    if shape < 1.0:
        boost = max(math.exp(math.log(uniform(rng)) / shape), 1e-100)
        shape += 1.0
    d = shape - 1.0 / 3.0
    for _ in range(MAX_TRIES):
        z = normal(rng)
        root = 1.0 + z / math.sqrt(9.0 * d)
        v = root * root * root
        if v > 0.0 and math.log(uniform(rng)) < 0.5 * z * z + d * (1.0 - v + math.log(v)):
            return boost * d * v
    return boost * d
