"""Forecasts of one series from several past cutoffs, in one pass over its rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from river_tpmoe.estimators.remembered import naive_forecast
from river_tpmoe.keyed.predictor import Entry, Features, Predictor, Result, interval_columns


class Tested(NamedTuple):
    """The forecast of one row. Both places count the series' rows in the order of time, from 0."""

    place: int
    cutoff: int  # the last row that had been learnt
    result: Result
    naive: float


def forecast_columns(levels: Sequence[float]) -> list[str]:
    """The names of what `forecast_values` gives."""
    return ["prediction", "median", *interval_columns(levels)]


def forecast_values(result: Result) -> list[float]:
    ends = [end for interval in result.intervals for end in interval]
    return [float(value) for value in (result.mean, result.median, *ends)]


class Backtest(NamedTuple):
    """The last `windows` stretches of `horizon` rows are each forecast from all earlier rows."""

    predictor: Predictor
    horizon: int
    windows: int

    def count_windows(self, n_rows: int) -> int:
        """As many as leave a row to learn from."""
        return max(min(self.windows, (n_rows - 1) // self.horizon), 0)

    def run(
        self,
        entry: Entry,
        xs: Sequence[Features],
        ys: Sequence[float],
        advance: Callable[[], None],
    ) -> list[Tested]:
        """`entry` is untrained, and is not stored. `advance` is called for each row learnt."""
        first = len(xs) - self.count_windows(len(xs)) * self.horizon
        found: list[Tested] = []
        for cutoff in range(first, len(xs), self.horizon):
            for place in range(entry.regressor.n_samples, cutoff):
                entry.regressor.learn_one(xs[place], ys[place])
                advance()
            future = xs[cutoff : cutoff + self.horizon]
            results = self.predictor.forecast(entry, future)
            pairs = zip(results, naive_forecast(entry.regressor, future), strict=True)
            found += [Tested(cutoff + i, cutoff - 1, *pair) for i, pair in enumerate(pairs)]
        return found
