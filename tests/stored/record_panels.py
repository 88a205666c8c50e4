"""Record tables of series: `python -m tests.stored.record_panels OUT.zip`.

They have categories and holidays, in a `KeyedForecaster` and in the command line's states.
tests/test_stored_panels.py opens every such archive in this folder.
"""

import datetime
import json
import pickle
import random
import sys

import pandas as pd

from river_tpmoe import KeyedForecaster, TPMoERegressor
from tests.stored import run_command, write_archive

FIRST_DAY, N_DAYS, HORIZON = datetime.date(2022, 6, 1), 570, 14  # Christmas 2023 is forecast
OFFERS = {"none": 1.0, "leaflet": 1.3, "half price": 2.0}
CLOSED = {(1, 1), (7, 4), (12, 25)}
# The last series is launched 20 days before the end.
SERIES = {("Oslo", 7): (50, 0), ("Oslo", 1000): (200, 0), ("Lima", 7): (90, N_DAYS - 20)}
FORECASTERS = {
    "keyed.tpmoe": {"seed": 1},
    "keyed.pickle": {"seed": 1},
    "short-memory.tpmoe": {"regressor": TPMoERegressor(seed=2, memory=256)},
}
_RUN = "run {0}.csv --target units --time day --holidays US --state {0} --output {0}-out.csv"
COMMANDS = {
    "by": _RUN.format("by") + " --by store --by item",
    "one": _RUN.format("one"),
}


def sales(n_days):
    """The first days of every series. They rest on `random.random` alone."""
    draw, rows = random.Random(1).random, []
    for index in range(n_days):
        day = FIRST_DAY + datetime.timedelta(index)
        for (store, item), (level, launch) in SERIES.items():
            offer = list(OFFERS)[max(0, int(12 * draw()) - 9)]
            usual = level * (1 + 0.4 * (day.weekday() > 4)) * OFFERS[offer]
            units = usual * (0.2 if (day.month, day.day) in CLOSED else 1) * (0.95 + 0.1 * draw())
            if index >= launch:
                rows.append((store, item, pd.Timestamp(day), offer, round(units)))
    return pd.DataFrame(rows, columns=["store", "item", "day", "offer", "units"])


def following():
    """The rows that no stored model has learnt."""
    return sales(N_DAYS + HORIZON)[len(sales(N_DAYS)) :]


def write_inputs(folder, frame):
    frame.to_csv(folder / "by.csv", index=False)
    frame[frame["item"] == 1000].iloc[:, 2:].to_csv(folder / "one.csv", index=False)


def forecast(shops):
    return shops.forecast(HORIZON, future=following().drop(columns="units"))


def _write(folder):
    expected = {}
    for name, options in FORECASTERS.items():
        shops = KeyedForecaster(["store", "item"], "day", "units", holidays="US", **options)
        shops.learn_many(sales(N_DAYS))
        (folder / name).write_bytes(pickle.dumps(shops) if "pickle" in name else shops.to_bytes())
        expected[name] = forecast(shops)["prediction"].tolist()
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))
    write_inputs(folder, sales(N_DAYS))
    for command in COMMANDS.values():
        run_command(folder, command)


if __name__ == "__main__":
    write_archive(sys.argv[1], _write)
