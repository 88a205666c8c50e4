"""The categories' effects, against the mixed model's equations solved densely."""

import numpy as np
import pytest

from river_tpmoe import TPMoERegressor
from river_tpmoe.inputs import categories
from tests.streams import errors, rmse

N_PRODUCTS, N_SIZES = 25, 4


def prices(n, noise):
    """Each row's product and size, their dummies, and its price. Products differ in their sizes."""
    rng = np.random.default_rng(0)
    mixes, products = rng.dirichlet([0.5] * N_SIZES, N_PRODUCTS), rng.integers(N_PRODUCTS, size=n)
    sizes = np.array([rng.choice(N_SIZES, p=mixes[product]) for product in products])
    dummies = np.column_stack([np.eye(N_PRODUCTS)[products], np.eye(N_SIZES)[sizes]])
    targets = 20 + dummies @ rng.normal(0, 4, N_PRODUCTS + N_SIZES) + rng.normal(0, noise, n)
    return np.column_stack([products, sizes]), dummies, targets


def test_backfitting_reaches_the_solution_of_hendersons_equations():
    keys, dummies, targets = prices(300, 2.0)
    weights, levels = np.random.default_rng(1).uniform(0.5, 2, 300), categories.new_levels([0, 1])
    levels.categories["size"] = N_PRODUCTS, N_SIZES
    levels.table["key"] = np.arange(categories.MOST_LEVELS)
    for _ in range(60):
        levels, _ = categories.refit(levels, keys, targets, weights, 20.0, 5.0)

    design = np.column_stack([np.ones(300), dummies])
    ridge = np.diag([0, *np.repeat(levels.categories["shrinkage"], [N_PRODUCTS, N_SIZES])])
    exact = np.linalg.solve(design.T * weights @ design + ridge, design.T * weights @ targets)
    effects = levels.table["effect"]
    found = [*levels.fit["mean"], *effects[0, :N_PRODUCTS], *effects[1, :N_SIZES]]
    assert found == pytest.approx(exact, abs=1e-6)
    assert levels.fit["noise"][0] == pytest.approx(2.0 * weights.mean() ** 0.5, rel=0.15)


def test_two_entangled_categories_are_predicted_as_well_as_by_least_squares_on_dummies():
    keys, dummies, targets = prices(700, 0.2)
    xs = [{"product": f"product {p}", "size": f"size {s}"} for p, s in keys]
    found = errors(TPMoERegressor(seed=1), list(zip(xs, targets, strict=True)))[400:]
    exact = [
        dummies[i] @ np.linalg.lstsq(dummies[:i], targets[:i], rcond=None)[0] - targets[i]
        for i in range(400, 700)
    ]
    assert rmse(found) < 1.15 * rmse(exact)
