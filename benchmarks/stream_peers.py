"""The peers of `benchmarks.streams`: stream learners, and a batch learner that is refitted.

They get features and target standardised over the whole stream, which favours them. Dates are
seconds. Text of up to 6 levels is one-hot and other text is dropped, except that LightGBM reads the
category tables' text as its own categories. Each peer returns a prediction for every row, made
from that row's features and the earlier rows alone.
"""

from __future__ import annotations

import datetime
import importlib.util
import os
import shutil
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from benchmarks import peers, scoring
from benchmarks.data import Stream

WARM_UP = 100  # scoring starts at the 101st row
MAX_ONE_HOT, WIDE_ONE_HOT = 6, 60
RECENT = 24  # targets in LightGBM's running mean
SMOOTHING = 0.1  # the newest target's share in the smoothed target of least squares
CLIP = 6.0  # deviations; without it, one wild feature value costs least squares a whole stream
REFIT_GAPS = 50, 500  # the fewest and the most rows between two fits of LightGBM
_EPOCH = datetime.datetime(1970, 1, 1)


class Table(NamedTuple):
    """A stream as arrays, with one row for each of its rows."""

    numbers: np.ndarray  # standardised, NaN where missing
    levels: np.ndarray  # of the text columns, numbered from 0, NaN where missing
    targets: np.ndarray  # standardised
    max_one_hot: int = MAX_ONE_HOT  # levels; text with more is dropped

    @property
    def encoded(self) -> np.ndarray:
        """The numbers and the one-hot text."""
        flags = [
            column == level
            for column in self.levels.T
            if np.nanmax(column) < self.max_one_hot
            for level in range(int(np.nanmax(column)) + 1)
        ]
        return _standardised(np.column_stack([self.numbers, *flags]))

    @property
    def dense(self) -> np.ndarray:
        """The same, with a missing number at its column's mean."""
        return np.nan_to_num(self.encoded)


def as_table(stream: Stream) -> Table:
    numbers, levels = [], []
    for name in dict.fromkeys(name for x, _ in stream for name in x):
        cells = [x.get(name) for x, _ in stream]
        if text := sorted({cell for cell in cells if isinstance(cell, str)}):
            codes: dict[Any, int] = {level: code for code, level in enumerate(text)}
            levels.append([codes.get(cell) for cell in cells])
        else:
            numbers.append([_as_number(cell) for cell in cells])
    numeric, coded = (
        np.array(c, dtype=float).reshape(-1, len(stream)).T for c in (numbers, levels)
    )
    return Table(_standardised(numeric), coded, peers.standardised(stream))


def _as_number(cell: Any) -> float | None:
    return (cell - _EPOCH).total_seconds() if isinstance(cell, datetime.datetime) else cell


def _standardised(columns: np.ndarray) -> np.ndarray:
    varies = np.nanmax(columns, axis=0) > np.nanmin(columns, axis=0)
    return (columns - np.nanmean(columns, axis=0)) / np.where(varies, np.nanstd(columns, axis=0), 1)


def _earlier(targets: np.ndarray, count: int) -> np.ndarray:
    """Each row's `count` last targets, the latest first, with 0 before the stream starts."""
    padded = np.concatenate([np.zeros(count), targets[:-1]])
    return np.lib.stride_tricks.sliding_window_view(padded, count)[:, ::-1]


def last_value(table: Table, seed: int) -> np.ndarray:
    return _earlier(table.targets, 1)[:, 0]


def river_regressor(name: str, table: Table, seed: int) -> np.ndarray:
    """One of `peers.RIVER`."""
    rows = (dict(enumerate(row)) for row in table.dense.tolist())
    stream = zip(rows, table.targets.tolist(), strict=True)
    return scoring.predictions(peers.RIVER[name](seed), stream)


def random_forest(table: Table, seed: int) -> np.ndarray:
    """River's adaptive random forest."""
    return river_regressor("ARF", table, seed)


def streaming_boosting(table: Table, seed: int) -> np.ndarray:
    """MOA's streaming gradient-boosted regression."""
    from capymoa.regressor import StreamingGradientBoostedRegression
    from capymoa.stream import NumpyStream

    instances = NumpyStream(table.dense, table.targets, target_type="numeric")
    model = StreamingGradientBoostedRegression(instances.get_schema(), random_seed=seed)
    predictions = []
    for instance in instances:
        predictions.append(model.predict(instance))
        model.train(instance)
    return np.array(predictions, dtype=float)


