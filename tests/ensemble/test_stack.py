"""The stack's shares against SciPy, and the promise that they add up to the prediction."""

import re

import numpy as np
import pytest
from scipy import optimize

from river_tpmoe import TPMoERegressor
from river_tpmoe.ensemble import stack
from river_tpmoe.runtime.jit import uncached
from tests.stored.streams import sales
from tests.streams import learn, noisy_sine, opinions, regression, series


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("pull", "proof"), [(1e-9, 0.0), (16.0, 0.0), (1.0, 0.45)])
def test_the_shares_minimise_the_penalised_squared_error(seed, pull, proof):
    rng, n = np.random.default_rng(seed), 5
    errors = rng.normal(size=(60, n)) @ (np.eye(n) + 0.5 * rng.normal(size=(n, n)))
    fits, prior = stack.new_stack(n, -1, -1), rng.dirichlet(np.ones(n))
    fits.products[0], fits.variances[0] = errors.T @ errors, rng.uniform(0, 50, n)
    shares = np.eye(n)[0]
    for _ in range(100):
        stack._fit(fits, 0, prior, pull, proof, shares)

    def loss(w):
        penalty = 0.5 * pull * np.sum((w - prior) ** 2) + 2 * proof * np.sqrt(fits.variances[0]) @ w
        return np.sum((errors @ w) ** 2) + penalty

    best = optimize.minimize(
        loss,
        prior,
        method="SLSQP",
        bounds=[(0, 1)] * n,
        constraints=optimize.LinearConstraint(np.ones(n), 1, 1),
        tol=1e-12,
    )
    assert shares == pytest.approx(best.x, abs=1e-4)


def intermittent(n):
    rng = np.random.default_rng(0)
    return series(rng.poisson(4, n) * (rng.uniform(size=n) < 0.3))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        pytest.param(regression(150), {}, id="table"),
        pytest.param(series(noisy_sine(200)), {}, id="season"),
        pytest.param(sales(60), {}, id="several series"),
        pytest.param(intermittent(150), {}, id="floor"),
        pytest.param(intermittent(150), {"bounds": (0, None)}, id="floor and bounds"),
        pytest.param(regression(50), {"memory": 0}, id="the filter alone"),
    ],
)
def test_the_shares_means_and_moves_of_debug_one_add_up_to_the_prediction(rows, options):
    model = TPMoERegressor(seed=1, **options)
    for x, y in rows:
        shares, means = np.array(list(opinions(model, x).values())).T
        assert shares.min() >= 0
        assert shares.sum() == pytest.approx(1)
        moves = re.findall(r"moved the prediction by (\S+)", model.debug_one(x, 12))
        total = shares @ means + sum(map(float, moves))
        assert total == pytest.approx(model.predict_one(x), rel=1e-7, abs=1e-7)
        assert total == pytest.approx(model.predict_dist_one(x).mean, rel=1e-7, abs=1e-7)
        model.learn_one(x, y)


def test_debug_one_prints_the_true_means_and_what_the_bounds_did():
    rows = series(33.0 - np.arange(34) + 0.5 * (np.arange(34) % 3))
    free, bounded = (learn(TPMoERegressor(seed=1, bounds=b), rows) for b in (None, (0, None)))
    x = {"t": 34}
    assert opinions(bounded, x) == opinions(free, x)
    assert opinions(bounded, x)["last value"][1] == rows[-1][1]
    [move] = re.findall(r"The bounds moved the prediction by (\S+)", bounded.debug_one(x, 12))
    assert float(move) == pytest.approx(bounded.predict_one(x) - free.predict_one(x))


@pytest.mark.parametrize("seed", range(5))
def test_after_a_jump_the_last_value_gets_the_share_with_the_least_penalised_error(seed):
    rng, last = np.random.default_rng(seed), np.eye(4)[2]
    errors, before = rng.normal(size=(30, 4)), rng.dirichlet(np.ones(4))
    fits, shares = stack.new_stack(4, 2, 3), before.copy()
    fits.products[stack.AFTER_JUMP] = errors.T @ errors
    uncached(stack._follow_jump)(fits, 0.3, shares)

    def loss(chance):
        mixed = errors @ (before + chance * (last - before))
        return mixed @ mixed + stack._CONTEXT_PULL * (chance - 0.3) ** 2

    best = optimize.minimize_scalar(loss, bounds=(0, 1)).x
    assert shares == pytest.approx(before + best * (last - before), abs=1e-4)
