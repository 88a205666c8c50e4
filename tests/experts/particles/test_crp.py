import numpy as np
import pytest

from river_tpmoe.experts.particles.gates import restaurant as crp
from river_tpmoe.runtime.jit import uncached
from tests import oracle

add_point = uncached(crp.add_point)
log_density = uncached(crp.log_density)


@pytest.mark.parametrize("n_points", [0, 1, 2, 30])
@pytest.mark.parametrize(("n_features", "missing"), [(1, []), (2, [0]), (5, []), (5, [1, 3])])
def test_the_density_of_x_matches_scipy(n_points, n_features, missing):
    rng = np.random.default_rng(n_points)
    points = rng.normal(size=(n_points, n_features)) @ rng.normal(size=(n_features,) * 2) + 2
    moments = np.full((n_features + 1, n_features), np.nan)  # a free block holds anything
    for count, point in enumerate(points):
        add_point(moments.copy(), float(count), point, moments)
    x = rng.normal(size=n_features)
    x[missing] = np.nan
    prior = np.array([(0.3, 0.7, 1.5, 0.4, 0, 0)], crp.GATE_PRIOR)[0]
    found = log_density(prior, moments, float(n_points), x, np.zeros_like(moments))
    assert found == pytest.approx(oracle.gate_density(points, x, 0.3, 0.7, 1.5, 0.4), rel=1e-10)
