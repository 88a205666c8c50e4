"""What is done to one series of a frame, here or in a worker process."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from river_tpmoe.estimators.remembered import Remembered, remembered
from river_tpmoe.keyed.frames.reading import Key, Series, where_is
from river_tpmoe.keyed.frames.times import TimeForm
from river_tpmoe.keyed.holidays import with_holiday
from river_tpmoe.keyed.predictor import Entry, Predictor, Result
from river_tpmoe.keyed.times import (
    EPOCH,
    MOST_TIMES,
    Time,
    choose_calendar,
    in_order,
    times_after,
    times_in_zone,
)
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import DAY
from river_tpmoe.time.schedule.future import Calendar


def learn_series(
    entry: Entry, key: Key, time: Hashable, series: Series, advance: Callable[[], None]
) -> list[int]:
    """Learn the rows whose times are new. Return the places of old ones with another target."""
    past, revised = remembered(entry.regressor, time), []
    targets: dict[float, list[float]] = {}
    for when, target in zip(past.times.tolist(), past.targets.tolist(), strict=True):
        targets.setdefault(when, []).append(target)
    # A row that has been forgotten lies before most of those that have not.
    forgotten = -np.inf if past.is_complete else np.median(past.times)
    for place, when, x, y in zip(*series, strict=True):
        if (learnt := targets.get(now := in_order(when))) is not None:
            revised += [] if y in learnt else [place]
        elif now > forgotten:
            try:
                entry.learn(x, y)
            except (TypeError, ValueError) as error:
                raise type(error)(f"{where_is(key, place)}: {error}") from None
        advance()
    return revised


class Forecaster(NamedTuple):
    """`pooled` are the latest times of all series, on their wall clocks."""

    predictor: Predictor
    horizon: int
    time: Hashable
    form: TimeForm
    pooled: Floats
    holidays: str | None

    def run(self, entry: Entry, future: Series) -> tuple[list[Time], list[Result], int]:
        """The times that are forecast, their results, and how many of them `future` has."""
        past = remembered(entry.regressor, self.time)
        last = past.times.max()
        rows = zip(future.times, future.xs, strict=True)
        given = {in_order(when): (when, x) for when, x in rows if in_order(when) > last}
        found = dict(given)
        if len(given) != self.horizon:
            for when in self._next_times(past):
                x = with_holiday({self.time: when}, when, self.holidays)
                found.setdefault(in_order(when), (when, x))
        chosen = sorted(found)[: self.horizon]
        results = self.predictor.forecast(
            entry, [found[now][1] for now in chosen], keep_steady=True
        )
        return [found[now][0] for now in chosen], results, sum(now in given for now in chosen)

    def _next_times(self, past: Remembered) -> list[Time]:
        dated, zone = self.form.is_dated, self.form.tzinfo
        own, last = np.unique(past.times + past.offsets * dated)[-MOST_TIMES:], past.times.max()
        step = DAY if dated else 1.0  # if all rows so far have one time
        calendar = choose_calendar(own, self.pooled, dated) or Calendar(lambda t, n: t + n * step)
        try:
            if not dated:
                return times_after(float(last), calendar, self.horizon)
            start = EPOCH + dt.timedelta(seconds=last)
            if zone is None:
                return times_after(start, calendar, self.horizon)
            return times_in_zone(start.replace(tzinfo=dt.UTC), own, calendar, self.horizon, zone)
        except OverflowError:
            raise ValueError(f"a horizon of {self.horizon} reaches beyond the year 9999") from None
