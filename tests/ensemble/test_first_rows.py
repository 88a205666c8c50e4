"""A model of a few rows gives usable answers."""

import numpy as np
import pytest
from scipy import stats

from river_tpmoe import TPMoEForecaster, TPMoERegressor
from river_tpmoe.anomaly import tail_score
from tests import streams


def test_after_two_rows_the_interval_is_no_wider_than_the_textbooks():
    model = streams.learn(TPMoERegressor(seed=1), [({"km": 1000.0}, 152), ({"km": 1300.0}, 272)])
    band = model.predict_one({"km": 1400.0}, with_interval=True)
    assert 152 in band and 272 in band
    assert band.width < 2 * stats.t(1).ppf(0.975) * np.std([152, 272], ddof=1) * 1.5**0.5


def test_the_intervals_of_the_first_rows_cover():
    rng, scores = np.random.default_rng(0), []
    for seed in range(40):
        y = rng.normal(50, 3, 12)
        dists = streams.predictives(TPMoERegressor(seed=seed), [({}, v) for v in y])
        scores += map(tail_score, dists[2:], y[2:])
    assert np.mean(np.less(scores, 0.9)) == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_one_row_is_forecast_to_repeat(bounds):
    model = TPMoEForecaster(regressor=TPMoERegressor(seed=1, bounds=bounds))
    model.learn_one(20)
    assert model.forecast(7) == pytest.approx([20] * 7, rel=0.1)
