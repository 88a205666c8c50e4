"""One model's filter against dense algebra."""

import numpy as np
import pytest

from river_tpmoe.inputs.smoothers import kalman
from river_tpmoe.inputs.smoothers.state import COVARIANCE, MODELS, MOVE


def one_tick(model):
    transition = np.array([[1, model.damping], [0, model.damping]])
    return transition, np.diag([model.walk, model.bend])


def blank(dtype):
    return np.rec.array(np.zeros(1, dtype))[0]


def filtered(model, leads, weights, targets):
    """The mean and variance of each target, given those before it."""
    covariance, move, state, found = blank(COVARIANCE), blank(MOVE), np.zeros(2), []
    kalman.start(model, covariance)
    for lead, weight, target in zip(leads, weights, targets, strict=True):
        kalman.project(model, covariance, lead, weight, move)
        found.append((kalman.level_after(move, state), move.variance))
        kalman.advance(move, state)
        kalman.correct(move, state, target - found[-1][0])
        kalman.condition(move, covariance)
    return np.array(found)


def dense(model, leads, weights, targets):
    transition, shocks = one_tick(model)
    state, covariance, found = np.zeros(2), np.diag([kalman.DIFFUSE, model.first_slope]), []
    for lead, weight, target in zip(leads, weights, targets, strict=True):
        for _ in range(int(lead)):
            state, covariance = transition @ state, transition @ covariance @ transition.T + shocks
        variance = covariance[0, 0] + model.noise / weight
        found.append((state[0], variance))
        gain = covariance[0] / variance
        state = state + gain * (target - state[0])
        covariance = covariance - variance * np.outer(gain, gain)
    return np.array(found)


@pytest.mark.parametrize("model", np.rec.array(MODELS), ids=range(len(MODELS)))
def test_it_is_exact_for_ties_and_single_ticks_and_for_gaps_unless_the_slope_bends(model):
    rng = np.random.default_rng(0)
    leads = np.append(1.0, rng.choice([0.0, 1.0] if model.bend else [0.0, 1.0, 2.0, 9.0], 40))
    rows = leads, rng.uniform(0.3, 3, 41), rng.normal(size=41).cumsum()
    np.testing.assert_allclose(filtered(model, *rows), dense(model, *rows), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("lead", [2, 5, 20, 100, 1000])
def test_the_variance_over_a_gap_is_close_when_the_slope_bends(lead):
    rows = np.append(np.ones(30), lead), np.ones(31), np.zeros(31)
    for model in np.rec.array(MODELS[MODELS["bend"] > 0]):
        assert filtered(model, *rows)[-1, 1] == pytest.approx(dense(model, *rows)[-1, 1], rel=0.25)
