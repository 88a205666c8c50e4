"""Future rows: their dates, their distance, and the model that they come from."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from river_tpmoe import TPMoEForecaster, TPMoERegressor

RUN = "run - --target y --output -"


def dated(cells, name="t"):
    return f"{name},y\n" + "".join(f"{cell},{i % 3}\n" for i, cell in enumerate(cells))


def means(rows):
    return [float(row["prediction"]) for row in rows]


@pytest.mark.parametrize(
    ("frequency", "n_rows"),
    [
        ("D", 2),
        ("B", 30),
        ("W", 5),
        ("MS", 3),
        ("ME", 3),
        ("ME", 8),
        ("QS", 6),
        ("YS", 3),
        ("h", 5),
    ],
)
def test_dates_go_on_by_the_calendar(cli, parse, frequency, n_rows):
    dates = pd.date_range("2023-11-01", periods=n_rows + 7, freq=frequency)
    cells = list(dates.strftime("%Y-%m-%d %H:%M"))
    rows = parse(cli(f"{RUN} --horizon 7", input=dated(cells[:n_rows])).stdout)
    assert [row["t"] for row in rows] == cells
    assert {row["y"] for row in rows[n_rows:]} == {""}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [([1990, 1995, 2000], ["2005", "2010"]), ([0.1, 0.2, 0.3, 0.5, 0.6], ["0.7", "0.8"])],
)
def test_numbers_go_on_in_their_steps(cli, parse, cells, expected):
    rows = parse(cli(f"{RUN} --horizon 2", input=dated(cells)).stdout)
    assert [row["t"] for row in rows[-2:]] == expected


@pytest.mark.parametrize(
    ("name", "options", "cells", "expected"),
    [
        ("week", "", [202450, 202451], ["202452", "202501"]),
        ("week", "", [202411, 202412], ["202413", "202414"]),
        ("t", "--time t", [202051, 202052], ["202053", "202101"]),
        ("t", "--time t", [202411, 202412], ["202501", "202502"]),  # months
    ],
)
def test_a_year_and_a_week_go_on_by_the_calendar(cli, parse, name, options, cells, expected):
    cli(f"{RUN} {options} --state model", input=dated(cells[:1], name))
    rows = parse(cli(f"{RUN} --state model --horizon 2", input=dated(cells, name)).stdout)
    assert [row[name] for row in rows[-2:]] == expected


def test_a_day_of_the_month_that_february_lacks_goes_on(cli, parse):
    cells = ["2022-12-30", "2023-01-30", "2023-02-28"]
    rows = parse(cli(f"{RUN} --horizon 2", input=dated(cells)).stdout)
    assert [row["t"] for row in rows[-2:]] == ["2023-03-30", "2023-04-30"]


def test_a_mistyped_year_is_not_where_the_series_goes_on(cli, parse):
    cells = [f"{2042 if day == 9 else 2024}-01-{day:02}" for day in range(1, 13)]
    assert parse(cli(f"{RUN} --horizon 1", input=dated(cells)).stdout)[-1]["t"] == "2024-01-13"


def test_rows_without_a_date_lie_one_step_further_each(cli, parse):
    forecaster, ys = TPMoEForecaster(seed=0), [100 + 10 * i + i % 3 for i in range(12)]
    for y in ys:
        forecaster.learn_one(y)
    text = "name,y\n" + "".join(f"P{i},{y}\n" for i, y in enumerate([*ys, "", ""]))
    rows = parse(cli(f"{RUN} --horizon 2", input=text).stdout)
    assert means(rows[12:]) == [dist.mean for dist in forecaster.forecast_dist(4)]


def test_future_rows_are_those_that_the_user_could_have_added(cli, sales, parse):
    asked = "".join(f"2024-01-{d},{s},\n" for s in ("North", "South", "East") for d in (13, 14))
    by_hand = parse(cli(f"{RUN} --by store", input=sales() + asked).stdout)
    added = parse(cli(f"{RUN} --by store --horizon 2", input=sales()).stdout)
    assert [list(row.values())[:3] for row in added] == [list(row.values())[:3] for row in by_hand]
    assert means(added) == pytest.approx(means(by_hand), abs=1)


def test_a_new_series_takes_the_calendar_of_the_others(cli, sales, parse):
    result = cli(f"{RUN} --by store --horizon 1", input=sales(0, 5) + "2024-01-05,West,7\n")
    *cells, prediction = list(parse(result.stdout)[-1].values())[:4]
    assert cells == ["2024-01-06", "West", ""] and float(prediction) == pytest.approx(7)
    assert "'West' has not had two different values" in result.stderr


@pytest.mark.parametrize("options", ["", "--by store"])
@pytest.mark.parametrize("order", ["by store", "newest first"])
def test_the_forecast_does_not_depend_on_the_order_of_the_rows(cli, sales, options, order):
    def forecast(options, text):
        return sorted(cli(f"{RUN} --horizon 2 {options}", input=text).stdout.splitlines()[-6:])

    header, *lines = sales(by_store=order == "by store").splitlines(keepends=True)
    text = header + "".join(lines if order == "by store" else lines[::-1])
    assert forecast(options, text) == forecast(options, sales())


def test_a_resumed_run_replaces_the_future_rows(cli, series):
    command = "run - --target y --horizon 3 --state model --output out.csv"
    for stop in 10, 14, 14:
        assert "sorted" not in cli(command, input=series(0, stop)).stderr
    assert Path("out.csv").read_text() == cli(f"{RUN} --horizon 3", input=series(0, 14)).stdout


def test_the_state_remembers_the_calendar(cli, parse):
    days = list(pd.date_range("2024-01-01", periods=30, freq="B").strftime("%Y-%m-%d"))
    cli(f"{RUN} --state model", input=dated(days[:-1]))
    rows = parse(cli(f"{RUN} --state model --horizon 1", input=dated(days[-1:])).stdout)
    assert [row["t"] for row in rows] == ["2024-02-09", "2024-02-12"]


def test_features_that_the_future_lacks_are_named(cli, series):
    assert "have no 'temp', 'site'" in cli(f"{RUN} --horizon 1", input=series(0, 6)).stderr


def test_json_lines_keep_their_types(cli):
    lines = "".join(json.dumps({"id": 7, "t": t, "y": t % 2}) + "\n" for t in range(4))
    cli("run - --target y --by id --horizon 1 --alarms --output out.jsonl", input=lines)
    last = json.loads(Path("out.jsonl").read_text().splitlines()[-1])
    expected = {"id": 7, "t": 4, "y": None, "anomaly_score": None, "alarm": False}
    assert last.items() >= expected.items()


def test_the_calendar_ends(cli):
    text = dated(["2020-01-01", "2021-01-01"])
    assert "beyond the year 9999" in cli(f"{RUN} --horizon 9000", input=text, code=2).stderr


def test_planned_rows_get_the_same_forecast_from_a_file_and_a_pipe(cli, parse):
    prices = [7 if day % 11 in (0, 8) else 10 for day in range(130)]
    sold = [400 - 30 * price + day % 3 if day < 120 else "" for day, price in enumerate(prices)]
    dates = pd.date_range("2024-01-01", periods=130).strftime("%Y-%m-%d")
    text = pd.DataFrame({"date": dates, "price": prices, "y": sold}).to_csv(index=False)
    Path("in.csv").write_text(text)
    found = means(parse(cli("run in.csv --target y --output -").stdout))[120:]
    assert found == pytest.approx([401 - 30 * price for price in prices[120:]], abs=8)
    command = [sys.executable, "-m", "river_tpmoe", *RUN.split()]
    piped = subprocess.run(command, input=text, text=True, capture_output=True, check=True)
    assert means(parse(piped.stdout))[120:] == found


def test_a_checkpoint_from_python_lends_its_rows_to_the_forecast(cli, parse):
    days = pd.date_range("2024-01-01", periods=71).to_pydatetime()
    model = TPMoERegressor(seed=0)
    for day in days[:-1]:
        model.learn_one({"t": day}, 100 + 50 * (day.weekday() > 4) + day.day % 3)
    model.save("model")
    rows = parse(cli(f"{RUN} --state model --horizon 6", input="t,y\n2024-03-11,102\n").stdout)
    assert means(rows[1:]) == pytest.approx([101] * 4 + [151] * 2, abs=4)


@pytest.mark.parametrize("command", ["run --horizon 1", "backtest --horizon 2"])
def test_a_value_that_no_model_takes_is_a_bad_row(cli, command):
    text = "t,x,y\n" + "".join(f"{t},{1e300 if t == 9 else t % 2},{t % 3}\n" for t in range(20))
    Path("in.csv").write_text(text.replace("\n0,0,0", "\n0,0,"))
    words = f"{command} in.csv --target y --output out.csv"
    assert "line 11" in cli(words, code=3).stderr
    assert "skipped line 11" in cli(f"{words} --skip-bad-rows").stderr
