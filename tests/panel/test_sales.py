"""Means that add up, and intervals that hold, on the kinds of series that planners have."""

import numpy as np
import pandas as pd
import pytest

from river_tpmoe import KeyedForecaster, TPMoEForecaster

WEEK = np.array([0.8, 0.8, 0.9, 1, 1.2, 1.6, 0.7])


def frame(ys, times=None, **features):
    times = pd.date_range("2023-01-02", periods=len(ys[0])) if times is None else times
    return pd.concat(
        pd.DataFrame({"unique_id": i, "ds": times, "y": y, **features}) for i, y in enumerate(ys)
    )


def forecast(past, horizon, future=None):
    model = KeyedForecaster(seed=1, n_jobs=1)
    model.learn_many(past)
    return model.forecast(horizon, future)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.poisson(0.08, 100),
        lambda rng: rng.poisson(6 * rng.gamma(1.5, 1, 150)),
        lambda rng: rng.lognormal(3, 1, 100),
    ],
    ids=["slow", "lumpy", "skewed"],
)
def test_the_means_of_steady_sales_are_those_of_their_past(draw):
    rng = np.random.default_rng(5)
    past = frame([draw(rng) for _ in range(40)])
    assert forecast(past, 14)["prediction"].mean() == pytest.approx(past["y"].mean(), rel=0.08)


@pytest.mark.parametrize("first", [210, 217], ids=["the promotion", "the week after"])
def test_a_week_of_promotion_starts_and_ends_as_planned(first):
    t = np.arange(224)
    promo = np.isin(t // 7, [3, 8, 14, 19, 25, 30])
    mean = 200 * WEEK[t % 7] * (1 + promo)
    rows = frame([np.random.default_rng(0).poisson(mean)], promo=promo)
    found = forecast(rows[:first], 7, rows[first : first + 7].drop(columns="y"))
    assert found["prediction"].sum() == pytest.approx(mean[first : first + 7].sum(), rel=0.05)


@pytest.mark.parametrize("n_rows", [1, 3, 11, 40, 200])
@pytest.mark.parametrize("kind", ["falling", "counts", "zeros"])
def test_a_target_that_was_never_negative_is_not_forecast_to_be(kind, n_rows):
    counts = np.random.default_rng(0).poisson(1.5, n_rows)
    y = {"falling": np.linspace(2000, 20, n_rows), "counts": counts, "zeros": 0 * counts}[kind]
    stream = TPMoEForecaster(seed=1)
    for value in y.tolist():
        stream.learn_one(value)
    assert min(dist.quantile(1e-9) for dist in stream.forecast_dist(24)) >= 0
    assert forecast(frame([y]), 24)["lower_95"].min() >= 0
    stream.learn_one(-500.0)
    assert stream.forecast_dist(1)[0].quantile(1e-9) < 0


@pytest.mark.parametrize("n_zeros", [10, 40, 150])
def test_a_product_that_has_ended_has_0_in_its_intervals(n_zeros):
    y = np.append(np.random.default_rng(0).poisson(80, 200), np.zeros(n_zeros))
    found = forecast(frame([y]), 14)
    assert (found["lower_80"] == 0).all() and found["median"].max() < 1


def test_a_level_that_steps_now_and_then_gets_intervals_that_expect_it():
    rng = np.random.default_rng(7)
    steps = (rng.random((16, 360)) < 1 / 30) * rng.normal(0, 12, (16, 360))
    rows = frame(200 + steps.cumsum(axis=1) + rng.normal(size=steps.shape))
    found = KeyedForecaster(seed=1, n_jobs=1).backtest(rows, 20, windows=4)
    assert 0.88 < found["y"].between(found["lower_95"], found["upper_95"]).mean() < 0.99


def test_spikes_that_did_not_come_again_are_not_expected_a_year_later():
    rng, t = np.random.default_rng(0), np.arange(428)
    y = rng.poisson(100 * WEEK[t % 7] * (1 + 9 * (rng.random(428) < 0.08) * (t < 200)))
    ratios = forecast(frame([y[:400]]), 28)["prediction"] / (100 * WEEK[t[400:] % 7])
    assert ratios.max() < 1.25 and ratios.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("place", [0, 2, -1])
def test_a_peak_on_a_working_day_of_each_month(place):
    days = pd.bdate_range("2021-01-01", "2023-12-31")
    is_peak = days.isin(days.to_series().groupby(days.to_period("M")).nth(place))
    mean = np.where(is_peak, 500, 200)
    found = forecast(frame([np.random.default_rng(0).poisson(mean[:-130])], days[:-130]), 130)
    assert found["prediction"].to_numpy() == pytest.approx(mean[-130:], rel=0.15)
