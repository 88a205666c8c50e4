"""A series' forecast, fitted to its rows, here or in a worker process."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.ensemble.forecast import forecast
from river_tpmoe.estimators import rows
from river_tpmoe.estimators.core import PIECE, Answer, Core
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.inputs.query import Step
from river_tpmoe.inputs.series import Series
from river_tpmoe.options import Options
from river_tpmoe.panel.borrowing import Siblings
from river_tpmoe.panel.holidays import with_holidays
from river_tpmoe.panel.missing import Grid, Verdict
from river_tpmoe.panel.predictor import Predictor, Result, interval_columns
from river_tpmoe.panel.times import MOST_TIMES, Axis
from river_tpmoe.panel.totals import Shuffle, Stretch, draw_paths

_FEW_ROWS = 32  # that are learnt one by one, where the rows are too few or too alike for a fit
# The one-step experts improve a long series' first step, once they have learnt some hundred rows.
_LONG, _MOST_STREAMED = 2048, 768


class Ask(NamedTuple):
    """One forecast of a series, from its first rows."""

    n_past: int
    cutoff: Series  # one row, which has the last time that may be used
    future: Series
    siblings: Siblings | None = None
    shuffle: Shuffle | None = None  # if it is part of a total


def forecast_columns(levels: Sequence[float]) -> list[str]:
    """The names of what `forecast_values` gives."""
    return ["prediction", "median", *interval_columns(levels)]


def forecast_values(result: Result) -> list[float]:
    ends = [end for interval in result.intervals for end in interval]
    return [float(value) for value in (result.mean, result.median, *ends)]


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

    def fit(
        self, past: Series, future: Series, siblings: Siblings | None = None, streams: bool = True
    ) -> tuple[Core, Iterable[Answer]]:
        """A model of the `past`, which has its zeros, and its answers for the `future`."""
        options, borrowed = self.options, None
        n_streamed = min(past.size // 4, _MOST_STREAMED) * (streams and past.size >= _LONG)
        young = siblings.of_young(past, future) if siblings and future.size else None
        if siblings and not young:
            borrowed = siblings.borrowed(past, future)
        if options.memory and not n_streamed and (young or future.size <= PIECE):
            steps = self.load(core := Core(options), past, future, 0)
            if all(found := young or forecast(core.learnt.model, steps, 0, borrowed)):
                return core, core.as_answers(steps, found)
        n_streamed = max(n_streamed, _FEW_ROWS) if options.memory else options.filter_rows
        core = Core(options)
        return core, core.forecast(self.load(core, past, future, n_streamed), 0, borrowed)

    def future(self, past: Series, given: Series, horizon: int) -> Series:
        """The next rows: those `given` if they are just enough, or else the calendar's as well."""
        given = given.take(given.times > past.times[-1]).distinct()
        if given.size == horizon:
            return given
        return self.axis.after(past, horizon).merged(given).take(slice(horizon))

    def _answer(self, series: Series, ask: Ask) -> Stretch:
        past, future = series.take(slice(ask.n_past)), ask.future
        core, answers = self.fit(past, future, ask.siblings)
        results, kept, naive, paths = [], [], future.targets, None
        is_tested = not np.isnan(future.targets).all()
        for answer in answers:
            results.append(self.predictor.result(core, dist := core.dist_of(answer)))
            if is_tested or ask.shuffle:
                kept.append((answer, dist))
        if is_tested:
            naive = np.array(rows.naive_forecast(core, [answer.step for answer, _ in kept]))
        if ask.shuffle and kept:
            paths = draw_paths(past, future, kept[0][0], [dist for _, dist in kept], ask.shuffle)
        return Stretch(ask.cutoff, future._replace(features={}), results, naive, paths)

    def answer(self, series: Series, asks: Sequence[Ask | None]) -> list[Stretch | None]:
        """A worker's job. The series has its zeros."""
        return [ask and self._answer(series, ask) for ask in asks]
