"""The times that follow a series' last one."""

from __future__ import annotations

import datetime as dt
import functools

import numpy as np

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


def choose_calendar(own: Floats, pooled: Floats, dated: bool) -> Calendar | None:
    """How sorted readings go on. A series that is new, or has many gaps, follows the `pooled`."""
    calendar = _calendar_of(own.tobytes(), dated)
    if calendar and calendar.is_regular and len(own) >= _FEWEST_TIMES:
        return calendar
    common = _calendar_of(pooled.tobytes(), dated)
    return common if calendar is None or (common and common.is_regular) else calendar


def times_after(last: Time, calendar: Calendar, n_steps: int) -> list[Time]:
    """The next times on the wall clock of `last`. Raises OverflowError beyond the year 9999."""
    try:
        later = [float(calendar.after(reading(last), step + 1)) for step in range(n_steps)]
    except ValueError as error:
        raise OverflowError(error) from None
    if not isinstance(last, dt.datetime):
        return list(later)
    return [(EPOCH + dt.timedelta(seconds=s)).replace(tzinfo=last.tzinfo) for s in later]


def times_in_zone(
    last: dt.datetime, own: Floats, calendar: Calendar, n_steps: int, zone: dt.tzinfo
) -> list[Time]:
    """The next times where the clocks may change. `own` are the series' sorted readings.

    Days and opening hours keep to the wall clock. Shorter equal steps keep to UTC.
    """
    step = calendar.after(own[-1], 1) - own[-1]
    if step >= DAY or find_schedule(since_last_change(own, dated=True), dated=True):
        return times_after(last.astimezone(zone), calendar, n_steps)
    start = last.astimezone(dt.UTC)
    return [
        (start + n * dt.timedelta(seconds=step)).astimezone(zone) for n in range(1, n_steps + 1)
    ]
