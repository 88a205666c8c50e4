"""Continues the calendar that a series has kept, such as business days or month ends.

There are two kinds of schedule. In a *cycle* the readings lie on a grid of equal steps, whose slots
repeat every day, week or few steps, and some slots are closed. A *monthly* one has a few positions
within the month, and a cycle of months.

Rows also go missing by chance, so a schedule needs evidence, which is measured in nats. A cycle is
taken if it describes the readings more briefly than the bare grid does, counting its own
description. Positions in the month are taken if chance would rarely put so many rows on them.
"""

from __future__ import annotations

import bisect
import dataclasses
import datetime
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

_DAY = 86_400
_WEEK = 7
_FRIDAY = 4  # Monday is 0
_YEAR = 12
_LAST_DAY = 31  # as a position, the end of any month
_MEAN_MONTH = 30.4
_EPOCH = datetime.date(1970, 1, 1)
_ERA_DAYS, _ERA_MONTHS = 146_097, 4_800  # the calendar repeats after 400 years
_DATE_RANGE = (-62_135_596_800.0, 253_402_300_800.0)  # the years 1 to 9999
_NUMBER_RANGE = (-1e100, 1e100)  # beyond any clock, and far from overflow
_FINEST_GAP = 1e-100  # far from underflow
_MOST_STEPS = 1e12  # in the whole span, so that a float still tells the slots apart

_FEWEST_ROWS = 4  # three fall on one day of the month by chance too often
_EVIDENCE = 7.0  # odds of about a thousand to one

_OFF_GRID = 1e-3  # of a step: room for rounding, but not for jitter
_FINEST_GRID = 100  # steps in the commonest gap; 9:30 and 16:00 need 35
_RECURRING = 0.02  # the share of gaps from which one length must fit the grid
_STRAYS = 0.15  # the share of rows off the grid, or of a usual slot's rows in a closed one
_FEWEST_TURNS = 2  # what is empty only once is an outage
_LONGEST_CYCLE = _WEEK * 24 * 60  # a week of minutes, which bounds the cost
_UNDATED_CYCLES = (*range(3, 25), 48, 168)  # the last two are a day of half-hours, a week of hours

_MOST_POSITIONS = 3  # as in the 10th, 20th and last; a fourth would mimic weeks
_POSITIONS_APART = 7  # days, so that neither February nor a weekend makes two meet
_FEWEST_VISITS = 3  # of each position
_MONTHLY_STRAYS = 1 / 3  # New Year alone moves one in four of the quarters' first business days
_HOLIDAY_SHIFT = 3  # days by which a holiday beside a weekend moves a row
_SAME_TIME = 1e-3  # seconds; a float holds any date more finely than this


class Schedule(Protocol):
    """The readings at which a series has rows."""

    def after(self, time: float, steps: int) -> float:
        """Return the reading `steps` (1 or more) rows after `time`, which need not be one."""


