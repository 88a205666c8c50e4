"""`KeyedForecaster`: learning, forecasting and saving."""

import copy
import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import river_tpmoe
from river_tpmoe import KeyedForecaster, TPMoEForecaster, TPMoERegressor

COLUMNS = ["prediction", "median", "lower_80", "upper_80", "lower_95", "upper_95"]


def trained(*frames, **options):
    model = KeyedForecaster(seed=1, n_jobs=1, **options)
    for frame in frames:
        model.learn_many(frame)
    return model


def test_each_series_is_forecast_as_if_it_were_alone(shops):
    frame, alone = shops(), TPMoEForecaster(regressor=TPMoERegressor(clock="ds", seed=1))
    for row in frame[frame["unique_id"] == "south"].itertuples():
        alone.learn_one(row.y, {"ds": row.ds})
    found = trained(frame.sample(frac=1, random_state=1)).forecast(3)
    assert list(found.columns) == ["unique_id", "ds", *COLUMNS]
    assert list(found["ds"]) == list(pd.date_range("2024-01-17", periods=3)) * 2
    expected = [
        [d.mean, *map(d.quantile, [0.5, 0.1, 0.9, 0.025, 0.975])] for d in alone.forecast_dist(3)
    ]
    assert found[COLUMNS][3:].to_numpy() == pytest.approx(np.array(expected))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table], ids=["polars", "arrow"])
def test_the_kind_of_frame_and_its_types_come_back(shops, convert):
    frame = shops().astype({"unique_id": "category", "ds": "datetime64[ns]"})
    expected = trained(frame).forecast(2)
    assert list(expected.dtypes[:2].astype(str)) == ["category", "datetime64[ns]"]
    found = river_tpmoe.from_bytes(trained(convert(frame)).to_bytes()).forecast(2)
    assert type(found) is type(convert(frame))
    pd.testing.assert_frame_equal(found.to_pandas(), expected)


def test_rows_that_were_learnt_or_have_no_target_are_skipped(shops):
    frame = shops()
    early, blank = frame[frame["ds"] < "2024-01-12"], frame.assign(y=None, unique_id="west")
    model = trained(early, pd.concat([frame, blank]), frame)
    pd.testing.assert_frame_equal(model.forecast(2), trained(frame).forecast(2))
    with pytest.warns(UserWarning, match="already learnt with another target.*'north', row 0"):
        model.learn_many(frame[:1].assign(y=3.0))
    assert [(key, model[key].regressor.n_samples) for key in model] == [
        ("north", 16),
        ("south", 16),
    ]


def test_rows_that_were_forgotten_are_not_learnt_again():
    frame = pd.DataFrame({"ds": range(3500), "y": np.arange(3500) % 5})
    small = TPMoERegressor(memory=0, n_particles=1, window=4, period=None, seed=1)
    assert trained(frame, frame, by=None, regressor=small)[None].regressor.n_samples == 3500


def test_a_late_row_is_learnt_and_the_forecast_still_starts_at_the_end(shops):
    frame = shops(35)
    model = trained(frame.drop([10, 12]), frame.loc[[10, 12]])
    found, whole = model.forecast(7), trained(frame).forecast(7)
    assert model["north"].regressor.n_samples == 35 and found["ds"].equals(whole["ds"])
    assert found["median"].to_numpy() == pytest.approx(whole["median"].to_numpy(), rel=0.1)


