import numpy as np
import pytest
from scipy import optimize, stats

from river_tpmoe import StudentTMixture
from river_tpmoe.forecast import leads, shape


@pytest.mark.parametrize("seed", range(4))
def test_the_shares_are_those_of_constrained_least_squares(seed):
    rng, prior = np.random.default_rng(seed), np.array([0.4, 0.3, 0.2, 0.1])
    errors, weights = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 4)), rng.uniform(size=60)
    least = np.average(errors**2, axis=0, weights=weights).min()

    def cost(shares):
        mean_square = np.average((errors @ shares) ** 2, weights=weights)
        return mean_square / least + 0.2 * np.sum((shares - prior) ** 2)

    total = optimize.LinearConstraint(np.ones(4), 1, 1)
    best = optimize.minimize(cost, prior, bounds=[(0, 1)] * 4, constraints=total, tol=1e-12)
    assert leads._least_squares(errors, weights, prior, 0.2) == pytest.approx(best.x, abs=1e-4)


def test_each_lead_has_the_shares_and_the_scale_of_its_own_errors():
    trials, rng = leads.choose_trials(1500), np.random.default_rng(0)
    assert (trials.origins < trials.rows).all() and trials.rows.max() < 1500
    ahead = (trials.rows - trials.origins).astype(float)
    sizes = np.where(ahead[:, None] < 6, [0.5, 6.0], [6.0, 1.5])
    errors = sizes * rng.normal(size=sizes.shape)
    found, _ = leads.fit(errors, trials, ahead, np.ones(1500), np.array([0.5, 0.5]))
    asked = np.array([1.0, 81.0])
    assert found.shares_at(asked)[:, 0] == pytest.approx([0.95, 0.1], abs=0.12)
    assert found.factors_at(asked) == pytest.approx([0.5, 1.5], rel=0.3)


@pytest.mark.parametrize("law", [stats.norm(), stats.gamma(4, loc=-2, scale=0.5), stats.t(4)])
def test_the_shape_has_the_quantiles_of_the_errors(law):
    quantiles = shape.fit(law.ppf(np.linspace(0, 1, 20001)[1:-1]), 10**6)
    dist = StudentTMixture(*shape.components(quantiles[None], np.array([-np.inf]))[0])
    levels = [0.025, 0.1, 0.5, 0.9, 0.975]
    assert law.cdf([dist.quantile(p) for p in levels]) == pytest.approx(levels, abs=0.012)
