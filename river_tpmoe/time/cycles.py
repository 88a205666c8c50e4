"""Where a time lies in a cycle. The functions take a number or an array, compiled or not."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.runtime.arrays import Record, Records
from river_tpmoe.runtime.jit import inner

DAY = 86_400.0  # seconds
YEAR = 365.2425  # days
MONTH = YEAR / 12.0
_MONTH_KNOTS = 31  # a day each
_LAST_DAYS = 3.0  # of a month, which are counted from its end
_FEWEST_KNOTS, _MOST_KNOTS = 16, 1024  # the first, where rows fall between the ticks of a turn

CYCLE = np.dtype(
    [
        ("period", "f8"),  # in ticks
        ("knots", "i8"),  # of its profile
        # For the calendar's months: tick 0 in days since 1970, and the days in a tick. Else 0.
        ("origin", "f8"),
        ("days", "f8"),
    ]
)


def new_cycle(period: float) -> Records:
    """A cycle of equal turns."""
    knots = round(period) if period == round(period) else max(round(period), _FEWEST_KNOTS)
    return np.array([(period, min(knots, _MOST_KNOTS), 0.0, 0.0)], CYCLE)


def month_cycle(origin: float, tick: float) -> Records:
    """The calendar's months, given tick 0 and a tick's length in seconds."""
    return np.array([(MONTH * DAY / abs(tick), _MONTH_KNOTS, origin / DAY, tick / DAY)], CYCLE)


@inner
def first_day(month: Any) -> Any:
    """Days from 1970 to a month. Months count from March of year 0, so leap days end a year."""
    year = np.floor(month / 12.0)
    leap_days = np.floor(year / 4.0) - np.floor(year / 100.0) + np.floor(year / 400.0)
    return 365.0 * year + leap_days + np.floor(30.6 * (month - 12.0 * year) + 0.5) - 719_468.0


@inner
def _month_phase(day: Any) -> Any:
    """So that the 15th and the last day of all months agree, short ones skip ahead near the end."""
    month = np.floor((day + 719_468.0) / MONTH)
    month = month + (day >= first_day(month + 1.0)) - 1.0 * (day < first_day(month))
    since, until = day - first_day(month), first_day(month + 1.0) - day
    return (since + (until <= _LAST_DAYS) * (_MONTH_KNOTS - since - until)) / _MONTH_KNOTS


@inner
def phase(cycle: Record, tick: Any) -> Any:
    """The part of a turn that has passed, from 0 to 1."""
    turns = tick / cycle["period"]
    if cycle["days"]:
        turns = _month_phase(cycle["origin"] + cycle["days"] * tick)
    return turns - np.floor(turns)
