"""How any readings go on: by their schedule, or else in their usual step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from river_tpmoe.time.schedule import FEWEST_ROWS, find_schedule
from river_tpmoe.time.schedule.months import on_one_day

_NEAR = 0.1  # of a step, by which gaps that count as equal may differ
_REGULAR, _COMMON = 0.6, 0.25  # the share of gaps that are equal, and that make one the usual gap
# The calendar has changed if it misses at least _MISSES of so many latest readings, and their own
# calendar misses at most one for each _MISSES of those.
_LATEST, _MISSES = (384, 96, 24), 4
_TURNS = 4  # they must span the longest gap that has come this often, as many times


class Calendar(NamedTuple):
    """A way to go on, and whether most of the readings kept to it."""

    after: Callable[[float, int], float]  # the reading so many steps after another
    is_regular: bool = True


def find_calendar(readings: np.ndarray, dated: bool) -> Calendar | None:
    """Return how sorted, distinct readings go on, unless there is only one.

    >>> find_calendar(np.array([2000.0, 2005.0, 2010.0]), dated=False).after(2010.0, 2)
    2020.0
    """
    return _fit(since_last_change(readings, dated), dated) if len(readings) > 1 else None


def since_last_change(readings: np.ndarray, dated: bool) -> np.ndarray:
    """The readings, or only the latest if those keep another calendar, such as other weekdays."""
    for n in _LATEST:
        gaps, latest = np.sort(np.diff(readings)), readings[-n:]
        if len(readings) <= n or gaps[0] == gaps[-1] or np.ptp(latest) < _TURNS * gaps[-_TURNS]:
            continue
        if (missed := _count_misses(_fit(readings, dated), latest)) >= _MISSES:
            own = _fit(latest, dated)
            if own.is_regular and missed >= _MISSES * _count_misses(own, latest):
                readings = latest
    return readings


def _count_misses(calendar: Calendar, readings: np.ndarray) -> int:
    expected = [calendar.after(reading, 1) for reading in readings[:-1].tolist()]
    return int(np.sum(np.abs(expected - readings[1:]) > _NEAR * np.diff(readings)))


def _fit(readings: np.ndarray, dated: bool) -> Calendar:
    if schedule := find_schedule(readings, dated):
        return Calendar(schedule.after)
    if dated and (monthly := on_one_day(readings[-FEWEST_ROWS:])):
        return Calendar(monthly.after)
    gaps = np.diff(readings)
    sizes, counts = np.unique(gaps, return_counts=True)
    is_common = counts.max() >= max(_COMMON * len(gaps), 2)
    step = sizes[counts.argmax()] if is_common else np.quantile(gaps, 0.5, method="lower")
    near = gaps[np.abs(gaps - step) <= _NEAR * step]
    if (near != np.rint(near)).any():
        step = near.mean()  # the readings are rounded, as twelfths of a year are
    return Calendar(lambda last, n: last + n * float(step), len(near) >= _REGULAR * len(gaps))
