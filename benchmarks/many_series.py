"""`KeyedForecaster` against statsforecast's AutoETS: `python -m benchmarks.many_series`.

Each goes from a frame of daily series to 28 days of 80% and 95% intervals. Run it with nothing else
running.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from benchmarks import command, horizons
from benchmarks.scoring import print_table
from river_tpmoe import KeyedForecaster

Row = tuple[str, float]

_HORIZON, _TURNS = 28, 5


def daily_sales(n_series: int, n_days: int, seed: int = 1) -> pd.DataFrame:
    """Series with a level that wanders, a weekly season and noise."""
    rng, days = np.random.default_rng(seed), pd.date_range("2023-01-01", periods=n_days)
    levels = rng.uniform(3, 6, (n_series, 1)) + rng.normal(0, 0.01, (n_series, n_days)).cumsum(1)
    weeks = rng.normal(0, 0.2, (n_series, 7))[:, np.arange(n_days) % 7]
    y = np.exp(levels + weeks + rng.normal(0, 0.08, levels.shape)).round()
    names = np.repeat([f"S{i}" for i in range(n_series)], n_days)
    return pd.DataFrame({"unique_id": names, "ds": np.tile(days, n_series), "y": y.ravel()})


def ours(frame: pd.DataFrame, n_jobs: int = 1, model: KeyedForecaster | None = None) -> None:
    model = KeyedForecaster(seed=1, n_jobs=n_jobs) if model is None else model
    model.learn_many(frame)
    model.forecast(_HORIZON)


def auto_ets(frame: pd.DataFrame) -> None:
    models = [command.require("statsforecast.models").AutoETS(season_length=7)]
    fitter = command.require("statsforecast").StatsForecast(models, freq="D", n_jobs=1)
    fitter.forecast(df=frame, h=_HORIZON, level=[80, 95])


def seconds(call: Callable[..., None], *arguments: object) -> float:
    began = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - began


def from_scratch() -> Iterator[Row]:
    """On one core, in turns."""
    for n_days, n_series in (60, 20), (400, 6):
        frames = [daily_sales(n_series, n_days, seed) for seed in range(_TURNS)]
        own, peer = np.sum([(seconds(ours, f), seconds(auto_ets, f)) for f in frames], axis=0)
        yield f"A series of {n_days} rows: time ÷ AutoETS's", own / peer


def at_scale() -> Iterator[Row]:
    """200 series of 400 rows, and then one more day of them. They come in two halves, in turns."""
    times = []
    for seed in 1, 2:
        frame = daily_sales(100, 401, seed)
        is_new = frame["ds"] == frame["ds"].max()
        past, alone = frame[~is_new], KeyedForecaster(seed=1, n_jobs=1)
        few = past[past["unique_id"].isin([f"S{i}" for i in range(10)])]
        calls = (ours, few), (ours, past, 1, alone), (ours, past, 2)
        calls += (ours, frame[is_new], 1, alone), (auto_ets, frame)
        times.append([seconds(*call) for call in calls])
    small, one, two, update, refit = np.sum(times, axis=0)
    yield "200 series of 400 rows: speed-up of two cores", one / two
    yield "Ten times the series: time", one / small
    yield "A new day and forecast: speed-up over AutoETS's refit", refit / update


def with_holidays() -> Iterator[Row]:
    """The task `births` of `benchmarks.horizons`, from the same origins."""
    task = horizons.TASKS["births"]
    frame = pd.DataFrame([{"ds": next(iter(x.values())), "y": y} for x, y in task.rows()])
    levels = (0.8, 0.6, 0.4, 0.2)
    ends = [f"{100 * level:.0f}" for level in levels]
    deciles = [*(f"lower_{p}" for p in ends), "median", *(f"upper_{p}" for p in ends[::-1])]
    for code in None, "US":
        model, losses = KeyedForecaster(by=None, holidays=code, seed=1), []
        for origin in task.origins(len(frame)):
            model.learn_many(frame[:origin])
            found = model.forecast(task.horizon, levels=levels)[deciles].to_numpy()
            losses.append(horizons.loss(found, frame["y"][origin:][: task.horizon].to_numpy()))
        yield f"`births`, `holidays={code!r}`: quantile loss", float(np.mean(losses))


if __name__ == "__main__":
    command.Parser(__doc__, jobs=False).parse_args()
    auto_ets(daily_sales(2, 60))
    ours(daily_sales(40, 100), n_jobs=2)  # loads the compiled code, and starts the worker
    print_table(["Case", "Result"], [*from_scratch(), *at_scale(), *with_holidays()])