@pytest.mark.parametrize(
    ("column", "value", "error", "says"),
    [
        ("y", np.inf, ValueError, "finite"),
        ("y", "many", TypeError, "must be a number"),
        ("y", -1.0, ValueError, "outside the bounds"),
        ("ds", None, ValueError, "missing"),
        ("ds", "soon", ValueError, "no date"),
        ("price", "free", TypeError, "no number"),
        ("price", np.inf, ValueError, "finite"),
        ("kind", 3.5, TypeError, "no text"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_learnt(shops, column, value, error, says):
    frame = shops(4).assign(price=np.arange(8.0), kind=list("abababab"))
    model = trained(frame[:2], regressor=TPMoERegressor(bounds=(0, None), seed=1))
    before, frame = model.to_bytes(), frame.astype({column: object})
    frame.loc[6, column] = value
    with pytest.raises(error, match=f"series 'south', row 6, column '{column}': .*{says}"):
        model.learn_many(frame)
    assert model.to_bytes() == before


def test_a_row_that_only_its_model_refuses_undoes_the_whole_call(shops):
    frame = shops(4)
    model = trained(frame[frame["ds"] < "2024-01-03"])
    model["south"].regressor.bounds = (None, 1)
    with pytest.raises(ValueError, match="series 'south', row 6: .*outside bounds"):
        model.learn_many(frame)
    assert model["north"].regressor.n_samples == 2


def test_ctrl_c_keeps_the_series_that_were_done(shops, monkeypatch):
    frame, model, learn = shops(), trained(), TPMoERegressor.learn_one

    def stop_in_the_south(regressor, x, y):
        if y > 100 and regressor.n_samples == 5:
            raise KeyboardInterrupt
        learn(regressor, x, y)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TPMoERegressor, "learn_one", stop_in_the_south)
        model.learn_many(frame)
    assert list(model) == ["north"]
    model.learn_many(frame)
    pd.testing.assert_frame_equal(model.forecast(2), trained(frame).forecast(2))


def test_future_features_are_joined_by_series_and_time(shops):
    frame = shops(120, [("north", 20)])
    frame["promo"] = np.random.default_rng(0).random(120) < 0.2
    model = trained(frame.assign(y=frame["y"] + 40 * frame["promo"]))
    future = pd.DataFrame({"unique_id": "north", "ds": pd.to_datetime(["2024-05-02"]), "promo": 1})
    medians = model.forecast(4, future)["median"]
    assert medians[2] == pytest.approx(60, abs=5) and max(medians[[0, 1, 3]]) < 35
    with pytest.raises(ValueError, match="never learnt: 'east'"):
        model.forecast(4, future.assign(unique_id="east"))
    with pytest.warns(UserWarning, match="'Promo'.*Did you mean 'promo'"):
        model.forecast(4, future.rename(columns={"promo": "Promo"}))
    with pytest.warns(UserWarning, match="'on_offer', which was never learnt.*lacks 'promo'"):
        model.forecast(4, future.rename(columns={"promo": "on_offer"}))
    with pytest.warns(UserWarning, match="no row at the times"):
        model.forecast(2, future)
    assert model.forecast(1, future)["ds"].equals(future["ds"])


def berlin(start, periods, freq):
    return pd.date_range(start, periods=periods, freq=freq, tz="Europe/Berlin")


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-31", periods=20, freq="ME"),
        pd.bdate_range("2024-01-01", periods=33),
        berlin("2024-03-15", 20, "D"),
        berlin("2024-03-30 09:00", 20, "h"),
        berlin("2024-10-26 10:00", 20, "h"),
        pd.date_range("2024-01-01", periods=12).date,
        np.arange(1, 13),
        np.arange(1990, 2040, 5),
        np.array([202309, 202310, 202311, 202312, 202401, 202402, 202403, 202404]),
        np.arange(12) / 4,
    ],
    ids=lambda times: str(times[1]),
)
def test_the_times_go_on_as_they_were(times):
    frame = pd.DataFrame({"ds": times, "y": np.arange(len(times)) % 3})
    model = river_tpmoe.from_bytes(trained(frame[:-4], by=None).to_bytes())
    pd.testing.assert_series_equal(model.forecast(4)["ds"], frame["ds"][-4:], check_index=False)


