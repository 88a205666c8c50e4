"""Forecasts of 19 real series with dates and features: `python -m benchmarks.horizons`.

Each series is forecast from 12 origins in its last 40%. The loss is twice the mean pinball loss
over the nine deciles, which for a point forecast is the MAE. Chronos-2's losses are the figures of
`horizon_tasks.csv`; `benchmarks.chronos` reruns them.
"""

from __future__ import annotations

import csv
import pathlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import command, data
from benchmarks.scoring import geometric_mean, print_table
from river_tpmoe import TPMoEForecaster

DECILES = np.arange(1, 10) / 10
_ORIGINS, _FIRST_ORIGIN = 12, 0.6


class Task(NamedTuple):
    name: str
    role: str  # "tuning" or "validation"
    horizon: int
    season: int  # in rows, for the seasonal naive forecast alone
    chronos_2: float

    def rows(self) -> data.Stream:
        return data.read(f"horizons/{self.name}.csv")

    def origins(self, n_rows: int) -> list[int]:
        """How many rows are learnt before each forecast."""
        last = n_rows - self.horizon
        return np.linspace(_FIRST_ORIGIN * n_rows, last, _ORIGINS).astype(int).tolist()


with open(pathlib.Path(__file__).with_name("horizon_tasks.csv"), newline="") as _file:
    TASKS = {
        name: Task(name, role, int(horizon), int(season), float(loss))
        for name, role, horizon, season, loss in list(csv.reader(_file))[1:]
    }


class Score(NamedTuple):
    loss: float
    mae: float  # of the median
    naive: float  # the lower MAE of the seasonal naive forecast and the last value
    covered: float  # by the 80% interval


def loss(quantiles: np.ndarray, actual: np.ndarray) -> float:
    """`quantiles` has the deciles in its last axis."""
    errors = actual[..., None] - quantiles
    return float(2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean())


def forecasts(task: Task, rows: data.Stream) -> Iterator[Callable[[], list[list[float]]]]:
    """Learn up to each origin in turn, and give the call that forecasts the deciles from there."""
    model, origins = TPMoEForecaster(seed=1), task.origins(len(rows))

    def deciles(future: data.Stream) -> list[list[float]]:
        found = model.forecast_dist(task.horizon, [x for x, _ in future])
        return [[d.quantile(p) for p in DECILES] for d in found]

    for learnt, origin in zip([0, *origins], origins, strict=False):
        for x, y in rows[learnt:origin]:
            model.learn_one(y, x)
        yield partial(deciles, rows[origin : origin + task.horizon])


def score(task: Task) -> Score:
    rows, steps = task.rows(), np.arange(task.horizon)
    y, origins = np.array([y for _, y in rows]), np.array(task.origins(len(rows)))[:, None]
    found, actual = np.array([call() for call in forecasts(task, rows)]), y[origins + steps]
    naive = (y[origins - season + steps % season] for season in (1, task.season))
    return Score(
        loss(found, actual),
        np.abs(found[..., 4] - actual).mean(),
        min(np.abs(forecast - actual).mean() for forecast in naive),
        np.mean((found[..., 0] <= actual) & (actual <= found[..., -1])),
    )


def report(role: str, scores: Mapping[str, Score]) -> None:
    ratios = {n: (s.loss / TASKS[n].chronos_2, s.mae / s.naive) for n, s in scores.items()}
    rows = [
        (
            name,
            TASKS[name].horizon,
            s.loss,
            *(f"{r:.2f}" for r in ratios[name]),
            f"{100 * s.covered:.0f}",
        )
        for name, s in scores.items()
    ]
    means = (f"{geometric_mean(column):.3f}" for column in zip(*ratios.values(), strict=True))
    covered = 100 * np.mean([s.covered for s in scores.values()])
    rows = [(name, steps, f"{value:.5g}", *rest) for name, steps, value, *rest in rows]
    print_table(
        [f"{role.title()} task", "Steps", "Loss", "÷ Chronos-2", "MAE ÷ naive", "80% coverage"],
        [*rows, ("Mean", "", "", *means, f"{covered:.0f}")],
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_subset("--tasks", list(TASKS))
    options = parser.parse_args(arguments)
    with command.workers(options.jobs) as workers:
        scores = workers.run("Tasks", {name: partial(score, TASKS[name]) for name in options.tasks})
    for role in "tuning", "validation":
        if own := {name: found for name, found in scores.items() if TASKS[name].role == role}:
            report(role, own)


if __name__ == "__main__":
    main()
