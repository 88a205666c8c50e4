import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries.holiday import USFederalHolidayCalendar

from river_tpmoe.time.schedule import find_schedule
from river_tpmoe.time.schedule.future import find_calendar

pytestmark = pytest.mark.filterwarnings("error")

DAY = 86_400.0
AHEAD = 40


def seconds(dates):
    return dates.as_unit("s").asi8.astype(float)


def every(frequency, start="2019-01-01", rows=300):
    return pd.date_range(start, periods=rows, freq=frequency, unit="s")


def on_days(*days):
    """These days of each month, or its last where it is shorter."""
    months = every("MS")
    return pd.DatetimeIndex([month + pd.DateOffset(day=day) for month in months for day in days])


def weekdays(names):
    return every(pd.offsets.CustomBusinessDay(weekmask=names))


def opening(frequency, first, last, days=7, start="2019-01-01"):
    grid = every(frequency, start, rows=8000)
    grid = grid[grid.indexer_between_time(first, last)]
    return grid[grid.day_of_week < days]


def without_short_saturday(hours):
    return hours[(hours.day_of_week < 5) | (hours.hour < 13)]


# Each calendar, and the number of rows from which it must be known.
CALENDARS = {
    "business days": (every("B"), 25),
    "business days at 16:30": (every("B", "2019-01-01 16:30"), 25),
    "business days across 1970": (every("B", "1969-11-03"), 25),
    "Mon Wed Fri": (weekdays("Mon Wed Fri"), 18),
    "Mon Thu": (weekdays("Mon Thu"), 16),
    "weekends": (weekdays("Sat Sun"), 12),
    "Sun to Thu": (weekdays("Sun Mon Tue Wed Thu"), 25),
    "six days": (weekdays("Mon Tue Wed Thu Fri Sat"), 36),
    "hours": (opening("h", "9:00", "17:00"), 36),
    "half-hours": (opening("30min", "9:00", "17:00"), 68),
    "hours on weekdays": (opening("h", "9:00", "17:00", days=5), 135),
    "half-hours on weekdays": (opening("30min", "9:00", "17:00", days=5), 255),
    "half past on weekdays": (opening("h", "9:00", "16:00", 5, "1950-01-02 00:30"), 105),
    "whole weekdays": (opening("h", "0:00", "23:00", days=5), 360),
    "nights": (opening("h", "22:00", "5:00"), 32),
    "short Saturdays": (without_short_saturday(opening("h", "9:00", "17:00", days=6)), 400),
    "open and close": (every("B", "2019-01-01 9:30").union(every("B", "2019-01-01 16:00")), 40),
    "month starts": (every("MS"), 4),
    "month starts at 6:15": (every("MS", "2019-01-01 6:15"), 4),
    "month ends": (every("ME"), 4),
    "month ends at 23:59:59": (every("ME", "1899-01-31 23:59:59"), 4),
    "the 15th": (on_days(15), 4),
    "the 30th": (on_days(30), 4),
    "last business days": (every("BME"), 6),
    "first business days": (every("BMS"), 6),
    "1st and 15th": (every("SMS"), 8),
    "15th and last": (every("SME"), 8),
    "10th, 20th and last": (on_days(10, 20, 31), 12),
    "no summer": (every("MS")[~every("MS").month.isin([7, 8])], 50),
    "quarter starts": (every("QS"), 4),
    "quarter ends": (every("QE", "1960-01-01"), 4),
    "quarters to February": (every("QE-FEB"), 4),
    "last business days of quarters": (every("BQE"), 4),
    "year starts": (every("YS", "2021-01-01"), 4),
    "year ends": (every("YE", "1871-01-01"), 4),
    "ends of February": (every("YE-FEB"), 4),
    "every five years": (every("5YS", "1600-01-01"), 4),
}


def continuation(seen, time, dated=True):
    schedule = find_schedule(seen, dated)
    return schedule and [schedule.after(time, steps) for steps in range(1, AHEAD + 1)]


def following(times, time):
    return times[times > time][:AHEAD].tolist()


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_is_continued_from_any_of_its_rows(name):
    dates, enough = CALENDARS[name]
    times = seconds(dates)
    for n in [*range(enough, enough + 20), min(2000, len(times) - AHEAD)]:
        assert continuation(times[:n], times[n - 1]) == following(times, times[n - 1]), n


@pytest.mark.parametrize("name", CALENDARS)
def test_a_time_off_the_schedule_is_followed_by_the_next_on_it(name):
    times = seconds(CALENDARS[name][0])
    seen = times[:-AHEAD][:2000]
    anywhere = np.random.default_rng(0).uniform(seen[0], seen[-1], 10)
    for time in [*anywhere, seen[-1] - 1, seen[-2] + 1]:
        assert continuation(seen, time) == following(times, time)


@pytest.mark.parametrize("missing", [0.1, 0.5])
@pytest.mark.parametrize("name", CALENDARS)
def test_missing_rows_and_a_long_gap_close_no_slot(name, missing):
    times = seconds(CALENDARS[name][0])
    past = times[:-AHEAD][:2000]
    for seed in range(5):
        kept = np.random.default_rng(seed).random(len(past)) > missing
        kept[50:83] = False
        assert continuation(past[kept], past[-1]) == following(times, past[-1]), seed


