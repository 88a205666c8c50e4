"""Which columns are used, and what happens where a cell could mean two things."""

import datetime as dt

import pandas as pd
import pytest

from river_tpmoe.files.errors import BadChoice, BadInput

TABLE = 'Day,Wind Speed,"Rain, mm",note,spare,Unit price (EUR)\n2024-01-05,3,0,calm,,9\n'


def test_columns_are_features_and_the_rest_is_named(read, notes):
    [(x, y)] = read(TABLE, "price")
    assert x == {"Day": dt.datetime(2024, 1, 5), "Wind Speed": 3, "Rain, mm": 0, "note": "calm"}
    assert y == 9
    said = "\n".join(notes)
    assert "--target 'price' is taken to mean the column 'Unit price (EUR)'" in said
    assert "Read as categories: 'note'" in said
    assert "Left out, having no values: 'spare'" in said


def test_chosen_features(read):
    chosen = ["wind_speed", "Rain", " mm"]
    assert read(TABLE, "price", chosen) == [({"Wind Speed": 3, "Rain, mm": 0}, 9)]
    assert read(TABLE, "price", [""]) == [({}, 9)]


@pytest.mark.parametrize(
    ("text", "target", "features", "message"),
    [
        (TABLE, "y", None, "no column 'y'. The columns are 'Day', 'Wind Speed', 'Rain, mm'"),
        (TABLE, "Wind Sped", None, "Did you mean 'Wind Speed'"),
        ("Cost report\na;b\n1,5;2\n", "cost", None, "The columns are 'a', 'b'"),
        ("min y,max y\n1,2\n", "y", None, "fits several columns: 'min y', 'max y'"),
        ("a,b,\n1,2,\n", "", None, "no column ''"),
        ("y,y\n1,2\n", "y", None, "several columns named 'y'"),
        ('{"a": 1}\n', "y", None, "The columns are 'a'"),
        (TABLE, "price", ["gust"], "--features: there is no column 'gust'"),
        (TABLE, "price", ["price"], "is the target"),
    ],
)
def test_names_that_do_not_fit(read, text, target, features, message):
    with pytest.raises(BadChoice, match=message):
        read(text, target, features)


def test_an_exact_name_beats_another_letter_case(read):
    assert read("Y,y\n1,2\n") == read('{"Y": 1, "y": 2}\n') == [({"Y": 1}, 2)]


def test_repeated_names_stay_apart(read):
    assert read("a,a,y\n1,2,3\n") == [({"a": 1, "a (column 2)": 2}, 3)]


def test_a_feature_may_start_late(read, notes):
    assert read("a,y\n" + ",1\n" * 300 + "5,2\n")[-1] == ({"a": 5}, 2)
    assert "Features that start on line 302: 'a'." in notes


@pytest.mark.parametrize("features", [None, ["b"]])
def test_json_keys_may_start_late(read, features):
    rows = read('{"a": 1}\n' * 300 + '{"b": true, "y": 2}\n' + '{"b": false}\n', "y", features)
    assert rows[-2:] == [({"b": 1}, 2), ({"b": 0}, None)]


def test_a_typo_in_the_first_row_does_not_make_a_text_column(read):
    with pytest.raises(BadInput, match="line 2, column 'a': '1o' is not a number"):
        read("a,y\n1o,1\n2,2\n3,3\n")


def test_a_row_far_down_settles_an_ambiguity(read, warnings):
    filler = f"01/02/2024;{'x' * 200};1.234\n" * 1000
    rows = read(f"d;note;y\n{filler}01/13/2024;x;2,5\n", features=["d"])
    assert len(rows) == 1001
    assert rows[0] == ({"d": dt.datetime(2024, 1, 2)}, 1234)
    assert not warnings


def test_another_column_settles_an_ambiguity(read):
    assert read("a;y\n0,5;1.234\n") == [({"a": 0.5}, 1234)]
    assert read("a;y\n0.5;1.234\n") == [({"a": 0.5}, 1.234)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "d,y\n01/02/2024,1\n",
            "--date-order dmy for 2024-02-01 or --date-order mdy for 2024-01-02",
        ),
        ("t;y\n1;1.234\n", "--decimal '.' for 1.234 or --decimal ',' for 1234"),
        ("t\ty\n1\t1,234\n", "--decimal '.' for 1234 or --decimal ',' for 1.234"),
        ("y\n1,234\n", "--decimal"),
    ],
)
def test_an_open_ambiguity_names_its_flag(read, text, message):
    with pytest.raises(BadInput, match=f"line 2, column .* is ambiguous.*{message}"):
        read(text)


