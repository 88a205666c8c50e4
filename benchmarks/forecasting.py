"""Forecasts 12 steps ahead on the 22 series: `python -m benchmarks.forecasting`.

From the 25th point on, each model forecasts the next 12 after every point. Peers get the
standardised series. River's two forecasters cannot find a season, so each is run with none and with
a period of 12, and is credited with the better of the two on each series.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import skaters
from river import time_series

from benchmarks import command, data, peers
from benchmarks.scoring import coverage, geometric_mean, print_table
from river_tpmoe import TPMoEForecaster

HORIZON = 12
FIRST = 24


def _futures(y: np.ndarray) -> np.ndarray:
    """What follows each forecast origin."""
    return np.lib.stride_tricks.sliding_window_view(y[FIRST + 1 :], HORIZON)


def _origins(model: Any, y: np.ndarray) -> Any:
    for i, value in enumerate(y[:-HORIZON].tolist()):
        model.learn_one(value)
        if i >= FIRST:
            yield i


def _mae(forecasts: Any, y: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(np.array(forecasts) - _futures(y)).mean(), nan=np.inf))


@peers.cached
def peer_scores(stream: data.Stream) -> dict[str, float]:
    y = peers.standardised(stream)

    def best(*models: Any) -> float:
        return min(_mae([m.forecast(HORIZON) for _ in _origins(m, y)], y) for m in models)

    laplace, state, means = skaters.laplace(k=HORIZON), None, []
    for value in y[:-HORIZON].tolist():
        dists, state = laplace(value, state)
        means.append([dist.mean for dist in dists])
    return {
        "last value": _mae(y[FIRST:-HORIZON, None], y),
        "HoltWinters": best(
            time_series.HoltWinters(alpha=0.5, beta=0.1),
            time_series.HoltWinters(alpha=0.3, beta=0.1, gamma=0.6, seasonality=12),
        ),
        "SNARIMAX": best(
            time_series.SNARIMAX(p=2, d=1, q=1), time_series.SNARIMAX(p=2, d=0, q=1, m=12, sd=1)
        ),
        "skaters": _mae(means[FIRST:], y),
    }


def our_scores(stream: data.Stream) -> tuple[float, np.ndarray]:
    """The MAE in standardised units, and the predictive cdf at each origin and step."""
    y = np.array([value for _, value in stream])
    model, means, pits = TPMoEForecaster(seed=1), [], []
    for i in _origins(model, y):
        dists = model.forecast_dist(HORIZON)
        means.append([dist.mean for dist in dists])
        pits.append([dist.cdf(y[i + step]) for step, dist in enumerate(dists, start=1)])
    return _mae(means, y) / y.std(), np.array(pits)


def main(arguments: Sequence[str] | None = None) -> None:
    options, series = command.Parser(__doc__).parse_args(arguments), data.series()
    with command.workers(options.jobs) as workers:
        ours, others = (
            workers.run(label, {name: partial(score, rows) for name, rows in series.items()})
            for label, score in (("TPMoEForecaster", our_scores), ("Peers", peer_scores))
        )
    scores = [{"TPMoEForecaster": mae, **others[name]} for name, (mae, _) in ours.items()]
    rows = [
        (
            name,
            geometric_mean(one[name] / one["last value"] for one in scores),
            max(one[name] / one["last value"] for one in scores),
            sum(one[name] == min(one.values()) for one in scores),
        )
        for name in scores[0]
    ]
    print_table(["Model", "MAE ÷ last value", "Worst series", "Series won"], rows)
    by_step = np.concatenate([pits for _, pits in ours.values()]).T
    print_table(
        ["Coverage at step", *map(str, range(1, HORIZON + 1))],
        [
            (f"{level:.0%}", *(f"{100 * coverage(step, level):.0f}" for step in by_step))
            for level in (0.5, 0.8, 0.95)
        ],
    )


if __name__ == "__main__":
    main()
