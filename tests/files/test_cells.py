import datetime as dt

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from river_tpmoe.files.cells import date_readings, in_utc, number_readings


def both(value):
    return {".": value, ",": value}


@pytest.mark.parametrize(
    ("cell", "readings"),
    [
        ("12", both(12)),
        ("+1e3", both(1000)),
        ("１２", both(12)),
        ("TRUE", both(1)),
        ("1 234", both(1234)),
        ("12 %", both(12)),
        ("-.5", {".": -0.5}),
        ("0.123", {".": 0.123}),
        ("1234,567", {",": 1234.567}),
        ("1.234E+03", {".": 1234}),
        ("1,5E-3", {",": 0.0015}),
        ("1,234", {".": 1234, ",": 1.234}),
        ("1.234", {".": 1.234, ",": 1234}),
        ("1.234.567", {",": 1234567}),
        ("12,34,567.5", {".": 1234567.5}),
        ("1’234.5", {".": 1234.5}),
        ("1\u202f234,5 €", {",": 1234.5}),
        ("−2.5", {".": -2.5}),
        ("-$2.50", {".": -2.5}),
        ("($2.50)", {".": -2.5}),
        ("2.5-", {".": -2.5}),
    ],
)
def test_numbers(cell, readings):
    assert number_readings(cell) == readings


@pytest.mark.parametrize(
    "cell", ["1_000", "1,23,4", "1.2.3", "1 2", "0x10", "2²", "(2", "-2-", ".", "e5", "3 kg", "<5"]
)
def test_not_numbers(cell):
    assert number_readings(cell) == {}


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e12, 1e12), st.sampled_from([",.", ".,", " ,", "'."]), st.integers(0, 4))
def test_a_formatted_number_reads_back(value, marks, decimals):
    text = f"{value:,.{decimals}f}".translate(str.maketrans(",.", marks))
    assert number_readings(text)[marks[1]] == float(f"{value:.{decimals}f}")


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from([*"0129-/.:,T Z+", "2024", "31", "Jan", "PM", "24:00", "9" * 30])))
@example(["Jan", "24:00", "9" * 30])
def test_any_text_has_readings_or_none(pieces):
    for value in date_readings("".join(pieces)).values():
        assert isinstance(value, dt.timedelta) or in_utc(value).tzinfo is None


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("2024-02-05", "2024-02-05"),
        ("2024/2/5", "2024-02-05"),
        ("2024年2月5日", "2024-02-05"),
        ("5 Feb 2024", "2024-02-05"),
        ("February 5th, 2024", "2024-02-05"),
        ("05-FEB-2024", "2024-02-05"),
        ("Feb-24", "2024-02-01"),
        ("Feb 2024", "2024-02-01"),
        ("2024-02", "2024-02-01"),
        ("02/2024", "2024-02-01"),
        ("2024-Q2", "2024-04-01"),
        ("2024-W06", "2024-02-05"),
        ("2024-02-05T10:30:00+02:00", "2024-02-05 10:30+02:00"),
        ("2024-02-05 10:30:00 UTC", "2024-02-05 10:30+00:00"),
        ("2024-02-05 10:30:00 CST", "2024-02-05 10:30"),
        ("2024-02-05 1:30 PM", "2024-02-05 13:30"),
        ("2024/02/05 10.30", "2024-02-05 10:30"),
        ("2024-02-05 24:00", "2024-02-06"),
        ("Mon, 05 Feb 2024 10:30:00 -0500", "2024-02-05 10:30-05:00"),
    ],
)
def test_dates_that_need_no_order(cell, moment):
    expected = dt.datetime.fromisoformat(moment)
    assert date_readings(cell) == {"dmy": expected, "mdy": expected, "ymd": expected}
    assert date_readings(cell)["dmy"].utcoffset() == expected.utcoffset()


@pytest.mark.parametrize("cell", ["0001-01-01T00:00+01:00", "5 Feb 2024 10:00 +9900"])
def test_an_offset_that_leads_to_no_moment_is_not_a_date(cell):
    assert date_readings(cell) == {}


def test_dates_that_depend_on_the_order():
    assert date_readings("13/02/2024 09:05") == {"dmy": dt.datetime(2024, 2, 13, 9, 5)}
    assert date_readings("01-02-03") == {
        "dmy": dt.datetime(2003, 2, 1),
        "mdy": dt.datetime(2003, 1, 2),
        "ymd": dt.datetime(2001, 2, 3),
    }


@pytest.mark.parametrize(
    ("cell", "minutes"), [("9:05", 545), ("12:30 AM", 30), ("1:30pm", 810), ("36:00:30", 2160.5)]
)
def test_times_of_day_and_durations(cell, minutes):
    assert date_readings(cell)["dmy"] == dt.timedelta(minutes=minutes)


@pytest.mark.parametrize("cell", ["May", "May 5", "Market 12", "2024-02-30", "1.2.3", "10-20"])
def test_not_dates(cell):
    assert date_readings(cell) == {}
