"""Totals over steps and over series, on sales whose law is known."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter

from river_tpmoe import KeyedForecaster

BY = ["store", "item"]


def sales(n_stores=2, n_items=2, n_days=60, lasting=0.0, shared=0.0, seed=0):
    """Errors have a deviation of 10. They keep `lasting` of the last, and share some in a store."""
    rng, days, parts = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=n_days), []
    for store in range(n_stores):
        common = rng.normal(size=n_days)
        for item in range(n_items):
            new = shared**0.5 * common + (1 - shared) ** 0.5 * rng.normal(size=n_days)
            y = 200 + 10 * lfilter([(1 - lasting**2) ** 0.5], [1, -lasting], new)
            parts.append(pd.DataFrame({"store": store, "item": f"i{item}", "ds": days, "y": y}))
    return pd.concat(parts, ignore_index=True)


def learnt(frame, **options):
    model = KeyedForecaster(BY, seed=1, **{"n_jobs": 1} | options)
    model.learn_many(frame)
    return model


def deviation(frame):
    return ((frame["upper_80"] - frame["lower_80"]) / 2.563).mean()


@pytest.mark.parametrize("sum_by", [None, ["store"], "item", []])
def test_means_targets_and_naive_forecasts_add_up(sum_by):
    frame, kept = sales(), BY if sum_by is None else list(np.atleast_1d(sum_by))
    model, numbers = learnt(frame), ["y", "prediction", "naive"]
    parts = model.backtest(frame, 4, 2).groupby([*kept, "cutoff", "ds"])[numbers].sum()
    found = model.backtest(frame, 4, 2, cumulative=True, sum_by=sum_by)
    assert list(found.columns[: len(kept) + 2]) == [*kept, "ds", "cutoff"]
    expected = parts.groupby([*kept, "cutoff"]).cumsum()
    assert found[numbers].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-12)
    ahead = model.forecast(4).groupby([*kept, "ds"])["prediction"].sum()
    assert model.forecast(4, sum_by=sum_by)["prediction"].tolist() == pytest.approx(ahead.tolist())


def test_a_total_of_one_part_is_that_part():
    model = learnt(sales())
    first = model.forecast(3, cumulative=True).groupby(BY).head(1).reset_index(drop=True)
    pd.testing.assert_frame_equal(first, model.forecast(1))
    pd.testing.assert_frame_equal(model.forecast(3, sum_by=BY), model.forecast(3))


@pytest.mark.parametrize("lasting", [0.0, 0.7])
def test_a_total_over_steps_has_the_spread_of_its_law(lasting):
    found = learnt(sales(6, 1, 300, lasting)).forecast(10, cumulative=True).groupby(BY).last()
    weights = np.cumsum(lasting ** np.arange(10)) * (1 - lasting**2) ** 0.5
    # The law's own deviation is a lower limit, since the level has to be estimated.
    assert 0.9 < deviation(found) / (10 * np.linalg.norm(weights)) < 1.4


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_a_total_over_series_has_the_spread_of_its_law(shared):
    found = learnt(sales(1, 9, 200, shared=shared)).forecast(5, sum_by=[])
    assert deviation(found) == pytest.approx(10 * (9 + 72 * shared) ** 0.5, rel=0.2)


def test_a_total_of_rare_sales_is_not_the_sum_of_their_quantiles():
    frame = sales(1, 10, 120)
    frame["y"] = np.random.default_rng(0).poisson(0.1, len(frame))
    last = learnt(frame).forecast(30, cumulative=True, sum_by=[]).iloc[-1]
    assert 15 < last["lower_80"] < 27 and 33 < last["upper_80"] < 45  # a Poisson's are 23 and 37


def test_a_series_whose_last_rows_are_late_still_counts_in_its_total():
    frame = sales()
    model = learnt(frame.iloc[:-3], missing=None)
    with pytest.warns(UserWarning, match="end before the rest.*i1"):
        found = model.forecast(2, sum_by=[])
    assert found["ds"].tolist() == list(pd.date_range("2024-03-01", periods=2))
    assert found["prediction"].tolist() == pytest.approx([800, 800], rel=0.03)


def test_a_series_that_starts_within_a_stretch_is_in_neither_side_of_its_backtest():
    frame = sales(1, 3)
    frame = frame[(frame["item"] != "i2") | (frame["ds"] >= "2024-02-23")]
    found = learnt(frame).backtest(frame, 5, 2, sum_by=[])
    for column in "y", "prediction":
        assert found[column].tolist() == pytest.approx([400] * 5 + [600] * 5, rel=0.12)


def test_planned_features_count_and_the_kind_of_frame_is_kept():
    frame = sales(n_days=100)
    frame["promo"] = (frame["ds"].dt.day % 9 == 0).astype(int)
    frame["y"] += 100 * frame["promo"]
    future = frame[frame["ds"] >= "2024-04-08"].drop(columns="y").assign(promo=[1, 0] * 4)
    model = learnt(pl.from_pandas(frame[frame["ds"] < "2024-04-08"]))
    found = model.forecast(2, pl.from_pandas(future), cumulative=True, sum_by=["store"])
    assert found["prediction"].to_list() == pytest.approx([600, 1000] * 2, rel=0.05)


def test_totals_are_the_same_on_the_pool():
    frame, options = sales(2, 3), {"cumulative": True, "sum_by": ["item"]}
    found = [learnt(frame, n_jobs=n).forecast(5, **options) for n in (1, 2)]
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_bad_totals_are_refused():
    model = learnt(sales())
    with pytest.raises(ValueError, match="sum_by has 'region'.*'store', 'item'"):
        model.forecast(2, sum_by=["region"])
    with pytest.raises(TypeError, match="cumulative must be True or False"):
        model.forecast(2, cumulative="no")
    with pytest.raises(ValueError, match="at most 50,000 steps"):
        model.forecast(50_001, cumulative=True)
    assert model.forecast(0, cumulative=True, sum_by=[]).empty