@pytest.mark.parametrize(
    ("frequency", "offset"), [("B", "CDay"), ("BMS", "CBMonthBegin"), ("BME", "CBMonthEnd")]
)
def test_holidays_leave_the_schedule_as_it_is(frequency, offset):
    holidays = USFederalHolidayCalendar().holidays("2019-01-01", "2030-01-01")
    seen = seconds(every(getattr(pd.offsets, offset)(holidays=holidays), rows=100))
    usual = seconds(every(frequency))
    assert continuation(seen, seen[-1]) == following(usual, seen[-1])


@pytest.mark.parametrize("frequency", ["B", "ME", "QS"])
def test_a_few_stray_rows_open_no_slot(frequency):
    times = seconds(every(frequency))
    strays = [*seconds(pd.DatetimeIndex(["2019-02-09", "2019-03-06 11:07:13"])), times[99] + 4321]
    seen = np.union1d(times[:100], strays)
    assert continuation(seen, seen[-1]) == following(times, seen[-1])


@pytest.mark.parametrize(("origin", "unit"), [(737_000, 1), (-50, 1), (1e6, 0.1), (0, DAY * 1e9)])
@pytest.mark.parametrize("name", ["business days", "Mon Wed Fri", "six days"])
def test_numbers_have_cycles_of_whole_steps(name, origin, unit):
    times = origin + unit * (seconds(CALENDARS[name][0]) / DAY - 17_897)
    for n in range(60, 70):
        found = continuation(times[:n], times[n - 1], dated=False)
        assert found == pytest.approx(following(times, times[n - 1]), rel=0, abs=1e-6 * unit)


def test_numbers_have_no_months():
    assert find_schedule(seconds(every("MS")), dated=False) is None


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("step", [1, 900, 3600, 5 * 3600, DAY, 2 * DAY, 7 * DAY, 30 * DAY])
def test_a_grid_has_no_schedule_whatever_goes_missing(step, dated):
    rng = np.random.default_rng(1)
    for n in 8, 15, 30, 60, 200, 2000:
        grid = 18_000 * DAY + step * np.arange(float(n))
        assert find_schedule(grid, dated) is None
        for missing in 0, 0.05, 0.2, 0.5:
            kept = rng.random(n) >= missing
            assert find_schedule(grid[kept], dated) is None
            for start in rng.integers(n, size=2):
                kept[start : start + n // 5] = False
                assert find_schedule(grid[kept], dated) is None


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("unit", [1, 60, 3600, DAY])
def test_jitter_and_random_arrivals_have_no_schedule(unit, dated):
    rng = np.random.default_rng(2)
    for n in 10, 50, 500:
        for times in (
            np.arange(n) + rng.normal(0, 0.05, n),
            24 * np.arange(n) + rng.integers(0, 2, n),
            7 * np.arange(n) + rng.integers(-1, 2, n),
            np.cumsum(rng.exponential(1, n)),
            np.cumsum(rng.geometric(1 / 20, n)),
        ):
            assert find_schedule(np.unique(times * float(unit)), dated) is None


def test_one_weekend_is_no_evidence():
    assert find_schedule(seconds(every("B", "2024-01-01", rows=10)), dated=True) is None


def test_far_steps_are_exact_and_do_not_end_with_the_year_9999():
    days, months = seconds(every("B")), seconds(every("MS"))
    assert find_schedule(days, True).after(days[-1], 5 * 10**9) == days[-1] + 7 * 10**9 * DAY
    far = (
        (np.datetime64("2019-01") + np.timedelta64(10**6, "M"))
        .astype("datetime64[s]")
        .astype(float)
    )
    assert find_schedule(months, True).after(months[0], 10**6) == far


@pytest.mark.parametrize("frequency", ["B", "BME"])
def test_a_schedule_can_be_pickled(frequency):
    schedule = find_schedule(seconds(every(frequency)), dated=True)
    assert pickle.loads(pickle.dumps(schedule)) == schedule


@pytest.mark.parametrize("dated", [False, True])
def test_too_few_or_absurd_readings_have_no_schedule(dated):
    days = seconds(every("B"))
    for times in (
        days[:0],
        days[:1],
        days[:3],
        days * 1e280,
        np.append(days, 1e290),
        -days[::-1] * 1e280,
    ):
        assert find_schedule(times, dated) is None
    assert find_schedule(seconds(every("MS")) + 146_097 * 25 * DAY, dated) is None


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.integers(-60, 60).map(float) | st.floats(-1e290, 1e290), max_size=60),
    st.sampled_from([5e-324, 1e-9, 1, 3600, DAY, 15 * DAY]),
    st.booleans(),
)
def test_any_readings_give_none_or_later_readings(values, unit, dated):
    times = np.unique(np.array(values) * unit)
    if schedule := find_schedule(times, dated):
        assert times[-1] < schedule.after(times[-1], 1) < schedule.after(times[-1], 2)


@pytest.mark.parametrize(("old", "new"), [("B", "D"), ("D", "B"), ("D", "W"), ("h", "15min")])
def test_a_calendar_that_has_changed_is_followed(old, new):
    before = every(old, rows=400)
    times = seconds(before.append(every(new, before[-1], rows=51)[1:]))
    calendar = find_calendar(times[:-10], dated=True)
    assert [calendar.after(times[-11], n) for n in range(1, 11)] == times[-10:].tolist()


def test_one_late_evening_does_not_change_the_opening_hours():
    usual = opening("15min", "09:00", "17:00")[: 33 * 40]
    times = seconds(usual.append(every("15min", usual[-1], rows=9)[1:]))
    assert find_calendar(times, dated=True).after(times[-1], 1) == times[-1] + 14 * 3600
