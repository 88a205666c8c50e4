"""A forecast depends on the rows that are kept, and not on how they came."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import river_tpmoe
from river_tpmoe import KeyedForecaster
from tests.panel.test_forecaster import trained


@pytest.mark.filterwarnings("ignore:.*have no row")
@pytest.mark.parametrize("seed", range(6))
def test_order_batches_and_corrections_make_no_difference(shops, seed):
    rng, final = np.random.default_rng(seed), shops(45)
    final = final.assign(price=rng.integers(1, 4, 90), offer=rng.choice(["none", "half"], 90))
    final = final.assign(y=rng.poisson(0.7, 90)).query("y > 0") if seed % 2 else final
    drafts = final.sample(frac=0.3, random_state=seed).assign(y=7.0, price=9)
    batch, model = rng.integers(0, 5, len(final)), trained(drafts, holidays="US")
    for number in [*rng.permutation(5), 2]:
        model.learn_many(final[batch == number].sample(frac=1, random_state=seed).iloc[:, ::-1])
        model = river_tpmoe.from_bytes(model.to_bytes())
    expected = trained(final, holidays="US").forecast(7)
    pd.testing.assert_frame_equal(model.forecast(7), expected, check_exact=True)


def test_readings_of_one_time_stay_several_rows_until_a_frame_replaces_them(shops):
    frame = shops(14)[:14]
    with pytest.warns(UserWarning, match="same time"):
        model = trained(pd.concat([frame, frame[-1:].assign(y=21.0)]))
    assert model["north"].regressor.n_samples == 15
    model.learn_many(frame[-1:])
    pd.testing.assert_frame_equal(model.forecast(2), trained(frame).forecast(2))


def test_a_correction_keeps_the_features_that_it_has_no_column_for():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=121)
    promo = rng.random(120) < 0.15
    sales = pd.DataFrame({"ds": days[:-1], "promo": promo, "y": rng.poisson(100 * (1 + promo))})
    whole, corrected = (KeyedForecaster(by=None, seed=1) for _ in range(2))
    whole.learn_many(sales)
    corrected.learn_many(sales.assign(y=1))
    corrected.learn_many(sales[["ds", "y"]])
    plan = pd.DataFrame({"ds": days[-1:], "promo": True})
    pd.testing.assert_frame_equal(corrected.forecast(1, plan), whole.forecast(1, plan))


def test_only_the_latest_rows_are_kept_and_the_others_are_counted_once(monkeypatch):
    monkeypatch.setattr("river_tpmoe.inputs.series.MOST_ROWS", 30)
    frame = pd.DataFrame({"ds": range(50), "y": np.arange(50) % 5})
    model = trained(frame[:40], frame, by=None)
    assert model[None].regressor.n_samples == 50
    assert model.forecast(2)["median"].to_numpy() == pytest.approx([0, 1], abs=0.2)


def test_a_spike_does_not_move_the_forecast(shops):
    frame = shops(70)[:70]
    frame.loc[60, "y"] = 5000
    assert trained(frame).forecast(3)["prediction"].to_numpy() == pytest.approx([20] * 3, rel=0.1)


def test_rare_sales_add_up_to_their_total():
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=300)
    parts = (
        pd.DataFrame({"unique_id": i, "ds": days, "y": rng.poisson(0.3, 300)}) for i in range(8)
    )
    found = trained(pd.concat(parts)).forecast(14)
    assert found["prediction"].mean() == pytest.approx(0.3, rel=0.15)
    assert found["median"].max() < 0.1


def forecast_part(part):
    model = KeyedForecaster(missing=None, n_jobs=1, seed=1)
    model.learn_many(part)
    return model.forecast(3) if len(model) else None


def test_a_table_that_is_partitioned_by_series_is_forecast_on_dask(shops):
    frame = shops(20, [(f"shop {i}", 10 * i + 10) for i in range(5)])
    parts = dd.from_pandas(frame, npartitions=3).shuffle("unique_id", shuffle_method="tasks")
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        found = pd.concat(dask.compute(*map(dask.delayed(forecast_part), parts.to_delayed())))
    found = found.sort_values(["unique_id", "ds"], ignore_index=True)
    whole = forecast_part(frame)  # whose series borrow from more siblings
    pd.testing.assert_frame_equal(
        found.iloc[:, :4], whole.iloc[:, :4], check_dtype=False, rtol=0.02
    )
    each = pd.concat(forecast_part(part.compute(scheduler="sync")) for part in parts.to_delayed())
    pd.testing.assert_frame_equal(found, each.sort_values(["unique_id", "ds"], ignore_index=True))
