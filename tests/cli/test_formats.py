"""Parquet, Excel, gzip and JSON; wide files; several levels; holidays."""

import datetime as dt
import io
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import river_tpmoe
from river_tpmoe.estimators.layout import layout_of

BY = "--target y --by store --horizon 2"
READERS = {
    "csv.gz": pd.read_csv,
    "json": pd.read_json,
    "jsonl.gz": lambda path: pd.read_json(path, lines=True),
    "parquet": pd.read_parquet,
}


def frame_of(text):
    return pd.read_csv(io.StringIO(text), parse_dates=["date"])


@pytest.mark.parametrize("ending", READERS)
def test_an_output_is_what_its_name_says_and_is_continued(cli, sales, ending):
    expected = frame_of(cli(f"run - {BY} --alarms --output -", input=sales(0, 6)).stdout)
    for stop in 3, 6:
        cli(f"run - {BY} --alarms --state model --output out.{ending}", input=sales(0, stop))
    found = READERS[ending](f"out.{ending}").astype({"date": expected["date"].dtype})
    pd.testing.assert_frame_equal(found, expected)


def test_parquet_is_read_and_keeps_its_types(cli, sales):
    frame = (
        frame_of(sales(0, 6)).assign(price=lambda f: 1.125 + f.index % 2).astype({"price": "f4"})
    )
    frame["store"] = frame["store"].map({"North": 1, "South": 2, "East": 3})
    frame["date"] = frame["date"].dt.tz_localize("Asia/Tokyo")
    frame.to_parquet("in.parquet", index=False)
    assert "Warning" not in cli(f"run in.parquet {BY} --output out.parquet").stderr
    found = pd.read_parquet("out.parquet")
    expected = frame_of(cli(f"run - {BY} --decimal . --output -", input=frame.to_csv()).stdout)
    assert list(found["prediction"]) == pytest.approx(list(expected["prediction"]))
    pd.testing.assert_frame_equal(found[frame.columns][:18].astype({"y": int}), frame)


@pytest.mark.parametrize("step", ["h", "D", "MS"])
@pytest.mark.parametrize("end", ["2024-03-30", "2024-10-26"])  # the clocks change a day later
def test_future_rows_follow_the_zone_that_parquet_names(cli, step, end):
    times = pd.date_range(end=end, periods=40, freq=step, tz="Europe/Berlin")
    pd.DataFrame({"time": times, "y": range(40)}).to_parquet("in.parquet")
    cli("run in.parquet --target y --horizon 30 --output out.parquet")
    expected = pd.date_range(times[0], periods=70, freq=step)
    assert list(pd.read_parquet("out.parquet")["time"]) == list(expected)


@pytest.mark.parametrize("step", ["M", "Q", "W", "D"])
def test_the_periods_of_pandas_are_dates(cli, step):
    periods = pd.period_range("2020-01-01", periods=22, freq=step)
    pd.DataFrame({"time": periods[:20], "y": range(20)}).to_parquet("in.parquet")
    cli("run in.parquet --target y --horizon 2 --output out.parquet")
    assert list(pd.read_parquet("out.parquet")["time"]) == list(periods.to_timestamp())


def test_a_workbook_has_dates_and_may_have_a_title(cli, sales):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Sales")
    for row in [["Sales by store"], [], ["date", "store", "y"]]:
        sheet.append(row)
    for date, store, y in frame_of(sales(0, 6)).itertuples(index=False):
        sheet.append([date.date(), store, y])
    book.save("in.xlsx")
    result = cli(f"run in.xlsx {BY} --output -")
    assert result.stdout == cli(f"run - {BY} --output -", input=sales(0, 6)).stdout
    assert "sheet 'Sales'" in result.stderr and "header is on line 3" in result.stderr
    Path("cut.parquet").write_bytes(b"PAR1\x15 and no more")
    assert "cannot be read" in cli("run cut.parquet --target y", code=3).stderr


@pytest.mark.parametrize(
    ("package", "options"),
    [
        ("pyarrow", "in.parquet"),
        ("pyarrow", "in.xlsx --output out.parquet"),
        ("python-calamine", "in.xlsx"),
        ("holidays", "in.xlsx --holidays NZ"),
    ],
)
def test_a_missing_package_gets_its_command(cli, sales, monkeypatch, package, options):
    frame_of(sales()).to_parquet("in.parquet")
    frame_of(sales()).to_excel("in.xlsx")
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    assert f"pip install {package}" in cli(f"run {options} --target y", code=5).stderr


def test_a_wide_file_is_a_series_for_each_target(cli, sales):
    wide = frame_of(sales(0, 6)).pivot(index="date", columns="store", values="y")
    targets = "--target north --target South --target East --horizon 2 --output -"
    found = cli(f"run - {targets}", input=wide.to_csv()).stdout.splitlines()
    assert found[0] == "date,series,value,prediction,lower,upper"
    assert found[1:] == cli(f"run - {BY} --output -", input=sales(0, 6)).stdout.splitlines()[1:]
    bad = wide.to_csv() + "2024-01-07,1,2,oops\n"
    assert "line 8, column 'South'" in cli(f"run - {targets}", input=bad, code=3).stderr


def test_each_level_gets_its_columns_and_its_coverage(cli, series, parse):
    both = cli("run - --target y --level 0.5 --level 0.9 --output -", input=series(0, 8))
    for level in 50, 90:
        alone = cli(f"run - --target y --level 0.{level} --output -", input=series(0, 8))
        ends = [(row[f"lower_{level}"], row[f"upper_{level}"]) for row in parse(both.stdout)]
        assert ends == [(row["lower"], row["upper"]) for row in parse(alone.stdout)]
        assert alone.stderr.splitlines()[-1] in both.stderr
    assert ends == [(row["lower"], row["upper"]) for row in parse(both.stdout)]


@pytest.mark.parametrize("header", [",t,y", '"","t","y"'])
def test_an_index_with_a_blank_header_is_no_feature(cli, header):
    said = cli("run - --target y", input=f"{header}\n0,5,1\n1,7,2\n2,8,1\n").stderr
    assert "Features: 't'." in said and "as the rows' names: 'column 1'" in said


def test_holidays_reach_past_and_future_rows_and_stay_with_a_state(cli, parse):
    days = [dt.date(2024, 7, 1) + dt.timedelta(i) for i in range(-200, 1)]
    frame = pd.DataFrame({"ds": days, "y": [10 + day.toordinal() % 3 for day in days]})
    keyed = river_tpmoe.KeyedForecaster(by=None, holidays="US", seed=0)
    keyed.learn_many(frame)
    command = "run - --target y --time ds --state model --horizon 4 --output -"
    cli(f"{command} --holidays US", input=frame[:50].to_csv(index=False))
    rows = parse(cli(command, input=frame[50:].to_csv(index=False)).stdout)[-4:]
    assert layout_of(river_tpmoe.load("model")).categories == ["public holiday"]
    assert [float(r["prediction"]) for r in rows] == pytest.approx(
        list(keyed.forecast(4).prediction)
    )
    assert "--holidays US, not DE" in cli(f"{command} --holidays DE", input="ds,y\n", code=4).stderr
    undated = cli("run - --target y --holidays US", input="t,y\n1,2\n", code=2)
    assert "needs a column of dates" in undated.stderr
