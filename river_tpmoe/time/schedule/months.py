"""Dates at a few positions within the month, in a cycle of months."""

from __future__ import annotations

import dataclasses
import datetime
import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.time.schedule.cycles import DAY, WEEK
from river_tpmoe.time.schedule.slots import EVIDENCE, Slots, best_slots, choice_cost

_FRIDAY = 4  # Monday is 0
_YEAR = 12
_LAST_DAY = 31  # as a position, the end of any month
_MEAN_MONTH = 30.4
_EPOCH = datetime.date(1970, 1, 1)
_ERA_DAYS, _ERA_MONTHS = 146_097, 4_800  # the calendar repeats after 400 years

_MOST_POSITIONS = 3  # as in the 10th, 20th and last; a fourth would mimic weeks
POSITIONS_APART = 7  # days, so that neither February nor a weekend makes two meet
_FEWEST_VISITS = 3  # of each position
_MONTHLY_STRAYS = 1 / 3  # New Year alone moves one in four of the quarters' first business days
_HOLIDAY_SHIFT = 3  # days by which a holiday beside a weekend moves a row
_SAME_TIME = 1e-3  # seconds; a float holds any date more finely than this


class _Position(NamedTuple):
    day: int  # of the month, or its last if the month is shorter
    roll: int  # from a weekend: -1 to the Friday, 1 to the Monday, or 0 to stay

    def within(self, month: int) -> int:
        """The day since 1970 that this is, in a month since 1970."""
        day = min(_first_day(month) + self.day, _first_day(month + 1)) - 1
        while self.roll and (day + _EPOCH.weekday()) % WEEK > _FRIDAY:
            day += self.roll
        return day


# The likelier come first, and win ties. None is so near an end that it could roll out of its month.
_POSITIONS = [
    _Position(day, roll)
    for roll, days in ((0, range(1, 32)), (-1, range(3, 32)), (1, range(1, 27)))
    for day in sorted(days, key=lambda day: day not in (1, 15, _LAST_DAY))
]
_DAYS, _ROLLS = np.array(_POSITIONS, dtype=np.int8).T


@dataclasses.dataclass(frozen=True)
class Monthly:
    """Positions within each open month, at one time of day."""

    months: Slots
    positions: tuple[_Position, ...]
    time_of_day: float

    def after(self, time: float, steps: int) -> float:
        day = math.floor((time - self.time_of_day + _SAME_TIME) / DAY)
        month = self.months.after(_month_of(day) - 1, 1)  # this one, if it is open
        passed = sum(position.within(month) <= day for position in self.positions)
        months, index = divmod(passed + int(steps) - 1, len(self.positions))
        month = self.months.after(month - 1, months + 1)
        return self.positions[index].within(month) * DAY + self.time_of_day


def _first_day(month: int) -> int:
    eras, month = divmod(month, _ERA_MONTHS)
    first = datetime.date(_EPOCH.year + month // _YEAR, 1 + month % _YEAR, 1)
    return eras * _ERA_DAYS + (first - _EPOCH).days


def _month_of(day: int) -> int:
    eras, day = divmod(day, _ERA_DAYS)
    date = _EPOCH + datetime.timedelta(day)
    return eras * _ERA_MONTHS + (date.year - _EPOCH.year) * _YEAR + date.month - 1


def on_one_day(times: np.ndarray) -> Monthly | None:
    """Return the schedule of dates, however few, that all fall on one day or at the month's end."""
    days, clock = np.divmod(times, DAY)
    days = days.astype(np.int64)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    fitting = _DAYS[_matches(days, months).all(axis=1) & (_ROLLS == 0)]
    if not len(fitting) or np.ptp(clock) >= _SAME_TIME or len(np.unique(months)) < 2:
        return None
    position = _Position(int(fitting.max()), roll=0)
    return Monthly(_evenly(months.astype(np.int64)), (position,), float(clock[-1]))


def _evenly(months: np.ndarray) -> Slots:
    """The longest stride that visits all these months."""
    stride = int(np.gcd.reduce(np.diff(months)))
    return Slots(stride, (int(months[0]) % stride,))


def find_monthly(times: np.ndarray) -> Monthly | None:
    """Return the schedule that most of the dates keep, if chance would rarely give it."""
    days = np.floor(times / DAY).astype(np.int64)
    clock = times - days * DAY
    time_of_day = float(np.sort(clock)[len(clock) // 2])
    days = days[np.abs(clock - time_of_day) < _SAME_TIME]
    if len(days) < (1 - _MONTHLY_STRAYS) * len(times):
        return None
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    matches = _matches(days, months)
    chosen = _choose_positions(matches)
    n_kept = int(matches[chosen].any(axis=0).sum())
    if n_kept < (1 - _MONTHLY_STRAYS) * len(times):
        return None
    surprise = n_kept * math.log(_MEAN_MONTH / len(chosen)) - choice_cost(n_kept, len(times))
    if surprise - len(chosen) * math.log(len(_POSITIONS)) < EVIDENCE:
        return None
    # A month is open even if a holiday moves its row every year.
    nearby = (np.abs(_DAYS[:, None] - _DAYS[chosen]) <= _HOLIDAY_SHIFT).any(axis=1)
    ticks = np.unique(months[matches[nearby].any(axis=0)].astype(np.int64))
    slots = best_slots(ticks, (_YEAR,)) or _evenly(ticks)
    return Monthly(slots, tuple(sorted(_POSITIONS[index] for index in chosen)), time_of_day)


def _matches(days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Whether each of `_POSITIONS` falls on each day, as an array of (positions, days)."""
    starts = months, months + np.timedelta64(1, "M")
    first, following = (start.astype("datetime64[D]").astype(np.int64) for start in starts)
    day, length = (days - first + 1).astype(np.int8), (following - first).astype(np.int8)
    weekday = (days + _EPOCH.weekday()) % WEEK
    # How far the position would have to roll, and how far a weekend beside this day can take it.
    distance = day - np.minimum(_DAYS[:, None], length)
    weekend = WEEK - 1 - _FRIDAY
    reach = weekend * np.array([weekday == _FRIDAY, weekday < 0, weekday == 0], dtype=np.int8)
    onward = distance * _ROLLS[:, None]
    rolled = (onward >= 0) & (onward <= reach[_ROLLS + 1]) & (weekday <= _FRIDAY)
    return np.where(_ROLLS[:, None] == 0, distance == 0, rolled)


def _choose_positions(matches: np.ndarray) -> list[int]:
    """The indices of the most visited positions that lie well apart."""
    visits = np.count_nonzero(matches, axis=1)
    fewest = max(_FEWEST_VISITS, _MONTHLY_STRAYS * visits.max())
    chosen: list[int] = []
    while len(chosen) < _MOST_POSITIONS and visits.max() >= fewest:
        chosen.append(int(visits.argmax()))
        visits[np.abs(_DAYS - _DAYS[chosen[-1]]) < POSITIONS_APART] = 0
    return chosen
