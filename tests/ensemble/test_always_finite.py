"""Streams that keep changing their nature, under random options."""

import math

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import GPMoERegressor, TPMoERegressor
from river_tpmoe.options import PAPER
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def restless(rng, n):
    values = []
    while len(values) < n:
        size, scale = rng.integers(3, 60), 10.0 ** rng.uniform(-8, 8)
        kinds = (
            np.ones(size),
            rng.standard_cauchy(size),
            rng.poisson(0.5, size),
            rng.normal(size=size),
        )
        values += (scale * kinds[rng.integers(4)] * (rng.random() < 0.9)).tolist()
    return values[:n]


def random_model(rng):
    options = {name: value for name, value in PAPER.items() if rng.random() < 0.2}
    if options.get("subsample"):
        options["gate"] = "crp"
    options |= {"n_particles": int(rng.integers(1, 7)), "window": int(rng.choice([2, 12, 96]))}
    options |= {"memory": int(rng.choice([0, 20, 100, 4096])), "seed": int(rng.integers(99))}
    if rng.random() < 0.25:
        options["bounds"] = (-1e15, None)
    if rng.random() < 0.1:
        options["dof_prior"] = 1e-6
    return (GPMoERegressor if rng.random() < 0.2 else TPMoERegressor)(**options)


@pytest.mark.parametrize("seed", range(40))
def test_means_and_intervals_are_finite_and_resuming_is_exact(seed):
    rng, n = np.random.default_rng(seed), 260
    model, resumed, resume_at = random_model(rng), None, rng.integers(n)
    for i, (y, a, b) in enumerate(zip(*(restless(rng, n) for _ in range(3)), strict=True)):
        x = {"t": i + 9 * (i // 50), "a": a, "b": b, "kind": f"k{rng.geometric(0.4)}"}
        x = {name: value for name, value in x.items() if rng.random() < 0.9}
        w = rng.choice([1, 0, 1e-12, 1e12], p=[0.94, 0.02, 0.02, 0.02])
        if i == resume_at:
            resumed = river_tpmoe.from_bytes(model.to_bytes())
        mean, interval = model.predict_one(x), model.predict_one(x, with_interval=True)
        assert math.isfinite(mean + interval.lower + interval.upper), i
        for each in filter(None, (model, resumed)):
            each.learn_one(x, y, w)
    assert resumed.to_bytes() == model.to_bytes()


@pytest.mark.parametrize("seed", range(6))
def test_a_flat_stretch_and_then_vast_jumps(seed):
    y = [1e-8] * 5 + [2e-8] * 150 + [1e8] * 30 + [-1e8, 3.0, 1e12] * 5
    for dist in streams.predictives(TPMoERegressor(seed=seed), streams.series(y))[1:]:
        assert dist.dofs.min() >= 1
        assert math.isfinite(dist.interval(0.999).width)
