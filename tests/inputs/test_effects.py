"""The categories' effects, against the mixed model's equations solved densely."""

import numpy as np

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


def test_with_one_category_the_effects_come_near_the_solution_of_hendersons_equations():
    keys, dummies, targets = prices(600, 2.0)
    weights, levels = np.random.default_rng(1).uniform(0.5, 2, 600), categories.new_levels([0])
    for _ in range(10):
        rows, priors = keys[:, [0, 0]].astype(float), categories.measure(levels, 5.0, 600)
        levels = categories.relearnt(priors, rows, targets, weights, np.arange(600.0))

    design = np.column_stack([np.ones(600), dummies[:, :N_PRODUCTS]])
    ridge = np.diag([0, *[levels.categories["shrinkage"][0]] * N_PRODUCTS])
    exact = np.linalg.solve(design.T * weights @ design + ridge, design.T * weights @ targets)
    own, mean = (np.sort(own, order="key") for own in levels.each)
    shares = own["weight"] / (own["weight"] + levels.categories["shrinkage"][0])
    assert (
        rmse(mean["evidence"] + shares * own["evidence"] - exact[0] - exact[1:])
        < 0.1 * exact[1:].std()
    )


def test_two_entangled_categories_are_predicted_as_well_as_by_least_squares_on_dummies():
    keys, dummies, targets = prices(700, 0.2)
    xs = [{"product": f"product {p}", "size": f"size {s}"} for p, s in keys]
    found = errors(TPMoERegressor(seed=1), list(zip(xs, targets, strict=True)))[400:]
    exact = [
        dummies[i] @ np.linalg.lstsq(dummies[:i], targets[:i], rcond=None)[0] - targets[i]
        for i in range(400, 700)
    ]
    assert rmse(found) < 1.15 * rmse(exact)
