"""Scores against the naive predictions, for `benchmarks.traits` and `benchmarks.sweep`.

A stream's ratio is the one-step MSE from the 51st row, over the lower of the last value's and the
running mean's. A ratio well over 1 is a failure whatever the data, so no peer is needed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from benchmarks import accuracy, command, scoring
from benchmarks.data import Stream
from river_tpmoe import TPMoEForecaster

WARM_UP = 50  # scoring starts at the 51st row
FLOOR = 0.01  # in the geometric mean, where a feature that gives the target away would dominate
THRESHOLDS = 1.15, 1.25, 1.5, 2.0
_ORIGINS = 5


def naive_mse(stream: Stream) -> float:
    """The lower of the last value's MSE and the running mean's."""
    targets = np.array([y for _, y in stream])
    targets = targets - targets[0]  # a large offset would cost the sums their digits
    means = np.cumsum(targets) / np.arange(1, len(targets) + 1)
    return min(
        float(np.mean((guesses[WARM_UP - 1 : -1] - targets[WARM_UP:]) ** 2))
        for guesses in (targets, means)
    )


def ratio(model: Any, stream: Stream) -> float:
    """A new River regressor's MSE over the naive one. It is infinite if a prediction is NaN."""
    errors = scoring.predictions(model, stream) - [y for _, y in stream]
    mse = float(np.mean(errors[WARM_UP:] ** 2))
    return math.inf if math.isnan(mse) else mse / naive_mse(stream)


def forecast_ratio(model: Any, stream: Stream, horizon: int) -> float:
    """The same for a new forecaster, from five origins in the last 70% of the rows."""
    targets, squares = np.array([y for _, y in stream]), np.zeros(3)
    origins = np.linspace(0.3 * len(stream), len(stream) - horizon, _ORIGINS).astype(int).tolist()
    for learnt, origin in zip([0, *origins], origins, strict=False):
        for x, y in stream[learnt:origin]:
            model.learn_one(x=x, y=y)
        ahead = slice(origin, origin + horizon)
        own = model.forecast(horizon, [x for x, _ in stream[ahead]])
        guesses = own, targets[origin - 1], targets[:origin].mean()
        squares += [np.sum((guess - targets[ahead]) ** 2) for guess in guesses]
    return float(squares[0] / squares[1:].min()) if squares[1:].min() else math.nan


def _ratio(make: accuracy.Make, seed: int, ahead: int, name: str, stream: Stream) -> float:
    try:
        if ahead > 1:
            return forecast_ratio(TPMoEForecaster(regressor=make(seed)), stream, ahead)
        return ratio(make(seed), stream)
    except Exception as error:
        error.add_note(f"in the stream {name}")
        raise


def ratios(
    workers: command.Workers,
    streams: accuracy.Streams,
    seed: int,
    make: accuracy.Make = accuracy.default_model,
    ahead: int = 1,
) -> dict[str, float]:
    """The ratio of a new model on each stream, but for those on which a naive forecast is exact."""
    calls = {name: partial(_ratio, make, seed, ahead, name, rows) for name, rows in streams.items()}
    return {name: r for name, r in workers.run("Streams", calls).items() if not math.isnan(r)}


def add_options(parser: command.Parser) -> None:
    parser.add_argument("--seed", type=int, default=1, help="the model's; default: 1")
    parser.add_argument(
        "--worst", type=command.at_least(0), default=10, help="streams to list; default: 10"
    )


def print_summary(title: str, groups: Mapping[str, list[float]]) -> None:
    """Print a line for each group of ratios."""
    scoring.print_table(
        [title, "Streams", "MSE ÷ naive", *(f"% over {t:g}" for t in THRESHOLDS), "Worst"],
        (
            [label, len(found), scoring.geometric_mean(np.maximum(found, FLOOR))]
            + [f"{100 * np.mean(np.greater(found, t)):.1f}" for t in THRESHOLDS]
            + [max(found)]
            for label, found in groups.items()
        ),
    )


def worst(found: Mapping[str, float], count: int) -> list[str]:
    """The names of the streams with the highest ratios, the highest first."""
    return sorted(found, key=found.__getitem__, reverse=True)[:count]
