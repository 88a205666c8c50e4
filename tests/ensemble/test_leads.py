"""The stack and the calibration at each lead, against SciPy and against errors of a known law."""

import numpy as np
import pytest
from scipy import optimize, stats

from river_tpmoe import StudentTMixture
from river_tpmoe.ensemble import leads, scale, shape, stack


@pytest.mark.parametrize("seed", range(4))
def test_the_shares_at_a_lead_are_those_of_constrained_least_squares(seed):
    rng, prior = np.random.default_rng(seed), np.array([0.4, 0.3, 0.2, 0.1])
    errors, weights = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 4)), rng.uniform(0, 0.1, 60)
    fits, shares = stack.new_stack(4), prior.copy()
    for own, weight in zip(errors, weights, strict=True):
        stack.learn_lead(fits, 0.0, own, weight)
    stack.for_lead(fits, 0.0, shares)
    weights *= (1 - 1 / leads.LEAD_ROWS) ** np.arange(60)[::-1]

    def cost(w):
        return weights @ (errors @ w) ** 2 + stack._CONTEXT_PULL / 2 * np.sum((w - prior) ** 2)

    total = optimize.LinearConstraint(np.ones(4), 1, 1)
    best = optimize.minimize(cost, prior, bounds=[(0, 1)] * 4, constraints=total, tol=1e-12)
    assert shares == pytest.approx(best.x, abs=1e-3)


def test_each_lead_has_the_shares_and_the_scale_of_its_own_errors():
    rng, fits, sizes = np.random.default_rng(0), stack.new_stack(2), scale.new_scale()
    for log_lead in rng.uniform(0, np.log(243), 3000):
        sds = np.array([0.5, 6.0] if log_lead < np.log(6) else [6.0, 1.5])
        stack.learn_lead(fits, log_lead, sds * rng.normal(size=2), 1.0)
        scale.learn_lead(sizes, log_lead, sds.min() * rng.exponential(), 1.0)
    for lead, share, size in (1, 36 / 36.25, 0.5), (81, 2.25 / 38.25, 1.5):
        shares = np.array([0.5, 0.5])
        stack.for_lead(fits, np.log(lead), shares)
        assert shares[0] == pytest.approx(share, abs=0.03)
        assert np.exp(scale.of_lead(sizes, np.log(lead))) == pytest.approx(size, rel=0.15)


@pytest.mark.parametrize("law", [stats.norm(), stats.gamma(4, loc=-2, scale=0.5), stats.t(4)])
def test_the_shape_has_the_quantiles_of_the_errors(law):
    quantiles = shape.fit(law.ppf(np.linspace(0, 1, 20001)[1:-1]), 10**6, 200)
    levels = [0.025, 0.1, 0.5, 0.9, 0.975]
    for table in shape.components(quantiles[None])[0], shape.balanced(quantiles):
        dist = StudentTMixture(*table)
        assert law.cdf([dist.quantile(p) for p in levels]) == pytest.approx(levels, abs=0.012)


def test_the_prior_shape_is_a_student_t_whose_mean_size_is_1():
    law, dist = stats.t(6), StudentTMixture(*shape.balanced(shape.fit(np.zeros(0), 0, 200)))
    expected = law.ppf([0.6, 0.9, 0.975]) / law.expect(abs)
    assert [dist.quantile(p) for p in (0.6, 0.9, 0.975)] == pytest.approx(expected, rel=0.06)
