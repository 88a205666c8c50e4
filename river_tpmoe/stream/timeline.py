"""Write when each row of the history happened, and which series it belongs to."""

from __future__ import annotations

import functools
import math

import numpy as np

from river_tpmoe.model import Floats, Record
from river_tpmoe.schedule import Schedule, find_schedule
from river_tpmoe.stream.grouping import combine_keys, keys_of
from river_tpmoe.stream.history import OFFSET, SERIES, TIME, latest_rows
from river_tpmoe.stream.rows import tick_of
from river_tpmoe.stream.timing import series_columns

_LATEST_ROWS, _SCHEDULE_ROWS = 256, 2000  # searched for a series' latest time, and for a schedule
_STRAY = 8.0  # usual leads beyond the rows about it; such a time is not the latest
_UNKNOWN = -0.25  # the series of a row whose features are gone


def rewrite(
    history: Floats, step: int, features: Floats, before: Record, measures: Record
) -> Floats:
    """The history under another choice of clock or series; a copy, if that changes anything.

    `features` has the latest rows, with categories as keys. Older ones keep their spacing.
    """
    columns, clock = series_columns(measures), int(measures["clock"])
    if (columns, clock) == (series_columns(before), before["clock"]):
        return history
    history, rows = history.copy(), latest_rows(step, len(history) - 1, len(history))
    older = len(rows) - len(features)
    if columns != series_columns(before):
        keys = keys_of(features, columns)
        history[rows, SERIES] = _UNKNOWN if columns and series_columns(before) else keys[0]
        history[rows[older:], SERIES] = keys
    if clock < 0:
        history[rows, TIME] = np.arange(step - len(rows), step)
    elif clock != before["clock"]:
        times = np.concatenate([np.full(older, np.nan), features[:, clock]])
        known = np.flatnonzero(~np.isnan(times))
        anchors = known[np.maximum(np.searchsorted(known, np.arange(len(rows)), "right") - 1, 0)]
        ticks = tick_of(before, history[rows, TIME], history[rows, OFFSET])
        moved = times[anchors] + (ticks - ticks[anchors]) * measures["tick"]
        history[rows, TIME] = np.nan_to_num(moved).clip(-1e290, 1e290)
    return history


class Timeline:
    """Stamps new rows, for as long as one frame holds."""

    def __init__(self, history: Floats, measures: Record) -> None:
        self._history, self._measures = history, measures
        self._clock, self._series = int(measures["clock"]), series_columns(measures)

    def _rows_of(self, key: float, stop: int, n: int) -> Floats:
        """The latest rows of a series, or of all if it has none."""
        rows = self._history[latest_rows(stop, n, len(self._history)), : SERIES + 1]
        own = rows[rows[:, SERIES] == key]
        return own if len(own) else rows

    @functools.cached_property
    def _schedule(self) -> Schedule | None:
        measures = self._measures
        if measures["tick"] < 0.0:
            return None
        n = min(_SCHEDULE_ROWS, measures["step"] - measures["first"] + measures["lookback"])
        rows = self._history[latest_rows(measures["step"], n, len(self._history))]
        times = rows[:, TIME] + self._local * rows[:, OFFSET]
        return find_schedule(np.unique(times), bool(measures["dated"]))

    @property
    def _local(self) -> int:
        return int(self._measures["dated"] and not self._measures["solar"])

    def _next_time(self, key: float, step: int, ahead: float) -> tuple[float, float]:
        """The time and offset of the row that is due `ahead` after the latest of a series."""
        rows, measures = self._rows_of(key, step, _LATEST_ROWS), self._measures
        ticks = tick_of(measures, rows[:, TIME], rows[:, OFFSET])
        usual = np.sort(ticks[-3:])[len(ticks[-3:]) // 2]
        near = ticks <= usual + _STRAY * measures["reach"] + measures["closure"]
        time, offset = rows[near][ticks[near].argmax(), [TIME, OFFSET]].tolist()
        if self._schedule is None:
            return time + ahead * measures["tick"], offset
        shift = self._local * offset
        return self._schedule.after(time + shift, int(ahead)) - shift, offset

    def stamp(self, step: int, x: list[float], offset: float, ahead: float) -> None:
        """Write the time and the series of row `step`. Without a reading, it lies `ahead`."""
        history = self._history
        key = float(combine_keys([x[d] for d in self._series])) if self._series else 0.0
        if self._clock < 0:
            time = history[(step - 1) % len(history), TIME] + ahead if step else 0.0
        elif math.isnan(time := x[self._clock]):
            time, offset = self._next_time(key, step, ahead)
        row = history[step % len(history)]
        row[TIME], row[OFFSET], row[SERIES] = time, offset, key
