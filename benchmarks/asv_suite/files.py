"""The time to read a file's rows, without a model, for asv."""

import numpy as np
import pandas as pd

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.table import Table

ROWS = {"parquet": 1_000_000, "csv": 100_000, "xlsx": 100_000}


class Reading:
    params = list(ROWS)
    param_names = ["format"]
    timeout, number, repeat = 900, 1, 1

    def setup_cache(self) -> None:
        n, rng = max(ROWS.values()), np.random.default_rng(0)
        frame = pd.DataFrame(
            {
                "time": pd.date_range("2020-01-01", periods=n, freq="min"),
                "store": rng.choice(list("ABCDE"), n),
                "price": rng.random(n).round(2) * 10,
                "promo": rng.integers(0, 2, n),
                "temp": rng.normal(10, 5, n),
                "y": rng.normal(100, 10, n),
            }
        )
        frame[: ROWS["parquet"]].to_parquet("rows.parquet")
        frame[: ROWS["csv"]].to_csv("rows.csv", index=False)
        frame[: ROWS["xlsx"]].to_excel("rows.xlsx", index=False)

    def time_rows(self, ending: str) -> None:
        with open(f"rows.{ending}", "rb") as file:
            assert sum(1 for _ in Table(file, Choices(["y"]))) == ROWS[ending]
