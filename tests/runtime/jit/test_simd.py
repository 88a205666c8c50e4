import numpy as np
import pytest

from river_tpmoe.runtime.jit import simd, uncached


@uncached
def apply_all(x, results, totals):
    for j in range(0, len(x), simd.LANES):
        lanes = simd.load(x, j)
        simd.store(results[0], j, simd.decay(lanes))
        simd.store(results[1], j, simd.sin_squared(lanes))
        simd.store(results[2], j, simd.exp(lanes))
        simd.store(results[3], j, simd.log1p(lanes))
        totals[j // simd.LANES] = simd.total(1.0 / (lanes + 1.0))


def applied(x):
    results, totals = np.empty((4, len(x))), np.empty(len(x) // simd.LANES)
    apply_all(x, results, totals)
    return dict(zip(["decay", "sine", "exp", "log1p"], results, strict=True), totals=totals)


def test_decay_and_the_squared_sine():
    x = np.concatenate([[0, 1e-300, 39.99, 40, 41, 1e3, 0.5, 1], np.linspace(0, 40, 8000)])
    found = applied(x)
    np.testing.assert_allclose(found["decay"], np.exp(-np.minimum(x, 40)), rtol=2e-14)
    np.testing.assert_allclose(found["sine"], np.sin(np.pi * (x % 1)) ** 2, atol=1e-14)


def test_the_exponential():
    x = np.linspace(-720, 700, 8000)
    np.testing.assert_allclose(applied(x)["exp"], np.exp(np.maximum(x, -700)), rtol=1e-13)


def test_the_logarithm_keeps_the_digits_of_a_small_argument():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 4000), np.linspace(0, 3, 4000)])
    np.testing.assert_allclose(applied(x)["log1p"], np.log1p(x), rtol=1e-15)


def test_division_and_the_total():
    x = np.random.default_rng(0).random((5, simd.LANES))
    assert applied(x.ravel())["totals"] == pytest.approx((1 / (x + 1)).sum(axis=1), rel=1e-15)
