import collections

import numpy as np
import pandas as pd
import pytest
from river import datasets, evaluate, metrics

from river_tpmoe import TPMoEForecaster, TPMoERegressor
from tests import streams


def trained(stream, **options):
    model = TPMoEForecaster(**({"seed": 1} | options))
    for x, y in stream:
        model.learn_one(y, x)
    return model


def test_the_spread_of_a_random_walk_grows_with_the_root_of_the_horizon():
    walk = np.random.default_rng(0).normal(size=400).cumsum()
    model = trained((None, y) for y in walk)
    dists = model.forecast_dist(96)
    assert [dist.mean for dist in dists] == pytest.approx(model.forecast(96))
    widths = np.array([dist.interval(0.8).width for dist in dists])
    assert (np.diff(widths) > 0).all()
    assert widths[[0, 15]] == pytest.approx(2.56 * np.array([1, 4]), rel=0.35)


def test_the_spread_of_noise_does_not_grow():
    model = trained((None, y) for y in np.random.default_rng(0).normal(size=400))
    assert model.forecast_dist(96)[-1].interval(0.8).width == pytest.approx(2.56, rel=0.35)


def test_a_season_repeats_beyond_one_period():
    t = np.arange(24 * 14)
    signal = 50 + 20 * np.sin(2 * np.pi * t / 24) + 10 * (t % 24 == 8)
    y = signal + np.random.default_rng(0).normal(0, 1, len(t))
    assert streams.rmse(trained((None, v) for v in y[:-96]).forecast(96) - signal[-96:]) < 2


def test_given_times_win_over_the_inner_clock():
    model = trained(streams.series(np.tile([0, 10, 3, 7], 30) + streams.noisy_sine(120) / 10))
    xs = collections.deque({"t": t} for t in range(121, 125))
    assert model.forecast(4, xs) == pytest.approx(model.forecast(5)[1:])
    assert model.forecast(4, xs) == pytest.approx([10, 3, 7, 0], abs=0.5)
    assert len(xs) == 4


def test_exogenous_features_are_used():
    stream = streams.regression(212)
    xs, ys = zip(*stream[200:], strict=True)
    assert streams.rmse(np.subtract(trained(stream[:200]).forecast(12, xs), ys)) < 0.4


def test_rivers_evaluator():
    model = TPMoEForecaster(regressor=TPMoERegressor(period=12, seed=1))
    metric = evaluate.evaluate(datasets.AirlinePassengers(), model, metrics.MAE(), horizon=12)
    assert np.mean(metric.get()) < 30  # the last value scores 55


@pytest.mark.parametrize(
    ("horizon", "xs", "message"), [(-1, None, "horizon"), (1.5, None, "horizon"), (3, [{}], "xs")]
)
def test_a_bad_request(horizon, xs, message):
    with pytest.raises(ValueError, match=message):
        TPMoEForecaster().forecast(horizon, xs)


def test_bad_arguments():
    with pytest.raises(TypeError, match="regressor"):
        TPMoEForecaster(regressor="auto")
    with pytest.raises(ValueError, match="seed"):
        TPMoEForecaster(regressor=TPMoERegressor(seed=1), seed=2)


def test_a_clone_with_attributes_keeps_its_regressor():
    model = trained(streams.series([1, 2, 3]), regressor=TPMoERegressor(seed=1))
    clone = model.clone(include_attributes=True)
    clone.learn_one(4)
    assert (model.regressor.n_samples, clone.regressor.n_samples) == (3, 4)


@pytest.mark.parametrize("n_rows", [5, 12, 13, 40])
def test_the_forecast_is_the_mean_of_its_distribution(n_rows):
    model = TPMoEForecaster(seed=1)
    for i in range(n_rows):
        model.learn_one(100 + 10 * i + i % 3)
    assert model.forecast(6) == pytest.approx([dist.mean for dist in model.forecast_dist(6)])


@pytest.fixture(scope="module")
def priced():
    prices = np.random.default_rng(0).choice([7.0, 10.0], 120)
    return trained(({"price": p}, 400 - 30 * p + 40 * (i % 7 > 4)) for i, p in enumerate(prices))


def test_the_future_may_be_a_data_frame(priced):
    xs = [{"price": price} for price in (10.0, 7.0, 10.0, 7.0)]
    assert priced.forecast(4, pd.DataFrame(xs)) == priced.forecast(4, xs)
    assert priced.forecast(4, xs) == pytest.approx([100, 190, 100, 190], abs=8)


def test_a_misspelt_feature_is_named(priced):
    with pytest.warns(UserWarning, match="'Price'.*Did you mean 'price'"):
        priced.forecast(2, [{"Price": 7.0}] * 2)


def test_a_regressors_option_is_told_where_it_goes():
    with pytest.raises(TypeError, match=r"TPMoEForecaster\(regressor=TPMoERegressor\(period=7\)\)"):
        TPMoEForecaster(period=7)


def test_a_vast_horizon_is_refused():
    with pytest.raises(ValueError, match="at most 1,000,000 steps"):
        TPMoEForecaster().forecast(10**9)


def test_the_explained_shares_add_up(priced):
    xs = [{"price": 7.0}] * 5
    opinions = streams.parse_shares(priced.debug_one(5, xs, digits=12))
    assert opinions["smoothers"][1] == pytest.approx(opinions["calendar"][1], rel=0.1)
    assert sum(share for share, _ in opinions.values()) == pytest.approx(1)
    centre = sum(share * mean for share, mean in opinions.values())
    assert centre == pytest.approx(priced.forecast(5, xs)[-1], rel=0.01)


@pytest.mark.parametrize("period", [[], [7, "week"], [7, 1], [7, float("nan")]])
def test_bad_periods(period):
    with pytest.raises((TypeError, ValueError), match="period"):
        TPMoERegressor(period=period)


def test_a_long_horizon_is_done_in_pieces_that_join(priced, monkeypatch):
    xs = [{"price": 7.0 + i % 4} for i in range(70)]
    whole = priced.forecast(70, xs)
    monkeypatch.setattr("river_tpmoe.estimators.core.PIECE", 24)
    assert priced.forecast(70, xs) == pytest.approx(whole, rel=1e-9)
