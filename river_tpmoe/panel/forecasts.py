"""A series' forecast and its backtest, fitted to its rows, here or in a worker process."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.estimators import rows
from river_tpmoe.estimators.core import Answer, Core
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.inputs.query import Step
from river_tpmoe.inputs.series import Series
from river_tpmoe.options import Options
from river_tpmoe.panel.holidays import with_holidays
from river_tpmoe.panel.missing import Grid, Verdict, with_zeros
from river_tpmoe.panel.predictor import Predictor, Result, interval_columns
from river_tpmoe.panel.times import MOST_TIMES, Axis

_FEW_ROWS = 32  # that are learnt one by one, where the rows are too few or too alike for a fit
# The one-step experts improve a long series' first step, once they have learnt some hundred rows.
_LONG, _MOST_STREAMED = 2048, 768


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


def count_windows(n_rows: int, horizon: int, windows: int) -> int:
    """As many as leave a row to learn from."""
    return max(min(windows, (n_rows - 1) // horizon), 0)


class Forecasts(NamedTuple):
    """All that the series of one table share."""

    options: Options
    axis: Axis
    zeros: Grid | None
    holidays: str | None
    predictor: Predictor

    @classmethod
    def of(
        cls,
        blank: TPMoERegressor,
        axis: Axis,
        rows: Grid,
        verdict: Verdict,
        holidays: str | None,
        predictor: Predictor,
    ) -> Forecasts:
        """For a table whose `rows` have these times. `blank` lends its options."""
        axis = axis._replace(pooled=(verdict.zeros or rows).readings[-MOST_TIMES:])
        clock = axis.name if blank.clock == "auto" and axis.name is not None else blank.clock
        options = dataclasses.replace(core_of(blank).options, n_jobs=1, clock=clock)
        return cls(options, axis, verdict.zeros, holidays, predictor)

    def load(self, core: Core, past: Series, future: Series, n_streamed: int) -> list[Step]:
        """Give an untrained model the `past`, and return its steps for the `future`."""
        whole, axis, n = past.then(future), self.axis, past.size
        whole = whole._replace(dates=whole.dates | ({axis.name} if axis.is_dated else set()))
        if self.holidays and axis.is_dated:
            whole = with_holidays(whole, n, self.holidays)
        rows.load(core, whole.take(slice(n)), axis.name, n_streamed)
        return rows.future_steps(core, whole.take(slice(n, None)), axis.name)

    def fit(self, past: Series, future: Series) -> tuple[Core, list[Answer]]:
        """A model of the `past`, which has its zeros, and its answers for the `future`."""
        options, usual = self.options, min(past.size // 4, _MOST_STREAMED) * (past.size >= _LONG)
        tries = sorted({usual, max(usual, _FEW_ROWS)}) if options.memory else [options.filter_rows]
        for n_streamed in tries:
            core = Core(options)
            answers = core.forecast(self.load(core, past, future, n_streamed))
            if not any(answer.is_streams for answer in answers):
                break
        return core, answers

    def future(self, past: Series, given: Series, horizon: int) -> Series:
        """The next rows: those `given` if they are just enough, or else the calendar's as well."""
        given = given.take(given.times > past.times[-1])
        given = given.take(np.diff(given.times, append=np.inf) > 0.0)
        if given.size == horizon:
            return given
        return self.axis.after(past, horizon).merged(given).take(slice(horizon))

    def forecast(self, series: Series, given: Series, horizon: int) -> tuple[Series, list[Result]]:
        """The rows that are forecast, and their results."""
        past = with_zeros(series, self.zeros)
        future = self.future(past, given, horizon)
        return future, self.predictor.results(*self.fit(past, future))

    def beyond(self, series: Series, given: Series, horizon: int) -> tuple[Series, list[Result]]:
        """The same for the rows that follow those `given`."""
        past = with_zeros(series, self.zeros)
        given = given.take(given.times > past.times[-1]).sorted()
        later = self.axis.after(past.then(given), horizon)
        core, answers = self.fit(past, given.then(later))
        return later, self.predictor.results(core, answers[given.size :])

    def backtest(self, series: Series, horizon: int, windows: int) -> list[Tested]:
        """Forecast each of the last stretches from all earlier rows. `series` has its zeros."""
        first, found = series.size - count_windows(series.size, horizon, windows) * horizon, []
        for cutoff in range(first, series.size, horizon):
            future = series.take(slice(cutoff, cutoff + horizon))
            core, answers = self.fit(series.take(slice(cutoff)), future)
            naive = rows.naive_forecast(core, [answer.step for answer in answers])
            pairs = enumerate(
                zip(self.predictor.results(core, answers), naive, strict=True), cutoff
            )
            found += [Tested(place, cutoff - 1, *pair) for place, pair in pairs]
        return found
