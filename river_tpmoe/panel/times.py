"""The times of a table of series, and those that follow a series' last one."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs.series import Series
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import DAY
from river_tpmoe.time.schedule import find_schedule
from river_tpmoe.time.schedule.future import Calendar, find_calendar, since_last_change

Time = float | dt.datetime

EPOCH = dt.datetime(1970, 1, 1)
#: The latest distinct times that show a calendar.
MOST_TIMES = 2000
_FEWEST_TIMES = 4  # for a series' own calendar to go before that of all the series


def reading(time: Time) -> float:
    """Return a number as it is, and a date as seconds on its own wall clock."""
    if isinstance(time, dt.datetime):
        return ((time.replace(tzinfo=None) if time.tzinfo else time) - EPOCH).total_seconds()
    return time


def in_order(time: Time) -> float:
    """Return what times sort by, whatever their UTC offsets."""
    if isinstance(time, dt.datetime) and time.tzinfo:
        return time.timestamp()
    return reading(time)


@functools.lru_cache(maxsize=16)  # series mostly have the same times
def _calendar_of(readings: bytes, dated: bool) -> Calendar | None:
    found = find_calendar(np.frombuffer(readings), dated)
    return found and found._replace(after=functools.lru_cache(maxsize=1024)(found.after))


class Axis(NamedTuple):
    """What all the series of a table have in common."""

    name: Hashable  # of the time, or None if the rows are only counted
    is_dated: bool
    zone: dt.tzinfo | None = None  # whose changes of the clocks the future follows
    pooled: Floats = np.zeros(0)  # the latest distinct readings of all series

    def time(self, seconds: float, offset: float) -> Time:
        """A row's time: a number, or a date in the zone, or else on the row's own wall clock."""
        if not self.is_dated:
            return seconds
        if self.zone is None:
            return EPOCH + dt.timedelta(seconds=seconds + offset)
        return (EPOCH + dt.timedelta(seconds=seconds)).replace(tzinfo=dt.UTC).astimezone(self.zone)

    def times(self, series: Series) -> list[Time]:
        return list(map(self.time, series.times.tolist(), series.offsets.tolist()))

    def calendar(self, own: Floats) -> Calendar | None:
        """How sorted readings go on. A series that is new, or has many gaps, follows the others."""
        calendar = _calendar_of(own.tobytes(), self.is_dated)
        if calendar and calendar.is_regular and len(own) >= _FEWEST_TIMES:
            return calendar
        common = _calendar_of(self.pooled.tobytes(), self.is_dated)
        return common if calendar is None or (common and common.is_regular) else calendar

    def after(self, series: Series, n_steps: int) -> Series:
        """The next times, as rows without values."""
        try:
            times, offsets = self._after(series, n_steps)
            self.time(times[-1], offsets[-1]) if n_steps else None
        except (OverflowError, ValueError):
            raise TooFar(f"a horizon of {n_steps} reaches beyond the year 9999") from None
        return Series(times, offsets, np.full(n_steps, np.nan))

    def _after(self, series: Series, n_steps: int) -> tuple[Floats, Floats]:
        """Days and opening hours keep to the wall clock. Shorter equal steps keep to UTC."""
        own, last = np.unique(series.readings)[-MOST_TIMES:], float(series.readings[-1])
        unit = DAY if self.is_dated else 1.0  # if all rows so far have one time
        calendar = self.calendar(own) or Calendar(lambda time, n: time + n * unit)
        later = np.array([calendar.after(last, n + 1) for n in range(n_steps)], float)
        if self.zone is None:
            return later - series.offsets[-1], np.full(n_steps, series.offsets[-1])
        step = calendar.after(last, 1) - last
        if step >= DAY or find_schedule(since_last_change(own, dated=True), dated=True):
            local = (EPOCH + dt.timedelta(seconds=seconds) for seconds in later.tolist())
            times = np.array([time.replace(tzinfo=self.zone).timestamp() for time in local])
        else:
            times = series.times[-1] + step * np.arange(1.0, n_steps + 1)
        return times, np.array([reading(self.time(time, 0.0)) - time for time in times.tolist()])


class TooFar(ValueError):
    """A horizon is too long."""
