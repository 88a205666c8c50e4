"""Forecasts beside the classical methods: `python -m benchmarks.competitions`.

`TPMoEForecaster` learns each series in one pass, with no features and no period, and forecasts its
median. The other methods are told the period. MASE is the mean absolute error over the training
rows' mean absolute change in one season, averaged over the series. The first table is of our own
forecasts. The second is of a sample of the series, on each of which the methods take turns; their
times are those of learning and forecasting. Nothing is cached.
"""

from __future__ import annotations

import argparse
import functools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks import command, data
from benchmarks.data import Split
from benchmarks.scoring import percent_covered, print_table
from river_tpmoe import TPMoEForecaster

SETS: dict[str, Callable[[], list[Split]]] = {
    "m3_monthly": functools.partial(data.m3, "monthly"),
    "m3_quarterly": functools.partial(data.m3, "quarterly"),
    "m3_yearly": functools.partial(data.m3, "yearly"),
    "m4_hourly": functools.partial(data.splits, "m4_hourly", period=24),
    "carparts": functools.partial(data.splits, "carparts", period=12),
}
SEED = 1
LEVEL = 0.95


class Forecast(NamedTuple):
    points: np.ndarray
    dists: Sequence[Any] = ()  # only our own are scored


class Score(NamedTuple):
    mase: float
    seconds: float
    pits: np.ndarray  # the predictive cdf at each target


Scores = dict[str, Score]  # of each method on one series
Method = Callable[[np.ndarray, int, int], Forecast]  # of the training rows, horizon and period


def tpmoe(train: np.ndarray, horizon: int, period: int) -> Forecast:
    model = TPMoEForecaster(seed=SEED)
    for y in train.tolist():
        model.learn_one(y)
    dists = model.forecast_dist(horizon)
    return Forecast(np.array([dist.quantile(0.5) for dist in dists]), dists)


def seasonal_naive(train: np.ndarray, horizon: int, period: int) -> Forecast:
    return Forecast(np.resize(train[-period:], horizon))


def auto_ets(train: np.ndarray, horizon: int, period: int) -> Forecast:
    from statsforecast.models import AutoETS

    return Forecast(AutoETS(season_length=period).forecast(train, horizon)["mean"])


def auto_theta(train: np.ndarray, horizon: int, period: int) -> Forecast:
    from statsforecast.models import AutoTheta

    return Forecast(AutoTheta(season_length=period).forecast(train, horizon)["mean"])


OURS, NAIVE = "TPMoEForecaster", "Seasonal naive"
METHODS: dict[str, Method] = {OURS: tpmoe, NAIVE: seasonal_naive}
PEERS: dict[str, Method] = {"AutoETS": auto_ets, "AutoTheta": auto_theta}


def mase(split: Split, points: np.ndarray) -> float:
    changes = split.train[split.period :] - split.train[: -split.period]
    return float(np.mean(np.abs(points - split.test)) / np.mean(np.abs(changes)))


@functools.cache
def _warm_up(method: Method) -> None:
    """Keep imports and compilation, which each process pays for once, out of the timings."""
    method(10 + np.sin(np.arange(40.0)), 2, 4)


def score(method: Method, split: Split) -> Score:
    _warm_up(method)
    start = time.perf_counter()
    points, dists = method(split.train, len(split.test), split.period)
    seconds = time.perf_counter() - start
    pits = [dist.cdf(y) for dist, y in zip(dists, split.test, strict=False)]
    return Score(mase(split, points), seconds, np.array(pits))


def _score_each(methods: Mapping[str, Method], split: Split) -> Scores:
    return {name: score(method, split) for name, method in methods.items()}


def _total(series: Sequence[Scores], method: str) -> Score:
    mases, seconds, pits = zip(*(scores[method] for scores in series), strict=True)
    return Score(float(np.mean(mases)), sum(seconds), np.concatenate(pits))


def print_ours(sets: Mapping[str, Sequence[Scores]]) -> None:
    rows = []
    for name, series in sets.items():
        ours, naive = _total(series, OURS), _total(series, NAIVE)
        errors = f"{ours.mase:.3f}", f"{ours.mase / naive.mase:.3f}"
        rows.append([name, f"{len(series):,}", *errors, percent_covered(ours.pits, LEVEL)])
    print_table(["Set", "Series", "MASE", "÷ seasonal naive", f"{LEVEL:.0%} coverage"], rows)


def print_peers(samples: Mapping[str, Sequence[Scores]]) -> None:
    rows = []
    for name, series in samples.items():
        ours, *others = (_total(series, method) for method in (OURS, *PEERS))
        times = [f"{other.seconds / ours.seconds:.2g}" for other in others]
        rows.append([name, *(f"{one.mase:.3f}" for one in (ours, *others)), *times])
    print_table(["Sample of", "MASE", *PEERS, *(f"{name}'s time ÷ ours" for name in PEERS)], rows)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser, step = command.Parser(__doc__), command.at_least(1)
    parser.add_subset("--sets", list(SETS))
    parser.add_argument("--every", type=step, default=1, metavar="N", help="take every Nth series")
    parser.add_argument(
        "--sample", type=step, default=25, metavar="N", help="give peers every Nth of those (25)"
    )
    parser.add_argument("--no-peers", action="store_true", help="leave out AutoETS and AutoTheta")
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    if not options.no_peers:
        command.require("statsforecast")
    on_sample = METHODS if options.no_peers else METHODS | PEERS
    sets = {name: SETS[name]()[:: options.every] for name in options.sets}
    found = {}
    with command.workers(options.jobs) as workers:
        for name, splits in sets.items():
            calls = {
                i: functools.partial(
                    _score_each, METHODS if i % options.sample else on_sample, split
                )
                for i, split in enumerate(splits)
            }
            found[name] = list(workers.run(name, calls).values())
    print_ours(found)
    if not options.no_peers:
        print_peers({name: series[:: options.sample] for name, series in found.items()})


if __name__ == "__main__":
    main()
