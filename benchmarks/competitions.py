"""Forecasts beside the classical methods: `python -m benchmarks.competitions`.

`TPMoEForecaster` learns each series in one pass, with no features and no period, and forecasts its
median. The other methods are told the period. MASE is the mean absolute error over the training
rows' mean absolute change in one season, averaged over the series. Seconds are those of learning
and forecasting, summed over the series. Nothing is cached.
"""

from __future__ import annotations

import argparse
import functools
import importlib.util
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from benchmarks import data
from benchmarks.data import Split
from benchmarks.scoring import coverage, print_table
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


def score_set(pool: Executor, method: Method, splits: Sequence[Split]) -> Score:
    mases, seconds, pits = zip(*pool.map(functools.partial(score, method), splits), strict=True)
    return Score(float(np.mean(mases)), sum(seconds), np.concatenate(pits))


def _rows(scores: dict[str, Score]) -> Iterator[list[str]]:
    for name, found in scores.items():
        yield [
            name,
            f"{found.mase:.3f}",
            f"{found.mase / scores[NAIVE].mase:.3f}",
            f"{found.seconds:.2f}",
            f"{100 * coverage(found.pits, LEVEL):.1f}" if found.pits.size else "",
        ]


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    names = list(SETS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sets", nargs="+", choices=names, default=names, metavar="NAME", help="of: %(choices)s"
    )
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth series")
    parser.add_argument("--no-peers", action="store_true", help="leave out AutoETS and AutoTheta")
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    options = parser.parse_args(arguments)
    if options.every < 1:
        parser.error("--every must be at least 1")
    if options.jobs is not None and options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    if not options.no_peers and not importlib.util.find_spec("statsforecast"):
        raise SystemExit(
            "the peers need statsforecast: run "
            "`pip install -r benchmarks/requirements-competitions.txt`, or pass --no-peers"
        )
    methods = METHODS if options.no_peers else METHODS | PEERS
    sets = {name: SETS[name]() for name in options.sets}  # a missing one shows before the long wait
    with ProcessPoolExecutor(options.jobs) as pool:
        for name, whole in sets.items():
            splits = whole[:: options.every]
            scores = {label: score_set(pool, method, splits) for label, method in methods.items()}
            title = f"{name}, {len(splits):,} of {len(whole):,} series"
            header = [title, "MASE", "÷ seasonal naive", "Seconds", f"{LEVEL:.0%} coverage"]
            print_table(header, _rows(scores))


if __name__ == "__main__":
    main()