def test_a_series_of_one_row_follows_the_others_calendar():
    months = ["2024-01", "2024-02", "2024-03", "2024-04", "2024-05", "2024-05"]
    frame = pd.DataFrame({"a": [1] * 5 + [2], "b": "x", "ds": months, "y": [1, 2, 3, 2, 1, 70]})
    found = trained(frame.set_index(["a", "ds"]), by=["a", "b"]).forecast(1, levels=[0.5])
    assert found.iloc[1, :4].tolist() == [2, "x", pd.Timestamp("2024-06-01"), pytest.approx(70)]
    assert list(found.columns[-2:]) == ["lower_50", "upper_50"]
    assert trained(frame[-1:], by="a").forecast(1)["ds"][0] == pd.Timestamp("2024-05-02")


def test_a_series_forecaster_stays_part_of_the_whole(shops):
    frame = shops()
    model = trained(frame[frame["ds"] < "2024-01-12"])
    north = model["north"]
    model.learn_many(frame)
    assert north.forecast(2) == pytest.approx(list(model.forecast(2)["prediction"][:2]))
    north.learn_one(21.0, {"ds": dt.datetime(2024, 1, 17)})
    assert model.forecast(1)["ds"].dt.day.tolist() == [18, 17]
    with pytest.raises(KeyError, match="'east' was never learnt.*'north', 'south'"):
        model["east"]


def test_it_is_saved_pickled_and_copied_whole(shops, tmp_path):
    model = trained(shops(), regressor=TPMoERegressor(period=7, seed=1), holidays="DE-BY")
    model.save(tmp_path / "shops.tpmoe")
    copies = [pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model.clone({}, True)]
    for other in [river_tpmoe.load(tmp_path / "shops.tpmoe"), *copies]:
        assert (other.holidays, other.regressor.period) == ("DE-BY", 7)
        pd.testing.assert_frame_equal(other.forecast(2), model.forecast(2))
    assert len(model.clone()) == 0
    model.n_jobs = 2
    with pytest.raises(ValueError, match="holidays cannot be changed"):
        model.holidays = "US"


def test_a_holiday_is_foreseen():
    days = pd.date_range("2021-01-01", "2024-03-26")
    good_fridays = days.isin(pd.to_datetime(["2021-04-02", "2022-04-15", "2023-04-07"]))
    noise = np.random.default_rng(0).normal(0, 1, len(days))
    frame = pd.DataFrame({"ds": days, "y": 100 - 60 * good_fridays + noise})
    medians = trained(frame, by=None, holidays="DE-BY").forecast(4)["median"]
    assert list(medians) == pytest.approx([100, 100, 40, 100], abs=15)


def test_what_is_probably_a_mistake_gets_a_warning(shops):
    with pytest.warns(UserWarning, match="'North' and 'north' differ only in case"):
        trained(shops(2, [("north", 1), ("North", 1)]))
    with pytest.warns(UserWarning, match="same time as row 0.*add the column"):
        trained(shops(2), by=None)
    with pytest.warns(UserWarning, match="1 and '1' differ only in type"):
        trained(shops(2).assign(unique_id=1)[:1], shops(2).assign(unique_id="1")[:1])


@pytest.mark.parametrize(
    ("act", "error", "says"),
    [
        (lambda frame: trained(frame, by="Unique_ID"), ValueError, "Did you mean 'unique_id'"),
        (lambda frame: trained(pl.from_pandas(frame).lazy()), TypeError, "not lazy"),
        (lambda frame: trained(frame, frame.assign(ds=1)), TypeError, "is a number, where"),
        (lambda frame: trained(frame.assign(unique_id=None)), ValueError, "row 0.*missing"),
        (lambda frame: trained(frame.assign(ds=1), holidays="US"), ValueError, "need dates"),
        (lambda frame: trained(holidays="DE-XX"), ValueError, "DE has the regions"),
        (lambda frame: trained(period=7), TypeError, "regressor=TPMoERegressor"),
        (lambda frame: trained().forecast(1), ValueError, "learn_many first"),
        (lambda frame: trained(frame).forecast(1, levels=[80]), ValueError, "such as 0.8"),
    ],
)
def test_a_mistake_is_explained(shops, act, error, says):
    with pytest.raises(error, match=says):
        act(shops(2))
