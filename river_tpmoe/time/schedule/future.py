"""How any readings go on: by their schedule, or else in their usual step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from river_tpmoe.time.schedule import FEWEST_ROWS, find_schedule
from river_tpmoe.time.schedule.months import on_one_day

_NEAR = 0.1  # of a step, by which gaps that count as equal may differ
_REGULAR, _COMMON = 0.6, 0.25  # the share of gaps that are equal, and that make one the usual gap


class Calendar(NamedTuple):
    """A way to go on, and whether most of the readings kept to it."""

    after: Callable[[float, int], float]  # the reading so many steps after another
    is_regular: bool = True


def find_calendar(readings: np.ndarray, dated: bool) -> Calendar | None:
    """Return how sorted, distinct readings go on, unless there is only one.

    >>> find_calendar(np.array([2000.0, 2005.0, 2010.0]), dated=False).after(2010.0, 2)
    2020.0
    """
    if len(readings) < 2:
        return None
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
