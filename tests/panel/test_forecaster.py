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
    frame = shops()
    alone = trained(frame[frame["unique_id"] == "south"])["south"]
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
    assert [(key, model[key].regressor.n_samples) for key in model] == [
        ("north", 16),
        ("south", 16),
    ]


def test_rows_that_were_forgotten_are_not_learnt_again():
    frame = pd.DataFrame({"ds": range(3500), "y": np.arange(3500) % 5})
    small = TPMoERegressor(memory=0, n_particles=1, window=4, period=None, seed=1)
    assert trained(frame, frame, by=None, regressor=small)[None].regressor.n_samples == 3500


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


def test_ctrl_c_changes_nothing(shops, monkeypatch):
    frame, calls, pack = shops(), [], river_tpmoe.panel.table.pack
    model = trained(frame[:3])
    before = model.to_bytes()

    def stop_at_the_second(*arguments):
        if len(calls) == 1:
            raise KeyboardInterrupt
        calls.append(arguments)
        return pack(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("river_tpmoe.panel.table.pack", stop_at_the_second)
        model.learn_many(frame)
    assert model.to_bytes() == before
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
        np.array([202049, 202050, 202051, 202052, 202053, 202101, 202102, 202103]),
        np.arange(12, dtype=np.int16),
        pd.date_range("2024-01-01", periods=9).astype("timestamp[ms][pyarrow]"),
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
    north.learn_one(22.0)
    assert north.regressor.n_samples == 18
    for other in pickle.loads(pickle.dumps(north)), river_tpmoe.from_bytes(north.to_bytes()):
        assert type(other) is TPMoEForecaster and other.regressor.n_samples == 18
    del model["north"]
    assert model.forecast(1)["unique_id"].tolist() == list(model) == ["south"]
    with pytest.raises(KeyError, match="'east' was never learnt.*'south'"):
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


@pytest.mark.parametrize(
    ("convert", "kinds", "keys"),
    [
        (pd.DataFrame, ["int16", "int8"], [1000, 3]),
        (pd.DataFrame, [pd.CategoricalDtype([k], ordered=True) for k in "ab"], ["a", "b"]),
        (pd.DataFrame, ["string[pyarrow]"] * 2, ["a", "b"]),
        (pl.from_pandas, ["uint16", "uint8"], [1000, 3]),
        (pa.table, ["category"] * 2, [7, 8]),
    ],
)
def test_keys_keep_their_values_and_any_type_that_holds_them(shops, convert, kinds, keys):
    frames = [shops(3, [(k, 5)]).astype({"unique_id": t}) for k, t in zip(keys, kinds, strict=True)]
    found = pa.table(trained(*map(convert, frames)).forecast(1))
    assert found["unique_id"].to_pylist() == sorted(keys)
    found = pa.table(trained(convert(frames[0])).forecast(1))
    assert found["unique_id"].type == pa.table(convert(frames[0]))["unique_id"].type


def test_a_time_that_the_clocks_skip_moves_on_in_every_kind_of_frame():
    frame = pd.DataFrame({"ds": berlin("2024-03-25 02:00", 6, "D"), "y": range(6)})
    for own in frame, pl.from_pandas(frame):
        assert [time.hour for time in trained(own, by=None).forecast(2)["ds"].to_list()] == [3, 2]


def test_a_thirteenth_week_shows_that_the_first_twelve_were_no_months():
    frame = pd.DataFrame({"ds": 202401 + np.arange(20), "y": np.arange(20) % 3})
    found = trained(frame[:12], frame[12:], by=None).forecast(2)
    pd.testing.assert_frame_equal(found, trained(frame, by=None).forecast(2))
    assert found["ds"].tolist() == [202421, 202422]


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
        (lambda frame: trained(missing=1), ValueError, "'auto', 0 or None"),
        (lambda frame: trained(period=7), TypeError, "regressor=TPMoERegressor"),
        (lambda frame: trained().forecast(1), ValueError, "learn_many first"),
        (lambda frame: trained(frame).forecast(1, levels=[80]), ValueError, "such as 0.8"),
    ],
)
def test_a_mistake_is_explained(shops, act, error, says):
    with pytest.raises(error, match=says):
        act(shops(2))
