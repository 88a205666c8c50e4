"""What a series gains from the others of its table."""

import numpy as np
import pandas as pd
import pytest

from river_tpmoe import KeyedForecaster
from river_tpmoe.experts.siblings import filter as kalman

DAYS, AHEAD = pd.date_range("2024-01-01", periods=134), 14
LEISURE = np.array([0.7, 0.7, 0.8, 1, 1.3, 1.7, 0.8])[DAYS.day_of_week]
OFFICE = np.array([1.3, 1.3, 1.3, 1.3, 1.2, 0.3, 0.3])[DAYS.day_of_week]


def table(shapes, ages=(), lift=0.0, seed=0):
    """The first series have only `ages` rows. Returns the past, and the future with its means."""
    rng, parts = np.random.default_rng(seed), []
    for i, own in enumerate(shapes):
        promo = rng.random(len(DAYS)) < 0.15
        promo[-AHEAD - 10 : -AHEAD] = False
        mean = rng.uniform(50, 500) * own * (1 + lift * promo)
        part = {"unique_id": i, "ds": DAYS, "promo": promo, "y": rng.poisson(mean), "mean": mean}
        parts.append(pd.DataFrame(part)[-AHEAD - ages[i] if i < len(ages) else 0 :])
    whole = pd.concat(parts)
    is_past = whole["ds"] < DAYS[-AHEAD]
    return whole[is_past].drop(columns="mean"), whole[~is_past]


def learnt(past, n_jobs=1):
    model = KeyedForecaster(seed=1, n_jobs=n_jobs)
    model.learn_many(past)
    return model


def forecast(past, future):
    future = future[future["unique_id"].isin(past["unique_id"])]
    found = learnt(past).forecast(AHEAD, future.drop(columns=["y", "mean"])).merge(future)
    return found.assign(error=(found["prediction"] / found["mean"] - 1).abs())


def test_a_new_product_gets_its_siblings_week_and_promotions():
    found = forecast(*table([LEISURE] * 10, ages=[6, 6, 2, 14], lift=0.8))
    young = found[found["unique_id"] < 4]
    assert young["error"].mean() < 0.07 and young[young["promo"]]["error"].mean() < 0.1
    assert 0.65 < young["y"].between(young["lower_80"], young["upper_80"]).mean() < 0.98


def test_a_new_product_takes_after_the_family_that_its_rows_are_like():
    found = forecast(*table([LEISURE, OFFICE] * 8, ages=[7, 7]))
    assert found[found["unique_id"] < 2]["error"].mean() < 0.08


def test_unlike_series_are_not_harmed():
    rng, t = np.random.default_rng(1), np.arange(len(DAYS))
    shapes = [1 + 0.5 * np.sin(2 * np.pi * t / p + rng.uniform(0, 6)) for p in (4, 5, 7, 9, 11, 13)]
    past, future = table(shapes)
    alone = pd.concat(forecast(own, future) for _, own in past.groupby("unique_id"))
    assert forecast(past, future)["error"].mean() < 1.1 * alone["error"].mean()


def test_no_backtest_sees_its_siblings_later_rows():
    past, _ = table([LEISURE] * 6, ages=[20])
    past = past[(past["unique_id"] != 1) | (past["ds"] < DAYS[-AHEAD - 3])]  # its cutoffs differ
    changed = past.assign(y=past["y"].where(past["ds"] < DAYS[-AHEAD - 7], 9 * past["y"]))
    found = [learnt(past).backtest(frame, 7, windows=2) for frame in (past, changed)]
    pd.testing.assert_series_equal(found[0]["prediction"], found[1]["prediction"])


def test_one_series_and_the_pool_give_the_tables_forecast():
    past, _ = table([LEISURE] * 5, ages=[5])
    model = learnt(past.drop(columns="promo"))
    found = model.forecast(3)
    on_pool = learnt(past.drop(columns="promo").sample(frac=1, random_state=1), n_jobs=2)
    pd.testing.assert_frame_equal(found, on_pool.forecast(3), check_exact=True)
    assert [mean for key in model for mean in model[key].forecast(3)] == list(found["prediction"])
    assert all("siblings" in model[key].debug_one(3) for key in (0, 1))


def test_the_filter_is_a_gaussian_process_regression():
    rng, n = np.random.default_rng(0), 30
    x = rng.normal(size=(n, 2))
    y = 3 + x @ [0.5, -1] + 0.1 * rng.normal(size=n).cumsum() + 0.3 * rng.normal(size=n)
    mean, covariance, walk = np.array([0.3, 0.0]), np.array([[0.5, 0.1], [0.1, 0.4]]), 0.3
    prior = kalman.Prior(mean, covariance, 0.09, 1e12, np.array([-9.0, -9.0, 0.0, -9.0]))
    found = kalman.learn(kalman.Rows(y, x, np.inf), prior).states[-1]
    level = 0.09 * (1e6 + walk * np.minimum.outer(*[np.arange(1, n + 1)] * 2))
    weights = np.linalg.solve(level + x @ covariance @ x.T + 0.09 * np.eye(n), y - y[0] - x @ mean)
    expected = [y[0] + level[-1] @ weights, *(mean + covariance @ x.T @ weights)]
    assert found == pytest.approx(expected, rel=1e-5)