def least_squares(table: Table, seed: int) -> np.ndarray:
    """Recursive least squares, with a unit ridge.

    Beside the features it sees the row index, the last two targets and the smoothed target.
    """
    n, earlier = len(table.targets), _earlier(table.targets, 2)
    smoothed = signal.lfilter([SMOOTHING], [1, SMOOTHING - 1], earlier[:, 0])
    index = _standardised(np.arange(n, dtype=float))
    inputs = np.column_stack([table.dense.clip(-CLIP, CLIP), np.ones(n), index, earlier, smoothed])
    coefficients, covariance = np.zeros(inputs.shape[1]), np.eye(inputs.shape[1])
    predictions = np.empty(n)
    for i, (x, y) in enumerate(zip(inputs, table.targets, strict=True)):
        predictions[i] = x @ coefficients
        direction = covariance @ x
        variance = 1 + x @ direction
        coefficients += direction * (y - predictions[i]) / variance
        covariance -= np.outer(direction, direction) / variance
    return predictions


def wide_least_squares(table: Table, seed: int) -> np.ndarray:
    """The same, with text of up to 60 levels one-hot."""
    return least_squares(table._replace(max_one_hot=WIDE_ONE_HOT), seed)


def lightgbm_with_lags(table: Table, seed: int) -> np.ndarray:
    """LightGBM, which also sees the last three targets and the running mean."""
    earlier = _earlier(table.targets, RECENT)
    inputs = np.column_stack([table.encoded, earlier[:, :3], earlier.mean(axis=1)])
    return _refitted(inputs, table.targets, categories=0)


def lightgbm_with_categories(table: Table, seed: int) -> np.ndarray:
    """LightGBM on the features alone, with its own handling of categories and missing values."""
    inputs = np.column_stack([table.levels, table.numbers])
    return _refitted(inputs, table.targets, categories=table.levels.shape[1])


def lightgbm_with_both(table: Table, seed: int) -> np.ndarray:
    """LightGBM with its own categories, the row index, the last targets and the running mean."""
    earlier, index = _earlier(table.targets, RECENT), np.arange(len(table.targets))
    inputs = [table.levels, table.numbers, index, earlier[:, :3], earlier.mean(axis=1)]
    return _refitted(np.column_stack(inputs), table.targets, categories=table.levels.shape[1])


def _refitted(inputs: np.ndarray, targets: np.ndarray, categories: int) -> np.ndarray:
    """Fit 100 trees to all earlier rows each time that they have grown by a quarter."""
    import lightgbm

    options = {"objective": "regression", "num_threads": 1, "force_col_wise": True, "verbose": -1}
    predictions, start = np.zeros(len(targets)), WARM_UP
    while start < len(targets):
        end = start + int(np.clip(start // 4, *REFIT_GAPS))
        seen = lightgbm.Dataset(
            inputs[:start], targets[:start], categorical_feature=list(range(categories))
        )
        trees = lightgbm.train(options, seen, num_boost_round=100)
        predictions[start:end] = trees.predict(inputs[start:end], num_threads=1)
        start = end
    return predictions


class Peer(NamedTuple):
    predict: Callable[[Table, int], np.ndarray]
    package: str  # whose version its scores depend on
    seeded: bool = False
    java: bool = False

    def lacking(self) -> str | None:
        """What must be installed before it can run, if anything."""
        if not importlib.util.find_spec(self.package):
            return f"the package {self.package}, which `make figures` installs"
        if self.java and not (shutil.which("java") or "JAVA_HOME" in os.environ):
            return "Java"
        return None


ON_STREAMS = {
    "Last value": Peer(last_value, "numpy"),
    "ARF": Peer(random_forest, "river", seeded=True),
    "SGBR": Peer(streaming_boosting, "capymoa", seeded=True, java=True),
    "LightGBM": Peer(lightgbm_with_lags, "lightgbm"),
    "RLS": Peer(least_squares, "numpy"),
}
# The others would lose most of these tables' text.
ON_CATEGORIES = {"LightGBM": Peer(lightgbm_with_categories, "lightgbm")}

ON_VALIDATION = {
    "Last value": ON_STREAMS["Last value"],
    "RLS": Peer(wide_least_squares, "numpy"),
    "LightGBM": Peer(lightgbm_with_both, "lightgbm"),
}


def runnable(candidates: Mapping[str, Peer]) -> dict[str, Peer]:
    """The peers that can run here. Standard error says what each of the others lacks."""
    found = {}
    for name, peer in candidates.items():
        if lacking := peer.lacking():
            print(f"{name} is not run, since it needs {lacking}", file=sys.stderr)
        else:
            found[name] = peer
    return found


def mse(peer: Peer, stream: Stream, seed: int) -> float:
    """The one-step MSE after the warm-up, over the variance of the target. It is kept on disk."""

    def score(name: str, stream: Stream, seed: int) -> float:  # the arguments key the cache
        table = as_table(stream)
        return float(np.mean((peer.predict(table, seed) - table.targets)[WARM_UP:] ** 2))

    return peers.cached(score, [peer.package])(peer.predict.__name__, stream, seed)
