"""Dates beside their times of day, and later moments written as the input writes them."""

import datetime as dt
import io

import pytest

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadRow
from river_tpmoe.files.output.times import TimeWriter
from river_tpmoe.files.table import Table

DAY = dt.datetime(2024, 3, 13)
HALF_HOURS, HOURS = [0, 0.5, 9.5, 12, 13.5], [0, 1, 9, 12, 13]


def beside(name, cells, date="2024-03-13"):
    return f"Date;{name};y\n" + "".join(f"{date};{cell};1\n" for cell in cells.split("|"))


@pytest.mark.parametrize(
    ("name", "cells", "hours", "at_14"),
    [
        ("Time", "00:00|00:30|09:30|12:00|13:30", HALF_HOURS, "14:00"),
        ("Time", "0:00:00|0:30:00|9:30:00|12:00:00|13:30:00", HALF_HOURS, "14:00:00"),
        ("Time", "12:00 AM|12:30 AM|9:30 AM|12:00 PM|1:30 PM", HALF_HOURS, "2:00 PM"),
        ("Time", "12am|1am|9am|12pm|1pm", HOURS, "2pm"),
        ("Time", "12 a.m.|1 a.m.|9 a.m.|12 p.m.|1 p.m.", HOURS, "2 p.m."),
        ("Time", "00.00.00|00.30.00|09.30.00|12.00.00|13.30.00", HALF_HOURS, "14.00.00"),
        ("Time", "0.00|0.30|9.30|12.00|13.30", HALF_HOURS, "14.00"),
        ("Time", "0000|0030|0930|1200|1330", HALF_HOURS, "1400"),
        ("Time", "0|30|930|1200|1330", HALF_HOURS, "1400"),
        ("Time", "000000|003000|093000|120000|133000", HALF_HOURS, "140000"),
        ("Time", "0|0,5|9,5|12|13,5", HALF_HOURS, "14"),
        ("Time", "0|0.125|0.25|0.5625", [0, 3, 6, 13.5], "0.58333333"),
        ("Time", "1899-12-30 09:30:00|1899-12-30 13:30:00", [9.5, 13.5], "14:00"),
        ("Time (UTC)", "00:00 - 01:00|01:00 - 02:00|09:00 - 10:00", [0, 1, 9], "14:00"),
        ("Heure", "0h00|0h30|9h30|12h00|13h30", HALF_HOURS, "14h00"),
        ("Uhrzeit", "09:30 Uhr|13:30 Uhr", [9.5, 13.5], "14:00 Uhr"),
        ("Hour ending", "1|2|24", [1, 2, 24], "14"),
        ("slot", "00:00|00:30|09:30|12:00|24:00", [0, 0.5, 9.5, 12, 24], "14:00"),
    ],
)
def test_a_time_of_day_joins_its_date(name, cells, hours, at_14):
    table = Table(io.BytesIO(beside(name, cells).encode()), Choices(["y"]))
    assert [row.x for row in table] == [{"Date": DAY + dt.timedelta(hours=h)} for h in hours]
    later = TimeWriter(table, "Date").cells_for(dt.datetime(2024, 4, 2, 14))
    assert later == {"Date": "2024-04-02", name: at_14}


def test_a_time_keeps_its_offset(read):
    rows = read(beside("Time", "09:30+01:00|09:30Z|09:30-05:00"))
    assert [f"{x['Date']:%H:%M%z}" for x, _ in rows] == ["09:30+0100", "09:30+0000", "09:30-0500"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Handling time", "00:04:31|00:02:10|00:07:00|00:01:12|00:03:00"),
        ("Time", "12|7|19|3|11"),
        ("Hours", "1|2|3|4|5"),
        ("Time", "30:00|31:10|45:00"),
    ],
)
def test_a_duration_does_not(read, name, cells):
    assert [(x["Date"], name in x) for x, _ in read(beside(name, cells))][-1] == (DAY, True)


def test_the_user_can_ask_for_a_join_or_prevent_it(read):
    text = beside("at", "9|7")
    for time in "at", "date,at":
        assert read(text, time=time.split(","))[0][0] == {"Date": DAY + dt.timedelta(hours=9)}
    assert read(beside("Time", "09:00"), features=["Date"])[0][0] == {"Date": DAY}


def test_a_missing_time_is_not_midnight_and_a_wrong_one_is_named(read):
    assert read(beside("Time", "09:00|"))[1][0] == {}
    with pytest.raises(BadRow, match="line 12, column 'Time': 'noon' is not a time of day"):
        read(beside("Time", "09:00|" * 10 + "noon"))


def test_a_number_that_is_no_time_costs_only_the_time(read, warnings):
    rows = read(beside("Hour", "|".join(map(str, range(1, 26)))))
    assert rows[-2:] == [({"Date": DAY + dt.timedelta(1)}, 1), ({}, 1)]
    assert "'25' is not a time of day" in warnings[0]


def test_digits_are_a_date_only_under_such_a_name(read):
    [(x, _)] = read("date,time,revenue,y\n20240313,0930,20240313,1\n")
    assert x == {"date": DAY + dt.timedelta(hours=9.5), "revenue": 20240313}


@pytest.mark.parametrize(
    ("cells", "moment", "expected"),
    [
        ("2024-01-01", "2025-02-03", "2025-02-03"),
        ("2024-12", "2025-02-01", "2025-02"),
        ("2024-Q1|2024-Q2", "2024-10-01", "2024-Q4"),
        ("2024-W06", "2024-12-30", "2025-W01"),
        ("30.12.2024|01.01.2025", "2025-02-03", "03.02.2025"),
        ("1/9/24|12/31/24", "2025-02-03", "2/3/25"),
        ("Nov-24|Dec-24", "2025-02-01", "Feb-25"),
        ("March 1st 2024|May 2nd 2024", "2024-06-23", "June 23rd 2024"),
        ("20240131", "2024-02-01", "20240201"),
        ("2024-01-01T00:00:00.000Z", "2024-02-03T04:05+00:00", "2024-02-03T04:05:00.000Z"),
        ("2024-01-01 23:00+01:00", "2024-02-03T00:00+01:00", "2024-02-03 00:00+01:00"),
        ("2024-12", "2025-02-03", "2025-02-03"),
    ],
)
def test_a_later_date_is_written_like_the_earlier(cells, moment, expected):
    text = "date;y\n" + "".join(f"{cell};1\n" for cell in cells.split("|"))
    list(table := Table(io.BytesIO(text.encode()), Choices(["y"])))
    assert TimeWriter(table, "date").cells_for(dt.datetime.fromisoformat(moment)) == {
        "date": expected
    }
