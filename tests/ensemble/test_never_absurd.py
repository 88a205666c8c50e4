"""On ordinary streams the model is never far worse than a naive prediction."""

import numpy as np
import pytest

from benchmarks import naive, traits
from river_tpmoe import TPMoEForecaster, TPMoERegressor
from tests.streams import errors


def test_a_sample_of_generated_streams():
    streams = (traits.stream(seed).rows for seed in range(40))
    *others, worst = sorted(naive.ratio(TPMoERegressor(seed=1), rows) for rows in streams)
    assert max(others) < 1.25
    assert worst < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_target_that_leaves_its_cap_after_days_is_predicted_near_its_range(seed):
    rng, dampness, rows = np.random.default_rng(seed), 0.0, []
    for hour in range(350):
        dampness += rng.normal() - 0.1 * dampness
        visibility = 10 if hour < 110 else np.clip(round(12 - 3 * dampness), 0, 10)
        x = {"humidity": 70 + 6 * dampness + rng.normal(), "day": 1 + hour // 24, "hour": hour % 24}
        rows.append((x, float(visibility)))
    means = errors(TPMoERegressor(seed=1), rows) + [y for _, y in rows]
    assert means.min() >= -5  # half of the range beyond it
    assert means.max() <= 15


@pytest.mark.parametrize("seed", range(3))
def test_forecasts_of_a_growing_season_stay_near_the_targets(seed):
    rng, months = np.random.default_rng(seed), np.arange(330)
    truth = 500 * np.exp(0.011 * months + 0.9 * np.cos(months * np.pi / 6))
    forecaster = TPMoEForecaster(seed=seed)
    for y in truth[:306] * rng.lognormal(0, 0.15, 306):
        forecaster.learn_one(float(y))
    ratios = np.array(forecaster.forecast(24)) / truth[306:]
    assert ratios.min() > 0.5
    assert ratios.max() < 2


def test_forecasts_of_a_level_that_moves_in_steps_allow_for_the_steps_to_come():
    rng, forecaster, covered = np.random.default_rng(0), TPMoEForecaster(seed=1), []
    levels = np.cumsum(rng.normal(0, 5, 612) * (rng.uniform(size=612) < 0.15))
    targets = (levels + rng.normal(0, 0.1, 612)).tolist()
    for i, y in enumerate(targets[:600]):
        forecaster.learn_one(y)
        if i > 100 and i % 4 == 0:
            covered.append(targets[i + 4] in forecaster.forecast_dist(4)[-1].interval(0.95))
    assert np.mean(covered) > 0.77  # half of these forecasts meet a step