def test_flags_settle_ambiguities(read):
    text = "d;y\n01/02/03;1.234\n"
    assert read(text, date_order="ymd", decimal=",") == [({"d": dt.datetime(2001, 2, 3)}, 1234)]
    assert read(text, date_order="mdy", decimal=".") == [({"d": dt.datetime(2003, 1, 2)}, 1.234)]


@pytest.mark.parametrize(
    ("text", "row", "flag"),
    [
        ("t,y\n1,1.234\n", ({"t": 1}, 1.234), "--decimal ','"),
        ('t,y\n1,"1,234"\n', ({"t": 1}, 1234), "--decimal ','"),
        ("t;y\n1;1,234\n", ({"t": 1}, 1.234), "--decimal '.'"),
        ("d,y\n01.02.2024,1\n", ({"d": dt.datetime(2024, 2, 1)}, 1), "--date-order mdy"),
        ("d,y\n13/02/24,1\n", ({"d": dt.datetime(2024, 2, 13)}, 1), "--date-order ymd"),
    ],
)
def test_a_customary_reading_comes_with_a_warning(read, warnings, text, row, flag):
    assert read(text) == [row]
    assert f"pass {flag} for" in warnings[0]


def test_json_numbers_are_never_ambiguous(read, warnings):
    assert read('{"y": 1.234}\n', decimal=",") == [({}, 1.234)]
    assert not warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d,y\n13/01/2024,1\n01/14/2024,2\n", "line 3, column 'd'.*with the day first"),
        ("d,y\n2024-01-13,1\n12:30,2\n", "line 3, column 'd'.*mixes dates with times"),
        ("t;y\n1;1,5\n2;2.5\n", "line 3, column 'y'.*with a decimal comma"),
    ],
)
def test_a_column_keeps_to_one_convention(read, text, message):
    with pytest.raises(BadInput, match=message):
        read(text)


@pytest.mark.parametrize(
    ("days", "warning"), [("1223", None), ("3321", "run backwards"), ("1324", "step backwards")]
)
def test_dates_out_of_order(read, warnings, days, warning):
    read("d,y\n" + "".join(f"2024-01-0{day},1\n" for day in days))
    assert len(warnings) == bool(warning)
    assert not warning or f"the dates in 'd' {warning}: on line 4" in warnings[0]


def dates(spelling, start, step, n):
    times = pd.date_range(start, periods=n, freq=step)
    return list(times), "d,y\n" + "".join(f"{time:{spelling}},1\n" for time in times)


@pytest.mark.parametrize(
    ("spelling", "start", "step", "n"),
    [
        ("%y/%m/%d", "2024-01-01", "D", 100),
        ("%y-%m-%d", "2024-01-26", "D", 9),
        ("%y.%m.%d", "2024-01-01", "B", 60),
        ("%y/%m/%d", "2024-03-04", "7D", 20),
        ("%y/%m/%d", "2024-03-01", "-1D", 50),
        ("%y/%m/%d", "2022-01-01", "MS", 30),
        ("%d/%m/%y", "2024-01-01", "D", 100),
        ("%d/%m/%Y", "2022-01-01", "MS", 30),
        ("%m/%d/%Y", "2022-01-01", "MS", 30),
        ("%m/%d/%y", "2019-01-01", "QS", 12),
        ("%m.%d.%Y", "2022-01-01", "MS", 14),
        ("%d/%m/%Y %H:%M", "2024-02-01", "h", 50),
        ("%m/%d/%Y %H:%M", "2024-02-01", "h", 50),
        ("%d-%b-%y", "1970-01-01", "D", 5),
        ("%b-%y", "1949-01-01", "MS", 300),
        ("%d/%m/%y", "1972-12-31", "-1ME", 100),
    ],
)
def test_dates_are_read_in_the_way_that_makes_them_regular(
    read, warnings, spelling, start, step, n
):
    times, text = dates(spelling, start, step, n)
    assert [x["d"] for x, _ in read(text)] == times
    assert not [warning for warning in warnings if "ambiguous" in warning]


@pytest.mark.parametrize(
    ("spelling", "step"),
    [("%d/%m/%Y", "D"), ("%m/%d/%Y", "MS"), ("%y/%m/%d", "D"), ("%y/%m/%d", "MS")],
)
def test_dates_that_are_regular_either_way_stop_the_run(read, spelling, step):
    with pytest.raises(BadInput, match="is ambiguous.*--date-order"):
        read(dates(spelling, "2024-01-01", step, 12)[1])


def test_uneven_dates_are_read_in_the_way_that_keeps_their_order(read):
    days = ["01/03", "01/09", "01/28", "02/01", "02/17", "04/05", "04/06"]
    rows = read("d,y\n" + "".join(f"24/{day},1\n" for day in days))
    assert [f"{x['d']:%Y/%m/%d}" for x, _ in rows] == [f"2024/{day}" for day in days]
