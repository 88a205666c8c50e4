"""Forecasts of nine real tables of related series: `python -m benchmarks.panels`.

Each of a table's last three stretches is forecast from the rows before it. The loss is that of
`horizons`, with each series divided by its mean. For young series, every fourth keeps only its last
six rows, and only those are scored. Chronos-2's losses are the figures of `panel_tasks.csv`: it had
all of a table's series in one batch, with `cross_learning=True`.
"""

from __future__ import annotations

import csv
import io
import pathlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import command, data
from benchmarks.horizons import loss
from benchmarks.scoring import geometric_mean, print_table
from river_tpmoe import KeyedForecaster

_LEVELS = (0.8, 0.6, 0.4, 0.2)
_ENDS = [f"{100 * level:.0f}" for level in _LEVELS]
_DECILES = [*(f"lower_{p}" for p in _ENDS), "median", *(f"upper_{p}" for p in _ENDS[::-1])]
_WINDOWS, _YOUNG_PART, _YOUNG_ROWS = 3, 4, 6


class Task(NamedTuple):
    role: str  # "tuning" or "validation"
    horizon: int
    chronos_2: float
    chronos_2_young: float


with open(pathlib.Path(__file__).with_name("panel_tasks.csv"), newline="") as _file:
    TASKS = {
        name: Task(role, int(horizon), float(whole), float(young))
        for name, role, horizon, whole, young in list(csv.reader(_file))[1:]
    }


class Score(NamedTuple):
    loss: float
    young_loss: float
    # What the 80% interval covers: of single rows, of a series' horizon, and of all series' sum.
    covered: float
    covered_horizon: float
    covered_sum: float


def _covered(found: pd.DataFrame) -> float:
    return float(found["y"].between(found["lower_80"], found["upper_80"]).mean())


def _forecast(past: pd.DataFrame, future: pd.DataFrame, horizon: int) -> pd.DataFrame:
    model = KeyedForecaster(seed=1, n_jobs=1, missing=None)
    model.learn_many(past)
    future = future[future["unique_id"].isin(past["unique_id"])]
    return model.forecast(horizon, future.drop(columns="y"), _LEVELS).merge(future)


def score(table: pd.DataFrame, horizon: int) -> Score:
    times, names = np.sort(table["ds"].unique()), sorted(table["unique_id"].unique())
    whole, young = [], []
    for k in range(_WINDOWS):
        stretch = times[len(times) - (_WINDOWS - k) * horizon :][:horizon]
        past, future = table[table["ds"] < stretch[0]], table[table["ds"].isin(stretch)]
        whole.append(_forecast(past, future, horizon))
        new = names[k::_YOUNG_PART]
        is_old = past.groupby("unique_id").cumcount(ascending=False) >= _YOUNG_ROWS
        found = _forecast(past[~(is_old & past["unique_id"].isin(new))], future, horizon)
        young.append(found[found["unique_id"].isin(new)])
    means, losses = table.groupby("unique_id")["y"].mean(), []
    for found in map(pd.concat, (whole, young)):
        sizes = found["unique_id"].map(means).to_numpy()
        losses.append(
            loss(found[_DECILES].to_numpy() / sizes[:, None], found["y"].to_numpy() / sizes)
        )
    backtest = partial(KeyedForecaster(seed=1, n_jobs=1, missing=None).backtest, table, horizon)
    ends = backtest(cumulative=True).groupby(["unique_id", "cutoff"]).last()
    return Score(*losses, *map(_covered, (pd.concat(whole), ends, backtest(sum_by=[]))))


def _score(name: str) -> Score:
    table = pd.read_csv(io.StringIO(data.text(f"panels/{name}.csv")), parse_dates=["ds"])
    return score(table, TASKS[name].horizon)


def report(role: str, scores: Mapping[str, Score]) -> None:
    found = {
        name: (s.loss / TASKS[name].chronos_2, s.young_loss / TASKS[name].chronos_2_young, *s[2:])
        for name, s in scores.items()
    }
    columns = np.array(list(found.values())).T
    found["Mean"] = (*map(geometric_mean, columns[:2]), *columns[2:].mean(axis=1))
    titles = ["Loss ÷ Chronos-2", "Of young series", "80% coverage", "Of the horizon", "Of the sum"]
    print_table(
        [f"{role.title()} table", *titles],
        [
            (name, *(f"{r:.2f}" for r in own[:2]), *(f"{100 * p:.0f}" for p in own[2:]))
            for name, own in found.items()
        ],
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_subset("--tasks", list(TASKS))
    options = parser.parse_args(arguments)
    with command.workers(options.jobs) as workers:
        scores = workers.run("Tables", {name: partial(_score, name) for name in options.tasks})
    for role in "tuning", "validation":
        if own := {name: found for name, found in scores.items() if TASKS[name].role == role}:
            report(role, own)


if __name__ == "__main__":
    main()
