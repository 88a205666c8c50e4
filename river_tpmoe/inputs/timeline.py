"""Write when each row of the history happened, and which series it belongs to."""

from __future__ import annotations

import functools
import math

import numpy as np

from river_tpmoe.inputs.history import OFFSET, RARITY, SERIES, STEP, TIME
from river_tpmoe.runtime.arrays import Floats, Record
from river_tpmoe.time.axis import is_stray, present
from river_tpmoe.time.schedule import Schedule, find_schedule
from river_tpmoe.time.schedule.future import since_last_change
from river_tpmoe.time.timing import (
    Kinds,
    clock_of,
    combine_keys,
    keys_of,
    read_times,
    series_columns,
    tick_of,
)

_LATEST_ROWS, _SCHEDULE_ROWS = 256, 2000  # searched for a series' latest time, and for a schedule
_UNKNOWN = -0.25  # the series of a row whose features have been dropped


def rewrite(rows: Floats, features: Floats, kinds: Kinds, before: Record, timing: Record) -> None:
    """Bring the times and series of `rows` in line with a new choice of clock or series.

    `features` has the same rows, with categories as keys. Rows without a time keep their spacing.
    """
    if (columns := series_columns(timing)) != series_columns(before):
        rows[:, SERIES] = keys_of(features, columns)
        rows[np.isnan(rows[:, RARITY]), SERIES] = _UNKNOWN if columns else 0.0
    if clock_of(timing) == clock_of(before):
        return
    if timing["clock"] < 0:
        rows[:, TIME] = rows[:, STEP]
        return
    times = read_times(clock_of(timing), kinds, features)
    known = np.flatnonzero(~np.isnan(times))
    anchors = known[np.maximum(np.searchsorted(known, np.arange(len(rows)), "right") - 1, 0)]
    ticks = tick_of(before, rows[:, TIME], rows[:, OFFSET])
    moved = times[anchors] + (ticks - ticks[anchors]) * timing["tick"]
    rows[:, TIME] = np.nan_to_num(moved).clip(-1e290, 1e290)


class Timeline:
    """Gives new rows their time and series, until the inputs are measured again."""

    def __init__(self, measured_rows: Floats, timing: Record, kinds: Kinds) -> None:
        self._measured_rows, self._timing, self._kinds = measured_rows, timing, kinds
        self._clock, self._series = clock_of(timing), series_columns(timing)
        self._local = int(timing["dated"] and not timing["utc"])
        self._latest: tuple[object, list[float]] = None, []  # kept from step to step of a forecast

    @functools.cached_property
    def _schedule(self) -> Schedule | None:
        if self._timing["tick"] < 0.0:
            return None
        rows = self._measured_rows[-_SCHEDULE_ROWS:]
        times = rows[:, TIME] + self._local * rows[:, OFFSET]
        dated = bool(self._timing["dated"])
        return find_schedule(since_last_change(np.unique(times), dated), dated)

    def _find_latest(self, past: Floats, key: float) -> list[float]:
        rows, timing = past[-_LATEST_ROWS:, : SERIES + 1], self._timing
        if (own := rows[:, SERIES] == key).any():
            rows = rows[own]
        ticks = tick_of(timing, rows[:, TIME], rows[:, OFFSET])
        near = ~is_stray(ticks, present(ticks), timing["usual_lead"], timing["closure"])
        return rows[near][ticks[near].argmax(), [TIME, OFFSET]].tolist()

    def _next_time(self, past: Floats, key: float, ahead: float) -> tuple[float, float]:
        """The time and offset of the row that is due `ahead` after the latest of a series."""
        if self._latest[0] != (len(past), key):
            self._latest = (len(past), key), self._find_latest(past, key)
        time, offset = self._latest[1]
        if self._schedule is None:
            return time + ahead * self._timing["tick"], offset
        shift = self._local * offset
        return self._schedule.after(time + shift, int(ahead)) - shift, offset

    def offset_of(self, x: list[float]) -> float:
        """That of the clock's zone from UTC. Until there is a clock, that of the first date."""
        dates, clock = self._kinds.dates, self._clock[0]
        return getattr(x[clock if clock in dates else dates[0]], "offset", 0.0) if dates else 0.0

    def key_of(self, x: list[float]) -> float:
        """That of the row's series."""
        return float(combine_keys([x[d] for d in self._series])) if self._series else 0.0

    def stamp(
        self, rows: Floats, size: int, x: list[float], ahead: float
    ) -> tuple[float, float, float]:
        """The time, offset and series of `x`. If it lacks the clock, it lies `ahead` rows on."""
        (column, digits, parts), offset, key = self._clock, self.offset_of(x), self.key_of(x)
        if column < 0:
            time = rows[size - 1, TIME] + ahead if size else 0.0
        elif digits or parts:
            time = read_times(self._clock, self._kinds, np.array([x]))[0]
        else:
            time = x[column]
        if math.isnan(time):
            time, offset = self._next_time(rows[:size], key, ahead)
        return float(time), float(offset), key
