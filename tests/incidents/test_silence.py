"""`check`, and the types of times."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from river_tpmoe import TPMoEAnomalyDetector
from tests.incidents.conftest import TIMES, alarms, new_detector, noisy, usual

HOUR = pd.Timedelta(hours=1)


def test_a_feed_is_silent_after_three_missing_rows(hourly, five_weeks):
    assert hourly.check(TIMES[1] + HOUR / 2) is None
    assert hourly.check(TIMES[2]).reason == "silent"
    silence = hourly.check(TIMES[14])
    assert silence[:4] == (TIMES[0], None, "silent", None)
    assert silence.expected == pytest.approx(usual(TIMES)[14], rel=0.1)
    assert hourly.check(TIMES[0] + 9000 * HOUR).start == TIMES[0]
    assert hourly.to_bytes() == five_weeks


def test_nights_and_weekends_without_rows_are_no_silence():
    times = pd.date_range("2025-01-06", "2025-01-24 23:00", freq="h", tz="Europe/Berlin")
    times, detector = times[times.hour.isin(range(8, 18)) & (times.day_of_week < 5)], new_detector()
    alarms(detector, times, noisy(times))
    friday_at_five = times[-1].tz_convert("UTC")
    silent = [bool(detector.check(friday_at_five + h * HOUR)) for h in (6, 20, 44, 63, 67)]
    assert silent == [False, False, False, False, True]
    with pytest.raises(TypeError, match="a datetime with a time zone"):
        detector.check(dt.datetime(2025, 2, 1))


def test_an_irregular_feed_gets_more_time():
    times, detector = (
        np.random.default_rng(1).exponential(60, 200).cumsum(),
        new_detector(clock="t"),
    )
    alarms(detector, times, np.random.default_rng(2).normal(size=200))
    assert detector.check(times[-1] + 4 * 60) is None
    assert detector.check(times[-1] + 15 * 60).reason == "silent"


def test_a_mistyped_year_does_not_hide_a_silence(hourly, y):
    alarms(hourly, [TIMES[0], TIMES[1].replace(year=2052), TIMES[2]], y[:3])
    assert hourly.check(TIMES[12]).start == TIMES[3]


def test_rows_without_a_time_are_never_overdue():
    detector = new_detector()
    assert detector.incident is detector.check(TIMES[0]) is None
    alarms(detector, None, range(30))
    assert detector.check(1000) is None


@pytest.mark.parametrize("now", [1e9, None, "noon", pd.NaT, TIMES[9].tz_localize("UTC")])
def test_a_time_of_another_type_than_the_rows_is_refused(hourly, now):
    with pytest.raises(TypeError, match="now must be a date"):
        hourly.check(now)


def test_a_point_detector_has_no_incidents_and_cannot_check():
    detector = TPMoEAnomalyDetector()
    assert detector.incident is None
    with pytest.raises(ValueError, match="kind='incident'"):
        detector.check(TIMES[0])