def find_schedule(times: np.ndarray, dated: bool) -> Schedule | None:
    """Return the schedule that `times` keep, or None if equal steps are as good.

    `times` are sorted and distinct. If `dated`, they are wall-clock seconds since 1970.

    >>> weekdays = np.array([day for day in range(40) if day % 7 < 5], dtype=float)
    >>> schedule = find_schedule(weekdays, dated=False)
    >>> schedule.after(39.0, 1), schedule.after(39.0, 6)
    (42.0, 49.0)
    >>> find_schedule(np.arange(40.0), dated=False) is None
    True
    """
    low, high = _DATE_RANGE if dated else _NUMBER_RANGE
    if len(times) < _FEWEST_ROWS or not low <= times.min() <= times.max() < high:
        return None
    usual_gap = float(np.sort(np.diff(times))[len(times) // 2 - 1])
    if usual_gap < _FINEST_GAP or times[-1] - times[0] >= _MOST_STEPS * usual_gap:
        return None
    if dated and usual_gap >= _POSITIONS_APART * _DAY and (monthly := _find_monthly(times)):
        return monthly
    grid = _find_grid(times, usual_gap, dated)
    if grid is None:
        return None
    slots = _dated_slots(grid) if dated else _best_slots(grid.ticks, _UNDATED_CYCLES)
    return None if slots is None else _Cycle(grid.origin, grid.step, grid.slack, slots)


# Cycles


class _Grid(NamedTuple):
    origin: float  # for dates, the first slot of a day
    step: float
    slack: float  # how far a reading may lie from its slot
    ticks: np.ndarray  # the readings that are on the grid, in whole steps from the origin


class _Slots(NamedTuple):
    """The whole numbers whose remainder by `length` is in `open`."""

    length: int
    open: tuple[int, ...]

    def after(self, tick: int, steps: int) -> int:
        turn, phase = divmod(tick, self.length)
        turns, slot = divmod(bisect.bisect_right(self.open, phase) + steps - 1, len(self.open))
        return (turn + turns) * self.length + self.open[slot]


@dataclasses.dataclass(frozen=True)
class _Cycle:
    origin: float
    step: float
    slack: float
    slots: _Slots

    def after(self, time: float, steps: int) -> float:
        tick = math.floor((time - self.origin + self.slack) / self.step)
        return self.origin + self.step * self.slots.after(tick, int(steps))


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= _OFF_GRID


def _find_step(gaps: np.ndarray, usual_gap: float) -> float | None:
    """The longest step of which every recurring gap is a multiple."""
    sizes, counts = np.unique(np.round(gaps / usual_gap / _OFF_GRID), return_counts=True)
    recurs = (counts >= max(_FEWEST_TURNS, _RECURRING * len(gaps))) & (sizes > 0)
    if not recurs.any():
        return None
    recurring = np.sort(gaps)[(np.cumsum(counts) - 1)[recurs]]
    steps = recurring[counts[recurs].argmax()] / np.arange(1, _FINEST_GRID + 1)
    fits = _is_whole(recurring / steps[:, None]).all(axis=1)
    if not fits.any():
        return None
    # One gap holds the rounding error of two readings, which the sum of many averages out.
    multiples = gaps / steps[fits.argmax()]
    whole = _is_whole(multiples)
    return float(gaps[whole].sum() / np.rint(multiples[whole]).sum())


def _find_grid(times: np.ndarray, usual_gap: float, dated: bool) -> _Grid | None:
    """The grid that holds nearly all the readings. For dates its step divides a day."""
    gaps = np.diff(times)
    step = _find_step(gaps, usual_gap)
    if step is None or (dated and not (step < 2 * _DAY and _is_whole(np.array(_DAY / step)))):
        return None
    origin = float(times[len(gaps) - _is_whole(gaps / step)[::-1].argmax()])  # latest on the grid
    if dated:
        step = _DAY / round(_DAY / step)
        origin -= step * (origin % _DAY // step)
    places = (times - origin) / step
    places = places[_is_whole(places)]
    ticks = np.rint(places)
    error = step * float(np.abs(places - ticks).max(initial=0))
    ticks = ticks[np.diff(ticks, prepend=-np.inf) > 0].astype(np.int64)
    if len(ticks) < (1 - _STRAYS) * len(times):
        return None
    rounding = math.ulp(max(abs(times[0]), abs(times[-1])))
    return _Grid(origin, step, 2 * (error + rounding), ticks)


def _dated_slots(grid: _Grid) -> _Slots | None:
    per_day = round(_DAY / grid.step)
    return _best_slots(grid.ticks, (per_day, _WEEK * per_day), per_day)


def _best_slots(ticks: np.ndarray, lengths: tuple[int, ...], per_day: int = 1) -> _Slots | None:
    """The cycle that describes `ticks` most briefly, if one clearly beats the bare grid."""
    gaps = np.diff(ticks)
    equal_gaps = int(np.unique(gaps, return_counts=True)[1].max())
    if equal_gaps == len(gaps):
        return None
    best, shortest = None, _skips_cost(gaps - 1) - _EVIDENCE
    for is_open, cost in _candidates(ticks, lengths, per_day, 1 - equal_gaps / len(gaps)):
        turns, phases = np.divmod(ticks, len(is_open))
        ranks, kept = np.cumsum(is_open), is_open[phases]
        places = turns * ranks[-1] + ranks[phases]
        # Coarse jitter leaves slots empty too, but then equal steps are right more often.
        if np.count_nonzero((np.diff(places) == 1) & kept[1:]) <= equal_gaps:
            continue
        cost += _skips_cost(np.diff(places[kept]) - 1)
        strays = int(np.count_nonzero(~kept))
        cost += _choice_cost(strays, len(ticks)) + strays * math.log(len(is_open) - ranks[-1])
        if cost < shortest:
            best, shortest = _Slots(len(is_open), tuple(np.flatnonzero(is_open).tolist())), cost
    return best


def _candidates(
    ticks: np.ndarray, lengths: tuple[int, ...], per_day: int, missing: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the open slots of each cycle that has closed ones, and the cost of listing them."""
    gaps = np.diff(ticks)
    for length in lengths:
        if length > _LONGEST_CYCLE:
            continue
        visits = np.bincount(ticks % length, minlength=length)
        if visits.min() > _STRAYS * visits.max():
            continue
        if gaps[gaps <= length].sum() < _FEWEST_TURNS * length:
            continue
        if not (is_open := _open_slots(visits, missing)).all():
            yield is_open, _listing_cost(is_open)
        if 1 < per_day < length:
            # The same hours on every open day: a briefer list, and more rows to vouch for each.
            table = visits.reshape(-1, per_day)
            days, hours = (_open_slots(table.sum(axis), missing) for axis in (1, 0))
            if not days.all():
                yield np.outer(days, hours).ravel(), _listing_cost(days) + _listing_cost(hours)


def _open_slots(visits: np.ndarray, missing: float) -> np.ndarray:
    """Close each run of nearly empty slots that a `missing` share of rows would not explain."""
    usual = float(visits @ visits / visits.sum())  # the visits of a typical row's slot
    empty = visits <= _STRAYS * usual
    runs = np.cumsum(~empty)
    runs[runs == runs[-1]] = 0  # the last run goes on into the first
    passes = usual / (1 - missing) * np.bincount(runs, weights=empty)
    return ~empty | (-math.log(missing) * passes < _EVIDENCE)[runs]


def _listing_cost(is_open: np.ndarray) -> float:
    """Nats to name each place where slots open or close, or else to give a bit for each slot."""
    edges = np.count_nonzero(is_open != np.roll(is_open, 1))
    return min(edges * math.log(len(is_open)), len(is_open) * math.log(2))


def _skips_cost(skips: np.ndarray) -> float:
    """Nats to say which gaps skip open slots, and how many.

    A skip of k has probability 1 / (k (k + 1)). With so heavy a tail, a long outage is one mishap
    and not evidence against each slot in it.
    """
    sizes = skips[skips > 0].astype(float)
    return _choice_cost(len(sizes), len(skips)) + float(np.log(sizes * (sizes + 1)).sum())


def _choice_cost(chosen: int, among: int) -> float:
    """Nats to pick some things out of several: the log of the binomial coefficient."""
    return math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)


# Months


class _Position(NamedTuple):
    day: int  # of the month, or its last if the month is shorter
    roll: int  # from a weekend: -1 to the Friday, 1 to the Monday, or 0 to stay

    def within(self, month: int) -> int:
        """The day since 1970 that this is, in a month since 1970."""
        day = min(_first_day(month) + self.day, _first_day(month + 1)) - 1
        while self.roll and (day + _EPOCH.weekday()) % _WEEK > _FRIDAY:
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
class _Monthly:
    months: _Slots
    positions: tuple[_Position, ...]
    time_of_day: float

    def after(self, time: float, steps: int) -> float:
        day = math.floor((time - self.time_of_day + _SAME_TIME) / _DAY)
        month = self.months.after(_month_of(day) - 1, 1)  # this one, if it is open
        passed = sum(position.within(month) <= day for position in self.positions)
        months, index = divmod(passed + int(steps) - 1, len(self.positions))
        month = self.months.after(month - 1, months + 1)
        return self.positions[index].within(month) * _DAY + self.time_of_day


def _first_day(month: int) -> int:
    eras, month = divmod(month, _ERA_MONTHS)
    first = datetime.date(_EPOCH.year + month // _YEAR, 1 + month % _YEAR, 1)
    return eras * _ERA_DAYS + (first - _EPOCH).days


def _month_of(day: int) -> int:
    eras, day = divmod(day, _ERA_DAYS)
    date = _EPOCH + datetime.timedelta(day)
    return eras * _ERA_MONTHS + (date.year - _EPOCH.year) * _YEAR + date.month - 1


def _find_monthly(times: np.ndarray) -> _Monthly | None:
    days = np.floor(times / _DAY).astype(np.int64)
    clock = times - days * _DAY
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
    surprise = n_kept * math.log(_MEAN_MONTH / len(chosen)) - _choice_cost(n_kept, len(times))
    if surprise - len(chosen) * math.log(len(_POSITIONS)) < _EVIDENCE:
        return None
    # A month is open even if a holiday moves its row every year.
    nearby = (np.abs(_DAYS[:, None] - _DAYS[chosen]) <= _HOLIDAY_SHIFT).any(axis=1)
    ticks = np.unique(months[matches[nearby].any(axis=0)].astype(np.int64))
    stride = int(np.gcd.reduce(np.diff(ticks)))
    slots = _best_slots(ticks, (_YEAR,)) or _Slots(stride, (int(ticks[0]) % stride,))
    return _Monthly(slots, tuple(sorted(_POSITIONS[index] for index in chosen)), time_of_day)


def _matches(days: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Whether each of `_POSITIONS` falls on each day, as an array of (positions, days)."""
    first, following = ((months + k).astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    day, length = (days - first + 1).astype(np.int8), (following - first).astype(np.int8)
    weekday = (days + _EPOCH.weekday()) % _WEEK
    # How far the position would have to roll, and how far a weekend beside this day can take it.
    distance = day - np.minimum(_DAYS[:, None], length)
    weekend = _WEEK - 1 - _FRIDAY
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
        visits[np.abs(_DAYS - _DAYS[chosen[-1]]) < _POSITIONS_APART] = 0
    return chosen
