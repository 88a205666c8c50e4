"""Record what this version stores, from version 2 on: `python -m tests.stored.record OUT.zip`.

The archive has checkpoints, pickles and the command line's states, with what each went on to
predict. tests/test_stored_archives.py opens every such archive in this folder.
"""

import json
import pickle
import statistics
import sys

import pandas as pd
from river import compose

from river_tpmoe import (
    GPMoERegressor,
    KeyedForecaster,
    TPMoEAnomalyDetector,
    TPMoEForecaster,
    TPMoERegressor,
)
from tests.stored import run_command, streams, write_archive

NEXT_ROWS = 60
SALES, TABLE = streams.sales(100), streams.regression(700, 4)
# Each file's rows. The model learns all but the last NEXT_ROWS.
ROWS = {
    "stores.tpmoe": SALES,
    "young.tpmoe": TABLE[: NEXT_ROWS + 20],
    "full-memory.tpmoe": TABLE,
    "paper.tpmoe": TABLE[: NEXT_ROWS + 70],
    "forecaster.tpmoe": SALES[::3],
    "incidents.tpmoe": TABLE[:400],
    "pipeline.pickle": TABLE[:200],
}
COMMANDS = {
    "one": "run input.csv --target units --alarms --horizon 2 --state one --output one.csv",
    "by": "run input.csv --target units --by store --alarms --state by --output by.csv",
}
# From version 3 on. Its groups are young, and so are stored as their rows.
YOUNG_COMMAND = "run young.csv --target units --by store --holidays US --state young --output -"


def as_frame(rows):
    return pd.DataFrame([{**x, "units": y} for x, y in rows])


def regressor_of(model):
    if isinstance(model, compose.Pipeline):
        return model[-1]
    return getattr(model, "regressor", model)


def mse(model, rows):
    """Go on through `rows`, by the model's own `learn_one`."""
    squares = []
    for x, y in rows:
        squares.append((regressor_of(model).predict_one(x) - y) ** 2)
        model.learn_one(x=x, y=y)
    return statistics.fmean(squares)


def write_input(path, rows):
    lines = [f"{x['date']},{x['store']},{x['promotion']},{y}\n" for x, y in rows]
    path.write_text("date,store,promotion,units\n" + "".join(lines))


def _models():
    return {
        "stores.tpmoe": TPMoERegressor(seed=1, bounds=(0, None), clock="date"),
        "young.tpmoe": TPMoERegressor(seed=2),
        "full-memory.tpmoe": TPMoERegressor(seed=3, memory=256),
        "paper.tpmoe": TPMoERegressor.paper(seed=4, n_particles=8),
        "forecaster.tpmoe": TPMoEForecaster(regressor=TPMoERegressor(seed=5)),
        "incidents.tpmoe": TPMoEAnomalyDetector(regressor=TPMoERegressor(seed=6), kind="incident"),
        "pipeline.pickle": compose.Discard("id") | GPMoERegressor(seed=7),
    }


def _write(folder):
    expected = {}
    for name, model in _models().items():
        past, rest = ROWS[name][:-NEXT_ROWS], ROWS[name][-NEXT_ROWS:]
        for index, (x, y) in enumerate(past):
            weight = {"w": 1 + index % 2} if name == "full-memory.tpmoe" else {}
            model.learn_one(x=x, y=y, **weight)
        (folder / name).write_bytes(pickle.dumps(model) if "pickle" in name else model.to_bytes())
        dist = regressor_of(model).predict_dist_one(rest[0][0])
        expected[name] = {
            "kind": type(model).__name__,
            "options": {k: repr(v) for k, v in regressor_of(model)._get_params().items()},
            "interval": [dist.quantile(0.05), dist.quantile(0.95)],
            "mse": mse(model, rest),
        }
        if name == "stores.tpmoe":
            (folder / "distribution.pickle").write_bytes(pickle.dumps(dist))
    shops = KeyedForecaster("store", "date", "units", holidays="US", seed=8)
    shops.learn_many(as_frame(SALES[:-NEXT_ROWS]))
    shops.save(folder / "keyed.tpmoe")
    expected["keyed.tpmoe"] = shops.forecast(3)["median"].tolist()
    write_input(folder / "young.csv", SALES[:30])
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))
    write_input(folder / "input.csv", SALES[:-NEXT_ROWS])
    for command in [*COMMANDS.values(), YOUNG_COMMAND]:
        run_command(folder, command)


if __name__ == "__main__":
    write_archive(sys.argv[1], _write)
