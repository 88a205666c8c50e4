"""Parquet is read by its own types, and its columns reach a Parquet output as they were."""

import datetime as dt
import decimal
import io
import json
import uuid
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

N = 6
RUN = "run in.parquet --target y"
DAYS = [dt.date(2024, 1, 1 + i) for i in range(N)]
COLUMNS = {
    "ns": pa.array(
        [10**18 + 1_000_000_123 * i for i in range(N)], pa.timestamp("ns", "Asia/Tokyo")
    ),
    "beyond 9999": pa.array([2**62] * N, pa.timestamp("us")),
    "before year 1": pa.array([-(10**6)] * N, pa.date32()),
    "unknown zone": pa.array(range(N), pa.timestamp("ms", "Mars/Olympus")),
    "time": pa.array([1 + 10**12 * i for i in range(N)], pa.time64("ns")),
    "duration": pa.array([1 + 10**9 * i for i in range(N)], pa.duration("ns")),
    "bytes": [bytes([200, i]) for i in range(N)],
    "uuid": pa.array([uuid.UUID(int=i).bytes for i in range(N)], pa.uuid()),
    "large": pa.array([2**64 - 1 - i for i in range(N)], pa.uint64()),
    "decimal": [decimal.Decimal(i) / 8 for i in range(N)],
    "float32": pa.array([0.1, None, float("nan"), float("inf"), -0.0, 1], pa.float32()),
    "text": [" 007", "", None, "NA", "a\r\nb", "=1"],
    "long text": ["x" * 1_100_000, *"abcde"],
    "category": pa.array(["38", "40"] * 3).dictionary_encode(),
    "view": pa.array("abcdef", pa.string_view()),
    "list": [[i, None] for i in range(N)],
    "struct": [{"at": day} for day in DAYS],
    "nothing": pa.nulls(N),
}


def frame_of(text):
    return pd.read_csv(io.StringIO(text), parse_dates=["date"])


def test_unused_columns_pass_through_untouched(cli):
    given = pa.table({"day": DAYS, **COLUMNS, "y": [i % 4 for i in range(N)]})
    command = f"{RUN} --features day --horizon 2 --state state --output"
    for n_rows in 4, N:
        parquet.write_table(given[:n_rows], "in.parquet", row_group_size=3)
        cli(f"{command} out.parquet")
    given, found = parquet.read_table("in.parquet"), parquet.read_table("out.parquet")
    assert found["day"].to_pylist()[N:] == [dt.date(2024, 1, 7), dt.date(2024, 1, 8)]
    for name in given.column_names:
        same = found[name][:N].equals(given[name]) or name == "float32"  # NaN equals nothing
        assert same and found[name].type == given[name].type, name
    cli(f"{command} out.jsonl --relearn")
    assert json.loads(Path("out.jsonl").read_text().splitlines()[0])["text"] == " 007"


SAVED = {
    "pandas": lambda frame: frame.to_parquet("in.parquet"),
    "polars": lambda frame: pl.from_pandas(frame).write_parquet("in.parquet"),
    "int96": lambda frame: frame.to_parquet("in.parquet", use_deprecated_int96_timestamps=True),
    "an index": lambda frame: frame.set_index("date").to_parquet("in.parquet"),
    "two indexes": lambda frame: frame.set_index(["date", "store"]).to_parquet("in.parquet"),
    "a filtered index": lambda frame: frame.set_axis(frame.index**2).to_parquet("in.parquet"),
    "text": lambda frame: frame.astype(str).to_parquet("in.parquet"),
    "categories": lambda frame: frame.astype("category").to_parquet("in.parquet"),
    "categories of text": lambda f: f.astype(str).astype("category").to_parquet("in.parquet"),
    "nullable": lambda frame: frame.convert_dtypes().to_parquet("in.parquet"),
    "decimals": lambda f: f.assign(y=f["y"].map(decimal.Decimal)).to_parquet("in.parquet"),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_forecast_as_from_csv(cli, sales, way):
    SAVED[way](frame_of(sales(0, 4)))
    options = "--target y --by store --horizon 2 --output"
    cli(f"run in.parquet {options} out.parquet")
    expected = frame_of(cli(f"run - {options} -", input=sales(0, 4)).stdout)
    found = pd.read_parquet("out.parquet")
    assert list(found["prediction"]) == pytest.approx(list(expected["prediction"]), rel=1e-12)
    assert list(found["store"]) == list(expected["store"])
    assert list(pd.to_datetime(found["date"].astype(str))) == list(expected["date"])


@pytest.mark.parametrize("levels", [["38", "40", "XL"], [38, 40, 42]])
def test_a_category_stays_one_whatever_its_levels(cli, levels):
    pd.DataFrame({"size": pd.Categorical(levels * 2), "y": range(N)}).to_parquet("in.parquet")
    assert "Read as categories: 'size'" in cli(RUN).stderr


def test_an_index_in_equal_steps_is_a_column(cli, parse):
    pd.DataFrame({"y": range(N)}, pd.RangeIndex(2000, 2012, 2, name="year")).to_parquet(
        "in.parquet"
    )
    rows = parse(cli(f"{RUN} --time year --horizon 1 --output -").stdout)
    assert [row["year"] for row in rows] == [str(year) for year in range(2000, 2014, 2)]


def test_a_type_that_cannot_hold_the_future_is_widened(cli):
    parquet.write_table(
        pa.table({"t": pa.array(range(122, 128), pa.int8()), "y": range(N)}), "in.parquet"
    )
    cli(f"{RUN} --time t --horizon 1 --output out.parquet")
    assert list(pd.read_parquet("out.parquet")["t"]) == list(range(122, 129))


def test_a_date_joins_its_time_and_a_backtest_keeps_both(cli):
    times = pd.date_range("2024-01-01", periods=12, freq="6h")
    given = pa.table({"date": times.date, "time": times.time, "y": range(12)})
    parquet.write_table(given[::-1], "in.parquet")
    cli("backtest in.parquet --target y --horizon 2 --windows 1 --output out.parquet")
    assert parquet.read_table("out.parquet", columns=given.column_names) == given[10:]
    parquet.write_table(given[:10], "in.parquet")
    cli(f"{RUN} --horizon 2 --output out.parquet")
    assert parquet.read_table("out.parquet", columns=["date", "time"]) == given.drop(["y"])


def test_a_wrong_target_is_refused_before_any_row_is_read(cli):
    parquet.write_table(pa.table({"y": range(1000)}), "in.parquet")
    data = Path("in.parquet").read_bytes()
    Path("in.parquet").write_bytes(data[:5] + b"\xff" * 500 + data[505:])
    assert "there is no column 'z'" in cli("run in.parquet --target z", code=2).stderr
    assert "cannot be read" in cli(RUN, code=3).stderr


def test_a_grown_file_is_known_again_though_a_type_has_changed(cli):
    pd.DataFrame({"y": [1, 2, 4]}).assign(t=lambda f: f.index).to_parquet("in.parquet")
    cli(f"{RUN} --state state")
    pd.DataFrame({"y": [1, 2, 4, 3, None]}).assign(t=lambda f: f.index).to_parquet("in.parquet")
    assert "Skipped 3 rows" in cli(f"{RUN} --state state").stderr


def test_a_target_that_is_there_twice_is_refused(cli):
    parquet.write_table(pa.table([[1], [2]], names=["y", "y"]), "in.parquet")
    assert "several columns named 'y'" in cli(RUN, code=2).stderr
