"""Continues the calendar that a series has kept, such as business days or month ends.

There are two kinds of schedule. In a *cycle* the readings lie on a grid of equal steps, whose slots
repeat every day, week or few steps, and some slots are closed. A *monthly* one has a few positions
within the month, and a cycle of months.

Rows also go missing by chance, so a schedule needs evidence, which is measured in nats. A cycle is
taken if it describes the readings more briefly than the bare grid does, counting its own
description. Positions in the month are taken if chance would rarely put so many rows on them.

`cycles` and `months` find the two kinds, and `slots` weighs the evidence for closed slots. `future`
goes on from any readings, with a schedule or without.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from river_tpmoe.time.schedule.cycles import DAY, find_cycle
from river_tpmoe.time.schedule.months import POSITIONS_APART, find_monthly

_DATE_RANGE = (-62_135_596_800.0, 253_402_300_800.0)  # the years 1 to 9999
_NUMBER_RANGE = (-1e100, 1e100)  # beyond any clock, and far from overflow
_FINEST_GAP = 1e-100  # far from underflow
_MOST_STEPS = 1e12  # in the whole span, so that a float still tells the slots apart
FEWEST_ROWS = 4  # three fall on one day of the month by chance too often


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
    if len(times) < FEWEST_ROWS or not low <= times.min() <= times.max() < high:
        return None
    usual_gap = float(np.sort(np.diff(times))[len(times) // 2 - 1])
    if usual_gap < _FINEST_GAP or times[-1] - times[0] >= _MOST_STEPS * usual_gap:
        return None
    if dated and usual_gap >= POSITIONS_APART * DAY and (monthly := find_monthly(times)):
        return monthly
    return find_cycle(times, usual_gap, dated)
