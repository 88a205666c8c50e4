import io

import pandas as pd
import pytest
from matplotlib import image

from river_tpmoe import KeyedForecaster


@pytest.mark.parametrize("by", ["--by store", ""])
def test_the_command_gives_what_the_class_does(cli, sales, figures, by):
    frame = pd.read_csv(io.StringIO(sales(0, 18)), parse_dates=["date"])
    expected = KeyedForecaster("store", "date", seed=0).backtest(frame, 3, windows=2)
    options = f"--target y {by} --features date,store --horizon 3 --windows 2 --plot a.png"
    options = options.replace(",store", "") if by else options
    result = cli(f"backtest - {options} --output out.parquet", input=frame[::-1].to_csv())
    found = pd.read_parquet("out.parquet").sort_values(["store", "date"], ignore_index=True)
    found = found.astype(expected.dtypes)  # pandas 2 reads the dates in another unit
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-9 if by else 0.05)
    errors = found[["prediction", "naive"]].sub(found["y"], axis=0).abs().groupby(found["store"])
    for store, (ours, naive) in errors.mean().iterrows():
        assert figures(result.stderr, store)[:3] == pytest.approx([6, ours, naive], rel=1e-5)
        assert (repr(store) in result.stderr.split("The naive forecast")[1]) == (naive < ours)
    assert image.imread("a.png").std() > 0


def test_it_says_that_naive_wins(cli, parse):
    text = "y\n" + "".join(f"{y}\n" for y in [1, 9, 2, 8, 3, 7, 7, 7])
    result = cli("backtest - --target y --horizon 2 --windows 1 --output -", input=text)
    assert "The naive forecast wins" in result.stderr
    assert [(row["cutoff"], row["naive"]) for row in parse(result.stdout)] == [("6", "7.0")] * 2
    assert "more rows" in cli("backtest - --target y --horizon 8", input=text, code=2).stderr


def test_rows_out_of_order_need_no_warning(cli, series):
    header, *lines = series().splitlines(keepends=True)
    line = "backtest - --target y --horizon 2 --features day --output -"
    backwards = cli(line, input="".join([header, *lines[::-1]]))
    assert "Warning" not in backwards.stderr
    assert backwards.stdout == cli(line, input=series()).stdout


@pytest.mark.parametrize("sum_by", [None, []])
def test_totals_are_those_of_a_frame(cli, sales, sum_by):
    text, option = sales(0, 30), "" if sum_by is None else "--sum-by="
    frame = pd.read_csv(io.StringIO(text), parse_dates=["date"])
    model = KeyedForecaster("store", "date", seed=0)
    model.learn_many(frame)
    for command, expected in [
        ("backtest", model.backtest(frame, 3, cumulative=True, sum_by=sum_by)),
        ("run --level 0.8 --level 0.95", model.forecast(3, cumulative=True, sum_by=sum_by)),
    ]:
        words = f"{command} - --target y --by store --horizon 3 --cumulative {option} --output -"
        found = pd.read_csv(io.StringIO(cli(words, input=text).stdout)).tail(len(expected))
        assert found["store"].isna().all() == (sum_by == [])
        for name in {"y", "prediction", "upper_80"} & set(expected.columns):
            assert sorted(found[name]) == pytest.approx(sorted(expected[name]))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("backtest --horizon 3 --sum-by region", "--sum-by has 'region'"),
        ("run --cumulative", "need --horizon"),
    ],
)
def test_totals_that_cannot_be_made_are_refused(cli, sales, words, message):
    result = cli(f"{words} - --target y --by store", input=sales(0, 30), code=2)
    assert message in result.stderr
