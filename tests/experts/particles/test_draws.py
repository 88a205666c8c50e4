"""Weights, resampling and the minibatch, edge draws included."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from river_tpmoe import TPMoERegressor
from river_tpmoe.experts.particles import plan
from river_tpmoe.experts.particles.state import TASK
from river_tpmoe.runtime.jit import uncached
from tests import streams

pick, normalise, resample = map(uncached, (plan.pick, plan.normalise, plan.resample))
ALMOST_ONE = np.nextafter(1, 0)


@pytest.mark.parametrize(("u", "chosen"), [(0.0, 1), (0.24, 1), (0.26, 3), (ALMOST_ONE, 3)])
def test_pick_never_takes_a_zero_weight(u, chosen):
    assert pick(np.array([0, 0.1, 0, 0.3, 0]), u) == chosen


@settings(deadline=None, derandomize=True, max_examples=60)
@given(
    st.lists(st.floats(-2000, 2000), min_size=1, max_size=30),
    st.sampled_from([1e-16, 0.5, ALMOST_ONE]),
)
def test_resampling_gives_each_particle_its_share(log_weights, u):
    tasks = np.zeros(len(log_weights), TASK)
    tasks["log_weight"] = log_weights
    weights = special.softmax(log_weights)
    assert normalise(tasks) == pytest.approx(1 / (weights**2).sum())
    resample(tasks, u)
    copies = np.bincount(tasks["ancestor"], minlength=len(tasks))
    assert np.abs(copies - len(tasks) * weights).max() <= 1 + 1e-9
    assert np.exp(tasks["log_weight"]) == pytest.approx(1 / len(tasks))


def test_the_threshold_decides_when_to_resample():
    stream = streams.series(streams.noisy_sine(60))
    always = streams.learn(TPMoERegressor(seed=1, resample_below=1.0), stream)
    never = streams.learn(TPMoERegressor(seed=1, resample_below=0.0), stream)
    assert always.effective_sample_size == pytest.approx(always.n_particles)
    assert never.effective_sample_size < never.n_particles / 2


def test_the_minibatch_is_uniform_over_the_experts_points():
    model = TPMoERegressor.paper(seed=1, n_particles=2000, window=5, alpha_prior=1e-6, move_rate=0)
    streams.learn(model, [({"x": i / 20}, 0.0) for i in range(20)])
    _, blocks, population, _ = model._core.learnt.model.experts[0].filter.state
    rows = blocks.rows[population.slots[0, :, 0], :5]
    assert (np.diff(rows) > 0).all()
    assert np.bincount(rows.ravel()) / 2000 == pytest.approx(np.full(20, 0.25), abs=0.04)
