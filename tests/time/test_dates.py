"""Dates that come as numbers, against the standard library and through the model."""

import datetime as dt
import math

import numpy as np
import pytest

from river_tpmoe import TPMoEForecaster, TPMoERegressor
from river_tpmoe.time import dates
from tests.streams import errors, rmse


def seconds(*parts):
    try:
        return dt.datetime(*parts, tzinfo=dt.UTC).timestamp()
    except ValueError:
        return math.nan


@pytest.mark.parametrize("n_parts", [2, 3, 4, 5])
def test_parts_and_digits_are_read_as_datetime_reads_them(n_parts):
    parts = np.random.default_rng(0).integers([1700, 0, 0, 0, 0], [2200, 14, 33, 24, 62], (4000, 5))
    parts = parts[:, :n_parts]
    expected = [seconds(*row, *[1] * (3 - n_parts)) for row in parts.tolist()]
    np.testing.assert_array_equal(dates.from_parts(parts), expected)
    digits = parts @ 100.0 ** np.arange(n_parts - 1, -1, -1)
    np.testing.assert_array_equal(dates.from_digits(digits, n_parts), expected)


@pytest.mark.parametrize(
    ("values", "n_parts"),
    [
        ([201912, 202001], 2),
        ([20190131, math.nan, 20190201], 3),
        ([2019013123, 2019020100], 4),
        ([20190131, 20190132], 0),  # a counter
        ([20190101.5, 20190102.5], 0),
        ([2019, 2020], 0),
    ],
)
def test_numbers_are_dates_only_if_all_of_them_are(values, n_parts):
    assert dates.count_parts(np.array(values, float)) == n_parts


def test_hourly_rows_with_a_column_for_each_part_are_one_series():
    rng, y, rows = np.random.default_rng(1), 0.0, []
    for hour in range(900):
        when, y = dt.datetime(2021, 12, 20) + dt.timedelta(hours=hour), 0.95 * y + rng.normal()
        rows.append(
            ({"Year": when.year, "Month": when.month, "Day": when.day, "Hour": when.hour}, y)
        )
    model = TPMoERegressor(seed=1)
    assert rmse(errors(model, rows)[100:]) < 1.07  # the noise is 1
    text = model.debug_one(rows[-1][0])
    assert "Clock: 'Year', 'Month', 'Day', 'Hour', in ticks of 3600 seconds" in text
    assert "Series:" not in text


def test_a_weekly_season_is_forecast_across_the_months_of_integer_dates():
    days = [dt.date(2023, 10, 2) + dt.timedelta(days=i) for i in range(140)]
    xs = [{"date": int(f"{day:%Y%m%d}")} for day in days]
    truth = np.array([50 + 20 * (day.weekday() > 4) for day in days])
    targets = truth + np.random.default_rng(0).normal(size=140)
    forecaster = TPMoEForecaster(seed=1)
    for x, y in zip(xs[:112], targets, strict=False):
        forecaster.learn_one(y, x)
    assert forecaster.forecast(28, xs[112:]) == pytest.approx(truth[112:], abs=2)
    assert forecaster.forecast(28) == pytest.approx(truth[112:], abs=2)
