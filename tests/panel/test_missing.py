"""Times without a row."""

import numpy as np
import pandas as pd
import pytest

from tests.panel.test_forecaster import trained

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-01", periods=140)


def table(draw, times=DAYS, n_series=4):
    rng = np.random.default_rng(0)
    parts = [{"unique_id": i, "ds": times, "y": draw(rng, len(times))} for i in range(n_series)]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def sales(rng, n):
    return np.append(1, rng.poisson(0.4, n - 1))


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        pd.bdate_range("2024-01-01", periods=140),
        pd.date_range("2015-01-31", periods=60, freq="ME"),
        pd.date_range("2024-03-01", periods=60, tz="Europe/Berlin"),
        np.arange(60),
    ],
    ids=["daily", "closed at weekends", "monthly", "summer time", "numbers"],
)
@pytest.mark.parametrize("pack", [1, 12])
def test_a_list_of_sales_is_forecast_as_the_table_with_its_zeros(times, pack):
    whole = table(lambda rng, n: pack * sales(rng, n), times)
    whole.loc[len(times) - 1, "y"] = pack
    with pytest.warns(UserWarning, match="count as 0"):
        found = trained(whole.query("y > 0")).forecast(5)
    pd.testing.assert_frame_equal(found, trained(whole).forecast(5))


def test_a_backtest_scores_the_zeros_too():
    whole = table(sales)
    whole.loc[139, "y"] = 1
    found = trained(missing=0).backtest(whole.query("y > 0"), 7, windows=1)
    pd.testing.assert_frame_equal(found, trained().backtest(whole, 7, windows=1))


@pytest.mark.parametrize(
    ("draw", "reason"), [(lambda rng, n: rng.normal(20, 1, n), "far from 0"), (sales, "its zeros")]
)
def test_gaps_that_are_no_zeros_stay_unknown(draw, reason):
    frame = table(draw).sample(frac=0.6, random_state=0)
    with pytest.warns(UserWarning, match=f"count as unknown.*{reason}"):
        found = trained(frame).forecast(2)
    pd.testing.assert_frame_equal(found, trained(frame, missing=None).forecast(2))


def test_where_the_table_cannot_tell_the_user_chooses():
    model = trained(
        table(lambda rng, n: rng.gamma(4, 12.5, n), n_series=24).sample(frac=0.3, random_state=0)
    )
    with pytest.raises(ValueError, match="missing=0.*missing=None"):
        model.forecast(7)
    for model.missing, mean in (0, 15), (None, 50):
        assert model.forecast(7)["prediction"].mean() == pytest.approx(mean, rel=0.3)


def test_an_empty_target_is_no_zero():
    frame = table(lambda rng, n: rng.poisson(100, n).astype(float))
    frame.loc[125:137, "y"] = np.nan
    found = trained(frame, missing=0).forecast(3)
    pd.testing.assert_frame_equal(found, trained(frame, missing=None).forecast(3))


@pytest.mark.parametrize(
    "times",
    [
        pd.bdate_range("2024-01-01", periods=8),
        pd.DatetimeIndex([f"2024-01-0{day} {hour}:00" for day in (1, 2) for hour in range(9, 17)]),
        DAYS[0] + pd.to_timedelta(np.random.default_rng(0).integers(1, 40, 99).cumsum(), "min"),
    ],
    ids=["one weekend", "one night", "irregular"],
)
def test_closures_and_irregular_times_leave_nothing_to_choose(times):
    frame = table(lambda rng, n: 1 + rng.poisson(0.5, n), times, n_series=1)
    found = trained(frame).forecast(2)
    pd.testing.assert_frame_equal(found, trained(frame, missing=None).forecast(2))


def test_one_outage_is_unknown():
    frame = table(lambda rng, n: rng.gamma(4, 12.5, n), DAYS.delete(range(40, 80)))
    with pytest.warns(UserWarning, match="count as unknown.*one stretch"):
        assert trained(frame).forecast(7)["prediction"].mean() == pytest.approx(50, rel=0.3)
