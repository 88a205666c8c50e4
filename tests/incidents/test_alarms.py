"""What is an incident, and what is not."""

import numpy as np
import pandas as pd
import pytest

from tests.incidents.conftest import TIMES, alarms, new_detector, noisy, usual


def noise(n, level=0.0):
    return np.random.default_rng(1).normal(level, 1, n)


def test_the_tenth_outage_alarms_as_the_first_did(hourly, y):
    starts = np.cumsum([10, 29, 41, 33, 52, 27, 44, 31, 38, 57]).tolist()
    for start in starts:
        y[start : start + 2] = 0
    assert alarms(hourly, TIMES, y[:400]) == starts


@pytest.mark.parametrize(
    ("rows", "factor", "reason"),
    [(slice(36, 42), 0.6, "low"), (slice(36, 39), 1.7, "high"), (slice(26, 29), 0, "low")],
)
def test_a_record_has_the_span_the_reason_and_the_values(hourly, y, rows, factor, reason):
    y[rows] *= factor
    assert alarms(hourly, TIMES, y[: rows.stop]) in ([rows.start], [rows.start + 1])
    during = hourly.incident
    assert during[:4] == (TIMES[rows.start], None, reason, y[rows.stop - 1])
    assert during.expected == pytest.approx(usual(TIMES)[rows.stop - 1], rel=0.1)
    assert alarms(hourly, TIMES[rows.stop :], y[rows.stop : 70]) == []
    assert hourly.incident == during._replace(end=TIMES[rows.stop])


def test_a_slide_that_the_regressor_follows_is_found(hourly, y):
    y[30:60] *= np.maximum(1 - np.arange(30) / 24, 0.5)
    assert 30 < alarms(hourly, TIMES, y[:90])[0] < 40
    assert (hourly.incident.reason, hourly.incident.end) == ("low", TIMES[60])


def test_a_stuck_value_is_called_so_although_it_is_also_too_high(hourly, y):
    y[39:50] = y[38]
    assert len(alarms(hourly, TIMES, y[:80])) == 1
    assert (hourly.incident.reason, hourly.incident.end) == ("stuck", TIMES[50])


def test_wide_swings_are_erratic():
    y, detector = noise(560, 50), new_detector()
    y[500:] += 3 * (y[500:] - 50)
    assert len(alarms(detector, None, y)) == 1
    assert detector.incident.reason == "erratic"


def test_an_incident_that_gets_much_worse_alarms_again_and_keeps_its_start(hourly, y):
    y[35:44] *= [0.5] * 6 + [0] * 3
    assert alarms(hourly, TIMES, y[:70]) == [35, 41]
    assert hourly.incident[:2] == (TIMES[35], TIMES[44])


def test_a_lasting_shift_becomes_the_usual(hourly, y):
    y[12:] *= 0.6
    assert alarms(hourly, TIMES, y[:200]) in ([12], [13])
    assert hourly.incident.end < TIMES[100]
    y[205:208] *= 0.4
    assert alarms(hourly, TIMES[200:], y[200:220]) == [5]


@pytest.mark.parametrize("factor", [0, 0.5])
def test_the_recovery_from_days_of_trouble_is_no_incident(hourly, y, factor):
    y[12:108] *= factor
    assert alarms(hourly, TIMES, y[:180]) == [12]
    assert hourly.incident.end == TIMES[108]


def test_ordinary_values_after_a_gap_are_no_incident(hourly, y):
    kept = np.r_[0:3, 15:40, 130:150]
    assert alarms(hourly, TIMES[kept], y[kept]) == []


@pytest.mark.parametrize(("zone", "most"), [("Europe/Berlin", 0), ("UTC", 1)])
def test_a_change_of_the_clocks_costs_at_most_one_alarm_and_none_in_local_time(zone, most):
    times = pd.date_range("2025-03-03", "2025-04-04", freq="h", tz="Europe/Berlin")
    found = alarms(new_detector(), times.tz_convert(zone), noisy(times))
    assert sum(row > 3 * 168 for row in found) <= most


def test_a_nightly_job_alarms_when_it_is_missed_or_runs_at_noon():
    times = pd.date_range("2025-01-06", periods=12 * 48, freq="30min")
    y = noise(len(times), 10) + 60 * (np.arange(len(times)) % 48 == 6)
    y[[9 * 48 + 6, 11 * 48 + 24]] += -60, 60
    assert [row for row in alarms(new_detector(), times, y) if row > 150] == [438, 552]


def test_daily_data_has_month_ends_and_is_not_silenced_for_weeks():
    days = pd.date_range("2024-01-01", periods=330)
    y = noise(len(days), 50) + 40 * days.is_month_end
    y[[285, 296]] = 0
    detector = new_detector()
    assert alarms(detector, days.date, y) == [285, 296]
    assert detector.incident[:2] == tuple(days.date[296:298])


def test_an_outage_shows_among_counts_with_quiet_nights():
    times = pd.date_range("2025-01-06", periods=14 * 48, freq="30min")
    y = np.random.default_rng(1).poisson(np.where((times.hour > 6) & (times.hour < 22), 40, 0.2))
    y[600:604] = 0
    assert alarms(new_detector(), times, y) == [600]


def test_a_peak_that_a_feature_explains_is_no_incident():
    sizes, detector = np.random.default_rng(2).normal(size=400), new_detector()
    sizes[350] = 1.3 * sizes.max()
    y = noise(400) + 10 * sizes + 20 * (np.arange(400) == 380)
    found = []
    for row, (size, target) in enumerate(zip(sizes, y, strict=True)):
        found += [row] * (detector.score_one({"size": size}, target) >= 0.5)
        detector.learn_one({"size": size}, target)
    assert found == [380]


def test_a_vast_outlier_does_not_hide_a_later_spike():
    y = noise(500)
    y[[200, 480]] = 1e280, 15
    detector = new_detector()
    assert alarms(detector, None, y) == [200, 480]
    assert detector.incident[:3] == (480, 481, "high")


@pytest.mark.parametrize("level", [0.0, 0.3])
def test_a_constant_is_quiet_until_it_moves(level):
    assert alarms(new_detector(), None, level + (np.arange(220) >= 200)) == [200]


@pytest.mark.parametrize(("scale", "shift"), [(1e-100, 0), (1e280, 0), (-3, 1e9)])
def test_units_do_not_matter(scale, shift):
    y = noise(260) + 20 * (np.arange(260) >= 250)
    assert alarms(new_detector(), None, scale * y + shift) == [250]


@pytest.mark.parametrize("options", [{"memory": 0}, {"clock": None}])
def test_a_regressor_with_less_to_tell_will_do(options):
    y = noise(260, 50)
    y[250:] = 0
    assert alarms(new_detector(**options), TIMES, y) == [250]


def test_minutes_from_days_ago_are_thinned_and_still_known():
    """The third weekend is expected from the first two, though the first is long past."""
    times = pd.date_range("2025-01-04", "2025-01-18 14:00", freq="3min")
    detector, y = new_detector(n_particles=1), noisy(times)
    y[-1] = 0
    for time, target in zip(times.to_pydatetime(), y, strict=True):
        detector.learn_one({"t": time}, target)
    assert detector.incident.start == times[-1]
    assert detector.incident.expected == pytest.approx(usual(times)[-1], rel=0.1)
    assert len(detector.to_bytes()) - len(detector.regressor.to_bytes()) < 250_000
